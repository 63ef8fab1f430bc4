"""Changes of shape: ClaSS on every channel of a stream."""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np

from .finding import Finding
from .history import History
from .jit import Floats
from .knn import BATCH, CONCORDANCE, PEARSON, with_own_scratch
from .neighbourhood import Arrays, Neighbourhood
from .profile import Profile, Scope, fill_profile, new_scratch, separation
from .rules import MARGIN, Rules, geometry_of, rules_of
from .settings import DetectorSettings
from .shape_scan import TRACK, Layout, Tracks, add_rows, find_peak, judge, scan, scope_of
from .significance import p_value
from .votes import Geometry
from .waves import beat_tolerance, longest_period

# The same wave, measured again, may seem this much slower or less steady.
_LEEWAY = 1.25
# With fewer rows a thread than this, handing a batch over costs more than it saves.
_ROWS_PER_THREAD = 24_000


class ShapeDetector:
    """Scores the rows from the last change point on. Indices are those of the history."""

    def __init__(
        self, history: History, settings: DetectorSettings, width: int, start: int, usual: float = 0
    ) -> None:
        self._history = history
        self._width = width
        self._near = Neighbourhood(history, geometry_of(settings, width))
        self._scratch = new_scratch(self._near.layout.capacity)
        self._tracks = np.array([(start, start, start, width, -1, 0.0, usual)], TRACK)
        self.configure(settings)

    def configure(self, settings: DetectorSettings) -> None:
        """Take the settings that can change while the stream runs."""
        self._rules = rules_of(settings, self._near.layout.channels)

    @property
    def rows(self) -> tuple[int, int]:
        """The oldest row in use, and the row after the newest."""
        _, start, stop, *_ = self._tracks.item()
        return start, stop

    @property
    def usual(self) -> float:
        """The running mean of the peak's statistic."""
        return float(self._tracks[0]["usual"])

    def scan(self, seen: int, until: int, threads: int) -> tuple[int, bool]:
        """Take the samples up to ``until``, but stop after a batch that confirms a change."""
        near, (start, stop) = self._near, self.rows
        threads = min(threads, near.layout.channels)
        if threads > 1 and (stop - start) * near.layout.channels >= threads * _ROWS_PER_THREAD:
            return self._scan_in_threads(seen, until, threads)
        return scan(near.knn, *self._judging(), seen, until)

    def _scan_in_threads(self, seen: int, until: int, threads: int) -> tuple[int, bool]:
        """The kernel ``scan``, with the channels of each batch shared out."""
        knn, geometry, layout = self._near.knn, self._near.geometry, self._near.layout
        own, *others = pairwise(layout.channels * share // threads for share in range(threads + 1))
        shares = [(with_own_scratch(knn), geometry, layout, *channels) for channels in others]
        with ThreadPoolExecutor(len(others)) as pool:
            while seen < until:
                seen = min((seen // BATCH + 1) * BATCH, until)
                rows = (*self.rows, seen - self._width + 1)
                tasks = [pool.submit(add_rows, *share, *rows) for share in shares]
                add_rows(knn, geometry, layout, *own, *rows)
                for task in tasks:
                    task.result()
                if judge(knn.votes, *self._judging(), seen):
                    return seen, True
        return seen, False

    def peak(self, start: int, stop: int) -> Finding | None:
        """The change among the rows that lie wholly in these samples, if one is significant."""
        near, (oldest, newest), width = self._near, self.rows, self._width
        start, stop = max(start, oldest), min(stop - width + 1, newest)
        if stop <= start:
            return None
        near.tally(oldest, start, -1)
        near.tally(stop, newest, -1)
        split, score, z, _ = find_peak(near.knn.votes, *self._judging(), start, stop)
        finding = None
        if split >= 0:
            shares = self.separations(start, split + width, stop)
            channels = frozenset(np.flatnonzero(shares >= shares.max() / 2).tolist())
            finding = Finding(split + width, "shape", score, p_value(z), channels, blur=2 * width)
        near.tally(oldest, start, 1)
        near.tally(stop, newest, 1)
        return finding

    def separations(self, start: int, position: int, stop: int) -> Floats:
        """Per channel, how much more often the rows before a change are voted left than after."""
        split, scopes = position - self._width, self._scopes(start, stop)
        if min(split - start, stop - position) < 2 * self._width:
            return np.zeros(len(scopes))
        split -= self._history.offset
        return np.array([max(separation(self._near.knn.votes, one, split), 0) for one in scopes])

    def adapt(self, finding: Finding, start: int, stop: int, known: range) -> bool:
        """Allow for a wave that could have caused a finding. Returns whether there was one."""
        near, track, channels = self._near, self._tracks[0], sorted(finding.channels)
        # The two halves of a slow wave differ, so each side must hold a whole period.
        recent = self._history.between(known.start, known.stop)[channels]
        pattern = max(map(longest_period, recent)) // MARGIN
        if slow := pattern > _LEEWAY * track["pattern"]:
            track["pattern"], track["evidence"] = pattern, 0.0
        if near.geometry.similarity not in (PEARSON, CONCORDANCE):
            return bool(slow)
        before = self._history.between(start, finding.position)[channels]
        after = self._history.between(finding.position, stop)[channels]
        tolerance = max(map(beat_tolerance, before, after))
        if beat := tolerance > _LEEWAY * max(1 - near.geometry.ceiling, 0):
            near.geometry = near.geometry._replace(ceiling=1 - tolerance)
            near.search(*self.rows)
        return bool(slow or beat)

    def dismiss_if_faint(self, finding: Finding) -> bool:
        """Drop a change of amplitude alone unless it is plain, since amplitudes often wander."""
        if faint := finding.p_value > p_value(self._rules.amplitude):
            self._tracks[0]["evidence"] = 0.0
        return faint

    def restart(self, start: int, seen: int) -> None:
        """Begin a segment at ``start``, and find its rows' neighbours among themselves."""
        start = max(start, self.rows[0])
        stop = max(seen - self._width + 1, start)
        self._tracks[0] = (start, start, stop, self._width, -1, 0.0, self.usual)
        self._near.geometry = self._near.geometry._replace(ceiling=math.inf)
        self._near.search(start, stop)

    def profile(self) -> Profile:
        """The highest score of any channel at each index."""
        start, stop = self.rows
        scopes = self._scopes(start, stop)
        indices = np.arange(start + scopes[0].margin + self._width, stop - scopes[0].margin + 1)
        scores = np.zeros((len(scopes), len(indices)))
        for scope, out in zip(scopes, scores if len(indices) else (), strict=False):
            fill_profile(self._near.knn.votes, scope, out)
        return Profile(indices, scores.max(axis=0))

    def follow(self, shift: int) -> None:
        """Move as the history has just moved."""
        self._near.follow(shift, *self.rows)

    def save(self) -> tuple[dict[str, Any], Arrays]:
        """The numbers and arrays from which :meth:`load` continues exactly."""
        track = dict(zip(TRACK.names or (), self._tracks.item(), strict=True))
        ceiling = self._near.geometry.ceiling
        return track | {"ceiling": ceiling if ceiling < 1 else None}, self._near.save(*self.rows)

    def load(self, track: dict[str, Any], arrays: Arrays) -> None:
        """Fill a new detector with what :meth:`save` gave. The caller has checked the rows."""
        self._tracks[0] = tuple(track[name] for name in TRACK.names or ())
        if track["ceiling"] is not None:
            self._near.geometry = self._near.geometry._replace(ceiling=float(track["ceiling"]))
        self._near.load(*self.rows, arrays)

    def _judging(self) -> tuple[Geometry, Layout, Rules, Tracks, Floats]:
        """The arguments that every kernel of the scan takes."""
        return self._near.geometry, self._near.layout, self._rules, self._tracks, self._scratch

    def _scopes(self, start: int, stop: int) -> list[Scope]:
        geometry, layout, rules, tracks, _ = self._judging()
        return [
            scope_of(geometry, layout, rules, tracks, channel, 1, start, stop)
            for channel in range(layout.channels)
        ]
