"""From times as devices send them to epoch microseconds."""

from __future__ import annotations

import contextlib
import reprlib
from datetime import datetime

from dateutil.parser import isoparse

from ..clock import EARLIEST, LATEST, from_datetime
from ..messages import Rejection
from ..settings import TimestampUnit

_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}


def parse_time(value: object, unit: TimestampUnit = "auto") -> int:
    """Epoch microseconds from a number, a number in a string, or ISO 8601 (UTC by default).

    >>> parse_time(1734567890) == parse_time("1734567890000") == parse_time("2024-12-19T00:24:50Z")
    True
    """
    if type(value) is int and 10**11 <= value < 10**14 and unit in ("auto", "ms"):
        return value * 1000  # The commonest form takes a short cut.
    time = None
    try:
        if type(value) is int or type(value) is float:
            time = _from_number(value, unit)
        elif type(value) is str and len(value) < 64:
            time = _from_text(value.strip(), unit)
    except (ValueError, OverflowError):
        pass
    if time is None or not EARLIEST <= time <= LATEST:
        raise Rejection(
            "invalid_timestamp",
            f"timestamp {reprlib.repr(value)} is neither an epoch time nor ISO 8601 "
            "within the years 1 to 9999",
        )
    return time


def _from_number(value: float, unit: TimestampUnit) -> int:
    if unit == "auto":
        # Each range holds the years 1973 to 5138 in its unit.
        size = abs(value)
        unit = "s" if size < 1e11 else "ms" if size < 1e14 else "us" if size < 1e17 else "ns"
    whole = int(value)
    scale = _NANOSECONDS[unit]
    return whole * scale // 1000 + round((value - whole) * scale / 1000)


def _from_text(text: str, unit: TimestampUnit) -> int:
    if text[4:5] != "-":
        for number in (int, float):
            with contextlib.suppress(ValueError):
                return _from_number(number(text), unit)
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = isoparse(text)  # Slower, but Python 3.10 reads only a part of ISO 8601.
    return from_datetime(moment)
