"""Changes of shape: ClaSS on every channel of a stream."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .finding import Finding
from .history import History
from .knn import CID, SIMILARITIES, Geometry, new_knn, rebuild
from .profile import SCORES, Profile, Scope, fill_profile, new_scratch
from .settings import DetectorSettings
from .shape_scan import TRACK, Layout, Rules, find_peak, scan, separation
from .significance import RESAMPLINGS, Test, critical_z, p_value
from .votes import tally_rows

T = dict(ex=3, margin=5, growth=0.5, power=1.0, evidence=30, single=1.2, pooled=0.8, look=1.0)


class ShapeDetector:
    """Scores the rows from the last change point on. Indices are those of the history."""

    def __init__(self, history: History, settings: DetectorSettings, width: int, start: int):
        self._history = history
        self._channels, self._capacity = history.samples.shape
        self._geometry = Geometry(
            width=width,
            exclusion=width if settings.preset == "paper" else int(T["ex"] * width),
            span=settings.window - width + 1,
            k=settings.k,
            similarity=SIMILARITIES[settings.similarity],
        )
        self._knn = new_knn(history.samples.reshape(-1), settings.k)
        self._scratch = new_scratch(self._capacity)
        self._track = np.array([(start, start, -1, 0.0)], TRACK)
        self.configure(settings)

    def configure(self, settings: DetectorSettings) -> None:
        """Take the settings that can change while the stream runs."""
        paper, width = settings.preset == "paper", self._geometry.width
        self._rules = Rules(
            test=Test(RESAMPLINGS[settings.resampling], settings.sample_size),
            score=SCORES[settings.score],
            margin=5 * width if paper else int(T["margin"] * width),
            floor=critical_z(settings.significance) / settings.sensitivity**0.5,
            growth=0.0 if paper else float(T["growth"]),
            evidence=0.0 if paper else T["evidence"] * width / settings.sensitivity,
            single=1.0 if paper or self._channels == 1 else float(T["single"]),
            pooled=1.0 if paper else float(T["pooled"]),
            power=float(T["power"]),
        )

    @property
    def rows(self) -> tuple[int, int]:
        """The oldest row in use, and the row after the newest."""
        start, stop, _, _ = self._track.item()
        return start, stop

    def scan(self, seen: int, until: int) -> tuple[int, bool]:
        """Take the samples up to ``until``, but stop after a batch that confirms a change."""
        knn, geometry, rules = self._knn, self._geometry, self._rules
        return scan(knn, geometry, self._layout(), rules, self._track, self._scratch, seen, until)

    def peak(self, start: int, stop: int, look: bool = False) -> Finding | None:
        """The change among the rows that lie wholly in these samples, if one is significant."""
        votes, geometry = self._knn.votes, self._geometry
        oldest, newest = self.rows
        start, stop = max(start, oldest), min(stop - geometry.width + 1, newest)
        if stop <= start:
            return None
        self._tally(oldest, start, -1)
        self._tally(stop, newest, -1)
        rules = self._rules._replace(floor=self._rules.floor * (T["look"] if look else 1))
        peak = find_peak(votes, geometry, self._layout(), rules, self._scratch, start, stop)
        finding = None
        if peak.split >= 0:
            channels = self._separated(start, stop, peak.split)
            position = peak.split + geometry.width
            finding = Finding(position, "shape", peak.score, p_value(peak.z), channels)
        self._tally(oldest, start, 1)
        self._tally(stop, newest, 1)
        return finding

    def changed_at(self, position: int) -> frozenset[int]:
        """The channels whose shape is plainly different after a change that was found otherwise."""
        (start, stop), width = self.rows, self._geometry.width
        if min(position - width - start, stop - position) < 2 * width:
            return frozenset()
        return self._separated(start, stop, position - width, least=0.7)

    def cut(self, position: int) -> None:
        """Start a new segment."""
        start, stop = self.rows
        self._tally(start, min(position, stop), -1)
        self._track[0] = (max(position, start), max(position, stop), -1, 0.0)

    def profile(self) -> Profile:
        """The highest score of any channel at each index."""
        (start, stop), width, margin = self.rows, self._geometry.width, self._rules.margin
        indices = np.arange(start + margin + width, stop - margin + 1)
        scores = np.zeros((self._channels, len(indices)))
        for channel in range(self._channels if len(indices) else 0):
            fill_profile(self._knn.votes, self._scope(channel, start, stop), scores[channel])
        return Profile(indices, scores.max(axis=0))

    def follow(self, shift: int) -> None:
        """Move every array as the history has just moved."""
        knn, kept = self._knn, self._history.kept
        rows = knn.rows
        moved = [rows.centre, rows.energy, rows.inverse_norm, rows.df, rows.dg, rows.peak]
        moved += [rows.collapsed, knn.covariances, knn.bars]
        if self._geometry.similarity == CID:
            moved += [rows.complexity, rows.inverse_complexity]
        for array in map(self._by_row, (*moved, knn.similarities)):
            array[:, :kept] = array[:, shift : shift + kept]
        for array in map(self._by_row, (knn.neighbours, knn.votes.median)):
            array[:, :kept] = np.maximum(array[:, shift : shift + kept] - shift, self._bases())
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
        return list(self._track.item()), arrays

    def load(self, track: tuple[int, int, int, float], arrays: dict[str, NDArray[Any]]) -> None:
        """Fill a new detector with what :meth:`save` gave. The caller has checked the rows."""
        self._track[0] = track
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
            "neighbours": self._by_row(knn.neighbours)[:, start:stop],
            "similarities": self._by_row(knn.similarities)[:, start:stop],
            "covariances": self._by_row(knn.covariances)[:, start:compared],
            "collapsed": self._by_row(knn.rows.collapsed)[:, start:stop],
            "peak": self._by_row(knn.rows.peak)[:, max(start, stop - 1) : stop],
        }

    def _separated(self, start: int, stop: int, split: int, least: float = 0) -> frozenset[int]:
        split -= self._history.offset
        scopes = (self._scope(channel, start, stop) for channel in range(self._channels))
        shares = np.array([separation(self._knn.votes, scope, split) for scope in scopes])
        return frozenset(np.flatnonzero(shares >= max(least, shares.max() / 2)).tolist())

    def _recount(self) -> None:
        _, *histograms = self._knn.votes
        for histogram in histograms:
            histogram.fill(0)
        self._tally(*self.rows, 1)

    def _tally(self, start: int, stop: int, count: int) -> None:
        for channel in range(self._channels if stop > start else 0):
            origin = self._history.offset - channel * self._capacity
            tally_rows(self._knn.votes, start - origin, stop - origin, self._geometry.width, count)

    def _by_row(self, array: NDArray[Any]) -> NDArray[Any]:
        return array.reshape(self._channels, self._capacity, -1)

    def _bases(self) -> NDArray[np.int32]:
        return np.arange(self._channels, dtype=np.int32)[:, None, None] * self._capacity

    def _layout(self) -> Layout:
        return Layout(self._channels, self._capacity, self._history.offset)

    def _scope(self, channel: int, start: int, stop: int) -> Scope:
        offset, rules = self._history.offset, self._rules
        return Scope(
            channel * self._capacity, 1, self._capacity, start - offset, stop - offset,
            self._geometry.width, rules.margin, rules.score,
        )  # fmt: skip
