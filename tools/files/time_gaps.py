"""Each stream's times from one block to the next."""

import numpy as np
from numpy.typing import NDArray

from ..tables.table import Floats
from .notes import Notes


class TimeGaps:
    """Fills in missing times, and counts those that go back."""

    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self._last: dict[str, float] = {}
        self.n_setbacks = 0
        """How often a time has gone back or stood still."""

    def mend(self, stream: str, times: Floats) -> NDArray[np.int64] | None:
        """None if the stream has had no time at all."""
        gaps = np.isnan(times)
        if stream not in self._last and gaps.all():
            return None
        is_new = stream not in self._last
        times = np.append(times[~gaps][0] if is_new else self._last[stream], times)
        if gaps.any():
            known = np.where(np.isnan(times), 0, np.arange(len(times)))
            times = times[np.maximum.accumulate(known)]
        self._last[stream] = times[-1]
        self._notes.count("row(s) have no time, and took that of a neighbour", int(gaps.sum()))
        steps = np.diff(times)
        self.n_setbacks += int((steps <= 0).sum()) - is_new
        n_back = int((steps < 0).sum())
        self._notes.count("row(s) go back in time; all were used in the file's order", n_back)
        return np.array(times[1:], np.int64)
