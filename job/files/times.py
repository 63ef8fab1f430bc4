"""Times in their usual spellings, as microseconds since 1970 in UTC."""

import re
from datetime import datetime, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from dateutil import parser

from .numbers import Numbers, is_missing, is_number
from .options import FileError, Notify, ReadOptions
from .table import CellError, Cells, Floats, OnBadCell, Texts, quote

_DAY = 86_400_000_000
_MICROSECONDS = {"s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3, "days": float(_DAY)}
_SPREADSHEET_1970 = 25_569
_UNIT_IN_NAME = re.compile(r"(?:\b|_)(s|sec|seconds|ms|millis|us|micros|ns)\W*$")
_UNIT_WORDS = {"sec": "s", "seconds": "s", "millis": "ms", "micros": "us"}

_DATE = re.compile(
    r"(\d{4}|\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d?)"
    r"(?:$|[T_,\s]+(?=\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?[\sA-Za-z]*(?:[-+][\d:]+)?$))"
)
_COMPACT = re.compile(
    r"((?:19|20)\d\d)(0\d|1[0-2])([0-3]\d)"
    r"(?:[T_ ]?(\d\d)(\d\d)(\d\d)((?:[.,]\d+)? ?(?:Z|UTC|[-+][\d:]+)?))?"
)
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?\s*([ap]m)?", re.IGNORECASE)
_MONTH = re.compile(r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", re.IGNORECASE)
_NAMED_DAY = re.compile(r"([^:]{0,30}[A-Za-z]{3}[^:]{0,20}?),? (\d\d?:\d\d.*)")
_PLAIN_ISO = re.compile(r"(?:\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?Z?)?\n)+")


def is_clock(cell: str) -> bool:
    """A time of day, with no date."""
    return bool(_CLOCK.fullmatch(cell.strip()))


def is_time(cell: str) -> bool:
    """A date or a time of day that is not a plain number."""
    cell = cell.strip()
    if _MONTH.search(cell) and len(re.findall(r"\d+", cell)) > 1:
        return _spelled_out(cell) is not None
    compact = _COMPACT.fullmatch(cell) and not is_number(cell)
    return bool(compact or is_clock(cell) or (_DATE.match(cell) and not is_number(cell)))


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


def _zone(name: str | None) -> tzinfo:
    try:
        return ZoneInfo(name) if name else timezone.utc
    except (KeyError, ValueError, OSError):
        raise FileError(f"--timezone {name} is unknown; use a name like Europe/Berlin") from None


class Times:
    """Reads one column. Its unit and its order of day and month are settled once."""

    def __init__(self, name: str, options: ReadOptions, numbers: Numbers, notify: Notify) -> None:
        self._name, self._numbers, self._notify = name.lower(), numbers, notify
        self._unit, self._order = options.time_unit, options.date_order
        self._zone = _zone(options.timezone)
        self._previous = -np.inf
        self._midnight = 0

    def read(self, cells: Cells, on_bad: OnBadCell) -> Floats:
        """The column's times, with NaN for each missing one."""
        if isinstance(cells, np.ndarray):
            if cells.dtype.kind != "M":
                return self._from_numbers(self._numbers.read(cells, on_bad), on_bad)
            if self._zone is timezone.utc:
                times = cells.astype("datetime64[us]")
                return np.where(np.isnat(times), np.nan, times.astype(np.int64))
            cells = list(cells.astype("datetime64[us]").astype(str))
        texts = [(cell or "").strip() for cell in cells]
        joined = "\n".join(texts) + "\n"
        if self._zone is timezone.utc and _PLAIN_ISO.fullmatch(joined):
            try:
                return np.array(joined.replace("Z", "").split("\n")[:-1], "M8[us]").astype(float)
            except ValueError:
                pass
        if self._unit or (is_number(texts[0]) and not _all_compact(texts)):
            others: list[int] = []
            values = self._numbers.read(texts, lambda row, *_: others.append(row))
            if not others:
                return self._from_numbers(values, on_bad)
        counts = [] if self._unit is None and _all_compact(texts) else list(map(is_number, texts))
        self._settle_order(texts)
        if not any(counts) or (self._unit is None and sum(counts) < sum(map(is_time, texts))):
            return np.array([self._one(row, text, on_bad) for row, text in enumerate(texts)])
        numbers = [text if counted else None for text, counted in zip(texts, counts, strict=True)]
        result = self._from_numbers(self._numbers.read(numbers, on_bad), on_bad)
        for row in np.flatnonzero(np.logical_not(counts)).tolist():
            result[row] = self._one(row, texts[row], on_bad)
        return result

    def _from_numbers(self, values: Floats, on_bad: OnBadCell) -> Floats:
        if np.isnan(values).all():
            return values
        self._unit = self._unit or self._find_unit(values)
        if self._unit == "days":
            values = values - _SPREADSHEET_1970
        times = np.round(values * _MICROSECONDS[self._unit])
        if self._unit == "days":
            # A spreadsheet's dates are good to the millisecond.
            times = np.round(times, -3)
        for row in np.flatnonzero((times < -6e16) | (times > 2.5e17)).tolist():
            on_bad(
                row, f"{values[row]:g} {self._unit} is no date", "name the unit with --time-unit"
            )
            times[row] = np.nan
        if self._unit == "days" and self._zone is not timezone.utc:
            return self.read(times.astype("datetime64[us]"), on_bad)
        return np.asarray(times)

    def _find_unit(self, values: Floats) -> str:
        if named := _UNIT_IN_NAME.search(self._name):
            return _UNIT_WORDS.get(named[1], named[1])
        row = int(np.flatnonzero(~np.isnan(values))[0])
        if _SPREADSHEET_1970 < values[row] < 73_000:
            if "date" in self._name:
                return "days"
            if _are_days(values):
                self._notify("the times were read as a spreadsheet's days; see --time-unit")
                return "days"
            raise CellError(
                row,
                f"{values[row]:g} may be seconds or a spreadsheet's date; "
                "say --time-unit s, --time-unit ms or --time-unit days",
            )
        size = np.nanmedian(np.abs(values))
        return "s" if size < 1e11 else "ms" if size < 1e14 else "us" if size < 1e17 else "ns"

    def _settle_order(self, texts: Texts) -> None:
        if self._order:
            return
        doubtful = None
        for row, text in enumerate(texts):
            if (date := _DATE.match(text or "")) and len(date[1]) < 4:
                first, second = int(date[1]), int(date[3])
                if date[2] == "-" and len(date[4]) < 4:
                    doubtful = row
                    break
                if first > 12 or second > 12 or date[2] == ".":
                    self._order = "mdy" if second > 12 else "dmy"
                    return
                if doubtful is None and first != second:
                    doubtful = row
        if doubtful is not None and not self._settle_order_by_steps(texts):
            raise CellError(
                doubtful,
                f"{quote(texts[doubtful])} does not show which is the day and which the month; "
                "say --date-order dmy, mdy or ymd",
            )

    def _settle_order_by_steps(self, texts: Texts) -> bool:
        """Rows that run on past midnight show the day: in the other order, a month is missing."""
        dates = {date.groups() for text in texts if (date := _DATE.match(text or ""))}
        if len(dates) < 2:
            return False
        even = []
        for order in ("dmy", "mdy", "ymd")[: 2 if any(len(date[3]) == 4 for date in dates) else 3]:
            self._order = order
            moments = (self._moment(text or "") for text in texts)
            times = np.array([moment.replace(tzinfo=None) for moment in moments if moment], "M8[s]")
            steps = np.diff(np.unique(times).astype(np.int64))
            if len(steps) and steps.max() <= 20 * np.median(steps):
                even.append(order)
        self._order = even[0] if len(even) == 1 else None
        return bool(self._order)

    def _one(self, row: int, text: str, on_bad: OnBadCell) -> float:
        if is_missing(text):
            return np.nan
        if clock := _CLOCK.fullmatch(text):
            time = self._time_of_day(clock)
        elif moment := self._moment(text):
            time = self._since_1970(moment)
        else:
            order = f" in the order {self._order}" if self._order else ""
            on_bad(
                row,
                f"{quote(text)} is not a date and time{order}",
                "mend the cell, name the column of times with --time-column, "
                "or do without times with --time-column none",
            )
            return np.nan
        self._previous = time
        return time

    def _since_1970(self, moment: datetime) -> float:
        if moment.tzinfo:
            return round(moment.timestamp() * 1e6)
        # When clocks go back an hour comes twice, and only the row before tells which this is.
        first, second = (
            round(moment.replace(tzinfo=self._zone, fold=fold).timestamp() * 1e6) for fold in (0, 1)
        )
        return second if first < self._previous <= second else first

    def _time_of_day(self, clock: re.Match[str]) -> float:
        hours, minutes, seconds = _hours(clock), int(clock[2]), int(clock[3] or 0)
        if clock[4] and not clock[3]:
            hours, minutes, seconds = 0, hours, minutes
        fraction = float((clock[4] or "0").replace(",", "."))
        time = round(1e6 * (3600 * hours + 60 * minutes + seconds + fraction))
        if self._midnight + time < self._previous - _DAY / 2:
            self._midnight += _DAY
        return self._midnight + time

    def _moment(self, text: str) -> datetime | None:
        # dateutil is slow, so a day that is spelled out is read once for all its rows.
        if (named := _NAMED_DAY.fullmatch(text)) and (day := _spelled_out(named[1])):
            text = f"{day.date()} {named[2]}"
        if text.endswith((" UTC", " GMT")) and text[-5:-4].isdigit():
            text = text[:-4] + "Z"
        if date := _DATE.match(text):
            order = "ymd" if len(date[1]) == 4 else self._order or "dmy"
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


def _are_days(values: Floats) -> bool:
    """As seconds they would be finer than a microsecond, and as days they are whole seconds."""
    values = values[~np.isnan(values)]
    seconds = values * 86_400
    fine = np.abs(values - values.round(6)) > 1e-9
    return bool(fine.any() and (np.abs(seconds - seconds.round()) < 0.01).all())


def _all_compact(texts: list[str]) -> bool:
    """Digits like 20240309 or 20240309101433, which no clock counts to in any unit."""
    return all(len(text) in (0, 8, 14) and (not text or _COMPACT.fullmatch(text)) for text in texts)
