"""The public face of the algorithm."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from functools import partial
from itertools import repeat
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .change_point import Baseline, ChangePoint, Profile, Segment, StateGuess, empty_profile
from .detectors import DETECTORS
from .engine.engine import Engine
from .engine.gaps import Gaps
from .errors import SettingsError
from .kernels.jit import Floats
from .samples import STRIDE, Block, as_samples
from .seasons.detector import Seasons
from .settings import DetectorSettings
from .snapshot import Parts, dump, restore
from .states.fragments import mismatch
from .states.labeller import Labeller
from .states.prototype import prototype_of
from .states.segments import list_segments
from .timing.clock import Clock
from .timing.measures import Measure, fold, fold_means
from .timing.resampling import Resampler
from .timing.timeline import Timeline
from .timing.times import NEVER, UNKNOWN, Times, as_datetime, as_times, quick_time, times_of_index

# Stored rows and neighbours only make sense under the values that these had.
_STRUCTURAL = ("window", "warmup", "width", "similarity", "k")
# These decide what the samples in the window stand for.
_SAMPLING = ("measure", "hold", "interval")
_NO_TIMES = (
    "hold, interval and a min_duration in time need the samples' times; give them as times=. "
    "Until then, each sample counts once, and such a min_duration as 24 samples"
)
_Given = TypeVar("_Given")
_Result = TypeVar("_Result")
_DEFAULTS = DetectorSettings()
_NUMBERS = (float, np.float32, np.integer)
# Bounds the temporary arrays of one call.
_MOST_AT_ONCE = 65_536
_NO_TIME = np.array([UNKNOWN])
# The bytes of Python's own objects, as measured: for any segmenter, and for a sample that waits.
_OVERHEAD, _PER_WAITING = 2500, 72


class Segmenter:
    """Finds the change points of one stream as its samples arrive.

    It implements ClaSS: Ermshaus, Schäfer and Leser, "Raising the ClaSS of Streaming Time Series
    Segmentation", PVLDB 17(8), 2024. The change points depend on the samples, their times and the
    settings alone, never on how many samples come at once. One segmenter is for one thread at a
    time.

    Args:
        settings: A complete set of settings, or leave it out and give some by name.
        threads: How many cores the channels of the stream may use. It changes no result.
        **overrides: Any fields of :class:`DetectorSettings`, such as ``preset`` and ``window``.

    >>> noise = np.random.default_rng(0).normal(size=6000)
    >>> noise[3000:] += 5
    >>> segmenter = Segmenter(window=2000)
    >>> [(change.index, change.kind) for change in segmenter.extend(noise)]
    [(3000, 'level')]
    """

    def __init__(
        self, settings: DetectorSettings | None = None, /, *, threads: int = 1, **overrides: object
    ) -> None:
        if settings is None:
            settings = DetectorSettings.of(**overrides) if overrides else _DEFAULTS
        elif not isinstance(settings, DetectorSettings):
            raise SettingsError(f"give settings by name, as in preset='paper', not as {settings!r}")
        elif overrides:
            settings = DetectorSettings.of(**(settings.overrides() | overrides))
        self._settings = settings
        self._clock = Clock()
        self._begin_measuring()
        self._engine: Engine | None = None  # That of the newest run.
        self._labeller = Labeller()
        self.threads = threads
        self._on_state: Callable[[StateGuess], None] | None = None
        self._on_profile: Callable[[Profile], None] | None = None
        self._on_baseline: Callable[[Baseline], None] | None = None
        # A few samples and their times wait here, as long as they cannot cause a report.
        self._waiting: list[float] = []  # Row after row.
        self._waiting_times: list[int] = []
        self._most_waiting, self._wait_until = 0, NEVER
        self._newest = UNKNOWN  # As the clock has it, but with the samples that wait.
        self._block: Block | None = None  # The samples of the running call.

    def update(self, sample: ArrayLike | None, time: object = None) -> list[ChangePoint]:
        """Take one sample: a number, or one per channel. NaN, infinity and None are missing.

        Its ``time`` is a ``datetime64`` or a ``datetime``, which is in UTC unless it has a zone.
        """
        plain = isinstance(sample, _NUMBERS) or (type(sample) is int and abs(sample) < 2**63)
        moment = UNKNOWN if time is None else quick_time(time)
        fit = time is None or (self._newest <= moment and UNKNOWN < moment < NEVER)
        if not (plain and fit and self._clock.channels == 1):
            return self.extend([sample], None if time is None else [time])  # type: ignore[arg-type]
        if time is not None:
            self._newest = moment
        self._waiting.append(float(sample))  # type: ignore[arg-type]
        self._waiting_times.append(moment)
        if len(self._waiting) <= self._most_waiting and moment < self._wait_until:
            return []
        return self._flush()

    def extend(self, samples: ArrayLike, times: object = None) -> list[ChangePoint]:
        """Take samples of shape (n,) or (n, channels): a list, an array or a pandas object.

        ``times`` has a ``datetime64`` or a ``datetime`` for each, or is a pandas index or series of
        them. They must not go back. Without them, a ``DatetimeIndex`` on the samples is used.
        """
        values = as_samples(samples, self.n_channels)
        count, newest = len(values), self._newest
        clock = (
            times_of_index(samples, count, newest)
            if times is None
            else as_times(times, count, newest)
        )
        if clock is None:
            if newest == UNKNOWN and self._resampler.needs_times:
                warnings.warn(_NO_TIMES, stacklevel=2)
            clock = _NO_TIME.repeat(count)
        return self._accept(values, clock, exact=True)

    def feed(self, samples: ArrayLike, times: Times, *, exact: bool = True) -> list[ChangePoint]:
        """As :meth:`extend`, for a caller such as the job, which must take any times.

        Args:
            samples: As for :meth:`extend`.
            times: An int64 of epoch microseconds for each sample. They may be ``UNKNOWN``, or go
                back. Nothing is averaged, held or differenced across a jump back.
            exact: False if the times only tell when the samples arrived.
        """
        return self._accept(as_samples(samples, self.n_channels), times, exact)

    def finish(self) -> list[ChangePoint]:
        """End the stream, even in its warm-up. Any later samples begin a new warm-up."""
        self._flush()
        self._most_waiting = 0
        return self._end_run()

    def times_at(self, indices: ArrayLike) -> Times:
        """The epoch microseconds of samples that a guess or a profile names, or ``UNKNOWN``.

        Old times are forgotten, so ask in the watcher that gets the guess or the profile.
        """
        wanted, block = np.asarray(indices, np.int64), self._block
        times = np.where(wanted == self._clock.count - 1, self._clock.last, UNKNOWN)
        if block:
            places = wanted - block.indices[0]
            inside = (places >= 0) & (places < len(block.times))
            times[inside] = block.times[places[inside]]
            if inside.all():
                return times
        if self._engine and self._engine.gaps.kept and (times == UNKNOWN).any():
            times = np.maximum(times, self._engine.times_of(wanted))
        return times

    def restore_times(self, timeline: Timeline, base: int) -> None:
        """Take the times that releases before 0.3.0 kept beside the bytes, at ``base + index``."""
        self._clock.newest = self._clock.last = timeline.at(base + self._clock.count - 1)
        self._newest, self._clock.exact_from = self._clock.newest, self._clock.count
        if self._engine and (gaps := self._engine.gaps).kept:
            gaps.times = Timeline(gaps.indices.start)
            indices = base + gaps.indices.between(gaps.indices.start, gaps.kept)
            for run in np.split(indices, np.flatnonzero(np.diff(indices) != 1) + 1):
                gaps.times.extend(timeline.between(int(run[0]), int(run[-1]) + 1))

    def profile(self) -> Profile:
        """The score profile since the last change point, as of the last full stride."""
        return self._engine.profile() if self._engine else empty_profile()

    def to_bytes(self) -> bytes:
        """The whole state, in a versioned and checksummed format."""
        self._flush()
        timing = self._clock, self._measure, self._resampler
        return dump(Parts(self._settings, *timing, self._seasons, self._engine, self._labeller))

    @classmethod
    def from_bytes(cls, data: bytes) -> Segmenter:
        """Continue exactly where :meth:`to_bytes` was called, or raise ``StateError``."""
        parts = restore(data)
        segmenter = cls(parts.settings)
        segmenter._clock, segmenter._measure = parts.clock, parts.measure
        segmenter._resampler, segmenter._newest = parts.resampler, parts.clock.newest
        segmenter._seasons, segmenter._engine = parts.seasons, parts.engine
        segmenter._labeller = parts.labeller
        return segmenter

    def successor(self, settings: DetectorSettings) -> Segmenter:
        """A new segmenter that knows this one's states. This one must take no more samples."""
        self._flush()
        segmenter = Segmenter(settings, threads=self._threads)
        segmenter._labeller = self._labeller
        self._labeller.reconfigure(settings)
        return segmenter

    def reconfigure(self, settings: DetectorSettings) -> tuple[str, ...]:
        """Apply new settings to the running stream, and name those that had to stay as they were.

        The window, warm-up, width, similarity and k stay. With another preset, all stay. But with
        another ``measure``, ``hold`` or ``interval`` the samples so far mean something else, so a
        new warm-up begins, and all settings apply.
        """
        self._flush()
        self._most_waiting = 0
        engine, old = self._engine, asdict(self._settings)
        resampled = any(getattr(settings, name) != old[name] for name in _SAMPLING)
        fixed = _STRUCTURAL if settings.preset == old["preset"] else tuple(old)
        if resampled or engine is None or not engine.running:
            fixed = ()
        interval = self._resampler.settings.interval
        self._settings = replace(settings, **{name: old[name] for name in fixed})
        self._resampler.reconfigure(self._settings)
        if resampled or self._resampler.settings.interval != interval:
            self._begin_measuring()
            self._engine = engine and self._next_engine()
        elif engine and engine.running:
            engine.reconfigure(self._resampler.settings)
        else:
            self._engine = engine and self._next_engine()
        if not self._settings.seasonal or self._settings.timezone != old["timezone"]:
            self._seasons = None
        elif self._seasons:
            self._seasons.settings = self._settings
        self._labeller.reconfigure(self._settings)
        return tuple(name for name in fixed if getattr(settings, name) != old[name])

    @property
    def settings(self) -> DetectorSettings:
        """The settings in force."""
        return self._settings

    @property
    def n_samples(self) -> int:
        """How many samples were taken, missing ones included."""
        return self._clock.count + len(self._waiting_times)

    @property
    def n_channels(self) -> int | None:
        """The number of channels, which the first sample fixes."""
        return self._clock.channels or None

    @property
    def width(self) -> int | None:
        """The width in use, or ``None`` in a warm-up."""
        return self._engine.progress.width if self._engine else None

    @property
    def warming_up(self) -> bool:
        """Whether samples are still being collected. Changes among them are reported after."""
        return self.width is None

    @property
    def state(self) -> int | None:
        """The best guess at the running segment's state, or ``None`` if it is too early to say."""
        return self._labeller.state

    @property
    def due(self) -> int:
        """At least how many more samples it takes before a change point can be reported.

        Where there is a ``due_time``, a sample from that time on may bring a report sooner.
        """
        return self._due()[0] - len(self._waiting_times)

    @property
    def due_time(self) -> int | None:
        """The epoch microsecond from which a sample may bring a report, however few have come."""
        return self._due()[1]

    @property
    def nbytes(self) -> int:
        """About how much memory it takes now. Asking costs a few microseconds."""
        held = _PER_WAITING * len(self._waiting) + (self._engine.nbytes if self._engine else 0)
        held += self._seasons.nbytes if self._seasons else 0
        return _OVERHEAD + held + self._labeller.library.nbytes

    @property
    def oldest_index(self) -> int:
        """No change point from now on has a lower index."""
        running = self._engine and self._engine.running
        oldest = (
            self._engine.oldest_index if self._engine and running else self._resampler.open_index
        )
        others = self._clock.count, self._seasons.oldest_index if self._seasons else None
        return min(index for index in (oldest, *others) if index is not None)

    @property
    def threads(self) -> int:
        """How many cores the channels may use. It is not stored with the state."""
        return self._threads

    @threads.setter
    def threads(self, count: int) -> None:
        if not isinstance(count, int) or count < 1:
            raise SettingsError(f"threads must be a whole number from 1 up, but is {count!r}")
        self._threads = count

    @property
    def on_profile(self) -> Callable[[Profile], None] | None:
        """If set, it is called with the profile as it stood just before each change point."""
        return self._on_profile

    @on_profile.setter
    def on_profile(self, watcher: Callable[[Profile], None] | None) -> None:
        self._on_profile = watcher

    @property
    def on_state(self) -> Callable[[StateGuess], None] | None:
        """If set, it is called when ``state`` first becomes known in a segment, or changes."""
        return self._on_state

    @on_state.setter
    def on_state(self, watcher: Callable[[StateGuess], None] | None) -> None:
        self._on_state = watcher

    @property
    def on_baseline(self) -> Callable[[Baseline], None] | None:
        """If set, it is called with what the baseline expected of the hours that have ended."""
        return self._on_baseline

    @on_baseline.setter
    def on_baseline(self, watcher: Callable[[Baseline], None] | None) -> None:
        self._on_baseline = watcher

    def _accept(self, samples: Floats, times: Times, exact: bool) -> list[ChangePoint]:
        """Let samples wait if they are few and not due, since each call further on has its cost."""
        if not len(times):
            return []
        if exact and len(self._waiting_times) + len(times) <= self._most_waiting:
            moments = times.tolist()
            known = [self._newest, *(moment for moment in moments if moment != UNKNOWN)]
            if max(moments) < self._wait_until and known == sorted(known):
                self._waiting += samples.ravel().tolist()
                self._waiting_times += moments
                self._newest = known[-1]
                return []
        if exact and self._waiting:
            earlier, earlier_times = self._pop_waiting()
            samples, times = np.vstack([earlier, samples]), np.concatenate([earlier_times, times])
        return self._flush() + self._take(samples, times, exact)

    def _pop_waiting(self) -> tuple[Floats, Times]:
        samples, times = np.array(self._waiting), np.array(self._waiting_times)
        self._waiting, self._waiting_times = [], []
        return samples.reshape(len(times), -1), times

    def _flush(self) -> list[ChangePoint]:
        """Take the waiting samples. Only one that :meth:`update` has just added can be due."""
        return self._take(*self._pop_waiting(), exact=True) if self._waiting else []

    def _take(self, samples: Floats, times: Times, exact: bool) -> list[ChangePoint]:
        """Measure the samples, and pass them on. All samples come through here."""
        clock, found = self._clock, []
        if not clock.channels:
            clock.channels = samples.shape[1]
            self._begin_measuring()
        while len(samples):
            count = min(len(samples), self._resampler.room(clock.count), _MOST_AT_ONCE)
            measured = self._measure.take(samples[:count], times[:count], clock.newest)
            block = self._block = Block(
                measured, np.arange(clock.count, clock.count + count), times[:count]
            )
            clock.advance(block.times, exact=exact)
            found += self._compare(block)
            found += self._follow_rate(block.times)
            samples, times = samples[count:], times[count:]
        due, due_time = self._due()
        self._block, self._newest = None, clock.newest
        self._most_waiting = min(due, STRIDE) - 1
        self._wait_until = NEVER if due_time is None else due_time
        if self._settings.seasonal and not self._seasons:  # The first time opens an hour.
            self._wait_until = UNKNOWN + 1
        return found

    def _compare(self, block: Block) -> list[ChangePoint]:
        """Give samples to the baseline and the engine, so that each hears of the other in order."""
        if not self._seasons and self._settings.seasonal and block.times.max() > UNKNOWN:
            self._seasons = Seasons(self._settings, self._measure.inner_channels)
        if not (seasons := self._seasons):
            return self._resample(block)
        found, done, starts, expected = [], 0, [], []
        for row, hour in seasons.hours.take(block):
            # The engine has its cost for each call, so it lags for as long as it cannot report.
            if row > done and (self._resampler.active or row - done >= self._needed()):
                found, done = found + self._resample(block.part(slice(done, row))), row
            usual, departures = seasons.add(hour)
            if self._on_baseline and not np.isnan(usual).all():
                starts.append(hour.start)
                expected.append(usual)
            if departures:
                if row > done:
                    found, done = found + self._resample(block.part(slice(done, row))), row
                newest = int(block.indices[row]), int(block.times[row])
                engine = self._engine = self._engine or self._next_engine()
                if change := seasons.report(
                    departures, engine.previous_index, newest, engine.marks
                ):
                    change = self._watched(engine, lambda _: newest[0], Engine.adopt, change)
                    found.append(fold(self._settings.measure, change))
        if self._on_baseline and starts:
            folded = fold_means(self._settings.measure, expected)
            self._on_baseline(Baseline(np.array(starts, "datetime64[us]"), folded))
        return found + self._resample(block.part(slice(done, None)) if done else block)

    def _resample(self, block: Block) -> list[ChangePoint]:
        """Give the engine the samples, or what they close of those held or averaged."""
        if not self._resampler.active:
            return self._detect(block, int)
        found = []
        for rows, closers in self._resampler.take(block):
            found += self._detect(rows, partial(_closer_of, closers))
        return found

    def _detect(self, block: Block, decider: Callable[[int], int]) -> list[ChangePoint]:
        """Give samples to the engine, and to a new one whenever a run has ended.

        ``decider`` gives the index of the sample that brought one of these to the engine.
        """
        found: list[ChangePoint] = []
        while True:
            if self._engine is None or self._engine.ended:
                self._engine = self._next_engine()
            changes, consumed = self._watched(self._engine, decider, Engine.extend, block)
            found += [self._completed(change, decider(change.detected_index)) for change in changes]
            if consumed == len(block.samples):
                return found
            block = block.part(slice(consumed, None))

    def _completed(self, change: ChangePoint, detected: int) -> ChangePoint:
        """A change in the inner channels, as it is reported when the sample ``detected`` comes."""
        time = as_datetime(self.times_at([detected])[0])
        return replace(
            fold(self._settings.measure, change), detected_index=detected, detected_time=time
        )

    def _follow_rate(self, times: Times) -> list[ChangePoint]:
        """Learn the usual step, on which a ``min_duration`` in time depends."""
        before = self._resampler.settings
        if not self._resampler.learn(times, self._clock.count):
            return []
        if self._resampler.settings.interval != before.interval:
            found = self._end_run()  # Means are steadier than samples, which is no change.
            self._engine = self._engine and self._next_engine()
            return found
        if self._engine and self._resampler.settings != before:
            self._engine.reconfigure(self._resampler.settings)
        return []

    def _end_run(self) -> list[ChangePoint]:
        newest, rest = self._clock.count - 1, self._resampler.close()
        found = self._detect(rest, lambda _: newest) if len(rest.samples) else []
        last = self._watched(self._engine, int, Engine.finish, newest) if self._engine else []
        return found + [self._completed(change, newest) for change in last]

    def _needed(self) -> int:
        """At least how many more samples the engine must take before it can report."""
        if self._engine and self._engine.running:
            return self._engine.until_report
        return min(self._settings.warmup_length, self._settings.window)

    def _due(self) -> tuple[int, int | None]:
        """``due`` and ``due_time``, as they were before the samples that wait."""
        due, due_time = self._resampler.due(self._needed())
        if self._seasons:
            due_time = min(self._seasons.hours.stop, NEVER if due_time is None else due_time)
        return min(due, self._resampler.room(self._clock.count)), due_time

    def _begin_measuring(self) -> None:
        self._measure = Measure(self._settings.measure, self._clock.channels)
        self._resampler = Resampler(self._settings, self._measure.inner_channels)
        self._seasons: Seasons | None = None  # It comes with the first time.

    def _next_engine(self) -> Engine:
        previous_index = self._engine.previous_index if self._engine else 0
        gaps = Gaps(np.full(self._measure.inner_channels, np.nan))
        return Engine(self._resampler.settings, DETECTORS, gaps, previous_index, self._labeller)

    def _watched(
        self,
        engine: Engine,
        decider: Callable[[int], int],
        call: Callable[[Engine, _Given], _Result],
        given: _Given,
    ) -> _Result:
        """Call the engine with the watchers. If it kept them, a cycle could keep it in memory."""
        engine.threads, engine.exact_from = self._threads, self._clock.exact_from
        engine.is_silent = self._seasons.explains if self._seasons else None
        watcher, engine.on_profile = self._on_state, self._on_profile
        engine.on_state = watcher and (
            lambda guess: watcher(guess._replace(detected_index=decider(guess.detected_index)))
        )
        try:
            return call(engine, given)
        finally:
            engine.on_profile = engine.on_state = engine.is_silent = None


