"""Tests the screen's alarms for steps in level or scale.

Nothing is kept from one alarm to the next: each test reads the window afresh.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..change_point import Kind
from ..engine.detector import Detector
from ..engine.finding import LEAST_SCALE, Finding, p_value
from ..engine.progress import Progress
from ..engine.window import Window
from ..kernels.jit import Floats
from ..settings import DetectorSettings
from .screen import BLOCKS, LEVEL, SCALE, SIDE, SIZES, STUCK, Reach, measure_blocks, screen

# A step's clearance must be this many times the usual move, for LEVEL and for SCALE,
_LEAST_RATIO = (6.0, 5.0)
# and this many times any earlier clearance in its segment.
_NOVELTY = 2.0
# A step of half its size may not occur this often in the samples at hand: that is a square wave.
_RECURRENCES = 6
# The least step in level, in mean absolute deviations.
_LEAST_LEVEL = 0.5
_HISTORY_BLOCKS = 160


class StepDetector(Detector):
    """Finds steps that are abrupt, last, and dwarf all that the segment has shown before."""

    kinds = ("level", "scale")

    def __init__(self, settings: DetectorSettings, window: Window, progress: Progress) -> None:
        self._settings, self._window, self._progress = settings, window, progress
        self._strictness = settings.sensitivity**-0.5
        self._scratch = np.zeros((2, BLOCKS))
        self._alarms = np.zeros((window.channels, 2, SIZES), np.int64)

    def scan(self, until: int, threads: int) -> tuple[int, bool]:
        """Skip to the first stride at which the screen raises an alarm."""
        settings, window, progress = self._settings, self._window, self._progress
        start, warm_at = progress.settled_at, progress.warm_at
        reach = Reach(window.offset, start, warm_at, window.size, settings.level, settings.scale)
        self._alarms.fill(0)
        return screen(window.samples, reach, self._scratch, self._alarms, progress.seen, until)

    def finding(self) -> Finding | None:
        """The most significant step among the screen's alarms."""
        known = self._progress.known(self._window)
        start = max(self._progress.settled_at, known.start)
        findings = [
            self._test(channel, feature, 2 << power, end, start, known)
            for channel, feature, power in np.argwhere(self._alarms).tolist()
            if (end := int(self._alarms[channel, feature, power])) - BLOCKS * (2 << power) >= start
        ]
        # A sensor that sticks also moves its mean, but the loss of spread is the news.
        return min(
            filter(None, findings),
            key=lambda found: (found.score < 1 or found.kind == "level", found.p_value),
            default=None,
        )

    def changed_channels(self, finding: Finding, start: int, stop: int) -> frozenset[int]:
        """The channels whose level or scale plainly steps at a change that was already found."""
        position = finding.position
        size = min(position - start, stop - position) // SIDE
        changed = set()
        for channel in range(len(self._alarms) if size >= 2 else 0):
            blocks = self._blocks(channel, position - SIDE * size, position + SIDE * size, size)
            before, after = blocks[:, :SIDE], blocks[:, SIDE:]
            clearances = np.maximum(after.min(1) - before.max(1), before.min(1) - after.max(1))
            moves = np.abs(np.diff([before, after])).mean(axis=(0, 2))
            for feature in np.flatnonzero(clearances > 3 * moves).tolist():
                if self._matters(channel, feature, start, position, position, stop):
                    changed.add(channel)
        return frozenset(changed)

    def _test(
        self, channel: int, feature: int, size: int, end: int, start: int, known: range
    ) -> Finding | None:
        first = end - min((end - start) // size, _HISTORY_BLOCKS) * size
        values = self._blocks(channel, first, end, size)[feature]
        sign = 1 if values[-1] > values[-BLOCKS] else -1
        clearances = _clearances(sign * values)
        clearance = clearances[-1]

        # Abrupt: far above the usual move across one block, which a random walk also sets.
        before, after = values[: -SIDE - 1], values[-SIDE:]
        usual = max(_usual_move(before, after), clearance * 1e-9)
        if feature == LEVEL and size >= 16:
            usual = max(usual, self._expected_move(channel, size, end))
        z = clearance / usual / (1 + 4.5 / (len(values) - SIDE))  # Few moves are a poor measure.
        if z < _LEAST_RATIO[feature] * self._strictness:
            return None

        # New: the segment has made no such step before, and the stream does not keep making it.
        earlier = np.maximum(clearances, _clearances(-sign * values))[: -SIDE - 1]
        if clearance < _NOVELTY * earlier.max(initial=0):
            return None
        all_first = known.start + (end - known.start) % size
        around = _clearances(sign * self._blocks(channel, all_first, known.stop, size)[feature])
        if np.count_nonzero(np.diff(around > clearance / 2, prepend=False)) >= 2 * _RECURRENCES - 1:
            return None

        change = end - SIDE * size
        if not self._matters(channel, feature, first, change - size, change, end):
            return None
        position = end - BLOCKS * size + _locate(self._samples(channel, end - BLOCKS * size, end))
        stuck = feature == SCALE and STUCK in (before[-1], after[0])
        score = 1.0 if stuck else clearance / (clearance + usual)
        kind: Kind = "scale" if feature == SCALE else "level"
        return Finding(position, kind, float(score), p_value(z), frozenset([channel]))

    def _expected_move(self, channel: int, size: int, end: int) -> float:
        """The usual move of the mean, extrapolated from blocks a quarter and a sixteenth the size.

        A random walk's few large blocks may be calm by chance, but not its many small ones.
        """
        moves = []
        for parts in (4, 16):
            means = self._blocks(channel, end - BLOCKS * size, end, size // parts)[LEVEL]
            moves.append(_usual_move(means[: SIDE * parts], means[-SIDE * parts :]))
        small, smallest = moves
        return small * (2 if small >= 2 * smallest else small / smallest)

    def _matters(
        self, channel: int, feature: int, start: int, before: int, after: int, stop: int
    ) -> bool:
        """Whether the step is large beside the signal's spread, judged on long blocks."""
        if not (self._settings.level, self._settings.scale)[feature]:
            return False
        size = min(stop - after, before - start)
        earlier = self._blocks(channel, start + (before - start) % size, before, size)
        mean, spread = np.median(earlier[:, -3:], axis=1)
        new_mean, new_spread = self._blocks(channel, after, after + size, size)[:, 0]
        if feature == LEVEL:
            least = _LEAST_LEVEL * self._strictness * math.exp(max(spread, new_spread))
            return bool(abs(new_mean - mean) > least)
        return bool(abs(new_spread - spread) > math.log(LEAST_SCALE) * self._strictness)

    def _samples(self, channel: int, start: int, stop: int) -> Floats:
        return np.asarray(self._window.between(start, stop)[channel])

    def _blocks(self, channel: int, start: int, stop: int, size: int) -> Floats:
        window, out = self._window, np.empty((2, (stop - start) // size))
        measure_blocks(window.samples[channel], start - window.offset, size, out.shape[1], out)
        return out


def _usual_move(before: Floats, after: Floats) -> float:
    """The root mean square move across one block, with the few largest cut down."""
    moves = np.sort(np.abs(np.concatenate([before[2:] - before[:-2], after[2:] - after[:-2]])))
    return float(np.sqrt(np.mean(np.minimum(moves, moves[-2 - len(moves) // 20]) ** 2)))


def _clearances(values: Floats) -> Floats:
    """At each block with a full side on either hand, how far all after lie above all before."""
    sides = sliding_window_view(values, SIDE)
    clearances: Floats = sides[SIDE + 1 :].min(axis=1) - sides[: -SIDE - 1].max(axis=1)
    return clearances


def _locate(samples: Floats) -> int:
    """The likeliest split of the middle blocks into two Gaussians, with outliers clipped."""
    count = len(samples)
    low, high = np.quantile(samples, [0.02, 0.98])
    clipped = np.clip(samples, low, high) if high > low else samples
    clipped = clipped / np.ptp(clipped)
    splits = np.arange(count * 3 // BLOCKS, count * 8 // BLOCKS + 1)

    def cost(values: Floats, lengths: np.typing.NDArray[np.intp]) -> Floats:
        values = values - values[0]
        means = np.cumsum(values)[lengths - 1] / lengths
        variances = np.cumsum(values**2)[lengths - 1] / lengths - means**2
        return np.asarray(lengths * np.log(np.maximum(variances, 1e-24)))

    return int(splits[np.argmin(cost(clipped, splits) + cost(clipped[::-1], count - splits))])
