"""Turns the screen's alarms into findings of level, scale and trend."""

from __future__ import annotations

import math
from typing import ClassVar

import numpy as np

from ..change_point import Kind
from ..engine.detector import Detector
from ..engine.finding import Finding, p_value
from ..engine.progress import Progress, after_cut
from ..engine.stored import Stored
from ..engine.window import STRIDE, Window
from ..settings import DetectorSettings
from .archive import Archive
from .blocks import SPREAD, despiked
from .checks import bend_size, growth_size, is_plain, quantum_of, rarity, step_size, steps_halfway
from .cycles import Edge, is_due
from .fit import BEND, STEP
from .place import place_step
from .screen import Alarm, Search, new_alarms, new_scratch, screen

# The least evidence of an alarm. It is twice a log likelihood ratio, and so like the square of a z.
_EVIDENCE = 36.0
# A step that blocks have shown is placed with the samples of this many on each side.
_PLACING_BLOCKS = 6
# With fewer samples on each side, a channel cannot be said to share in a change.
_FEWEST_SAMPLES = 16
# A bend must last this many times as long as a step, since a step may take a while to rise.
_BEND_DURATIONS = 6
# At the end of a recording shorter than this, thresholds fall with its length to this power.
_SHORT_RECORDING, _LENIENCE = 1000, 0.3
# The screen runs at most this far ahead, since another detector's finding voids that work.
_LEAD = 32 * STRIDE


class StepDetector(Detector):
    """Finds steps and bends that are abrupt, last, are large and unusual, and were not due."""

    kinds: ClassVar[tuple[Kind, ...]] = ("level", "scale", "trend")

    def __init__(self, settings: DetectorSettings, window: Window, progress: Progress) -> None:
        self._settings, self._window, self._progress = settings, window, progress
        self._set_strictness(1.0)
        self._archive = Archive(window, progress.seen)
        self._end = 0  # Where the screen stopped,
        self._alarms: list[Alarm] = []  # and its alarms there.

    @property
    def nbytes(self) -> int:
        """The archive is all that it keeps."""
        return self._archive.nbytes

    def scan(self, until: int, threads: int) -> tuple[int, bool]:
        """Skip to the first stride in which the screen raises an alarm."""
        seen = self._progress.seen
        # What the screen saw ahead of the other detectors holds, until a new segment begins.
        if self._end <= seen or not self._alarms:
            stop = min(until, seen - seen % STRIDE + _LEAD)
            self._screen(self._progress.cuts, max(seen, self._end), stop)
        reached = min(self._end + -self._end % STRIDE, until)
        self._archive.extend(seen, reached)
        return reached, bool(self._alarms) and self._end <= reached

    def restart(self) -> None:
        """Forget what the screen saw ahead."""
        self._end, self._alarms = 0, []

    def findings(self) -> list[Finding]:
        """The alarms of this stride that prove to be changes. Level goes first, and scale last."""
        found, cuts = [], self._progress.cuts
        while alarms := sorted(self._alarms, key=lambda a: (a.feature, a.model, -a.evidence)):
            if finding := next(filter(None, (self._test(alarm, cuts) for alarm in alarms)), None):
                found.append(finding)
                cuts = after_cut(cuts, finding, self._window.size)
            self._screen(cuts, self._end, self._progress.seen)
        return found

    def save(self, stored: Stored) -> None:
        """Add the archive."""
        self._archive.save(stored, self._progress.seen)

    def load(self, stored: Stored) -> None:
        """Take the archive."""
        self._archive.load(stored, self._progress.seen)

    def last_look(self, start: int, stop: int) -> list[Finding]:
        """A short recording has had few chances of a false alarm, so less will do at its end."""
        if not stop == self._window.count < min(_SHORT_RECORDING, self._window.size):
            return []
        self._set_strictness((stop / _SHORT_RECORDING) ** _LENIENCE)
        self._screen(self._progress.cuts, start, stop)
        return self.findings()

    def expects(self, finding: Finding) -> bool:
        """A change of amplitude is due if it is so in every channel, as on a weekend."""
        position, end = finding.position, self._progress.seen
        # Its blur is two widths, and the change's sides are five at least.
        reach = min(end - position, position - self._oldest(end), 3 * finding.blur)
        edges = (Edge(channel, SPREAD, False, position, reach) for channel in finding.channels)
        return finding.kind == "scale" and reach > 0 and all(self._is_due(e, end) for e in edges)

    def changed_channels(self, finding: Finding, start: int, stop: int) -> frozenset[int]:
        """The channels whose level or scale plainly steps at a change that was already found."""
        reach = min(finding.position - start, stop - finding.position) // 4 * 4
        samples = self._window.between(finding.position - reach, finding.position + reach)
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
            settings.min_duration,
            round(_BEND_DURATIONS * settings.min_duration * factor**2),
        )
        evidence = _EVIDENCE * self._strictness
        self._search = Search(settings.window, level, scale, trend, *durations, evidence)

    def _screen(self, cuts: list[int], end: int, until: int) -> None:
        window = self._window
        starts, scratch = np.array(cuts, np.int64), new_scratch(window.size)
        alarms = new_alarms(window.channels)
        self._end, raised = screen(
            window.samples, window.offset, starts, self._search, scratch, alarms, end, until
        )
        self._alarms = [Alarm(*alarm) for alarm in alarms[:raised].tolist()] if raised else []

    def _oldest(self, end: int) -> int:
        """The window's start, which lies further on while a warm-up's samples are being taken."""
        return max(max(end, self._progress.warm_at) - self._window.size, 0)

    def _is_due(self, edge: Edge, end: int) -> bool:
        samples = self._window.between(self._oldest(end), end)[edge.channel]
        return not self._settings.cycle_edges and is_due(edge, samples, end, self._archive)

    def _test(self, alarm: Alarm, cuts: list[int]) -> Finding | None:
        """The finding, if an alarm at which the screen has stopped passes every check."""
        end = self._end
        samples = self._window.between(max(cuts[0], self._oldest(end)), end)[alarm.channel]
        clean, quantum = despiked(samples), quantum_of(samples, len(cuts) - 1)
        before, after = np.split(clean[alarm.start - end :], [alarm.position - alarm.start])
        kind: Kind
        if alarm.feature == SPREAD:
            kind, size = "scale", growth_size(before, after, quantum) * np.sign(alarm.effect)
        elif alarm.model == BEND:
            kind, size = "trend", bend_size(before, after, alarm.effect / alarm.size, quantum)
        else:
            kind, size = "level", step_size(before, after, quantum)
        if size < self._strictness:
            return None
        # Where a stream is known to step, those that went unreported must not make the next usual.
        plain = kind == "level" and len(cuts) > 1 and is_plain(before, after)
        rare = rarity(alarm, clean, end, np.array(cuts, np.int64))
        if rare < self._strictness and not plain:
            return None
        side = min(end - alarm.position, alarm.position - alarm.start)
        edge = Edge(alarm.channel, alarm.feature, alarm.model == BEND, alarm.position, side)
        if self._is_due(edge, end):  # The dearest check comes last.
            return None
        position, reach = alarm.position, _PLACING_BLOCKS * alarm.size
        if alarm.model == STEP and alarm.size > 1:
            position += place_step(np.concatenate([before[-reach:], after[:reach]])) - reach
        score, z = float(size / (size + 1)), math.sqrt(alarm.evidence)
        return Finding(position, kind, score, p_value(z), frozenset([alarm.channel]))
