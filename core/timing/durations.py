"""Durations, which settings hold as text such as "90s", "15min" or "2d"."""

import re
from datetime import timedelta
from fractions import Fraction
from functools import lru_cache

import numpy as np

SECOND = 1_000_000  # Times and durations are counted in microseconds.
MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86_400 * SECOND
_UNITS = {"w": 7 * DAY, "d": DAY, "h": HOUR, "min": MINUTE, "s": SECOND, "ms": 1000}
_DURATION = re.compile(rf"(\d{{1,15}}(?:\.\d{{1,15}})?) *({'|'.join(_UNITS)})")
_LONGEST = 3660 * DAY


@lru_cache(256)
def microseconds(duration: str) -> int:
    """The length of a duration, or 0 if the text is none.

    >>> microseconds("1.5s"), microseconds("soon")
    (1500000, 0)
    """
    match = _DURATION.fullmatch(duration)
    return round(Fraction(match[1]) * _UNITS[match[2]]) if match else 0


def as_duration(value: object) -> str | None:
    """The text for a duration of up to ten years, or None if the value is no such thing.

    >>> as_duration(timedelta(minutes=90)), as_duration("15 MIN"), as_duration("0s")
    ('90min', '15min', None)
    """
    if isinstance(value, np.timedelta64) and np.datetime_data(value.dtype)[0] != "generic":
        value = value.astype("timedelta64[us]").item()
    if isinstance(value, timedelta):
        length = value // timedelta(microseconds=1)
        whole = (f"{length // size}{unit}" for unit, size in _UNITS.items() if not length % size)
        value = next(whole, f"{length / 1000}ms")
    text = value.strip().lower() if isinstance(value, str) else ""
    return text.replace(" ", "") if 0 < microseconds(text) <= _LONGEST else None
