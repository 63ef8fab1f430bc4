"""From times as devices send them to epoch microseconds."""

import re
from datetime import datetime
from typing import Any, TypeGuard
from zoneinfo import ZoneInfo

from ..clock import EARLIEST, LATEST, from_datetime
from ..dates import DateOrderError, compact_date, epoch_unit, has_open_order, parse_date
from ..messages import Rejection
from ..records import Reading, Record
from ..settings import TimestampUnit
from .paths import shown

_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_MINUTE = 60 * 10**6
_DAY = 24 * 60 * _MINUTE
_YEAR = 366 * _DAY

_DATE_MARKS = re.compile(r":|^.{4}-|\dT\d")


class RepeatedTime(int):
    """The first of the two times that a local time means when the clocks go back."""

    fold: int


class TimeReader:
    """Reads epoch times, dates in text, and the lists and objects of common libraries.

    >>> read = TimeReader().read
    >>> read(1734567890) == read("20241219002450") == read([2024, 12, 19, 0, 24, 50])
    True
    """

    def __init__(self, unit: TimestampUnit = "auto", zone: ZoneInfo | None = None) -> None:
        self.unit = unit
        self._zone = zone

    def read(self, value: object) -> int:
        """Epoch microseconds, which may be ``RepeatedTime``."""
        if type(value) is int and self.unit == "auto":  # The commonest forms take a short cut.
            if 10**12 <= value < 10**13:
                return value * 1000
            if 10**9 <= value < 10**10:
                return value * 10**6
            if 10**18 <= value < 10**19:
                return value // 1000
        try:
            time = self._from_text(value) if type(value) is str else self._from_any(value)
            if EARLIEST <= time <= LATEST:
                return time
        except DateOrderError:
            raise Rejection(
                "invalid_timestamp",
                f"timestamp {shown(value)} does not show the order of its day, month and year; "
                "have the producer send ISO 8601 or an epoch time",
            ) from None
        except (ValueError, ArithmeticError, TypeError):
            pass
        raise Rejection(
            "invalid_timestamp",
            f"timestamp {shown(value)} is neither an epoch time nor a date in a known spelling, "
            "such as ISO 8601, within the years 1 to 9999; check fields.timestamp, "
            "fields.timestamp_unit and fields.timezone",
        )

    def is_time(self, value: object, own: int | None, record: Record, days: int = 366) -> bool:
        """Whether a cell of a sample is a date, or an epoch time near that of its message.

        Near is within ``days`` of the message's ``own`` time. Without one it is ten years of
        Kafka's, since a topic may have been filled from an archive.
        """
        if type(value) is bool or (isinstance(value, int | float) and not value >= 10**9):
            return False
        if type(value) is str and not 10 <= len(value) < 80:
            return False
        try:
            time = self.read(value)
        except Rejection:
            return False
        if not isinstance(value, int | float | str):
            return True
        if type(value) is str and not value.lstrip("-").replace(".", "", 1).isdigit():
            # A field that can be read only on some days of the month must never date the samples.
            return bool(_DATE_MARKS.search(value)) and not has_open_order(value)
        if own is not None:
            return abs(time - own) <= days * _DAY
        if (sent := kafka_time(record)) is not None and sent > 30 * _YEAR:
            return abs(time - sent) <= 10 * _YEAR
        return 30 * _YEAR < time < 130 * _YEAR

    def _from_any(self, value: Any) -> int:
        if type(value) is str:
            return self._from_text(value)
        if type(value) is int or type(value) is float:
            # As epoch times, these would lie in 1976 or after 2500.
            size = len(str(int(value))) if 10**11 < value < 10**17 else 0
            is_date = size in (12, 14, 17) and self.unit == "auto"
            if is_date and (moment := compact_date(str(value if value % 1 else int(value)))):
                return self._from_moment(moment)
            return _from_number(value, self.unit)
        if isinstance(value, datetime):
            return self._from_moment(value)
        if is_date_list(value):
            nanoseconds = value[6] if len(value) == 7 else 0
            return self._from_moment(datetime(*value[:6]).replace(microsecond=nanoseconds // 1000))
        if type(value) is dict and 1 <= len(value) <= 2:
            for whole, part in (("seconds", "nanos"), ("epochSecond", "nano")):
                if whole in value:
                    return int(value[whole]) * 10**6 + int(value.get(part, 0)) // 1000
            (inner,) = value.values()  # As in Avro's {"long": 1} or MongoDB's {"$date": 1}.
            return self._from_any(inner)
        raise TypeError

    def _from_text(self, text: str) -> int:
        if len(text) >= 80:
            raise ValueError
        text = text.strip()
        if text[4:5] != "-" and text[8:9] != "T" and ":" not in text and "/" not in text:
            # With a unit, digits are always a number.
            may_be_date = self.unit == "auto" or not text.replace(".", "").isdigit()
            if may_be_date and (moment := compact_date(text)):
                return self._from_moment(moment)
            for number in (int, float):
                try:
                    return _from_number(number(text), self.unit)
                except ValueError:
                    pass
        return self._from_moment(parse_date(text, None, self._zone))

    def _from_moment(self, moment: datetime) -> int:
        if type(zone := moment.tzinfo or self._zone) is not ZoneInfo:
            return from_datetime(moment)
        first = from_datetime(moment.replace(tzinfo=zone))
        if (second := from_datetime(moment.replace(tzinfo=zone, fold=1))) <= first:
            return first
        repeated = RepeatedTime(first)
        repeated.fold = second - first
        return repeated


def is_date_list(value: object) -> TypeGuard[list[Any]]:
    """Whether it is one date as Jackson writes it, from the year down to the nanoseconds."""
    return (
        type(value) is list
        and 3 <= len(value) <= 7
        and all(type(part) is int for part in value)
        and 1900 <= value[0] <= 2999
        and 1 <= value[1] <= 12
    )


def kafka_time(record: Record) -> int | None:
    """The record's own timestamp, if it has one."""
    # Kafka gives -1 for a record with no timestamp.
    if record.timestamp_ms is None or record.timestamp_ms == -1:
        return None
    time = record.timestamp_ms * 1000
    return time if EARLIEST <= time <= LATEST else None


def set_times(reading: Reading, times: list[int], record: Record) -> None:
    """Give a reading one time, or one for each sample, and settle those that are ``RepeatedTime``.

    The other times of its block tell which hour is meant, or else Kafka's timestamp. If neither
    does, the reading gets a ``fold``, and its stream decides.
    """
    if set(map(type, times)) != {int}:
        folds = [time.fold if isinstance(time, RepeatedTime) else 0 for time in times]
        times = [int(time) for time in times]
        went_back = False
        for place in range(1, len(times)):
            if folds[place] and times[place] < times[place - 1]:
                times[place] += folds[place]
                went_back = True
        if folds[0] and not went_back:
            sent, second = kafka_time(record), times[-1] + folds[0]
            if not all(folds) or (sent is not None and abs(sent - second) <= 2 * _MINUTE):
                times = [time + fold for time, fold in zip(times, folds, strict=True)]
            elif sent is None or not times[-1] - 2 * _MINUTE <= sent < second - folds[0] // 2:
                reading.fold = folds[0]
    reading.time, reading.own_time = times[0], True
    if len(times) > 1:
        reading.timing = times


def _from_number(value: float, unit: TimestampUnit) -> int:
    whole = int(value)
    scale = _NANOSECONDS[epoch_unit(value) if unit == "auto" else unit]
    return whole * scale // 1000 + round((value - whole) * scale / 1000)
