"""From the times that callers pass to those used inside: int64 microseconds since 1970 in UTC."""

import struct
import warnings
from datetime import date, datetime, timedelta, timezone
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import SampleError

Times = NDArray[np.int64]
UNKNOWN = -(2**63)  # Stands for no time, where None cannot. It is also numpy's NaT.
NEVER = 2**63 - 1

_UTC_EPOCH, _NAIVE_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc), datetime(1970, 1, 1)
_MICROSECOND = timedelta(microseconds=1)
_MICROSECONDS = np.dtype("datetime64[us]")
_NANOSECONDS_IN = {(unit, 1): 1000**power for power, unit in enumerate(("ns", "us", "ms", "s"))}
_NANOSECONDS_IN |= {("m", 1): 60 * 10**9, ("h", 1): 3600 * 10**9}
_ticks = struct.Struct("q").unpack


def as_times(given: Any, count: int, newest: int) -> Times:
    """The times of ``count`` samples that follow the time ``newest``, or ``SampleError``."""
    times = _converted(given)
    if times.shape != (count,):
        have = f"there are {len(times)}" if times.ndim == 1 else f"shape {times.shape} has"
        raise SampleError(f"{have} times for {count} samples; give one time for each sample")
    if not count or (times[0] >= max(newest, UNKNOWN + 1) and (times[1:] >= times[:-1]).all()):
        return times
    if (missing := np.flatnonzero(times == UNKNOWN)).size:
        raise SampleError(f"time {missing[0]} is missing; drop that sample, or give it a time")
    before = np.concatenate([[newest], times[:-1]])
    place = int(np.argmax(times < before))
    raise SampleError(
        f"time {place} goes back, to {as_datetime(times[place])} from "
        f"{as_datetime(before[place])}{'' if place else ' in an earlier call'}; "
        "sort the samples by time, and give local times their zone"
    )


def times_of_index(samples: object, count: int, newest: int) -> Times | None:
    """The times in a pandas object's index, if it has any that are fit."""
    index = getattr(samples, "index", None)
    if getattr(getattr(index, "dtype", None), "kind", None) != "M":
        return None
    try:
        return as_times(index, count, newest)
    except SampleError as error:
        warnings.warn(f"the samples' index is not used as their times: {error}", stacklevel=3)
        return None


def quick_time(time: object) -> int:
    """One time of the commonest types, with no array made. Any other gives ``UNKNOWN``."""
    if type(time) is np.datetime64:
        (ticks,) = _ticks(time)  # type: ignore[arg-type]
        unit = _NANOSECONDS_IN.get(np.datetime_data(time.dtype))
        return ticks * unit // 1000 if unit and ticks != UNKNOWN else UNKNOWN
    if type(time) is datetime:
        return (time - (_UTC_EPOCH if time.tzinfo else _NAIVE_EPOCH)) // _MICROSECOND
    if isinstance(time, datetime):  # pandas' Timestamp, or its NaT.
        try:
            ticks = time.value  # type: ignore[attr-defined]
        except (AttributeError, OverflowError):
            return quick_time(datetime.combine(time.date(), time.timetz()))
        return UNKNOWN if ticks == UNKNOWN else int(ticks // 1000)
    return UNKNOWN


def as_datetime(time: int) -> np.datetime64 | None:
    """A time as change points have it."""
    return None if time == UNKNOWN else np.datetime64(int(time), "us")


def _converted(given: Any) -> Times:
    try:
        # In pandas, `values` are in UTC, where `asarray` would make an object of each local time.
        array = np.asarray(
            given.values if hasattr(given, "dtype") and hasattr(given, "values") else given
        )
    except ValueError as error:
        raise SampleError(f"times must be a flat sequence, one for each sample: {error}") from None
    if array.dtype.kind != "M":
        return np.array([_one(time) for time in array.flat], np.int64).reshape(array.shape)
    times = array.astype(_MICROSECONDS)
    coarser = array.dtype != _MICROSECONDS and np.can_cast(array.dtype, _MICROSECONDS)
    if coarser and (times.astype(array.dtype).view(np.int64) != array.view(np.int64)).any():
        raise SampleError(f"a time is out of range; check that {array.dtype} is the right unit")
    if isinstance(given, np.ma.MaskedArray):
        times[given.mask] = np.datetime64("NaT")
    return times.view(np.int64)


def _one(time: object) -> int:
    if time is None or isinstance(time, datetime):
        return quick_time(time)
    if isinstance(time, date | np.datetime64):
        return int(_converted(np.datetime64(time)))
    example = "times, 'datetime64'" if isinstance(time, str) else "times, 'datetime64[ms]'"
    raise SampleError(
        f"times must be datetime64, datetimes or a pandas index of them, but one is {time!s:.40}, "
        f"of type {type(time).__name__}; convert them, as with numpy.array({example})"
    )