def _closer_of(closers: Times, index: int) -> int:
    """A mean or a held value is closed by the first closer after its own sample."""
    return int(closers[min(int(np.searchsorted(closers, index, "right")), len(closers) - 1)])


def segment(
    samples: ArrayLike,
    settings: DetectorSettings | None = None,
    /,
    *,
    times: object = None,
    threads: int = 1,
    **overrides: object,
) -> list[ChangePoint]:
    """The change points of a whole recording. Settings are given as to :class:`Segmenter`."""
    segmenter = Segmenter(settings, threads=threads, **overrides)
    return segmenter.extend(samples, times) + segmenter.finish()


def find_states(
    samples: ArrayLike,
    settings: DetectorSettings | None = None,
    /,
    *,
    times: object = None,
    threads: int = 1,
    **overrides: object,
) -> list[Segment]:
    """The segments of a whole recording, and their states. It takes what :func:`segment` does.

    >>> noise = np.random.default_rng(0).normal(size=3000)
    >>> noise[1000:2000] += 8
    >>> [tuple(one) for one in find_states(noise)]
    [(0, 1000, 0), (1000, 2000, 1), (2000, 3000, 0)]
    """
    segmenter = Segmenter(settings, threads=threads, **overrides)
    if not segmenter.settings.max_states:
        raise SettingsError("max_states is 0, which names no states; raise it, or use segment()")
    return run_to_end(segmenter, [samples], [times])[2]


