"""Tells whether a cell is a date or a time of day, and reads the latter."""

import re
from datetime import datetime, tzinfo

from ...operators.dates import MONTH, NUMERIC_DAY, date_first, parse_date
from .numbers import is_number

# A wrong delimiter leaves other cells behind a time, so only these may follow it.
_ZONE = r"[\sA-Za-z]*(?:[-+][\d:]+(?: \(?[A-Z][A-Za-z ]*\)?)?)?(?:\[[\w/+:-]+\])?"
DATE = re.compile(
    rf"{NUMERIC_DAY.pattern}(?:$|[T_,\s]+(?=\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?{_ZONE}$))"
)
"""A date of three numbers, up to the time that may follow it."""
_UNPUNCTUATED = re.compile(rf"(?:19|20)\d{{6}}[T_ -]?\d{{4,}}(?:[.,]\d+)?{_ZONE}|/Date\(.*")
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?\s*([ap]m)?", re.IGNORECASE)


def is_clock(cell: str) -> bool:
    """A time of day, with no date."""
    return bool(_CLOCK.fullmatch(date_first(cell)))


def is_time(cell: str) -> bool:
    """A date or a time of day that is not a plain number."""
    cell = date_first(cell)
    if _CLOCK.fullmatch(cell) or DATE.match(cell):
        return True
    is_named = MONTH.search(cell) and len(re.findall(r"\d+", cell)) > 1
    may_be_date = is_named or (_UNPUNCTUATED.fullmatch(cell) and not is_number(cell))
    return bool(may_be_date and moment(cell, "dmy"))


def time_of_day(text: str) -> int | None:
    """In microseconds. With a fraction, two parts are minutes and seconds."""
    if not (clock := _CLOCK.fullmatch(text)) or len(clock[1]) > 7:
        return None
    hours, minutes, seconds = int(clock[1]), int(clock[2]), int(clock[3] or 0)
    if clock[5]:
        hours = hours % 12 + 12 * (clock[5].lower() == "pm")
    if clock[4] and not clock[3]:
        hours, minutes, seconds = 0, hours, minutes
    fraction = float((clock[4] or "0").replace(",", "."))
    return round(1e6 * (3600 * hours + 60 * minutes + seconds + fraction))


def moment(text: str, order: str, zone: tzinfo | None = None) -> datetime | None:
    """What `parse_date` makes of the text, or None if it is no date."""
    try:
        return parse_date(text, order, zone)
    except ValueError:
        return None
