"""The public face of the algorithm."""

from __future__ import annotations

import warnings
from array import array
from collections.abc import Callable, Iterable
from itertools import repeat

import numpy as np
from numpy.typing import ArrayLike

from .change_point import Baseline, ChangePoint, Profile, Segment, StateGuess, empty_profile
from .errors import SettingsError
from .flow import Flow
from .kernels.jit import Floats
from .samples import STRIDE, as_samples
from .settings import DetectorSettings
from .snapshot import dump, restore
from .states.fragments import mismatch
from .states.labeller import Labeller
from .states.prototype import prototype_of
from .states.segments import list_segments
from .timing.timeline import Timeline
from .timing.times import NEVER, UNKNOWN, Times, as_times, quick_time, times_of_index

_NO_TIMES = (
    "hold, interval and a min_duration in time need the samples' times; give them as times=. "
    "Until then, each sample counts once, and such a min_duration as 24 samples"
)
_DEFAULTS = DetectorSettings()
_NUMBERS = (float, np.float32, np.integer)
_NO_TIME = np.array([UNKNOWN])
# The bytes of Python's own objects, as measured: for any segmenter, and for a sample that waits.
_OVERHEAD, _PER_WAITING = 2700, 16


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
        self._flow = Flow(settings, Labeller())
        self.threads = threads
        # A few samples and their times wait here, as long as they cannot cause a report.
        self._waiting, self._waiting_times = array("d"), array("q")  # Row after row.
        self._most_waiting, self._wait_until = 0, NEVER
        self._newest = UNKNOWN  # As the clock has it, but with the samples that wait.

    def update(self, sample: ArrayLike | None, time: object = None) -> list[ChangePoint]:
        """Take one sample: a number, or one per channel. NaN, infinity and None are missing.

        Its ``time`` is a ``datetime64`` or a ``datetime``, which is in UTC unless it has a zone.
        """
        plain = isinstance(sample, _NUMBERS) or (type(sample) is int and abs(sample) < 2**63)
        moment = UNKNOWN if time is None else quick_time(time)
        fit = time is None or (self._newest <= moment and UNKNOWN < moment < NEVER)
        if not (plain and fit and self._flow.clock.channels == 1):
            return self.extend([sample], None if time is None else [time])  # type: ignore[arg-type]
        if time is not None:
            self._newest = moment
        self._waiting.append(sample)  # type: ignore[arg-type]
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
            if newest == UNKNOWN and self._flow.resampler.needs_times:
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
        return self._flow.end_run()

    def times_at(self, indices: ArrayLike) -> Times:
        """The epoch microseconds of samples that a guess or a profile names, or ``UNKNOWN``.

        Old times are forgotten, so ask in the watcher that gets the guess or the profile.
        """
        return self._flow.times_at(np.asarray(indices, np.int64))

    def restore_times(self, timeline: Timeline, base: int) -> None:
        """Take the times that releases before 0.3.0 kept beside the bytes, at ``base + index``."""
        self._flow.restore_times(timeline, base)
        self._newest = self._flow.clock.newest

    def profile(self) -> Profile:
        """The score profile since the last change point, as of the last full stride."""
        return self._flow.engine.profile() if self._flow.engine else empty_profile()

    def to_bytes(self) -> bytes:
        """The whole state, in a versioned and checksummed format."""
        self._flush()
        return dump(self._flow)

    @classmethod
    def from_bytes(cls, data: bytes) -> Segmenter:
        """Continue exactly where :meth:`to_bytes` was called, or raise ``StateError``."""
        flow = restore(data)
        segmenter = cls(flow.settings)
        segmenter._flow, segmenter._newest = flow, flow.clock.newest
        return segmenter

    def successor(self, settings: DetectorSettings) -> Segmenter:
        """A new segmenter that knows this one's states. This one must take no more samples."""
        self._flush()
        segmenter = Segmenter(settings, threads=self.threads)
        segmenter._flow.labeller = self._flow.labeller
        self._flow.labeller.reconfigure(settings)
        return segmenter

    def reconfigure(self, settings: DetectorSettings) -> tuple[str, ...]:
        """Apply new settings to the running stream, and name those that had to stay as they were.

        The window, warm-up, width, similarity and k stay. With another preset, all stay. But with
        another ``measure``, ``hold`` or ``interval`` the samples so far mean something else, so a
        new warm-up begins, and all settings apply.
        """
        self._flush()
        self._most_waiting = 0
        return self._flow.reconfigure(settings)

    def widen(self, n_channels: int) -> None:
        """Give more channels to a stream whose samples have all been missing."""
        self._flush()
        self._flow.set_channels(n_channels)

    @property
    def settings(self) -> DetectorSettings:
        """The settings in force."""
        return self._flow.settings

    @property
    def n_samples(self) -> int:
        """How many samples were taken, missing ones included."""
        return self._flow.clock.count + len(self._waiting_times)

    @property
    def n_channels(self) -> int | None:
        """The number of channels, which the first sample fixes."""
        return self._flow.clock.channels or None

    @property
    def width(self) -> int | None:
        """The width in use, or ``None`` in a warm-up."""
        return self._flow.engine.progress.width if self._flow.engine else None

    @property
    def warming_up(self) -> bool:
        """Whether samples are still being collected. Changes among them are reported after."""
        return self.width is None

    @property
    def state(self) -> int | None:
        """The best guess at the running segment's state, or ``None`` if it is too early to say."""
        return self._flow.labeller.state

    @property
    def due(self) -> int:
        """At least how many more samples it takes before a change point can be reported.

        Where there is a ``due_time``, a sample from that time on may bring a report sooner.
        """
        return self._flow.due()[0] - len(self._waiting_times)

    @property
    def due_time(self) -> int | None:
        """The epoch microsecond from which a sample may bring a report, however few have come."""
        return self._flow.due()[1]

    @property
    def nbytes(self) -> int:
        """About how much memory it takes now. Asking costs a few microseconds."""
        return _OVERHEAD + _PER_WAITING * len(self._waiting) + self._flow.nbytes

    @property
    def oldest_index(self) -> int:
        """No change point from now on has a lower index."""
        return self._flow.oldest_index

    @property
    def threads(self) -> int:
        """How many cores the channels may use. It is not stored with the state."""
        return self._flow.threads

    @threads.setter
    def threads(self, count: int) -> None:
        if not isinstance(count, int) or count < 1:
            raise SettingsError(f"threads must be a whole number from 1 up, but is {count!r}")
        self._flow.threads = count

    @property
    def on_profile(self) -> Callable[[Profile], None] | None:
        """If set, it is called with the profile as it stood just before each change point."""
        return self._flow.on_profile

    @on_profile.setter
    def on_profile(self, watcher: Callable[[Profile], None] | None) -> None:
        self._flow.on_profile = watcher

    @property
    def on_state(self) -> Callable[[StateGuess], None] | None:
        """If set, it is called when ``state`` first becomes known in a segment, or changes."""
        return self._flow.on_state

    @on_state.setter
    def on_state(self, watcher: Callable[[StateGuess], None] | None) -> None:
        self._flow.on_state = watcher

    @property
    def on_baseline(self) -> Callable[[Baseline], None] | None:
        """If set, it is called with what the baseline expected of the hours that have ended."""
        return self._flow.on_baseline

    @on_baseline.setter
    def on_baseline(self, watcher: Callable[[Baseline], None] | None) -> None:
        self._flow.on_baseline = watcher

    def _accept(self, samples: Floats, times: Times, exact: bool) -> list[ChangePoint]:
        """Let samples wait if they are few and not due, since each call further on has its cost."""
        if not len(times):
            return []
        if exact and len(self._waiting_times) + len(times) <= self._most_waiting:
            moments = times.tolist()
            known = [self._newest, *(moment for moment in moments if moment != UNKNOWN)]
            if max(moments) < self._wait_until and known == sorted(known):
                self._waiting.frombytes(samples.tobytes())
                self._waiting_times.fromlist(moments)
                self._newest = known[-1]
                return []
        if exact and self._waiting:
            earlier, earlier_times = self._pop_waiting()
            samples, times = np.vstack([earlier, samples]), np.concatenate([earlier_times, times])
        return self._flush() + self._take(samples, times, exact)

    def _pop_waiting(self) -> tuple[Floats, Times]:
        samples, times = np.frombuffer(self._waiting), np.frombuffer(self._waiting_times, np.int64)
        self._waiting, self._waiting_times = array("d"), array("q")
        return samples.reshape(len(times), -1), times

    def _flush(self) -> list[ChangePoint]:
        """Take the waiting samples. Only one that :meth:`update` has just added can be due."""
        return self._take(*self._pop_waiting(), exact=True) if self._waiting else []

    def _take(self, samples: Floats, times: Times, exact: bool) -> list[ChangePoint]:
        """Pass samples on, and note how many may wait after them. All samples come through here."""
        flow = self._flow
        found = flow.take(samples, times, exact=exact)
        due, due_time = flow.due()
        self._newest, self._most_waiting = flow.clock.newest, min(due, STRIDE) - 1
        self._wait_until = NEVER if due_time is None else due_time
        if flow.settings.seasonal and not flow.seasons:  # The first time opens an hour.
            self._wait_until = UNKNOWN + 1
        return found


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
        segmenter.extend(np.column_stack([samples, np.where(steps < 100, np.nan, samples)]))
        Segmenter.from_bytes(segmenter.to_bytes()).profile()
    find_states(samples + 9 * (steps // 100 % 2), window=400)
    segment(steps, times=steps.astype("datetime64[s]"), window=400, measure="counter", hold=True)
    hours = np.arange(400)  # A step under a daily cycle.
    segment(
        np.sin(hours * np.pi / 12) + 9 * (hours > 360),
        times=hours.astype("datetime64[h]"),
        window=400,
    )
    segment(np.sin(steps**2)[:, None] + np.outer(samples, [0, 0.1]), window=400)  # Twins.
    mismatch(prototype_of(samples[None, :50]), prototype_of(samples[None]))
