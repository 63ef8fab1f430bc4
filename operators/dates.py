"""The one parser of times: every spelling of a date, and the unit of an epoch time.

The job and the reader of files both use it. It never guesses, and raises ``ValueError`` instead.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache, partial
from typing import Literal
from zoneinfo import ZoneInfo

from dateutil import parser

from .clock import UTC_EPOCH

NUMERIC_DAY = re.compile(r"(\d{4}|\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d?)(?!\d)")
"""Three numbers, in any order, and what separates them."""
MONTH = re.compile(r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", re.IGNORECASE)

_COMPACT = re.compile(
    r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T_ -]?(\d\d)(\d\d)(?:(\d\d)([.,]\d+|\d{3,9})?)?)?"
    r" ?(Z|UTC|GMT|[+-]\d\d:?\d\d|(?<!^\d{8})[+-]\d\d)?"
)
_MICROSOFT = re.compile(r"/Date\((-?\d{1,14})(?:[+-]\d{4})?\)/")
_JAVA_ZONE = re.compile(r"([^[]+)\[([\w/+:-]+)\]")
_CLOCK_FIRST = re.compile(r"(\d\d?:[\d:.,]+) +(\d+[-/.]\d+[-/.]\d+)")
_NAMED_DAY = re.compile(r"([^:]{3,50}?),? (\d\d?:\d\d.*?)( \d{4})?")
_BEFORE_CLOCK = re.compile(r"^(?:[Tt_,\s]+(?:at |- )?|:)")
_OFFSET_ALONE = re.compile(r"^( [+-]\d\d(?::?\d\d)?| ?(?:Z|UTC|GMT))$")
_CLOCK = re.compile(
    r"(\d\d?):(\d\d)(?::(\d\d)([.,]\d+)?)?\s*([AaPp][Mm])?\s*(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?"
)
# dateutil reads GMT+2 as POSIX does, two hours west. A name after an offset only confuses it.
_NAME_BY_OFFSET = re.compile(r"(?:GMT|UTC)(?=[+-]\d)|(?<=[+-]\d{4}) \(?[A-Z].*")

_parse_iso: Callable[[str], datetime] = parser.isoparse
_parse_any: Callable[..., datetime] = parser.parse


class DateOrderError(ValueError):
    """The text is another date for each order of day, month and year."""


def epoch_unit(number: float) -> Literal["s", "ms", "us", "ns"]:
    """The unit in which the number lies in the years 1973 to 5138."""
    size = abs(number)
    return "s" if size < 1e11 else "ms" if size < 1e14 else "us" if size < 1e17 else "ns"


def parse_date(text: str, order: str | None = None, zone: tzinfo | None = None) -> datetime:
    """A date, and any time of day. It has a zone only if the text names one.

    ``order``, such as "dmy", is that of a date which does not start with its whole year. Without
    it, only one order may be possible. An abbreviation such as CST must be that of ``zone``.

    >>> parse_date("3/19/2024 10:14 PM") == parse_date("19 Mar 2024 22:14")
    True
    >>> parse_date("01/02/2024", "dmy")
    datetime.datetime(2024, 2, 1, 0, 0)
    """
    if text[4:5] == "-" or text[8:9] == "T":
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            pass
    try:
        return _parse_other(date_first(text), order, zone)
    except (ArithmeticError, LookupError, OSError, TypeError) as error:
        raise ValueError(text) from error


def compact_date(text: str) -> datetime | None:
    """The date in digits such as 20250414080000, or None if they may as well be a number."""
    match = _COMPACT.fullmatch(text)
    if not match or (text.isdigit() and len(text) not in (8, 12, 14, 17)):
        return None
    year, month, day, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
    zone = _fixed_zone(match[8])
    try:
        return datetime(year, month, day, hour, minute, second, _microseconds(match[7]), zone)
    except ValueError:
        if len(text) < 14:
            return None
        raise


def date_first(text: str) -> str:
    """Without PhysioNet's brackets, and with the time of day after the date."""
    text = text.strip()
    text = text[1:-1] if text.startswith("[") and text.endswith("]") else text
    swapped = _CLOCK_FIRST.fullmatch(text)
    return f"{swapped[2]} {swapped[1]}" if swapped else text


def has_open_order(text: str) -> bool:
    """Whether its spelling leaves the order of day, month and year open, as 19/03/2024 does."""
    numbers = NUMERIC_DAY.match(date_first(text))
    return bool(numbers and len(_orders(numbers.groups(), None)) > 1)


