"""From samples and their times to one mean and one spread for each hour of the local clock."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..kernels.jit import Floats, inline, kernel
from ..samples import Block
from ..settings import DetectorSettings
from ..stored import Stored, are_times, require
from ..timing.calendar import local_offset
from ..timing.durations import DAY, HOUR, SECOND
from ..timing.times import NEVER, UNKNOWN, Times

# A longer gap may be the leap of a wrong clock, so the hour before it is not trusted.
LONGEST_GAP = 14 * DAY
# Larger magnitudes are the marks of a fault, and count as missing.
_LARGEST = 1e30

# What is kept of each channel. The sums count from the hour's first value, and so keep a constant
# exact. A *move* is a sample that differs from the one before.
_SUMS = np.dtype(
    [(name, "<f8") for name in ("weight", "origin", "sum", "squares", "last")]
    + [(name, "<i8", 2) for name in ("first_move", "last_move")]
)

Mark = tuple[int, int]  # A sample's index and time.


class Hour(NamedTuple):
    """One that has ended. A channel with no samples in it has NaN."""

    number: int  # Counted on the local clock, from 1970.
    start: int  # In epoch microseconds.
    first: Mark
    means: list[float]
    spreads: list[float]


class Hours:
    """It sums up the *open* hour, which runs from the time ``start`` up to ``stop``."""

    def __init__(self, settings: DetectorSettings, channels: int) -> None:
        self._timezone, self._hold = settings.timezone, settings.hold
        self._rates = settings.measure == "counter"
        self.number, self.start, self.stop = 0, NEVER, UNKNOWN + 1
        self.sums = np.zeros(channels, _SUMS)
        self.sums["last"] = np.nan
        self._weights, self._first_moves = self.sums["weight"], self.sums["first_move"]
        self.first: Mark = (-1, UNKNOWN)
        self._newest = np.array([-1, UNKNOWN])

    def take(self, block: Block) -> Iterator[tuple[int, Hour]]:
        """Each hour that ends, with the row of the sample that ends it."""
        samples, times, row = np.array(block.samples, order="C"), np.array(block.times), 0
        offset = int(block.indices[0])
        while True:
            span = row, offset, self.start, self.stop, int(self._hold) * (1 + self._rates)
            row = _collect(samples, times, span, self.sums, self._newest)
            if row == len(times):
                return
            time = int(times[row])
            # After a jump back, or a leap ahead, one of the two times is likely to be wrong.
            follows = self.stop <= time < self.start + LONGEST_GAP and self.start < self.stop
            if follows:
                yield row, self._close(samples[row])
                while self._hold and self.stop + HOUR <= time:
                    self._open(self.stop, (int(self._newest[0]), int(self._newest[1])))
                    yield row, self._close(samples[row])
            else:
                self.sums["last"] = np.nan
            self._open(time, (offset + row, time))

    def save(self, stored: Stored) -> None:
        """Add what :meth:`load` needs."""
        stored.header["hour"] = [self.number, self.start, self.stop, *self.first]
        stored.arrays["hour sums"] = self.sums.view(np.uint8)
        stored.arrays["newest"] = self._newest

    def load(self, stored: Stored) -> None:
        """Fill a new one."""
        require(are_times(*stored.header["hour"]), "the hour is invalid")
        self.number, self.start, self.stop, index, time = stored.header["hour"]
        self.first = index, time
        self.sums[:] = stored.arrays["hour sums"].view(_SUMS)
        self._newest[:] = stored.arrays["newest"]

    def _open(self, time: int, first: Mark) -> None:
        # Zones change their offsets at a quarter of an hour, so other streams share this answer.
        offset = local_offset(self._timezone, time // (HOUR // 4) * 900) * SECOND
        self.number, into = divmod(time + offset, HOUR)
        self.start, self.stop = max(time - into, UNKNOWN + 1), min(time - into + HOUR, NEVER)
        self.first = first
        self._weights[:], self._first_moves[:] = 0, -1

    def _close(self, next_sample: Floats) -> Hour:
        out, held = np.empty((2, len(self.sums))), 0
        if self._hold:
            held = self.stop - max(self.start, int(self._newest[1]))
        _summarise(self.sums, next_sample, held, self._rates, out)
        return Hour(self.number, self.start, self.first, *out.tolist())


@kernel
def _collect(
    samples: Floats,
    times: Times,
    span: tuple[int, int, int, int, int],
    sums: NDArray[np.void],
    newest: Times,
) -> int:
    """Add samples while they lie in the open hour, and return the first row that does not.

    ``span`` has the row to begin with, the index of row 0, the hour's start and stop, and ``hold``.
    That is 1 if a value stands for the time after it, and 2 if, as a rate, for the time before.
    """
    first, offset, start, stop, hold = span
    for row in range(first, len(times)):
        time = times[row]
        if time == UNKNOWN:
            continue
        if not (start <= time < stop or time == stop == NEVER):
            return row
        for channel, value in enumerate(samples[row]):
            own = sums[channel]
            if hold and not np.isnan(own["last"]) and newest[1] < time:
                _add(own, value if hold == 2 else own["last"], time - max(start, newest[1]))
            if abs(value) <= _LARGEST:
                _add(own, value, 1)
                if value != own["last"]:
                    own["last"], own["last_move"][0], own["last_move"][1] = (
                        value,
                        offset + row,
                        time,
                    )
                    if own["first_move"][0] < 0:
                        own["first_move"][0], own["first_move"][1] = offset + row, time
        newest[0], newest[1] = offset + row, time
    return len(times)


@kernel
def _summarise(
    sums: NDArray[np.void], next_sample: Floats, held: int, rates: bool, out: Floats
) -> None:
    """The means and the spreads, once the last values have been held for so long."""
    for channel in range(len(sums)):
        own = sums[channel]
        _add(own, next_sample[channel] if rates else own["last"], held)
        mean = own["sum"] / own["weight"] if own["weight"] else np.nan
        out[0, channel] = own["origin"] + mean
        out[1, channel] = np.sqrt(np.maximum(own["squares"] / own["weight"] - mean**2, 0.0))


@inline
def _add(own: np.void, value: float, weight: int) -> None:
    if weight and abs(value) <= _LARGEST:
        if not own["weight"]:
            own["origin"], own["sum"], own["squares"] = value, 0.0, 0.0
        own["weight"] += weight
        own["sum"] += weight * (value - own["origin"])
        own["squares"] += weight * (value - own["origin"]) ** 2
