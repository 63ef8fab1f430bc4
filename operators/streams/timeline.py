"""The times of the samples that an event may still refer to.

The newest lie in a plain array. Older ones are packed into *stretches*: a header, and a code for
each step from one time to the next, where ``step = least + unit * code``. Evenly spaced times need
no codes, and milliseconds with jitter one or two bytes each. The arithmetic wraps around, so any
int64 is exact.
"""

from __future__ import annotations

import struct
import zlib
from array import array
from bisect import bisect_right
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from ..records import UNKNOWN

_MARKS = 16
# The times in a stretch. Evenly spaced stretches join into one.
_STRETCH = 256
_HEADER = struct.Struct("<qqQQQB")
# Wider codes come from a few outliers, such as a pause or an unknown time, and so zip well.
_WIDEST_PLAIN = 2
# What Python's objects take: those of any timeline, and those of each stretch or mark.
_OVERHEAD, _PER_ENTRY = 600, 60


class StoredTimeline(Struct):
    """A timeline in managed state."""

    start: int  # The index at which the last stretch, or the zipped steps, begin.
    zipped_steps: bytes  # Only format 1 has these, and no stretches.
    marks: dict[int, int]
    stretches: tuple[bytes, ...] = ()


class _StretchHeader(NamedTuple):
    start: int  # The index of the first time.
    length: int
    first: int  # The first time. This and the next two are unsigned.
    least: int
    unit: int
    code_size: int  # In bytes.


class Timeline:
    """Epoch microseconds by sample index, with marks that outlive the window."""

    __slots__ = ("_marks", "_packed_bytes", "_recent", "_recent_start", "_stretches")

    def __init__(self) -> None:
        self._stretches: list[bytes] = []
        self._packed_bytes = 0
        self._recent = array("q")  # It always holds the newest time.
        self._recent_start = 0
        self._marks: dict[int, int] = {}

    @property
    def end(self) -> int:
        """The index of the next sample."""
        return self._recent_start + len(self._recent)

    @property
    def nbytes(self) -> int:
        """About how much memory it takes."""
        entries = len(self._stretches) + len(self._marks)
        return _OVERHEAD + _PER_ENTRY * entries + self._packed_bytes + 8 * len(self._recent)

    def extend(self, times: NDArray[np.int64]) -> None:
        """Append the next samples' times."""
        self._recent.frombytes(times.tobytes())
        if len(self._recent) > _STRETCH:
            count = (len(self._recent) - 1) // _STRETCH * _STRETCH
            for older in np.frombuffer(self._recent, np.uint64, count).reshape(-1, _STRETCH):
                self._add(_pack(self._recent_start, older))
                self._recent_start += _STRETCH
            self._recent = self._recent[count:]

    def at(self, index: int) -> int | None:
        """A sample's time, if it had one and it is still kept."""
        if self._recent_start <= index < self.end:
            time = self._recent[index - self._recent_start]
        elif index < self.end and (slot := bisect_right(self._stretches, index, key=_start_of)):
            time = _time_in(self._stretches[slot - 1], index)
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
        """Let older times go, a stretch at a time. The newest always stays."""
        while self._stretches and sum(_HEADER.unpack_from(self._stretches[0])[:2]) <= index:
            self._packed_bytes -= len(self._stretches.pop(0))

    def stored(self) -> StoredTimeline:
        """The form for managed state. Its last stretch holds the recent times."""
        times = np.frombuffer(self._recent.tobytes(), np.uint64)
        stretches = (*self._stretches, _pack(self._recent_start, times)) if len(times) else ()
        return StoredTimeline(self._recent_start, b"", dict(self._marks), stretches)

    @classmethod
    def restore(cls, stored: StoredTimeline) -> Timeline:
        """The inverse of :meth:`stored`."""
        timeline = cls()
        timeline._recent_start, timeline._marks = stored.start, stored.marks
        if stored.stretches:
            *timeline._stretches, recent = stored.stretches
            timeline._packed_bytes = sum(map(len, timeline._stretches))
            timeline.extend(_unpack(recent))
        elif stored.zipped_steps:
            timeline.extend(np.frombuffer(zlib.decompress(stored.zipped_steps), "<i8").cumsum())
        return timeline

    def _add(self, stretch: bytes) -> None:
        if self._stretches and (joined := _joined(self._stretches[-1], stretch)):
            self._stretches[-1] = joined
        else:
            self._stretches.append(stretch)
            self._packed_bytes += len(stretch)


def _pack(start: int, times: NDArray[np.uint64]) -> bytes:
    steps = times[1:] - times[:-1]
    least = int(steps.view(np.int64).min()) % 2**64 if len(steps) else 0
    steps -= np.uint64(least)
    unit = code_size = 0
    codes = b""
    if most := int(steps.max(initial=0)):
        unit = int(np.gcd.reduce(steps))
        code_size = np.min_scalar_type(most // unit).itemsize
        codes = (steps // np.uint64(unit)).astype(f"<u{code_size}").tobytes()
        if code_size > _WIDEST_PLAIN:
            codes = zlib.compress(codes, 1)
    return _HEADER.pack(start, len(times), int(times[0]), least, unit, code_size) + codes


def _unpack(stretch: bytes) -> NDArray[np.int64]:
    header, codes = _header_of(stretch), stretch[_HEADER.size :]
    steps = np.full(header.length, header.least, np.uint64)
    if header.code_size:
        if header.code_size > _WIDEST_PLAIN:
            codes = zlib.decompress(codes)
        steps[1:] += np.frombuffer(codes, f"<u{header.code_size}") * np.uint64(header.unit)
    steps[0] = header.first
    return steps.cumsum().view(np.int64)


def _time_in(stretch: bytes, index: int) -> int:
    header = _header_of(stretch)
    if header.code_size:
        return int(_unpack(stretch)[index - header.start])
    return (header.first + header.least * (index - header.start) + 2**63) % 2**64 - 2**63


def _joined(earlier: bytes, later: bytes) -> bytes | None:
    """One stretch for two, if their times are evenly spaced throughout."""
    one, other = _header_of(earlier), _header_of(later)
    if one.code_size or other.code_size or one.least != other.least:
        return None
    if (one.first + one.least * one.length) % 2**64 != other.first:
        return None
    return _HEADER.pack(*one._replace(length=one.length + other.length))


def _header_of(stretch: bytes) -> _StretchHeader:
    return _StretchHeader(*_HEADER.unpack_from(stretch))


def _start_of(stretch: bytes) -> int:
    return int(_HEADER.unpack_from(stretch)[0])
