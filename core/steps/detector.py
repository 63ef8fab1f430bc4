"""Turns the screen's candidates into detections of level, scale and trend."""

import math
from typing import ClassVar

import numpy as np

from ..change_point import Kind
from ..engine.detection import Detection, p_value
from ..engine.detector import Detector
from ..engine.progress import Progress
from ..engine.window import Window
from ..kernels.jit import Floats
from ..samples import STRIDE, detrended
from ..settings import DetectorSettings
from ..stored import Stored, require
from ..timing.resampling import has_lost_time
from ..timing.updates import is_mere_update
from .blocks import MEAN, SPREAD, despiked
from .cycles import Edge, is_periodic
from .evidence import PARTS, PLAIN, SIDE, THRESHOLDS, Candidate, Search
from .history import History
from .place import place_step
from .screen import screen

# At the end of a recording shorter than this, thresholds fall with its length to this power.
_SHORT_RECORDING, _LENIENCE = 5000, 0.2
# Where a change has been found, this share of the thresholds shows that a channel has a part in it.
_SHARING = 0.4
# The spread must grow by this power of what the moves do, or double. Otherwise the shape changed.
_SPREAD_POWER = 0.75
# A jump that a slope undoes must be so many standard deviations high.
_ON_A_SLOPE = 6.0
# A step in the means, or the spreads, is placed with the samples of so many blocks on each side.
_PLACING_BLOCKS = (8, 12)
# The screen runs at most this far ahead, since a change of another kind voids that work.
_LEAD = 32 * STRIDE
_SEGMENTS = 16  # A channel keeps so many boundaries.


