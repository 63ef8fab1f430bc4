"""A column of times, as microseconds since 1970 in UTC."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta, timezone
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ...operators.dates import date_first, epoch_unit
from .date_order import find_order
from .dates import moment, time_of_day
from .numbers import Numbers, is_missing
from .options import Notify, ReadOptions
from .table import (
    BadCells,
    CellError,
    Cells,
    Floats,
    OnBadCell,
    Rows,
    Table,
    Texts,
    as_texts,
    matching,
    quote,
    spellings,
    texts,
)
from .zones import find_zone

_HOUR = 3_600_000_000
_DAY = 24 * _HOUR
_MICROSECONDS = {"s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3, "min": 6e7, "h": _HOUR, "days": _DAY}
_SPREADSHEET_1970 = 25_569
_UNITS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msec|millis(econds?)?",
    "us": "[u\u00b5\u03bc]s|micros(econds?)?",
    "ns": "ns|nanos(econds?)?",
    "min": "min(utes?)?",
    "h": "h|hours?",
}
_NUMBER = "^[-+\u2212]?(\\d+|\\d{1,3}([,. '\u00a0]\\d{3})+)([.,]\\d*)?([eE][-+]?\\d+)?$|^[.,]\\d+$"
_COMPACT_DAY = r"((?:19|20)\d\d)(0\d|1[0-2])([0-3]\d)"
_DIGIT_DATE = rf"^{_COMPACT_DAY}(([01]\d|2[0-3])([0-5]\d([0-5]\d(\d{{3}}|[.,]\d+)?)?)?)?$"
_AROUND_MINUTES = (
    r"^(?P<hour>(?:[^:]*[^:\d+-])?\d+):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d))?"
    r"(?:[.,](?P<fraction>\d+))?(?P<rest>\D.*)?$"
)


def unit_in(header: str) -> str | None:
    """The unit that a header like `time (ms)` ends in."""
    header = re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", header)
    ends = (u for u, words in _UNITS.items() if re.search(rf"(\b|_)({words})\W*$", header, re.I))
    return next(ends, None)


def are_digit_dates(cells: Texts) -> bool:
    """Like 20240309, with as much of a time of day as there is. No clock counts to those."""
    # A few faulty cells must not turn all the others into epoch times.
    n_filled = matching(cells, ".").sum()
    return bool(matching(cells, _DIGIT_DATE).sum() > 0.9 * n_filled)


class Times:
    """Reads one column, or a date with a time of day. It settles their unit and order once."""

    def __init__(
        self,
        table: Table,
        names: Sequence[str],
        options: ReadOptions,
        numbers: Numbers,
        say: Notify,
    ) -> None:
        self._names, self._numbers, self._notify = names, numbers, say
        self._header = " ".join(f"{name} {table.remarks.get(name, '')}" for name in names)
        self._unit, self._order = options.time_unit, options.date_order
        self._zone = find_zone(options.timezone, self._header, say)
        self._previous = self._previous_clock = -np.inf
        self._midnight = 0
        self._has_digit_dates = False
        self._day = pa.nulls(1, pa.string())

    def read(self, table: Table, bad: BadCells) -> Floats:
        """The rows' times, with NaN for each missing one."""

        def read(cells: Cells, on_bad: OnBadCell) -> Floats:
            if len(self._names) > 1:
                day, clock = as_texts(cells), as_texts(table.column(self._names[1]))
                # People write a date once, on the day's first row.
                days = pa.concat_arrays([self._day, pc.if_else(matching(day, "."), day, None)])
                days = pc.fill_null_forward(days)[1:]
                self._day = days[-1:]
                joined = pc.binary_join_element_wise(days, clock, " ")
                cells = pc.if_else(matching(clock, "."), joined, "")
            if isinstance(cells, np.ndarray) and self._may_be_digit_dates(cells):
                cells = _in_digits(cells)
            if not isinstance(cells, np.ndarray):
                return self._from_texts(cells.fill_null(""), on_bad)
            if cells.dtype.kind == "M":
                times = cells.astype("datetime64[us]")
                return self._in_zone(np.where(np.isnat(times), np.nan, times.astype(np.int64)))
            return self._from_numbers(self._numbers.read(cells, on_bad), on_bad)

        times = table.read(self._names[0], read, bad)
        return times if table.offsets is None else times + table.offsets

    def _may_be_digit_dates(self, numbers: NDArray[Any]) -> bool:
        if self._unit or numbers.dtype.kind not in "iuf":
            return False
        first = numbers[np.isfinite(numbers)][:99]
        return self._has_digit_dates or are_digit_dates(_in_digits(first))

    def _from_texts(self, cells: Texts, on_bad: OnBadCell) -> Floats:
        for zone in (None, "UTC"):
            with suppress(pa.ArrowInvalid):
                # A cast goes on past a failure, and slowly, so one cell is tried first.
                cells[:1].cast(pa.timestamp("us", zone))
                times = cells.cast(pa.timestamp("us", zone)).cast(pa.int64()).to_numpy()
                return times.astype(float) if zone else self._in_zone(times.astype(float))
        counts = matching(cells, _NUMBER)
        numbers = pc.if_else(counts, cells, "")
        if not self._unit and (self._has_digit_dates or are_digit_dates(numbers)):
            self._has_digit_dates = True
            padded = pc.if_else(matching(cells, _DIGIT_DATE), pc.ascii_rpad(cells, 14, "0"), cells)
            return self._from_dates(padded, on_bad)
        if not counts.any() or (not self._unit and 2 * counts.sum() < matching(cells, r"\d").sum()):
            return self._from_dates(cells, on_bad)
        times = self._from_numbers(self._numbers.read(numbers, on_bad), on_bad)
        if counts.all():
            return times
        return np.where(counts, times, self._from_dates(pc.if_else(counts, "", cells), on_bad))

    def _from_numbers(self, values: Floats, on_bad: OnBadCell) -> Floats:
        if np.isnan(values).all():
            return values
        self._unit = self._unit or unit_in(self._header) or self._find_unit(values)
        if self._unit == "days":
            values = values - _SPREADSHEET_1970
        with np.errstate(over="ignore"):
            # A spreadsheet's dates are good to the millisecond.
            times = np.round(values * _MICROSECONDS[self._unit], -3 * (self._unit == "days"))
        for row in np.flatnonzero((times < -6e16) | (times > 2.5e17)).tolist():
            cause = f"{values[row]:g} {self._unit} is no date"
            on_bad(row, cause, "name the unit with --time-unit")
            times[row] = np.nan
        return self._in_zone(times) if self._unit == "days" else np.asarray(times)

    def _find_unit(self, values: Floats) -> str:
        row = int(np.flatnonzero(~np.isnan(values))[0])
        if _SPREADSHEET_1970 < values[row] < 73_000:
            if "date" in self._header.lower():
                return "days"
            if _are_days(values):
                self._notify("the times were read as a spreadsheet's days; see --time-unit")
                return "days"
            raise CellError(
                row,
                f"{values[row]:g} may be seconds or a spreadsheet's date; "
                "say --time-unit s, --time-unit ms or --time-unit days",
            )
        return epoch_unit(np.nanmedian(np.abs(values).clip(max=1e30)))

    def _from_dates(self, cells: Texts, on_bad: OnBadCell) -> Floats:
        hours, which, within = _by_hour(cells)
        self._order = self._order or find_order(cells, hours, which, within, self._notify)
        moments = [moment(hour, self._order or "dmy", self._zone) for hour in hours]
        times = self._unfolded(moments, which, within)
        clocks = np.array([time_of_day(hour) for hour in hours], float)[which] + within
        if (timed := ~np.isnan(clocks)).any():
            turns = np.diff(clocks[timed], prepend=self._previous_clock) < -_DAY / 2
            times[timed] = clocks[timed] + self._midnight + _DAY * np.cumsum(turns)
            self._previous_clock = clocks[timed][-1]
            self._midnight += _DAY * int(turns.sum())
        order = f" in the order {self._order}" if self._order else ""
        for row in np.flatnonzero(np.isnan(times)).tolist():
            if not is_missing(hours[which[row]]):
                cause = f"{quote(cells[row])} is not a date and time{order}"
                on_bad(row, cause, "mend the cell, or do without times with --time-column none")
        return times

    def _in_zone(self, local: Floats) -> Floats:
        if self._zone is timezone.utc:
            return local
        hours, which = np.unique(local // _HOUR, return_inverse=True)
        start = datetime(1970, 1, 1)
        moments = [start + timedelta(hours=h) if -1e7 < h < 7e7 else None for h in hours.tolist()]
        return self._unfolded(moments, which, local % _HOUR)

    def _unfolded(self, hours: Sequence[datetime | None], which: Rows, within: Floats) -> Floats:
        """When clocks go back an hour comes twice, and only the row before tells which is meant."""

        def start(hour: datetime | None, fold: int) -> float:
            placed = hour and hour.replace(tzinfo=hour.tzinfo or self._zone, fold=fold)
            return round(placed.timestamp() * 1e6) if placed else np.nan

        starts = np.array([[start(hour, fold) for hour in hours] for fold in (0, 1)], float)
        times, later = starts[:, which] + within
        known = np.flatnonzero(~np.isnan(times))
        for place in np.flatnonzero(later[known] > times[known]).tolist():
            row = known[place]
            if times[row] < (times[known[place - 1]] if place else self._previous) <= later[row]:
                times[row] = later[row]
        self._previous = times[known[-1]] if len(known) else self._previous
        return np.asarray(times)


def _in_digits(numbers: NDArray[Any]) -> Texts:
    """With no exponent, and no point unless there is a fraction."""
    return texts([str(each if each % 1 else int(each)) for each in numbers.tolist()])


def _by_hour(cells: Texts) -> tuple[list[str], Rows, Floats]:
    """The different texts with minutes and seconds set to 0, each row's, and its microseconds more.

    Arrow cuts these out of all rows, which leaves Python one text for each hour to make sense of.
    """
    if matching(cells[:1], f"^{_COMPACT_DAY}").any():
        compact = rf"^{_COMPACT_DAY}[T_ -]?(\d\d)(\d\d)(\d\d)[.,]?(\d*)"
        cells = pc.replace_substring_regex(cells, compact, r"\1-\2-\3 \4:\5:\6.\70")
    parts = pc.extract_regex(cells, _AROUND_MINUTES)
    hour, minute, second, fraction, rest = parts.flatten()
    # In 0:03.5, the parts are minutes and seconds.
    is_short = pc.and_(pc.equal(second, ""), pc.not_equal(fraction, ""))
    zeroed = pc.binary_join_element_wise(hour, pc.if_else(is_short, ":00.0", ":00:00"), rest, "")
    seconds = pc.binary_join_element_wise("0", second, ".", fraction, "0", "").cast(pa.float64())
    seconds = pc.add(seconds, pc.multiply(minute.cast(pa.float64()), pc.if_else(is_short, 1, 60)))
    hours, which = spellings(pc.coalesce(zeroed, cells))
    within: Floats = np.floor(seconds.fill_null(0).to_numpy() * 1e6 + 1e-4)
    return list(map(date_first, hours)), which, within


def _are_days(values: Floats) -> bool:
    """As seconds they would be finer than a microsecond, and as days they are whole seconds."""
    values = values[~np.isnan(values)]
    seconds = values * 86_400
    fine = np.abs(values - values.round(6)) > 1e-9
    return bool(fine.any() and (np.abs(seconds - seconds.round()) < 0.01).all())
