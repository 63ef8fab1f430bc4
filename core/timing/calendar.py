"""The local clock, and the days off.

Settings hold holidays as one text: countries' codes and ISO dates, sorted, with commas between.
"""

import re
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

_EPOCH = date(1970, 1, 1)
# The days that a datetime can hold in any zone. Beyond them, the calendar stands still.
_FIRST_DAY, _LAST_DAY = (date.min - _EPOCH).days + 2, (date.max - _EPOCH).days - 2
_COUNTRY = re.compile(r"[A-Za-z]{2,3}(-.+)?")


@lru_cache(4096)
def local_offset(timezone: str, epoch_seconds: int) -> int:
    """By how many seconds the zone's clocks are ahead of UTC at that moment.

    >>> local_offset("Europe/Berlin", 1_750_000_000)
    7200
    """
    if timezone == "UTC":  # It needs no database of zones.
        return 0
    seconds = min(max(int(epoch_seconds), _FIRST_DAY * 86_400), _LAST_DAY * 86_400)
    offset = datetime.fromtimestamp(seconds, ZoneInfo(timezone)).utcoffset()
    return int(offset.total_seconds()) if offset else 0


@lru_cache(4096)
def is_holiday(holidays: str | None, day: int) -> bool:
    """Whether a local day, counted from 1970-01-01, is among the setting's holidays.

    >>> is_holiday("1970-01-03", 2)
    True
    """
    if not holidays or not _FIRST_DAY <= day <= _LAST_DAY:
        return False
    when = _EPOCH + timedelta(days=int(day))
    return any(
        when in _days_off(item, when.year) if item[0].isalpha() else item == when.isoformat()
        for item in holidays.split(",")
    )


def as_timezone(value: object) -> str | None:
    """The name of a time zone, or None if the value is none."""
    name = value.key if isinstance(value, ZoneInfo) else value
    if not isinstance(name, str):
        return None
    name = "UTC" if name.strip().upper() in ("", "UTC") else name.strip()
    try:
        local_offset(name, 0)
    except (KeyError, ValueError, OSError):
        return None
    return name


def as_holidays(value: object) -> str | None:
    """The setting's text for countries and dates, or None if the value holds anything else.

    >>> as_holidays([date(2025, 12, 31), "de-by, 2025-12-24"])
    '2025-12-24,2025-12-31,DE-BY'
    """
    several = isinstance(value, Iterable) and not isinstance(value, str)
    items: list[object] = []
    try:
        for item in value if several else [value]:  # type: ignore[attr-defined]
            items += (
                re.findall(r"""[^,\s"'[\]][^,"'[\]]*""", item) if isinstance(item, str) else [item]
            )
        return ",".join(sorted(set(map(_holiday, items))))
    except (ValueError, TypeError, NotImplementedError):
        return None


def _holiday(item: object) -> str:
    if isinstance(item, np.datetime64):
        item = item.astype("datetime64[D]").item()
    if isinstance(item, date):
        return date(item.year, item.month, item.day).isoformat()
    if not isinstance(item, str):
        raise TypeError(item)
    if not _COUNTRY.fullmatch(text := item.strip()):
        return date.fromisoformat(text).isoformat()
    country, dash, region = text.partition("-")
    code = country.upper() + dash + (region.upper() if len(region) <= 3 else region)
    _days_off(code, 2000)  # It refuses a code that it does not know.
    return code


@lru_cache(256)
def _days_off(code: str, year: int) -> frozenset[date]:
    import holidays  # It is slow to import, and most streams do without it.

    country, _, region = code.partition("-")
    return frozenset(holidays.country_holidays(country, subdiv=region or None, years=year))
