"""Turns the screen's candidates into detections of level, scale and trend."""

import math
from typing import ClassVar

import numpy as np

from ..change_point import Kind
from ..engine.detection import Detection, p_value
from ..engine.detector import Detector
from ..engine.progress import Progress, boundaries_after
from ..engine.window import Window
from ..samples import STRIDE
from ..settings import DetectorSettings
from ..stored import Stored
from ..timing.resampling import has_lost_time
from ..timing.updates import is_mere_update
from .blocks import SPREAD, despiked
from .checks import bend_size, growth_size, is_plain, quantum_of, rarity, step_size, steps_halfway
from .cycles import Edge, is_periodic
from .fit import BEND, STEP
from .history import History
from .place import place_step
from .screen import Candidate, Search, screen

# The least evidence of a candidate: twice a log likelihood ratio, and so like the square of a z.
_EVIDENCE = 36.0
# A step that blocks have shown is placed with the samples of this many on each side.
_PLACING_BLOCKS = 6
# With fewer samples on each side, a channel cannot be said to share in a change.
_FEWEST_SAMPLES = 16
# A bend must last this many times as long as a step, since a step may take a while to rise.
_BEND_DURATIONS = 6
# At the end of a recording shorter than this, thresholds fall with its length to this power.
_SHORT_RECORDING, _LENIENCE = 1000, 0.3
# The screen runs at most this far ahead, since a change of another kind voids that work.
_LEAD = 32 * STRIDE


