"""The messages as a table: a row for each reading, and a column for each path that `[fields]`
could name."""

from __future__ import annotations

import math
import re
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...operators.formats.conventions import from_base64, is_decimal
from ...operators.formats.paths import opened
from ...operators.formats.timestamps import TimeReader
from ...operators.messages import Rejection
from ...operators.records import Record
from .. import naming
from ..tables.table import Floats

Codes = NDArray[np.int64]
Parsed = tuple[Record, Any]
"""A record, and the plain values in it."""

_MOST_CELLS = 1_200_000
_GLANCE = 300
_YEAR_2000 = 946_684_800 * 10**6
_DAY = 86_400 * 10**6
_YEAR = 365 * _DAY
_BASE64 = re.compile(r"(?:[\w+/]{4}){0,3}[\w+/]{2}[\w+/=]{2}")
_read_time = TimeReader().read
_Item = TypeVar("_Item")


@dataclass(eq=False)
class Column:
    """The cells at one path, and the rows that have them. A null is no cell.

    ``sent`` is Kafka's time of every row of the survey, in epoch microseconds.
    """

    path: str
    rows: Codes
    cells: list[Any]
    sent: Floats

    @property
    def parent(self) -> str:
        return self.path.rpartition(".")[0]

    @cached_property
    def types(self) -> set[type]:
        return set(map(type, self.cells))

    @cached_property
    def numbers(self) -> Floats:
        """NaN where a cell is no number."""
        if self.types <= {float, bool}:
            return np.array(self.cells, np.float64)
        if self.is_base64:
            return np.array([as_number({"value": cell, "scale": 0}) for cell in self.cells])
        return np.array([as_number(cell) for cell in self.cells], np.float64)

    @cached_property
    def is_base64(self) -> bool:
        """Whether it holds a database's decimals, as Kafka Connect writes them with no schema."""
        if self.types != {str} or self.parent not in ("after", "payload", "payload.after"):
            return False
        some = set(glance(self.cells))
        coded = all(map(_BASE64.fullmatch, some)) and any(set(x) & set("+/=") for x in some)
        return coded and len(some) > 3

    @cached_property
    def numeric_share(self) -> float:
        if self.is_base64:
            return 1
        some = glance(self.cells)
        return sum(not math.isnan(as_number(cell)) for cell in some) / len(some)

    @cached_property
    def is_time(self) -> bool:
        """Whether it holds times of this century. Numbers must also be named so, or keep pace."""
        some = glance(self.cells)
        times = np.array([as_time(cell) for cell in some])
        if np.mean(~np.isnan(times)) < 0.8:
            return False
        if self.numeric_share < 0.5 or naming.TIME.fits(self.path):
            return True
        if np.mean(np.abs(times - self.sent[glance(self.rows.tolist())]) < _DAY) > 0.8:
            return True
        lag = max(len(times) // 5, 1)
        rises = len(times) > 2 and np.mean(times[lag:] > times[:-lag]) > 0.9
        recent = np.nanmax(times) < time.time() * 10**6 + _YEAR
        return bool(rises and recent and not naming.DEVICE.fits(self.path))

    @cached_property
    def lists_times(self) -> bool:
        """Whether it has a time for each sample of a block."""
        if self.types != {list} or self.is_time:
            return False
        ends = [as_time(cell[end]) for cell in glance(self.cells) if cell for end in (0, -1)]
        return bool(ends) and not np.isnan(ends).any()

    @cached_property
    def times(self) -> Floats:
        """Epoch microseconds, or NaN."""
        cells = (
            (cell[0] if cell else None for cell in self.cells) if self.lists_times else self.cells
        )
        return np.array([as_time(cell) for cell in cells], np.float64)

    def spread(self, values: NDArray[Any], n_rows: int, absent: float = math.nan) -> NDArray[Any]:
        """One value for each cell, as one for each row."""
        full = np.full(n_rows, absent, values.dtype)
        full[self.rows] = values
        return full


@dataclass
class Survey:
    """The table, oldest row first.

    Attributes:
        readings: The list whose elements are the rows, or "" if the messages are.
        records: The record of each row.
        sent: Its time in Kafka, in epoch microseconds.
        columns: In the order in which they first appear.
        inner: The paths that lie in the list's elements.
        shortcuts: The starts that a path may leave out.
    """

    readings: str
    records: list[Record]
    sent: Floats
    columns: dict[str, Column]
    inner: set[str]
    shortcuts: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.records)

    def under(self, path: str) -> list[Column]:
        """The column at a path, or those in the object there."""
        for start in ("", *self.shortcuts):
            if column := self.columns.get(start + path):
                return [column]
        return [column for own, column in self.columns.items() if own.startswith(f"{path}.")]

    def spelled(self, column: Column) -> str:
        """The shortest path to a column."""
        shorter = (column.path.removeprefix(start) for start in self.shortcuts)
        return min([column.path, *(p for p in shorter if self.under(p) == [column])], key=len)


