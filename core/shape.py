"""Changes of shape: ClaSS on every channel of a stream."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .finding import Finding
from .history import History
from .jit import Floats
from .knn import CONCORDANCE, PEARSON, new_knn, rebuild
from .profile import Profile, Scope, fill_profile, new_scratch, separation
from .rules import MARGIN, geometry_of, rules_of
from .settings import DetectorSettings
from .shape_scan import TRACK, Layout, add_rows, find_peak, scan, scope_of
from .significance import p_value
from .votes import tally_rows
from .waves import beat_tolerance, longest_period

# The same wave, measured again, may seem this much slower.
_LEEWAY = 1.25


class ShapeDetector:
    """Scores the rows from the last change point on. Indices are those of the history."""

    def __init__(self, history: History, settings: DetectorSettings, width: int, start: int):
        self._history = history
        self._channels, self._capacity = history.samples.shape
        self._geometry = geometry_of(settings, width)
        self._knn = new_knn(history.samples.reshape(-1), settings.k)
        self._scratch = new_scratch(self._capacity)
        self._tracks = np.array([(start, start, start, width, -1, 0.0, 0.0)], TRACK)
        self.configure(settings)

    def configure(self, settings: DetectorSettings) -> None:
        """Take the settings that can change while the stream runs."""
        self._rules = rules_of(settings, self._channels)

    @property
    def rows(self) -> tuple[int, int]:
        """The oldest row in use, and the row after the newest."""
        _, start, stop, *_ = self._tracks.item()
        return start, stop

    def scan(self, seen: int, until: int) -> tuple[int, bool]:
        """Take the samples up to ``until``, but stop at a scoring that confirms a change."""
        knn, geometry, rules = self._knn, self._geometry, self._rules
        return scan(knn, geometry, self._layout(), rules, self._tracks, self._scratch, seen, until)

    def peak(self, start: int, stop: int) -> Finding | None:
        """The change among the rows that lie wholly in these samples, if one is significant."""
        geometry, (oldest, newest) = self._geometry, self.rows
        start, stop = max(start, oldest), min(stop - geometry.width + 1, newest)
        if stop <= start:
            return None
        self._tally(oldest, start, -1)
        self._tally(stop, newest, -1)
        peak = find_peak(
            self._knn.votes, geometry, self._layout(), self._rules, self._tracks, self._scratch,
            start, stop,
        )  # fmt: skip
        finding = None
        if peak.split >= 0:
            position = peak.split + geometry.width
            shares = self.separations(start, position, stop)
            channels = frozenset(
                np.flatnonzero(shares >= min(shares.max() / 2, shares.max())).tolist()
            )
            finding = Finding(
                position, "shape", peak.score, p_value(peak.z), channels, 2 * geometry.width
            )
        self._tally(oldest, start, 1)
        self._tally(stop, newest, 1)
        return finding

    def separations(self, start: int, position: int, stop: int) -> Floats:
        """Per channel, how much more often the rows before a change are voted left than after."""
        split = position - self._geometry.width
        if min(split - start, stop - position) < 2 * self._geometry.width:
            return np.zeros(self._channels)
        scopes = (self._scope(channel, start, stop) for channel in range(self._channels))
        split -= self._history.offset
        return np.array([separation(self._knn.votes, scope, split) for scope in scopes])

    def adapt(self, finding: Finding, first: int, end: int, known: range) -> bool:
        """Allow for a wave that could have caused a finding. Returns whether there was one."""
        track, geometry, channels = self._tracks[0], self._geometry, sorted(finding.channels)
        recent = self._history.between(known.start, known.stop)[channels]
        # The two halves of a slow wave differ, so each side must hold a whole period.
        pattern = max(map(longest_period, recent)) // MARGIN
        if slow := pattern > _LEEWAY * track["pattern"]:
            track["pattern"], track["evidence"] = pattern, 0.0
        before = self._history.between(first, finding.position)[channels]
        after = self._history.between(finding.position, end)[channels]
        ceiling = 1 - max(map(beat_tolerance, before, after))
        bounded = geometry.similarity in (PEARSON, CONCORDANCE)
        if beat := bounded and 1 - ceiling > _LEEWAY * max(1 - geometry.ceiling, 0):
            self._geometry = geometry._replace(ceiling=ceiling)
            self.search_again(self.rows[1] + geometry.width - 1)
        return bool(slow or beat)

    def cut(self, position: int) -> None:
        """Start a new segment. Its rows keep the neighbours that they have."""
        (start, stop), track = self.rows, self._tracks[0]
        self._tally(start, min(position, stop), -1)
        track["start"], track["stop"] = max(position, start), max(position, stop)
        track["first"] = track["start"]
        track["pattern"], track["candidate"], track["evidence"] = self._geometry.width, -1, 0.0
        self._geometry = self._geometry._replace(ceiling=math.inf)

    def search_again(self, seen: int) -> None:
        """Find the neighbours of all rows afresh, among the segment's samples before ``seen``."""
        start, stop = self.rows
        self._tally(start, stop, -1)
        self._tracks[0]["stop"] = stop = max(seen - self._geometry.width + 1, start)
        add_rows(self._knn, self._geometry, self._layout(), 0, self._channels, start, start, stop)

    def profile(self) -> Profile:
        """The highest score of any channel at each index."""
        scopes = [self._scope(channel, *self.rows) for channel in range(self._channels)]
        (start, stop), margin = self.rows, scopes[0].margin
        indices = np.arange(start + margin + self._geometry.width, stop - margin + 1)
        scores = np.zeros((self._channels, len(indices)))
        for scope, out in zip(scopes, scores if len(indices) else (), strict=False):
            fill_profile(self._knn.votes, scope, out)
        return Profile(indices, scores.max(axis=0))

    def follow(self, shift: int) -> None:
        """Move every array as the history has just moved."""
        knn, kept = self._knn, self._history.kept
        _, *statistics = knn.rows
        for array in map(self._by_row, (*statistics, knn.covariances, knn.bars, knn.similarities)):
            array[:, :kept] = array[:, shift : shift + kept]
        neighbours = self._by_row(knn.votes.neighbours)
        neighbours[:, :kept] = np.maximum(
            neighbours[:, shift : shift + kept] - shift, self._bases()
        )
        self._recount()

    def save(self) -> tuple[list[Any], dict[str, NDArray[Any]]]:
        """The numbers and arrays from which :meth:`load` continues exactly."""
        start, _ = self.rows
        arrays = self._stored()
        # Neighbours are counted from the row before the oldest, which stands for all expired ones.
        first = self._bases() + (start - 1 - self._history.offset)
        neighbours = np.maximum(arrays["neighbours"] - first, 0)
        arrays["neighbours"] = neighbours.astype("<u2" if self._geometry.span < 2**16 else "<u4")
        arrays["collapsed"] = arrays["collapsed"].astype("u1")
        return [*self._tracks.item(), min(self._geometry.ceiling, 2.0)], arrays

    def load(self, track: tuple[Any, ...], arrays: dict[str, NDArray[Any]]) -> None:
        """Fill a new detector with what :meth:`save` gave. The caller has checked the rows."""
        self._tracks[0] = track[:-1]
        self._geometry = self._geometry._replace(ceiling=track[-1] if track[-1] < 1 else math.inf)
        start, stop = (row - self._history.offset for row in self.rows)
        for name, target in self._stored().items():
            if arrays[name].shape != target.shape:
                raise ValueError(f"{name} has the wrong shape")
            target[...] = arrays[name]
        neighbours = self._stored()["neighbours"]
        if neighbours.size and not 0 <= neighbours.min() <= neighbours.max() <= stop - start:
            raise ValueError("a neighbour lies outside the window")
        neighbours += self._bases() + (start - 1)
        for base in self._bases().ravel().tolist() if stop > start else ():
            rebuild(self._knn, self._geometry, base + start, base + stop)
        self._recount()

    def _stored(self) -> dict[str, NDArray[Any]]:
        knn = self._knn
        start, stop = (row - self._history.offset for row in self.rows)
        # Covariances inside the exclusion zone are never used.
        compared = max(start, stop - self._geometry.exclusion)
        return {
            "neighbours": self._by_row(knn.votes.neighbours)[:, start:stop],
            "similarities": self._by_row(knn.similarities)[:, start:stop],
            "covariances": self._by_row(knn.covariances)[:, start:compared],
            "collapsed": self._by_row(knn.rows.collapsed)[:, start:stop],
            "peak": self._by_row(knn.rows.peak)[:, max(start, stop - 1) : stop],
        }

    def _recount(self) -> None:
        _, *histograms = self._knn.votes
        for histogram in histograms:
            histogram.fill(0)
        self._tally(*self.rows, 1)

    def _tally(self, start: int, stop: int, count: int) -> None:
        for channel in range(self._channels if stop > start else 0):
            origin = self._history.offset - channel * self._capacity
            tally_rows(self._knn.votes, self._geometry, start - origin, stop - origin, count)

    def _by_row(self, array: NDArray[Any]) -> NDArray[Any]:
        return array.reshape(self._channels, self._capacity, -1)

    def _bases(self) -> NDArray[np.int32]:
        return np.arange(self._channels, dtype=np.int32)[:, None, None] * self._capacity

    def _layout(self) -> Layout:
        return Layout(self._channels, self._capacity, self._history.offset)

    def _scope(self, channel: int, start: int, stop: int) -> Scope:
        layout, rules = self._layout(), self._rules
        return scope_of(self._geometry, layout, rules, self._tracks, channel, 1, start, stop)