def run_to_end(
    segmenter: Segmenter, blocks: Iterable[ArrayLike], times: Iterable[object] | None = None
) -> tuple[list[ChangePoint], list[ChangePoint], list[Segment]]:
    """The change points that came with the samples, those that the end added, and the segments."""
    guesses: list[StateGuess] = []
    segmenter.on_state = guesses.append
    calls = zip(blocks, repeat(None) if times is None else times, strict=False)
    live = [change for call in calls for change in segmenter.extend(*call)]
    at_finish = segmenter.finish()
    return live, at_finish, list_segments(live + at_finish, guesses, segmenter.n_samples)


def warm_kernels(*settings: DetectorSettings) -> None:
    """Compile the kernels, or load them from the cache, so that no later call has to.

    A large ``window`` or ``k`` has kernels of its own, so give any settings that will be used.
    """
    steps = np.arange(1000)
    samples = np.sin(steps * np.where(steps < 500, 0.4, 1.3))
    for window, k in {(400, 3), *((each.window, each.k) for each in settings)}:
        segmenter = Segmenter(window=window, k=k)
        segmenter.extend(samples)
        Segmenter.from_bytes(segmenter.to_bytes()).profile()
    find_states(samples + 9 * (steps // 100 % 2), window=400)
    segment(steps, times=steps.astype("datetime64[s]"), window=400, measure="counter", hold=True)
    hours = np.arange(400)  # A step under a daily cycle.
    segment(
        np.sin(hours * np.pi / 12) + 9 * (hours > 360),
        times=hours.astype("datetime64[h]"),
        window=400,
    )
    mismatch(prototype_of(samples[None, :50]), prototype_of(samples[None]))
