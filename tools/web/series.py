"""One stream's recent samples, with their times."""

from __future__ import annotations

import math
from array import array
from collections.abc import Sequence

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from ...core import MAX_CHANNELS
from ...operators.records import Reading, Singles, count_channels

Floats = NDArray[np.float64]

# This many readings in a row with other channels show that the stream's have really changed.
_CHANNEL_VOTES = 8
_NAME_OVERHEAD = 80


class RecentSamples:
    """Samples in the order of their arrival, so that a wrong clock cannot decide which are kept.

    Attributes:
        channels: As in ``Reading``. 0 until a reading has shown them.
    """

    __slots__ = ("_mismatches", "_name_bytes", "_times", "_values", "channels")
    _times: array[float]
    _values: array[float]
    _mismatches: int

    def __init__(self) -> None:
        self._start(0)

    def __len__(self) -> int:
        return len(self._times)

    @property
    def nbytes(self) -> int:
        return 8 * (len(self._times) + len(self._values)) + self._name_bytes

    def append(self, readings: Sequence[Reading | Singles], now_ms: float) -> None:
        """Add the newest readings. One with no time at all gets ``now_ms``."""
        for reading in readings:
            channels = 1 if isinstance(reading, Singles) else reading.channels
            if not channels:  # All its samples are missing.
                continue
            if channels != self.channels and not self._admit(channels):
                self._mismatches += 1
                if self._mismatches < _CHANNEL_VOTES:
                    continue
                self._start(channels)
            self._mismatches = 0
            self._times.extend(_times_ms(reading, now_ms))
            self._values.extend(self._fitted(reading.values, channels))

    def prepend(self, older: RecentSamples, *, may_repeat: bool = False) -> None:
        """Add samples that came earlier. With ``may_repeat``, only those at new times."""
        if not older or (older.channels != self.channels and not self._admit(older.channels)):
            return
        times, values = older._times, older._values
        if older.channels != self.channels:
            values = array("d", self._fitted(values, older.channels))
        if may_repeat:
            new = ~np.isin(times, self._times)
            times = array("d", np.asarray(times)[new].tobytes())
            values = array("d", np.reshape(values, (len(new), -1))[new].tobytes())
        self._times, self._values = times + self._times, values + self._values

    def trim(self, nbytes: int) -> None:
        """Drop the oldest samples, until it is no larger than this."""
        count = count_channels(self.channels)
        kept = (nbytes - self._name_bytes) // (8 + 8 * count)
        if kept <= 0:
            self._start(0)
        elif kept < len(self):
            self._times, self._values = self._times[-kept:], self._values[-kept * count :]

    def copy(self, channels: slice) -> tuple[Floats, Floats]:
        """The times in epoch milliseconds, and a row of samples for each of these channels."""
        rows = np.reshape(self._values, (len(self), count_channels(self.channels)))
        return np.array(self._times), rows[:, channels].T.copy()

    def _start(self, channels: int | tuple[str, ...]) -> None:
        self._times, self._values = array("d"), array("d")
        self._mismatches = 0
        self._name(channels)

    def _name(self, channels: int | tuple[str, ...]) -> None:
        self.channels = channels
        names = () if isinstance(channels, int) else channels
        self._name_bytes = sum(_NAME_OVERHEAD + 4 * len(name) for name in names)

    def _admit(self, given: int | tuple[str, ...]) -> bool:
        """Whether samples of these channels belong here. Named ones that are new are added."""
        own = self.channels
        if not own:
            self._name(given)
            return True
        if isinstance(own, int) or isinstance(given, int):
            return count_channels(own) == count_channels(given)
        known = set(own)
        new = tuple(name for name in given if name not in known)
        if len(new) == len(given) or len(own + new) > MAX_CHANNELS:
            return False
        if new:
            self._name(own + new)
            self._values = array("d", self._fitted(self._values, own))
        return True

    def _fitted(self, values: Sequence[float], given: int | tuple[str, ...]) -> Sequence[float]:
        own = self.channels
        if own == given or isinstance(own, int) or isinstance(given, int):
            return values
        places = {name: place for place, name in enumerate(given)}
        order = [places.get(name) for name in own]
        rows = range(0, len(values), len(given))
        return [math.nan if at is None else values[row + at] for row in rows for at in order]


def _times_ms(reading: Reading | Singles, now_ms: float) -> list[float]:
    if isinstance(reading, Reading) and reading.time is None:
        reading = structs.replace(reading, time=round(now_ms * 1000))
    times = reading.times if isinstance(reading, Singles) else reading.sample_times()
    return [time / 1000 for time in times]
