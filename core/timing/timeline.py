"""The times of the samples that a change point may still refer to, or their indices.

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
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..kernels.jit import kernel
from ..stored import Stored, require
from .times import UNKNOWN, Times

# The times in a stretch. An evenly spaced one grows on, a few at a time.
_STRETCH, _FEW = 256, 128
_HEADER = struct.Struct("<qqQQQB")
_SPAN = struct.Struct("<qq")  # The start and the length, with which a header begins.
# Wider codes come from a few outliers, such as a pause or an unknown time, and so zip well.
_WIDEST_PLAIN = 2
# What Python's objects take: those of any timeline, and those of each stretch.
_OVERHEAD, _PER_STRETCH = 300, 60


class _StretchHeader(NamedTuple):
    start: int  # The position of the first time.
    length: int
    first: int  # The first time. This and the next two are unsigned.
    least: int
    unit: int
    code_size: int  # In bytes.


class Timeline:
    """A time for each position from ``start`` on."""

    __slots__ = ("_packed_bytes", "_recent", "_recent_start", "_stretches")

    def __init__(self, start: int = 0) -> None:
        self._stretches: list[bytes] = []
        self._packed_bytes = 0
        self._recent = array("q")  # It always holds the newest time.
        self._recent_start = start

    @property
    def start(self) -> int:
        """The position of the oldest time that is kept."""
        return _start_of(self._stretches[0]) if self._stretches else self._recent_start

    @property
    def end(self) -> int:
        """The position of the next time."""
        return self._recent_start + len(self._recent)

    @property
    def nbytes(self) -> int:
        """About how much memory it takes."""
        packed = _PER_STRETCH * len(self._stretches) + self._packed_bytes
        return _OVERHEAD + packed + 8 * len(self._recent)

    def extend(self, times: Times) -> None:
        """Append the next times."""
        self._recent.frombytes(times.tobytes())
        # A stretch with no codes can take a few more, and any other waits for a full one.
        if len(self._recent) > (_FEW if self._ends_evenly else _STRETCH):
            self._pack_recent()

    def at(self, position: int) -> int:
        """One time, or ``UNKNOWN`` if it is not kept."""
        if self._recent_start <= position < self.end:
            return self._recent[position - self._recent_start]
        return int(self.between(position, position + 1)[0])

    def between(self, start: int, stop: int) -> Times:
        """The times at these positions, with ``UNKNOWN`` for those that are not kept."""
        out = np.full(stop - start, UNKNOWN)
        slot = max(bisect_right(self._stretches, start, key=_start_of) - 1, 0)
        for stretch in self._stretches[
            slot : bisect_right(self._stretches, stop - 1, key=_start_of)
        ]:
            header = _header_of(stretch)
            first, last = max(start, header.start), min(stop, header.start + header.length)
            if first < last:
                out[first - start : last - start] = _unpack(
                    stretch, first - header.start, last - header.start
                )
        first, last = max(start, self._recent_start), min(stop, self.end)
        if first < last:
            out[first - start : last - start] = self._recent[
                first - self._recent_start : last - self._recent_start
            ]
        return out

    def forget_before(self, position: int) -> None:
        """Let older times go, a stretch at a time. The newest always stays."""
        while self._stretches and sum(_SPAN.unpack_from(self._stretches[0])) <= position:
            self._packed_bytes -= len(self._stretches.pop(0))

    def save(self, stored: Stored, name: str) -> None:
        """Add its stretches, of which the last holds the recent times. There must be some."""
        self._pack_recent()
        recent = _pack(self._recent_start, np.frombuffer(self._recent.tobytes(), np.uint64))
        stretches = [*self._stretches, recent]
        stored.arrays[name] = np.frombuffer(b"".join(stretches), np.uint8)
        stored.arrays[f"sizes of {name}"] = np.array(list(map(len, stretches)), np.uint32)

    @classmethod
    def load(cls, stored: Stored, name: str) -> Timeline:
        """The inverse of :meth:`save`."""
        data, ends = (
            stored.arrays[name].tobytes(),
            stored.arrays[f"sizes of {name}"].cumsum().tolist(),
        )
        return cls.of([data[start:stop] for start, stop in pairwise([0, *ends])])

    @classmethod
    def of(cls, stretches: Sequence[bytes]) -> Timeline:
        """The timeline with these stretches, which are checked."""
        position = _start_of(stretches[0])
        for stretch in stretches:
            start, length, *_, code_size = _HEADER.unpack_from(stretch)
            short = code_size or stretch is stretches[-1]
            valid = start == position and 0 < length <= (_STRETCH if short else 2**62)
            if valid and code_size:
                valid = code_size in (1, 2, 4, 8) and len(_codes(stretch)) == length - 1
            require(valid, "a stretch of times is invalid")
            position += length
        timeline = cls(_start_of(stretches[-1]))
        *timeline._stretches, recent = stretches
        timeline._packed_bytes = sum(map(len, timeline._stretches))
        timeline.extend(_unpack(recent, 0, position - timeline.end))
        return timeline

    @property
    def _ends_evenly(self) -> bool:
        return bool(self._stretches) and len(self._stretches[-1]) == _HEADER.size

    def _pack_recent(self) -> None:
        older = np.frombuffer(self._recent.tobytes(), np.uint64)[:-1]
        while True:
            if self._ends_evenly:
                start, length, *rest = _HEADER.unpack(self._stretches[-1])
                count = _count_even(np.frombuffer(self._stretches[-1], np.uint64, 4), older)
                self._stretches[-1] = _HEADER.pack(start, length + count, *rest)
                self._recent_start, older = self._recent_start + count, older[count:]
            if len(older) < _STRETCH:
                break
            self._stretches.append(_pack(self._recent_start, older[:_STRETCH]))
            self._packed_bytes += len(self._stretches[-1])
            self._recent_start, older = self._recent_start + _STRETCH, older[_STRETCH:]
        self._recent = self._recent[-1 - len(older) :]


@kernel
def _count_even(header: NDArray[np.uint64], times: NDArray[np.uint64]) -> int:
    """How many of the times continue the evenly spaced stretch whose header begins so."""
    _, length, first, step = header
    for count, time in enumerate(times):
        if time != first + step * (length + np.uint64(count)):
            return count
    return len(times)


def _pack(start: int, times: NDArray[np.uint64]) -> bytes:
    steps = times[1:] - times[:-1]
    least, unit, code_size, codes = int(steps[0]) if len(steps) else 0, 0, 0, b""
    if steps.tobytes() != steps[:1].tobytes() * len(steps):  # Quicker than any test in numpy.
        least = int(steps.view(np.int64).min()) % 2**64
        steps -= np.uint64(least)
        most = int(steps.max())
        unit = int(np.gcd.reduce(steps))
        code_size = np.min_scalar_type(most // unit).itemsize
        codes = (steps // np.uint64(unit)).astype(f"<u{code_size}").tobytes()
        if code_size > _WIDEST_PLAIN:
            codes = zlib.compress(codes, 1)
    return _HEADER.pack(start, len(times), int(times[0]), least, unit, code_size) + codes


def _unpack(stretch: bytes, start: int, stop: int) -> Times:
    """Some of its times, counted from its first."""
    header = _header_of(stretch)
    times = np.arange(start, stop, dtype=np.uint64) * np.uint64(header.least)
    if header.code_size:
        sums = np.zeros(header.length, np.uint64)
        np.cumsum(_codes(stretch), dtype=np.uint64, out=sums[1:])
        times += sums[start:stop] * np.uint64(header.unit)
    return (times + np.uint64(header.first)).view(np.int64)


def _codes(stretch: bytes) -> NDArray[Any]:
    size, codes = stretch[_HEADER.size - 1], stretch[_HEADER.size :]
    return np.frombuffer(zlib.decompress(codes) if size > _WIDEST_PLAIN else codes, f"<u{size}")


def _header_of(stretch: bytes) -> _StretchHeader:
    return _StretchHeader(*_HEADER.unpack_from(stretch))


def _start_of(stretch: bytes) -> int:
    return int(_HEADER.unpack_from(stretch)[0])
