"""The samples' way from the clock, through the measure, to the baseline and the engine."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from typing import TypeVar

import numpy as np

from .change_point import Baseline, ChangePoint, Profile, StateGuess
from .detectors import DETECTORS
from .engine.engine import Engine
from .engine.gaps import Gaps
from .kernels.jit import Floats
from .samples import LARGEST, Block
from .seasons.detector import Seasons
from .settings import DetectorSettings
from .states.labeller import Labeller
from .timing.clock import Clock
from .timing.measures import Measure, fold, fold_means
from .timing.resampling import Resampler
from .timing.timeline import Timeline
from .timing.times import NEVER, UNKNOWN, Times, as_datetime

# Stored rows and neighbours only make sense under the values that these had.
_STRUCTURAL = ("window", "warmup", "width", "similarity", "k")
# These decide what the samples in the window stand for.
_SAMPLING = ("measure", "hold", "interval")
# Bounds the temporary arrays of one call.
_MOST_AT_ONCE = 65_536
_Given = TypeVar("_Given")
_Result = TypeVar("_Result")


class Flow:
    """All that a segmenter keeps. It takes samples and times that have been checked.

    The ``clock`` counts them, and the ``measure`` makes them what the detectors watch. That goes to
    the ``seasons``, and through the ``resampler`` to the ``engine``. What shares its name with a
    part of :class:`Segmenter` is described there.
    """

    def __init__(self, settings: DetectorSettings, labeller: Labeller) -> None:
        self.settings, self.clock, self.labeller = settings, Clock(), labeller
        self.seasons: Seasons | None = None  # It comes with the first time.
        self.engine: Engine | None = None  # That of the newest run.
        self._begin_measuring()
        self.threads = 1
        self.on_state: Callable[[StateGuess], None] | None = None
        self.on_profile: Callable[[Profile], None] | None = None
        self.on_baseline: Callable[[Baseline], None] | None = None
        self._block: Block | None = None  # The samples of the running call.

    @property
    def nbytes(self) -> int:
        """About how much memory the parts that grow take."""
        parts = self.engine, self.seasons, self.labeller.library
        return sum(part.nbytes for part in parts if part is not None)

    @property
    def oldest_index(self) -> int:
        """No change point from now on has a lower index."""
        running = self.engine and self.engine.running
        oldest = self.engine.oldest_index if self.engine and running else self.resampler.open_index
        others = self.clock.count, self.seasons.oldest_index if self.seasons else None
        return min(index for index in (oldest, *others) if index is not None)

    def set_channels(self, count: int) -> None:
        """Fix their number. It can be set anew until there has been a real sample."""
        self.clock.channels, self.measure = count, Measure(self.settings.measure, count)
        self.resampler.set_channels(self.measure.inner_channels)
        self.seasons = self.engine = None

    def take(self, samples: Floats, times: Times, *, exact: bool) -> list[ChangePoint]:
        """Measure the samples, and pass them on."""
        clock, found = self.clock, []
        if not clock.channels:
            self.set_channels(samples.shape[1])
        while len(samples):
            count = min(len(samples), self.resampler.room(clock.count), _MOST_AT_ONCE)
            measured = self.measure.take(samples[:count], times[:count], clock.newest)
            block = self._block = Block(
                measured, np.arange(clock.count, clock.count + count), times[:count]
            )
            clock.advance(block.times, exact=exact)
            if self.engine or self.seasons or self.resampler.open_index is not None:
                found += self._compare(block)
            elif (real := (np.abs(measured) <= LARGEST).any(axis=1)).any():
                # Nothing begins before the first real sample, which may yet show more channels.
                found += self._compare(block.part(slice(int(real.argmax()), None)))
            found += self._follow_rate(block.times)
            samples, times = samples[count:], times[count:]
        self._block = None
        return found

    def end_run(self) -> list[ChangePoint]:
        """Pass on what is still open, and finish the engine."""
        newest, rest = self.clock.count - 1, self.resampler.close()
        found = self._detect(rest, _always(newest)) if len(rest.samples) else []
        last = self._watched(self.engine, int, Engine.finish, newest) if self.engine else []
        return found + [self._completed(change, newest) for change in last]

    def due(self) -> tuple[int, int | None]:
        """No report comes before so many more samples, unless one is from this time on."""
        due, due_time = self.resampler.due(self._needed())
        if self.seasons:
            due_time = min(self.seasons.hours.stop, NEVER if due_time is None else due_time)
        return min(due, self.resampler.room(self.clock.count)), due_time

    def times_at(self, wanted: Times) -> Times:
        """The times of these indices, from the running call or the window, or ``UNKNOWN``."""
        block = self._block
        times = np.where(wanted == self.clock.count - 1, self.clock.last, UNKNOWN)
        if block:
            places = wanted - block.indices[0]
            inside = (places >= 0) & (places < len(block.times))
            times[inside] = block.times[places[inside]]
            if inside.all():
                return times
        if self.engine and self.engine.gaps.kept and (times == UNKNOWN).any():
            times = np.maximum(times, self.engine.times_of(wanted))
        return times

    def restore_times(self, timeline: Timeline, base: int) -> None:
        """Take times that were stored beside the state, at ``base + index``."""
        self.clock.newest = self.clock.last = timeline.at(base + self.clock.count - 1)
        self.clock.exact_from = self.clock.count
        if self.engine and (gaps := self.engine.gaps).kept:
            gaps.times = Timeline(gaps.indices.start)
            indices = base + gaps.indices.between(gaps.indices.start, gaps.kept)
            for run in np.split(indices, np.flatnonzero(np.diff(indices) != 1) + 1):
                gaps.times.extend(timeline.between(int(run[0]), int(run[-1]) + 1))

    def reconfigure(self, settings: DetectorSettings) -> tuple[str, ...]:
        """Apply new settings, and name those that had to stay as they were."""
        engine, old = self.engine, asdict(self.settings)
        resampled = any(getattr(settings, name) != old[name] for name in _SAMPLING)
        fixed = _STRUCTURAL if settings.preset == old["preset"] else tuple(old)
        if resampled or engine is None or not engine.running:
            fixed = ()
        interval = self.resampler.settings.interval
        self.settings = replace(settings, **{name: old[name] for name in fixed})
        self.resampler.reconfigure(self.settings)
        if resampled or self.resampler.settings.interval != interval:
            self._begin_measuring()
            self.engine = engine and self._next_engine()
        elif engine and engine.running:
            engine.reconfigure(self.resampler.settings)
        else:
            self.engine = engine and self._next_engine()
        if not self.settings.seasonal or self.settings.timezone != old["timezone"]:
            self.seasons = None
        elif self.seasons:
            self.seasons.settings = self.settings
        self.labeller.reconfigure(self.settings)
        return tuple(name for name in fixed if getattr(settings, name) != old[name])

    def new_engine(self, gaps: Gaps, previous_index: int) -> Engine:
        """One with the stream's settings and states."""
        return Engine(self.resampler.settings, DETECTORS, gaps, previous_index, self.labeller)

    def _compare(self, block: Block) -> list[ChangePoint]:
        """Give samples to the baseline and the engine, so that each hears of the other in order."""
        first = not self.seasons and self.settings.seasonal and self.clock.newest > UNKNOWN
        if first and block.times.max() > UNKNOWN:
            self.seasons = Seasons(self.settings, self.measure.inner_channels)
        if not (seasons := self.seasons):
            return self._resample(block)
        found: list[ChangePoint] = []
        done, starts, expected = 0, [], []
        for row, hour in seasons.hours.take(block):
            # The engine has its cost for each call, so it lags for as long as it cannot report.
            if row > done and (self.resampler.active or row - done >= self._needed()):
                found, done = found + self._resample(block.part(slice(done, row))), row
            usual, departures = seasons.add(hour)
            if self.on_baseline and not np.isnan(usual).all():
                starts.append(hour.start)
                expected.append(usual)
            if departures:
                if row > done:
                    found, done = found + self._resample(block.part(slice(done, row))), row
                newest = int(block.indices[row]), int(block.times[row])
                engine = self.engine = self.engine or self._next_engine()
                if change := seasons.report(
                    departures, engine.previous_index, newest, engine.marks
                ):
                    change = self._watched(engine, _always(newest[0]), Engine.adopt, change)
                    found.append(fold(self.settings.measure, change))
        if self.on_baseline and starts:
            folded = fold_means(self.settings.measure, expected)
            self.on_baseline(Baseline(np.array(starts, "datetime64[us]"), folded))
        return found + self._resample(block.part(slice(done, None)) if done else block)

    def _resample(self, block: Block) -> list[ChangePoint]:
        """Give the engine the samples, or what they close of those held or averaged."""
        if not self.resampler.active:
            return self._detect(block, int)
        found = []
        for rows, closers in self.resampler.take(block):
            found += self._detect(rows, partial(_closer_of, closers))
        return found

    def _detect(self, block: Block, decider: Callable[[int], int]) -> list[ChangePoint]:
        """Give samples to the engine, and to a new one whenever a run has ended.

        ``decider`` gives the index of the sample that brought one of these to the engine.
        """
        found: list[ChangePoint] = []
        while True:
            if self.engine is None or self.engine.ended:
                self.engine = self._next_engine()
            changes, consumed = self._watched(self.engine, decider, Engine.extend, block)
            found += [self._completed(change, decider(change.detected_index)) for change in changes]
            if consumed == len(block.samples):
                return found
            block = block.part(slice(consumed, None))

    def _completed(self, change: ChangePoint, detected: int) -> ChangePoint:
        """A change in the inner channels, as it is reported when the sample ``detected`` comes."""
        time = as_datetime(self.times_at(np.array([detected]))[0])
        return replace(
            fold(self.settings.measure, change), detected_index=detected, detected_time=time
        )

    def _follow_rate(self, times: Times) -> list[ChangePoint]:
        """Learn the usual step, on which a ``min_duration`` in time depends."""
        before = self.resampler.settings
        if not self.resampler.learn(times, self.clock.count):
            return []
        if self.resampler.settings.interval != before.interval:
            found = self.end_run()  # Means are steadier than samples, which is no change.
            self.engine = self.engine and self._next_engine()
            return found
        if self.engine and self.resampler.settings != before:
            self.engine.reconfigure(self.resampler.settings)
        return []

    def _needed(self) -> int:
        """At least how many more samples the engine must take before it can report."""
        if self.engine and self.engine.running:
            return self.engine.until_report
        return min(self.settings.warmup_length, self.settings.window)

    def _begin_measuring(self) -> None:
        self.measure = Measure(self.settings.measure, self.clock.channels)
        self.resampler = Resampler(self.settings, self.measure.inner_channels)
        self.seasons = None

    def _next_engine(self) -> Engine:
        previous_index = self.engine.previous_index if self.engine else 0
        gaps = Gaps(np.full(self.measure.inner_channels, np.nan))
        return self.new_engine(gaps, previous_index)

    def _watched(
        self,
        engine: Engine,
        decider: Callable[[int], int],
        call: Callable[[Engine, _Given], _Result],
        given: _Given,
    ) -> _Result:
        """Call the engine with the watchers. If it kept them, a cycle could keep it in memory."""
        engine.threads, engine.exact_from = self.threads, self.clock.exact_from
        engine.is_silent = self.seasons.explains if self.seasons else None
        watcher, engine.on_profile = self.on_state, self.on_profile
        engine.on_state = watcher and (
            lambda guess: watcher(guess._replace(detected_index=decider(guess.detected_index)))
        )
        try:
            return call(engine, given)
        finally:
            engine.on_profile = engine.on_state = engine.is_silent = None


def _always(index: int) -> Callable[[int], int]:
    return lambda _: index


def _closer_of(closers: Times, index: int) -> int:
    """A mean or a held value is closed by the first closer after its own sample."""
    return int(closers[min(int(np.searchsorted(closers, index, "right")), len(closers) - 1)])
