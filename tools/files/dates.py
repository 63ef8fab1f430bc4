"""One date or time of day, in its usual spellings."""

import re
from datetime import datetime
from functools import lru_cache

from dateutil import parser

from .numbers import is_number

DATE = re.compile(
    r"(\d{4}|\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d?)"
    r"(?:$|[T_,\s]+(?=\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?[\sA-Za-z]*(?:[-+][\d:]+)?$))"
)
"""A date of three numbers, up to the time that may follow it."""
_COMPACT = re.compile(
    r"((?:19|20)\d\d)(0\d|1[0-2])([0-3]\d)"
    r"(?:[T_ ]?(\d\d)(\d\d)(\d\d)((?:[.,]\d+)? ?(?:Z|UTC|[-+][\d:]+)?))?"
)
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?\s*([ap]m)?", re.IGNORECASE)
_CLOCK_FIRST = re.compile(r"(\d\d?:[\d:.,]+) +(\d+[-/.]\d+[-/.]\d+)")
_MONTH = re.compile(r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", re.IGNORECASE)
_NAMED_DAY = re.compile(r"([^:]{0,30}[A-Za-z]{3}[^:]{0,20}?),? (\d\d?:\d\d.*)")


def date_first(cell: str) -> str:
    """Without PhysioNet's brackets, and with the time of day after the date."""
    cell = cell.strip()
    cell = cell[1:-1] if cell.startswith("[") and cell.endswith("]") else cell
    swapped = _CLOCK_FIRST.fullmatch(cell)
    return f"{swapped[2]} {swapped[1]}" if swapped else cell


def is_clock(cell: str) -> bool:
    """A time of day, with no date."""
    return bool(_CLOCK.fullmatch(date_first(cell)))


def is_time(cell: str) -> bool:
    """A date or a time of day that is not a plain number."""
    cell = date_first(cell)
    if _MONTH.search(cell) and len(re.findall(r"\d+", cell)) > 1:
        return _spelled_out(cell) is not None
    dated = _COMPACT.fullmatch(cell) or DATE.match(cell)
    return bool(is_clock(cell) or (dated and not is_number(cell)))


def time_of_day(text: str) -> int | None:
    """In microseconds. With a fraction, two parts are minutes and seconds."""
    if not (clock := _CLOCK.fullmatch(text)) or len(clock[1]) > 7:
        return None
    hours, minutes, seconds = _hours(clock), int(clock[2]), int(clock[3] or 0)
    if clock[4] and not clock[3]:
        hours, minutes, seconds = 0, hours, minutes
    fraction = float((clock[4] or "0").replace(",", "."))
    return round(1e6 * (3600 * hours + 60 * minutes + seconds + fraction))


def moment(text: str, order: str) -> datetime | None:
    """`order`, such as dmy, is that of a date which does not start with four digits."""
    # dateutil is slow, so a day that is spelled out is read once for all its rows.
    if (named := _NAMED_DAY.fullmatch(text)) and (day := _spelled_out(named[1])):
        text = f"{day.date()} {named[2]}"
    if text.endswith((" UTC", " GMT")) and text[-5:-4].isdigit():
        text = text[:-4] + "Z"
    if date := DATE.match(text):
        order = "ymd" if len(date[1]) == 4 else order
        parts = dict(zip(order, (int(date[1]), int(date[3]), int(date[4])), strict=True))
        year = parts["y"] + (0 if parts["y"] > 99 else 2000 if parts["y"] < 70 else 1900)
        time = text[date.end() :]
        if clock := _CLOCK.fullmatch(time):
            time = f"{_hours(clock):02}:{clock[2]}:{clock[3] or '00'}{clock[4] or ''}"
        text = f"{year:04}-{parts['m']:02}-{parts['d']:02} {time}".strip()
        if parts["m"] > 12:
            return None
    elif compact := _COMPACT.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups("00")[:6]) + (compact[7] or "")
    elif not _MONTH.search(text):
        return None
    try:
        return datetime.fromisoformat(text.replace("Z", "+00:00"))
    except ValueError:
        # dateutil reads GMT+2 the POSIX way, as two hours behind.
        return _spelled_out(re.sub(r"(?:GMT|UTC)(?=[-+])", "", text))


def _hours(clock: re.Match[str]) -> int:
    hours = int(clock[1])
    return hours % 12 + 12 * (clock[5].lower() == "pm") if clock[5] else hours


def _known_zone(name: str | None, offset: int | None) -> int | None:
    # Left alone, dateutil drops a name like CST, or takes it for this machine's zone.
    if name and offset is None:
        raise ValueError(name)
    return offset


@lru_cache
def _spelled_out(text: str) -> datetime | None:
    try:
        # dateutil fills what a text lacks from the default, so a whole date ignores it.
        first, second = (
            parser.parse(text, default=datetime(year, month, month), tzinfos=_known_zone)
            for year, month in ((2000, 1), (2004, 3))
        )
    except (ValueError, OverflowError):
        return None
    return first if first == second else None
