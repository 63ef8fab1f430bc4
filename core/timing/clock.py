"""How far a stream has come, in samples and in time."""

from __future__ import annotations

from dataclasses import dataclass

from ..kernels.jit import inline
from ..settings import MAX_CHANNELS
from ..stored import Stored, are_counts, are_times, require
from .durations import DAY
from .times import UNKNOWN, Times

# A clock that leaps further ahead is taken to be wrong.
_LONGEST_GAP = 366.0 * DAY


@dataclass
class Clock:
    """It counts the samples as they came."""

    count: int = 0
    channels: int = 0  # The first sample fixes them.
    newest: int = UNKNOWN  # The time of the last sample that had one.
    last: int = UNKNOWN  # That of the very last sample.
    # Before this index, times may only tell when samples arrived, and not when they were taken.
    exact_from: int = 0

    def advance(self, times: Times, *, exact: bool) -> None:
        """Count some more samples."""
        self.count += len(times)
        self.last = int(times[-1])
        if self.last != UNKNOWN:
            self.newest = self.last
        elif (known := times[times != UNKNOWN]).size:
            self.newest = int(known[-1])
        if not exact:
            self.exact_from = self.count

    def save(self, stored: Stored) -> None:
        """Add what :meth:`load` needs."""
        stored.header["clock"] = list(vars(self).values())

    @classmethod
    def load(cls, stored: Stored) -> Clock:
        """The clock as it was saved."""
        count, channels, newest, last, exact_from = stored.header["clock"]
        valid = are_counts(count, channels, exact_from) and are_times(newest, last)
        valid = valid and bool(count) <= channels <= MAX_CHANNELS
        require(valid, "the clock is invalid")
        return cls(count, channels, newest, last, exact_from)


@inline
def follows(earlier: int, later: int) -> bool:
    """Whether two times are known, and on one clock, so that the time between them has passed."""
    return UNKNOWN < earlier <= later and float(later) - float(earlier) <= _LONGEST_GAP
