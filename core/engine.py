"""Runs the detectors over an unbroken run of samples, and gives each change one report."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .change_point import ChangePoint
from .finding import Finding
from .history import History
from .jit import Floats
from .kinds import is_change_of_scale
from .knn import BATCH
from .settings import WIDTHS_PER_WINDOW, DetectorSettings
from .shape import ShapeDetector
from .steps import StepDetector
from .width import learn_width

# For a warm-up with nothing to learn from. It is in the middle of what SuSS gives.
_FALLBACK_WIDTH = 25
# A channel has changed shape at a step if its votes separate the two sides this well.
_PLAINLY_SEPARATED = 0.7


@dataclass
class Progress:
    """Where an engine stands. Indices count the samples that it was given."""

    seen: int  # The detectors have taken the samples before this.
    warm_at: int  # The warm-up ends, or ended, here.
    segment_start: int = 0
    settled_at: int = 0  # From here on, samples surely belong to the current segment.
    width: int | None = None  # None in a warm-up.
    usual: float = 0.0  # What the shape detector had learned when a new warm-up began.


class Engine:
    """Detectors only act at multiples of ``BATCH``, so the callers' batching cannot matter."""

    def __init__(self, settings: DetectorSettings, history: History, progress: Progress) -> None:
        self.history = history
        self.progress = progress
        self.shape: ShapeDetector | None = None
        self.before_cut: Callable[[], None] | None = None
        self.threads = 1
        self.configure(settings)

    def configure(self, settings: DetectorSettings) -> None:
        """Take the settings that can change while the stream runs."""
        self.settings = settings
        self._paper = settings.preset == "paper"
        stepping = settings.level or settings.scale
        self._steps = StepDetector(self.history, settings) if stepping else None
        if not settings.shape or self.progress.width is None:
            self.shape = None
        elif self.shape:
            self.shape.configure(settings)
        else:
            width, seen, usual = self.progress.width, self.progress.seen, self.progress.usual
            self.shape = ShapeDetector(self.history, settings, width, seen, usual)

    @property
    def due(self) -> int:
        """How many more samples it takes before anything can be reported."""
        if self.progress.width is None:
            return self.progress.warm_at - self.history.count
        return BATCH - self.history.count % BATCH

    def extend(self, samples: Floats) -> list[ChangePoint]:
        """Take samples of shape (n, channels)."""
        history, found = self.history, []
        while len(samples):
            if not history.room:
                shift = history.compact()
                if self.shape:
                    self.shape.follow(shift)
            taken, samples = samples[: history.room], samples[history.room :]
            if len(history.samples) > 1 and (self.progress.seen or self.progress.width):
                taken = np.nan_to_num(taken)  # A channel may still have had no real sample.
            history.append(taken)
            found += self._run(history.count - history.count % BATCH)
        return found

    def finish(self) -> list[ChangePoint]:
        """End any warm-up, take the last part of a batch, and give the segment a last look."""
        count = self.history.count
        found = self._run(count, ending=True)
        return found + self._report(self._last_look(self.progress.segment_start, count))

    def _run(self, until: int, ending: bool = False) -> list[ChangePoint]:
        progress = self.progress
        found: list[ChangePoint] = []
        while True:
            if progress.width is None:
                if self.history.count < progress.warm_at and not ending:
                    return found
                self._end_warmup()
            if progress.seen >= until:
                return found
            if finding := self._advance(until):
                missed = self._last_look(progress.segment_start, finding.position)
                found += self._report([*missed, finding])
                if self.settings.relearn_width and isinstance(self.settings.width, str):
                    warm_at = finding.position + self.settings.warmup_length
                    progress.warm_at = max(warm_at, self._known().stop)
                    progress.usual = self.shape.usual if self.shape else 0.0
                    progress.seen, progress.width, self.shape = finding.position, None, None

    def _end_warmup(self) -> None:
        progress, settings = self.progress, self.settings
        progress.warm_at = min(progress.warm_at, self.history.count)
        channels = self.history.between(progress.seen, progress.warm_at)
        # A channel that starts with missing samples takes its first real one for them.
        for samples in self.history.between(self.history.offset, self.history.count):
            missing = np.isnan(samples)
            first = int(missing.argmin())
            samples[missing] = samples[first] if 0 < first <= progress.warm_at else 0
        if isinstance(settings.width, int):
            progress.width = settings.width
        else:
            learned = (learn_width(one, settings.width, self._paper) for one in channels)
            widths = list(filter(None, learned))
            width = int(np.median(widths)) if widths else _FALLBACK_WIDTH
            progress.width = min(width, settings.window // WIDTHS_PER_WINDOW)
        self.configure(settings)

    def _advance(self, until: int) -> Finding | None:
        """Go on to ``until``, or to an earlier batch that needs a decision."""
        progress, alarmed, confirmed = self.progress, False, False
        if self._steps:
            until, alarmed = self._steps.screen(
                progress.settled_at, progress.warm_at, progress.seen, until
            )
        if self.shape:
            progress.seen, confirmed = self.shape.scan(progress.seen, until, self.threads)
        else:
            progress.seen = until
        if self._steps and alarmed and progress.seen == until:
            step = self._steps.examine(progress.settled_at, self._known())
            if step:
                return step
        return self._peak(0, progress.seen, last=False) if confirmed else None

    def _known(self) -> range:
        """The samples at hand. While the warm-up is replayed, they reach past those seen."""
        stop = max(self.progress.seen, self.progress.warm_at)
        return range(max(stop - self.settings.window, 0), stop)

    def _peak(self, start: int, stop: int, last: bool) -> Finding | None:
        """A significant peak that no wave explains. Before the last look, a doubt can wait."""
        if not self.shape or not (finding := self.shape.peak(start, stop)):
            return None
        if self._paper:
            return finding
        start, width = max(start, self.shape.rows[0]), self.progress.width or 0
        if self.shape.adapt(finding, start, stop, self._known()):
            return self._peak(start, stop, last) if last else None
        before = self.history.between(start, finding.position)
        after = self.history.between(finding.position, stop)
        scale = self.settings.scale
        if all(is_change_of_scale(before[c], after[c], width, scale) for c in finding.channels):
            return None if self.shape.dismiss_if_faint(finding) else finding._replace(kind="scale")
        return finding

    def _last_look(self, start: int, stop: int) -> list[Finding]:
        """Changes of shape that were still gathering evidence when their segment ended."""
        if self._paper or not (finding := self._peak(start, stop, last=True)):
            return []
        position = finding.position
        return [*self._last_look(start, position), finding, *self._last_look(position, stop)]

    def _report(self, findings: list[Finding]) -> list[ChangePoint]:
        """Start a new segment at each finding, and report those of the kinds that are on."""
        progress, found = self.progress, []
        ends = [finding.position for finding in findings[1:]] + [progress.seen]
        for finding, end in zip(findings, ends, strict=False):
            if getattr(self.settings, finding.kind):
                found.append(self._describe(finding, end))
                if self.before_cut:
                    self.before_cut()
            progress.segment_start = finding.position
            progress.settled_at = finding.position + finding.blur
        if findings and self.shape:
            self.shape.restart(progress.segment_start, progress.seen)
        return found

    def _describe(self, finding: Finding, end: int) -> ChangePoint:
        position, channels, known = finding.position, finding.channels, self._known()
        start = max(self.progress.segment_start, known.start)
        if len(self.history.samples) > 1:
            if self._steps:
                channels |= self._steps.changed_at(position, start, end)
            if self.shape and not finding.blur:
                oldest, newest = self.shape.rows
                shares = self.shape.separations(oldest, position, newest)
                channels |= set(np.flatnonzero(shares >= _PLAINLY_SEPARATED).tolist())
        before, after = self.history.between(start, position), self.history.between(position, end)
        return ChangePoint(
            index=position,
            detected_index=known.stop - 1,
            kind=finding.kind,
            score=finding.score,
            p_value=finding.p_value,
            width=self.progress.width or 0,
            channels=tuple(sorted(channels)),
            mean_before=tuple(before.mean(axis=1).tolist()),
            mean_after=tuple(after.mean(axis=1).tolist()),
            spread_before=tuple(before.std(axis=1).tolist()),
            spread_after=tuple(after.std(axis=1).tolist()),
        )


def new_engine(settings: DetectorSettings, first: Floats) -> Engine:
    """An engine for a run that begins with this sample. The sample is not yet taken."""
    history = History(len(first), settings.window, offset=-1)
    history.append(first[None])  # The recurrence needs a row before the first.
    return Engine(settings, history, Progress(seen=0, warm_at=settings.warmup_length))
