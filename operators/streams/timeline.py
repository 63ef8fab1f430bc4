"""The times of the samples that an event may still refer to."""

from __future__ import annotations

import zlib
from array import array

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

UNKNOWN = -(2**63)
_SLACK = 1024
_MARKS = 16


class StoredTimeline(Struct):
    """A timeline in managed state. Evenly spaced times shrink to almost nothing."""

    start: int
    zipped_steps: bytes
    marks: dict[int, int]


class Timeline:
    """Epoch microseconds by sample index, with marks that outlive the window."""

    def __init__(self) -> None:
        self._start = 0
        self._times = array("q")
        self._marks: dict[int, int] = {}

    @property
    def end(self) -> int:
        """The index of the next sample."""
        return self._start + len(self._times)

    def extend(self, times: NDArray[np.int64]) -> None:
        """Append the next samples' times."""
        self._times.frombytes(times.tobytes())

    def at(self, index: int) -> int | None:
        """A sample's time, if it had one and it is still kept."""
        if self._start <= index < self.end:
            time = self._times[index - self._start]
        else:
            time = self._marks.get(index, UNKNOWN)
        return None if time == UNKNOWN else time

    def mark(self, index: int) -> None:
        """Keep the time of a segment's start, however long the segment lasts."""
        if (time := self.at(index)) is not None:
            self._marks[index] = time
            if len(self._marks) > _MARKS:
                del self._marks[min(self._marks)]

    def forget_before(self, index: int) -> None:
        """Let older times go. The newest always stays."""
        excess = min(index, self.end - 1) - self._start
        if excess > _SLACK:
            del self._times[:excess]
            self._start += excess

    def stored(self) -> StoredTimeline:
        """The form for managed state."""
        steps = np.diff(np.array(self._times, np.int64), prepend=0).astype("<i8")
        return StoredTimeline(self._start, zlib.compress(steps.tobytes(), 1), dict(self._marks))

    @classmethod
    def restore(cls, stored: StoredTimeline) -> Timeline:
        """The inverse of :meth:`stored`."""
        timeline = cls()
        timeline._start, timeline._marks = stored.start, stored.marks
        timeline.extend(np.frombuffer(zlib.decompress(stored.zipped_steps), "<i8").cumsum())
        return timeline