class StepDetector(Detector):
    """Tests each channel by itself, so that a change in one cuts no other short."""

    kinds: ClassVar[tuple[Kind, ...]] = ("level", "scale", "trend")

    def __init__(self, settings: DetectorSettings, window: Window, progress: Progress) -> None:
        self._settings, self._window, self._progress = settings, window, progress
        self._search = self._search_for(1.0)
        self._history = History(window, progress.seen)
        self._boundaries = np.full((window.channels, _SEGMENTS), progress.boundary, np.int64)
        self._stepped: set[int] = set()  # The channels that have had a step reported.
        # For each channel, where its screen has stopped, and the candidates there.
        self._ahead: list[tuple[int, list[Candidate]]] = [(0, [])] * window.channels

    @property
    def nbytes(self) -> int:
        """The history is nearly all that it keeps."""
        return self._history.nbytes + self._boundaries.nbytes

    def scan(self, until: int, threads: int) -> tuple[int, bool]:
        """Skip to the first stride in which the screen finds a candidate."""
        seen, stopped = self._progress.seen, False
        until = min(until, seen - seen % STRIDE + _LEAD)
        for channel, (end, candidates) in enumerate(self._ahead):
            if not candidates and end < until:
                end, candidates = self._screen(channel, max(seen, end), until)
            if candidates and end <= until:
                until, stopped = min(end + -end % STRIDE, until), True
        self._history.extend(seen, until)
        return until, stopped

    def restart(self) -> None:
        """Another detector's change begins a segment in every channel."""
        if self._progress.segment_start not in self._boundaries:
            for channel in range(self._window.channels):
                self._cut(channel, self._progress.boundary)
                self._ahead[channel] = 0, []

    def detections(self) -> list[Detection]:
        """This stride's changes. Those that lie close together are one."""
        seen, found = self._progress.seen, []
        for channel, (end, candidates) in enumerate(self._ahead):
            while candidates and end <= seen:
                found += self._first_change(channel, candidates, end)
                end, candidates = self._screen(channel, end, seen)
        merged: list[Detection] = []
        for one in sorted(found):
            last = merged[-1].position if merged else self._progress.boundary
            if one.position >= last + self._search.duration * (PARTS - 1) // PARTS:
                merged.append(one)
            elif merged:
                merged[-1] = merged[-1]._replace(channels=merged[-1].channels | one.channels)
        return merged

    def save(self, stored: Stored) -> None:
        """Add the history, and the channels' boundaries."""
        self._history.save(stored, self._progress.seen)
        stored.arrays["boundaries"] = self._boundaries
        stored.header["stepped"] = sorted(self._stepped)

    def load(self, stored: Stored) -> None:
        """Take the history, and the channels' boundaries."""
        self._history.load(stored, self._progress.seen)
        rows, latest = stored.arrays["boundaries"], self._window.count + self._window.size
        valid = rows.dtype == np.int64 and rows.ndim == 2 and len(rows) == self._window.channels
        valid = valid and 0 <= rows.min() <= rows.max() <= latest
        require(valid and bool((np.diff(rows) >= 0).all()), "the boundaries are invalid")
        self._boundaries[:] = rows[:, np.arange(-_SEGMENTS, 0).clip(-rows.shape[1])]
        self._stepped = set(
            stored.header.get("stepped", np.flatnonzero(np.ptp(rows, axis=1)).tolist())
        )

    def final_check(self, start: int, stop: int) -> list[Detection]:
        """A short recording has had few chances of a false alarm, so less will do at its end."""
        if not stop == self._window.count < min(_SHORT_RECORDING, self._window.size):
            return []
        self._search = self._search_for((stop / _SHORT_RECORDING) ** _LENIENCE)._replace(
            is_final=True
        )
        for channel in range(self._window.channels):
            self._screen(channel, start, stop)
        return self.detections()

    def expects(self, detection: Detection) -> bool:
        """Whether a change is an edge of a regular cycle, such as a shift's start or a weekend."""
        position, end, channels = detection.position, self._progress.seen, detection.channels
        # An uncertainty is two widths, and such a change's sides are five at least.
        reach = min(end - position, position - self._oldest(end), 3 * detection.uncertainty or end)
        if detection.kind not in self.kinds or reach <= 0:
            return False
        feature = SPREAD if detection.uncertainty else MEAN
        sides = self._window.between(position - reach, position + reach).reshape(-1, 2, reach)
        # A quick wave repeats too, but has no edge.
        is_edge = np.ptp(np.median(sides, axis=2), axis=1) > 2 * sides.std(axis=2).max(axis=1)
        return all(
            (feature == SPREAD or is_edge[c])
            and self._is_periodic(Edge(c, feature, False, position, reach), end)
            for c in channels
        )

    def changed_channels(self, detection: Detection, start: int, stop: int) -> frozenset[int]:
        """The channels that step near a change that was already found, if less plainly."""
        search, oldest = self._search_for(_SHARING), self._oldest(self._progress.seen)
        near, changed = max((stop - detection.position) // PARTS, detection.uncertainty), set()
        for channel, boundaries in enumerate(self._boundaries):
            _, candidates = screen(
                self._window, channel, boundaries, False, search, oldest, range(stop - 1, stop)
            )
            places = [one.position for one in candidates] + boundaries[
                boundaries > self._progress.boundary
            ].tolist()
            if any(abs(place - detection.position) <= near for place in places):
                changed.add(channel)
        return frozenset(changed)

    def _search_for(self, factor: float) -> Search:
        settings = self._settings
        level, scale, trend = map(settings.reports, self.kinds)
        level |= trend  # A step that began no segment, even in silence, would hide the bends.
        # Each channel is one more chance of a false alarm.
        factor *= 1 + 2 * math.log(self._window.channels) / THRESHOLDS[SPREAD]
        strictness = factor / math.sqrt(settings.sensitivity)
        return Search(settings.window, level, scale, trend, settings.min_samples, strictness)

    def _screen(self, channel: int, end: int, until: int) -> tuple[int, list[Candidate]]:
        known = self._boundaries[channel], channel in self._stepped
        self._ahead[channel] = ahead = screen(
            self._window, channel, *known, self._search, self._oldest(end), range(end, until)
        )
        return ahead

    def _cut(self, channel: int, position: int) -> None:
        boundaries = self._boundaries[channel]
        boundaries[:] = [*boundaries[1:], max(position, boundaries[-1])]

    def _oldest(self, end: int) -> int:
        """The window's start, which lies further on while a warm-up's samples are being taken."""
        return max(max(end, self._progress.warm_at) - self._window.size, 0)

    def _is_periodic(self, edge: Edge, end: int) -> bool:
        samples = self._window.between(self._oldest(end), end)[edge.channel]
        if self._settings.cycle_edges or has_lost_time(samples, self._settings):
            return False
        return is_periodic(edge, samples, end, self._history)

    def _first_change(self, channel: int, candidates: list[Candidate], end: int) -> list[Detection]:
        """Cut the channel at the first candidate that its sampling does not explain.

        Level goes first, and scale last. The change is returned, unless it is no news.
        """
        first, boundaries = self._oldest(end), self._boundaries[channel]
        samples, real = self._window.with_real(channel, range(first, end))
        positions, values = first + np.flatnonzero(real), samples[real]
        clean = despiked(values)
        quantum = _quantum(values[positions >= boundaries[0]], len(set(boundaries.tolist())))
        for one in sorted(candidates, key=lambda one: (one.feature, one.bend, -one.evidence)):
            start, split = positions.searchsorted([one.start, one.position]).tolist()
            side, reach = min(end - one.position, one.position - one.start), SIDE * one.size
            gaps = np.diff(positions[start:])
            if gaps.max() > max(side / PARTS, STRIDE):  # No line holds across a long pause.
                gap = start + int(gaps.argmax()) + 1
                if abs(gap - split) > reach:
                    self._cut(channel, int(positions[gap]))
                    return []
                if one.bend:
                    continue
            # A noise that has grown would pass for spikes, and what is left of it for a level.
            after = despiked(values[split:]) if one.feature == MEAN else clean[split:]
            if not (kind := _shown(one, clean[start:split], after, quantum)):
                continue
            if one.size > 1 and not one.bend:
                far = _PLACING_BLOCKS[one.feature] * one.size
                low = max(split - far, start)
                split = low + place_step(clean[low : split + far], reach // 2)
            position, last = int(positions[split]), int(boundaries[-1])
            # The engine would dismiss it too, but by then it has cut the channel.
            places = max(min(last, position - 1) - first, 0), position - first
            if is_mere_update(kind, samples, real, *places, self._settings):
                continue
            if self._is_periodic(Edge(channel, one.feature, one.bend, one.position, side), end):
                return []
            self._cut(channel, position)
            if kind == "level":
                self._stepped.add(channel)
            # The slower a change was to show, the less sure it is to be another than the last.
            if last < self._progress.boundary > position - (end - position) // 2:
                return []
            score = one.evidence / (one.evidence + THRESHOLDS[one.feature])
            z = math.sqrt(one.evidence)
            return [Detection(position, kind, score, p_value(z), frozenset([channel]))]
        return []


def _shown(candidate: Candidate, before: Floats, after: Floats, quantum: float) -> Kind | None:
    """The change that the samples themselves show, beyond the sensor's resolution, if any."""
    jump = abs(candidate.jump)
    low, high = (detrended(side).std() for side in (before, after))
    if candidate.feature == SPREAD:
        # A line that explains less than most of a side may be a part of a wave.
        low, high = min(before.std(), 2 * low), min(after.std(), 2 * high)
        low, high = (low, high) if candidate.jump > 0 else (high, low)
        least = math.exp(min(_SPREAD_POWER * jump, math.log(2)))
        return "scale" if high > max(least * low, quantum / 1.5) else None
    rise = abs(after.mean() - before.mean())
    if rise < 1.5 * quantum:
        return None
    if candidate.bend:  # Among blocks, a quick wave can beat like a slow one.
        both = np.concatenate([before, after])
        two = (len(before) * low**2 + len(after) * high**2) / len(both)
        gain = (detrended(both).var() - two) * len(both)
        return "trend" if gain > THRESHOLDS[MEAN] / PARTS * two else None
    if high > max(jump, PLAIN[1] * low):
        return "scale"  # A much greater noise has strayed to one side.
    # A slope and a jump can also trace a wave. Then the mean hardly moves, and much is left over.
    return "level" if rise > jump / PARTS or jump > _ON_A_SLOPE * high else None


def _quantum(samples: Floats, segments: int) -> float:
    """The resolution of a sensor that mostly rests on one value and flickers to the next, or 0.

    Such a sensor cannot tell a step of one quantum from a drift across it. A switch also rests,
    but has two values. Its blips are spikes, and most of its other moves begin ``segments``.
    """
    is_switch = ((samples == samples.min()) | (samples == samples.max())).all()
    moves = np.abs(np.diff(despiked(samples) if is_switch else samples))
    moves = moves[moves > 0]
    if not 0 < len(moves) < len(samples) / 4:
        return 0.0
    least = float(moves.min())
    return least if np.count_nonzero(moves < 1.5 * least) > segments * (1 + is_switch) else 0.0