def _parse_other(text: str, order: str | None, zone: tzinfo | None) -> datetime:
    if match := _MICROSOFT.fullmatch(text):
        return UTC_EPOCH + timedelta(milliseconds=int(match[1]))
    if text.endswith("]") and (match := _JAVA_ZONE.fullmatch(text)):
        moment = parse_date(match[1], order, zone)
        return moment if moment.tzinfo else moment.replace(tzinfo=ZoneInfo(match[2]))
    if match := NUMERIC_DAY.match(text):
        return _at_time(_numeric_day(match.groups(), order), text[match.end() :], zone)
    if compact := compact_date(text):
        return compact
    if MONTH.search(text):
        return _with_named_month(" ".join(text.split()), order, zone)
    if text.isdigit():
        raise ValueError(text)
    return _parse_iso(text)  # Such as a week, or a month alone.


def _orders(numbers: tuple[str, ...], given: str | None) -> tuple[str, ...]:
    first, separator, _, last = numbers
    if len(first) == 4:
        return ("ymd",)
    if given:
        return (given,)
    if len(last) == 4:
        return ("dmy",) if separator == "." else ("dmy", "mdy")
    return ("dmy", "mdy", "ymd")


@lru_cache
def _numeric_day(numbers: tuple[str, ...], given: str | None) -> date:
    first, _, middle, last = numbers
    days = set()
    for order in _orders(numbers, given):
        parts = dict(zip(order, (first, middle, last), strict=True))
        year = int(parts["y"])
        year += 0 if len(parts["y"]) == 4 else 2000 if year < 70 else 1900
        with suppress(ValueError):
            days.add(date(year, int(parts["m"]), int(parts["d"])))
    if len(days) != 1:
        raise (DateOrderError if days else ValueError)(numbers)
    return days.pop()


def _at_time(day: date, text: str, zone: tzinfo | None) -> datetime:
    """That day, at the time which the rest of its text gives."""
    text = _BEFORE_CLOCK.sub("", _OFFSET_ALONE.sub(r"00:00\1", text)) or "00:00"
    if not text[0].isdigit():
        raise ValueError(text)
    if (clock := _CLOCK.fullmatch(text)) and (hour := int(clock[1])) < 24:
        if clock[5] and hour <= 12:
            hour = hour % 12 + 12 * (clock[5].lower() == "pm")
        parts = hour, int(clock[2]), int(clock[3] or 0), _microseconds(clock[4])
        return datetime(day.year, day.month, day.day, *parts, _fixed_zone(clock[6]))
    text = _NAME_BY_OFFSET.sub("", " ".join(text.split()))
    with suppress(ValueError):
        return _parse_iso(f"{day}T{text}")
    if ":" not in text:
        raise ValueError(text)
    return _parse_any(f"{day} {text}", tzinfos=partial(_named_zone, zone))


def _with_named_month(text: str, order: str | None, zone: tzinfo | None) -> datetime:
    # dateutil is slow, so a day is read apart from its time, and once for all its readings.
    parts = _NAMED_DAY.fullmatch(text)
    day = parts and _spelled_out(parts[1] + (parts[3] or ""), order, zone)
    if parts and day and not day.tzinfo:
        moment = _at_time(day.date(), parts[2], zone)
    elif whole := _spelled_out(_NAME_BY_OFFSET.sub("", text), order, zone):
        moment = whole
    else:
        raise ValueError(text)
    if not order and f"{(day or moment).year:04}" not in text:
        raise DateOrderError(text)  # In 19-Mar-24, either number may be the year.
    return moment


@lru_cache
def _spelled_out(text: str, order: str | None, zone: tzinfo | None) -> datetime | None:
    named_zone = partial(_named_zone, zone)
    try:
        # dateutil fills what a text lacks from the default, so a whole date ignores it.
        first, second = (
            _parse_any(text, default=default, yearfirst=order == "ymd", tzinfos=named_zone)
            for default in (datetime(2000, 1, 1), datetime(2004, 3, 20))
        )
    except ValueError:
        return None
    return first if first == second else None


def _named_zone(zone: tzinfo | None, name: str | None, offset: int | None) -> tzinfo | None:
    """Left alone, dateutil drops a name such as CST, or takes it for this machine's zone."""
    if offset is not None:
        return timezone(timedelta(seconds=offset))
    if name is None:
        return None
    for month in (1, 7):
        moment = datetime(2025, month, 1, tzinfo=zone)
        if moment.tzname() == name:
            return timezone(moment.utcoffset() or timedelta())
    raise ValueError(name)


@lru_cache
def _fixed_zone(text: str | None) -> tzinfo | None:
    """The zone of Z, UTC, GMT, or an offset such as +02, +0200 or +02:00."""
    if not text:
        return None
    return timezone.utc if text.isalpha() else parser.isoparser().parse_tzstr(text)


def _microseconds(fraction: str | None) -> int:
    return int(fraction.lstrip(".,").ljust(6, "0")[:6]) if fraction else 0