def survey(newest_first: Iterator[Parsed], readings: str) -> Survey:
    """Tabulate as many messages as a few seconds allow. ``readings`` is the list that is set."""
    messages = list(islice(newest_first, _GLANCE))
    if not (readings and any(any(_rows(message, readings)) for _, message in messages)):
        readings = _find_readings([message for _, message in messages])
    some = [row for _, message in messages for row, _ in _rows(message, readings)]
    cells = [cell for row in some for cell in row.values()] or [each for _, each in messages]
    width = sum(1 + len(cell) if type(cell) is list else 1 for cell in cells)
    messages += islice(newest_first, _MOST_CELLS * len(messages) // max(width, len(messages), 1))
    records: list[Record] = []
    found: dict[str, tuple[list[int], list[Any]]] = defaultdict(lambda: ([], []))
    inner: set[str] = set()
    for record, message in reversed(messages):
        for row, own in _rows(message, readings):
            number = len(records)
            records.append(record)
            inner.update(own)
            for path, cell in row.items():
                rows, column = found[path]
                rows.append(number)
                column.append(cell)
    sent = np.array([1000.0 * (record.timestamp_ms or 0) for record in records])
    columns = {p: Column(p, np.array(rows), cells, sent) for p, (rows, cells) in found.items()}
    return Survey(readings, records, sent, columns, inner)


def _find_readings(messages: list[Any]) -> str:
    """The path of the list that holds the readings, if the messages have one."""
    some = [flatten(each) for message in messages for each in _objects(message)[:20]]
    lists: dict[str, list[dict[str, Any]]] = defaultdict(list)
    seen: Counter[str] = Counter()
    for flat in some:
        for path, cell in flat.items():
            if type(cell) is list and (elements := _objects(cell)):
                seen[path] += 1
                lists[path] += map(flatten, elements[:20])

    def holds_readings(path: str) -> bool:
        if 2 * seen[path] < len(some) or naming.WRAPPING.fits(path) or naming.WRAPPING.holder(path):
            return False
        inside = {p: cell for element in lists[path] for p, cell in element.items()}
        plain = naming.READINGS.fits(path) or any(
            naming.VALUE.fits(p) or not math.isnan(as_time(cell)) for p, cell in inside.items()
        )
        alone = not any(type(cell) is float for flat in some for cell in flat.values())
        return plain or alone

    path = max(filter(holds_readings, lists), key=lambda path: len(lists[path]), default="")
    deeper = path and _find_readings(glance(lists[path]))
    return f"{path}.*.{deeper}" if deeper else path


def flatten(message: dict[str, Any]) -> dict[str, Any]:
    """Each value that is no object, by its path.

    >>> flatten({"at": 7, "body": '{"air": {"temp": 20.5}}', "note": None})
    {'at': 7, 'body.air.temp': 20.5}
    """
    flat: dict[str, Any] = {}
    # Debezium's repeats the row as it was, and says where in the database's log it is.
    if "after" in message and "op" in message:
        message = {key: message[key] for key in ("after", "ts_ms") if key in message}
    for key, value in message.items():
        if not key or not key.isprintable():  # A job file could not name it.
            continue
        if type(value) is str and value.startswith(("{", "[")):
            with suppress(Rejection):
                value = opened(value)
        if type(value) is dict and not is_decimal(value):
            for path, cell in flatten(value).items():
                flat[f"{key}.{path}"] = cell
        elif value is not None:
            flat[key] = value
    return flat


def glance(items: Sequence[_Item]) -> list[_Item]:
    """A few hundred, in order, from all over. Their spacing is uneven, as sensors take turns."""
    if len(items) <= _GLANCE:
        return list(items)
    picked = np.random.default_rng(0).choice(len(items), _GLANCE, replace=False)
    return [items[index] for index in sorted(picked.tolist())]


def as_number(cell: Any) -> float:
    try:
        if type(cell) is dict and is_decimal(cell):
            return from_base64(cell["value"], cell["scale"])
        return math.nan if type(cell) is str and "_" in cell else float(cell)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def as_time(cell: Any) -> float:
    """Epoch microseconds, if the cell can be a time of this century, or else NaN."""
    try:
        moment = _read_time(cell)
    except Rejection:
        return math.nan
    return moment if _YEAR_2000 <= moment < _YEAR_2000 + 100 * _YEAR else math.nan


def _objects(value: Any) -> list[dict[str, Any]]:
    """The value if it is an object, or else the objects that it lists."""
    return [each for each in (value if type(value) is list else [value]) if type(each) is dict]


def _rows(value: Any, readings: str, depth: int = 0) -> Iterator[tuple[dict[str, Any], Set[str]]]:
    """Each row of a message, and those of its paths that lie in a list."""
    path, _, deeper = readings.partition(".*.")
    for flat in map(flatten, _objects(value)):
        own = flat.keys() if depth or type(value) is list else set()
        if not path:
            yield flat, own
        elif type(elements := flat.pop(path, None)) is list:
            for row, inner in _rows(elements, deeper, depth + 1):
                yield flat | row, own | inner