class StepDetector(Detector):
    """Finds steps and bends that are abrupt, lasting, large, unusual and not periodic."""

    kinds: ClassVar[tuple[Kind, ...]] = ("level", "scale", "trend")

    def __init__(self, settings: DetectorSettings, window: Window, progress: Progress) -> None:
        self._settings, self._window, self._progress = settings, window, progress
        self._set_strictness(1.0)
        self._history = History(window, progress.seen)
        self._end = 0  # Where the screen stopped,
        self._candidates: list[Candidate] = []  # and its candidates there.

    @property
    def nbytes(self) -> int:
        """The history is all that it keeps."""
        return self._history.nbytes

    def scan(self, until: int, threads: int) -> tuple[int, bool]:
        """Skip to the first stride in which the screen finds a candidate."""
        seen = self._progress.seen
        # What the screen saw ahead of the other detectors holds, until a new segment begins.
        if self._end <= seen or not self._candidates:
            stop = min(until, seen - seen % STRIDE + _LEAD)
            self._screen(self._progress.boundaries, max(seen, self._end), stop)
        reached = min(self._end + -self._end % STRIDE, until)
        self._history.extend(seen, reached)
        return reached, bool(self._candidates) and self._end <= reached

    def restart(self) -> None:
        """Forget what the screen saw ahead."""
        self._end, self._candidates = 0, []

    def detections(self) -> list[Detection]:
        """This stride's candidates that prove to be changes. Level goes first, and scale last."""
        found, boundaries = [], self._progress.boundaries
        while self._candidates:
            self._candidates.sort(key=lambda one: (one.feature, one.model, -one.evidence))
            tested = (self._test(candidate, boundaries) for candidate in self._candidates)
            if detection := next(filter(None, tested), None):
                found.append(detection)
                boundaries = boundaries_after(boundaries, detection, self._window.size)
            self._screen(boundaries, self._end, self._progress.seen)
        return found

    def save(self, stored: Stored) -> None:
        """Add the history."""
        self._history.save(stored, self._progress.seen)

    def load(self, stored: Stored) -> None:
        """Take the history."""
        self._history.load(stored, self._progress.seen)

    def final_check(self, start: int, stop: int) -> list[Detection]:
        """A short recording has had few chances of a false alarm, so less will do at its end."""
        if not stop == self._window.count < min(_SHORT_RECORDING, self._window.size):
            return []
        self._set_strictness((stop / _SHORT_RECORDING) ** _LENIENCE)
        self._screen(self._progress.boundaries, start, stop)
        return self.detections()

    def expects(self, detection: Detection) -> bool:
        """A change of amplitude is periodic if it is so in every channel, as on a weekend."""
        position, end = detection.position, self._progress.seen
        # Its uncertainty is two widths, and the change's sides are five at least.
        reach = min(end - position, position - self._oldest(end), 3 * detection.uncertainty)
        edges = (Edge(channel, SPREAD, False, position, reach) for channel in detection.channels)
        periodic = (self._is_periodic(edge, end) for edge in edges)
        return detection.kind == "scale" and reach > 0 and all(periodic)

    def changed_channels(self, detection: Detection, start: int, stop: int) -> frozenset[int]:
        """The channels whose level or scale plainly steps at a change that was already found."""
        reach = min(detection.position - start, stop - detection.position) // 4 * 4
        samples = self._window.between(detection.position - reach, detection.position + reach)
        return frozenset(
            channel
            for channel in range(len(samples) if reach >= _FEWEST_SAMPLES else 0)
            if steps_halfway(despiked(samples[channel]), self._search.level, self._search.scale)
        )

    def _set_strictness(self, factor: float) -> None:
        settings = self._settings
        self._strictness = factor / math.sqrt(settings.sensitivity)
        level, scale, trend = map(settings.reports, self.kinds)
        level |= trend  # A step that began no segment, even in silence, would hide the bends.
        durations = (
            settings.min_samples,
            round(_BEND_DURATIONS * settings.min_samples * factor**2),
        )
        evidence = _EVIDENCE * self._strictness
        self._search = Search(settings.window, level, scale, trend, *durations, evidence)

    def _screen(self, boundaries: list[int], end: int, until: int) -> None:
        self._end, self._candidates = screen(self._window, boundaries, self._search, end, until)

    def _oldest(self, end: int) -> int:
        """The window's start, which lies further on while a warm-up's samples are being taken."""
        return max(max(end, self._progress.warm_at) - self._window.size, 0)

    def _is_periodic(self, edge: Edge, end: int) -> bool:
        samples = self._window.between(self._oldest(end), end)[edge.channel]
        if self._settings.cycle_edges or has_lost_time(samples, self._settings):
            return False
        return is_periodic(edge, samples, end, self._history)

    def _test(self, candidate: Candidate, boundaries: list[int]) -> Detection | None:
        """The detection, if a candidate at which the screen has stopped passes every check."""
        end, (channel, feature, model, block, start, position, effect, _) = self._end, candidate
        samples = self._window.between(max(boundaries[0], self._oldest(end)), end)[channel]
        clean, quantum = despiked(samples), quantum_of(samples, len(boundaries) - 1)
        before, after = np.split(clean[start - end :], [position - start])
        kind: Kind
        if feature == SPREAD:
            kind, size = "scale", growth_size(before, after, quantum) * np.sign(effect)
        elif model == BEND:
            kind, size = "trend", bend_size(before, after, effect / block, quantum)
        else:
            kind, size = "level", step_size(before, after, quantum)
        if size < self._strictness:
            return None
        # Where a stream is known to step, those that went unreported must not make the next usual.
        plain = kind == "level" and len(boundaries) > 1 and is_plain(before, after)
        rare = rarity(candidate, clean, end, np.array(boundaries, np.int64))
        if rare < self._strictness and not plain:
            return None
        side = min(end - position, position - start)
        edge = Edge(channel, feature, model == BEND, position, side)
        if self._is_periodic(edge, end):  # The dearest checks come last.
            return None
        if model == STEP and block > 1:
            reach = _PLACING_BLOCKS * block
            position += place_step(np.concatenate([before[-reach:], after[:reach]])) - reach
        # The engine would dismiss it too, but by then it has hidden this stride's other candidates.
        first = self._oldest(end)
        known = self._window.with_real(channel, range(first, end))
        places = max(min(boundaries[-1], position - 1) - first, 0), position - first
        if is_mere_update(kind, *known, *places, self._settings):
            return None
        score, z = float(size / (size + 1)), math.sqrt(candidate.evidence)
        return Detection(position, kind, score, p_value(z), frozenset([channel]))
