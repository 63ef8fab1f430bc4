"""Evenly spaced samples for the detectors: averages over an interval, and values that are held.

A sample, or an interval's mean, stays *open* until a later sample shows how long it lasted. What
then goes on keeps the index and the time of the first sample that went into it.
"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from typing import get_args

import numpy as np

from ..change_point import Kind
from ..kernels.jit import Floats, inline, kernel
from ..samples import LARGEST, Block
from ..settings import DetectorSettings
from ..stored import Stored, are_counts, require
from .clock import follows
from .durations import MINUTE, as_duration, microseconds
from .times import UNKNOWN, Times

# The usual step comes from the last so many gaps between samples. It is learned at the first of
# these counts and each time that they double, and from the second on at its multiples.
_GAPS, _FIRST_LEARNED, _LEARNED_EVERY = 64, 8, 256
_LEEWAY = 1.25  # It stays, unless it is off by this factor.
_LONGEST_HELD_STEP = 5 * MINUTE
# A value is repeated so often at most, or this many times `min_duration` if that is more.
_REPEATS, _REPEATED_DURATIONS = 256, 4
# A `min_duration` that does not fit the window is averaged to so many samples.
_AVERAGED_SAMPLES = 240
_MOST_AT_ONCE = 65_536

# The columns of the marks: the index and the time of a sample, and how often it goes on.
_INDEX, _TIME, _COPIES = range(3)
# The rows of the marks that are kept: the first sample of what is open, and the newest.
_FIRST, _NEWEST = range(2)
# The rows of the values that are kept: the open mean, its weight, and the values that stand.
_MEAN, _WEIGHT, _STANDING = range(3)


class Resampler:
    """Applies ``interval`` and ``hold``, and turns a ``min_duration`` in time into samples.

    Attributes:
        settings: Those for the engine, in which ``min_duration`` is a number of samples, and
            ``interval`` is the one in use.
    """

    def __init__(self, settings: DetectorSettings, channels: int) -> None:
        self._given = self.settings = settings
        self._recent = np.empty(0, np.int64)  # The last times, if the usual step is needed.
        self._step = 0  # The usual one, once it is known.
        self._averaging = False  # Whether `min_duration` has proved too long for the window.
        self._marks = np.array([[-1, UNKNOWN]] * 2, np.int64)
        self.set_channels(channels)
        self.reconfigure(settings)

    @property
    def active(self) -> bool:
        """Whether samples are changed at all."""
        return bool(self._interval or self.settings.hold)

    @property
    def needs_times(self) -> bool:
        """Whether a setting does nothing without them."""
        return self._learns or self.active

    @property
    def open_index(self) -> int | None:
        """The first sample that has not gone on."""
        index = int(self._marks[_FIRST, _INDEX])
        return index if index >= 0 else None

    def set_channels(self, count: int) -> None:
        """Fix their number, while nothing is open."""
        self._values = np.full((3, count), np.nan)

    def reconfigure(self, settings: DetectorSettings) -> None:
        """Take other settings, and keep the usual step."""
        self._averaging &= settings.min_duration == self._given.min_duration
        self._given = self.settings = settings
        self._interval = microseconds(settings.interval or "")
        must_last = any(settings.reports(kind) for kind in get_args(Kind) if kind != "shape")
        duration = microseconds(str(settings.min_duration)) if must_last else 0
        self._learns = bool(duration or (settings.hold and not self._interval))
        if duration and (self._step or self._interval):
            most = settings.window // 4
            self._averaging |= duration > most * self._spacing
            if self._averaging:
                self._interval = max(
                    duration // min(_AVERAGED_SAMPLES, most // 2), self._interval, 1
                )
            interval = as_duration(timedelta(microseconds=self._interval))
            samples = min(max(round(duration / self._spacing), 4), most)
            self.settings = replace(settings, min_duration=samples, interval=interval)

    def room(self, count: int) -> int:
        """How many samples it can take after the first ``count``, before :meth:`learn` is due."""
        if not self._learns:
            return _MOST_AT_ONCE
        every = min(max(1 << count.bit_length(), _FIRST_LEARNED), _LEARNED_EVERY)
        return every - count % every

    def learn(self, times: Times, count: int) -> bool:
        """Note the times that led up to ``count``. Returns whether the usual step has changed."""
        if not self._learns:
            return False
        self._recent = np.concatenate([self._recent, times])[-_GAPS - 1 :]
        if self.room(count - 1) > 1:
            return False
        gaps = np.diff(self._recent)[(self._recent[:-1] != UNKNOWN) & (self._recent[1:] != UNKNOWN)]
        if not (forward := np.sort(gaps[gaps > 0])).size:
            return False
        # Samples that share a time share its step.
        step = int(forward[(len(forward) - 1) // 2]) * len(forward) // len(gaps)
        if step / _LEEWAY < self._step < step * _LEEWAY or not 0 < step < 2**62:
            return False
        self._step = step
        self.reconfigure(self._given)
        return True

    def take(self, block: Block) -> Iterator[tuple[Block, Times]]:
        """What these samples close, and for each of its samples the index that closed it."""
        samples, indices, times = np.array(block.samples, order="C"), block.indices, block.times
        values = np.empty((2 * len(times), samples.shape[1]))
        marks, closers = np.empty((len(values), 3), np.int64), np.empty(len(values), np.int64)
        settings = self.settings
        how = self._interval, self._spacing * settings.hold, _most_repeats(settings)
        state = self._values, self._marks
        rates = settings.measure == "counter"
        count = _resample(
            samples, np.array(times), indices[0], rates, how, state, (values, marks, closers)
        )
        # In pieces, since the repeats of a long block would fill the memory.
        size = max(_MOST_AT_ONCE // int(marks[:count, _COPIES].max(initial=1)), 1)
        for start in range(0, count, size):
            stop = min(start + size, count)
            rows = np.arange(start, stop).repeat(marks[start:stop, _COPIES])
            yield Block(values[rows], marks[rows, _INDEX], marks[rows, _TIME]), closers[rows]

    def close(self) -> Block:
        """What is open, if anything. The next sample begins anew."""
        index, time = self._marks[_FIRST]
        count = int(index >= 0)
        block = Block(self._values[:count].copy(), np.full(count, index), np.full(count, time))
        self._marks[:], self._values[:] = (-1, UNKNOWN), np.nan
        return block

    def due(self, needed: int) -> tuple[int, int | None]:
        """Fewer samples than this, all before this time, cannot let ``needed`` go on."""
        if not self.settings.hold or needed == 1:
            return needed, None
        newest = int(self._marks[_NEWEST, _TIME])
        if newest == UNKNOWN:  # The second sample with a time may show that the first stood long.
            return 2, None
        # At most one goes on for each sample that comes, and one for each step that passes.
        return needed - needed // 2, newest + needed // 2 * self._spacing

    def save(self, stored: Stored) -> None:
        """Add what :meth:`load` needs."""
        if self.needs_times:
            stored.header["resampling"] = [self._step, self._averaging]
            stored.arrays["recent times"] = self._recent
            stored.arrays["open marks"], stored.arrays["open values"] = self._marks, self._values

    def load(self, stored: Stored) -> None:
        """Fill a new one."""
        if "resampling" in stored.header:
            self._step, averaging = stored.header["resampling"]
            require(are_counts(self._step), "the usual step is invalid")
            self._averaging = bool(averaging)
            self._recent = stored.arrays["recent times"].astype(np.int64).ravel()
            self._marks[:], self._values[:] = (
                stored.arrays["open marks"],
                stored.arrays["open values"],
            )
            self.reconfigure(self._given)

    @property
    def _spacing(self) -> int:
        """The usual time between the samples that go on."""
        if not self.settings.hold:
            return max(self._interval, self._step)
        return self._interval or min(self._step or _LONGEST_HELD_STEP, _LONGEST_HELD_STEP)


def has_lost_time(samples: Floats, settings: DetectorSettings) -> bool:
    """Whether a value was held as often as any can be. It may then have stood for far longer."""
    if not settings.hold:
        return False
    runs = np.diff(np.flatnonzero(np.diff(samples)), prepend=-1)
    return bool(runs.max(initial=0) >= _most_repeats(settings))


def _most_repeats(settings: DetectorSettings) -> int:
    return min(max(_REPEATS, _REPEATED_DURATIONS * settings.min_samples), settings.window // 2)


_State = tuple[Floats, Times]
_Output = tuple[Floats, Times, Times]


@kernel
def _resample(
    samples: Floats,
    times: Times,
    first: int,
    rates: bool,
    how: tuple[int, int, int],
    state: _State,
    out: _Output,
) -> int:
    """Write what each sample closes to ``out``, and return how many rows that is.

    ``how`` has the interval, the step at which values are held, and the most repeats. Either of
    the first two may be 0. A value holds for the time after it, but a rate for the time before.
    """
    (interval, step, most), (values, marks), count = how, state, 0
    for row, time in enumerate(times):
        before = marks[_NEWEST, _TIME]
        joined = follows(before, time)
        held = samples[row] if rates and joined else values[_STANDING]
        # The intervals that have ended, or -1 if the sample does not go by the grid.
        ended = time // interval - before // interval if interval and joined else -1
        if step and ended >= 0:
            _add(values, held, min(time, before - before % interval + interval) - before)
        if ended and marks[_FIRST, _INDEX] >= 0:
            if step and joined and not interval:
                copies = min(max(round((time - before) / step), 1), most)
                count = _put(held, marks[_FIRST], copies, first + row, out, count)
            else:
                count = _put(values[_MEAN], marks[_FIRST], 1, first + row, out, count)
        if step and ended > 1:
            count = _put(held, marks[_NEWEST], min(ended - 1, most), first + row, out, count)
        if ended:
            marks[_FIRST, _INDEX], marks[_FIRST, _TIME] = first + row, time
            values[_MEAN], values[_WEIGHT] = np.nan, 0.0
            if step and ended > 0:
                _add(values, held, time % interval)
        jumped = not joined and before != UNKNOWN and time != UNKNOWN
        for channel, value in enumerate(samples[row]):
            if abs(value) <= LARGEST or jumped or not step:
                values[_STANDING, channel] = value
        _add(values, values[_STANDING], 1)
        marks[_NEWEST, _INDEX], marks[_NEWEST, _TIME] = first + row, time
    return count


@inline
def _add(values: Floats, sample: Floats, weight: int) -> None:
    """Move the mean towards a sample. Unlike a sum, that keeps a constant exact."""
    for channel, value in enumerate(sample):
        if weight and abs(value) <= LARGEST:
            mean = values[_MEAN, channel] if values[_WEIGHT, channel] else value
            values[_WEIGHT, channel] += weight
            values[_MEAN, channel] = mean + (value - mean) * (weight / values[_WEIGHT, channel])


@inline
def _put(sample: Floats, mark: Times, copies: int, closer: int, out: _Output, count: int) -> int:
    values, marks, closers = out
    for channel, value in enumerate(sample):
        values[count, channel] = value
    marks[count, _INDEX], marks[count, _TIME] = mark[_INDEX], mark[_TIME]
    marks[count, _COPIES], closers[count] = copies, closer
    return count + 1
