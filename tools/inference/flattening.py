"""Messages as a table: a row for each sample, and a column for each path."""

import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pyarrow.compute as pc

from ...operators.formats import conventions
from ...operators.formats import field_names as names
from ...operators.formats.births import Births, Payload, check_metric, data_stream, may_have_births
from ...operators.formats.paths import ABSENT, KEY, TOPIC, WHOLE, opened
from ...operators.formats.recognition import explained
from ...operators.formats.senml import is_senml, resolve_senml
from ...operators.formats.serializers import KeyReader
from ...operators.formats.timestamps import TimeReader, is_date_list, kafka_time
from ...operators.messages import Rejection
from ...operators.records import Record
from ...operators.settings import Encoding, Fields
from ..tables.options import FileError
from ..tables.table import IMPLIED, METADATA, SENT, SWITCH, Table, rows_per_table, texts, tidy
from .encodings import parser_for
from .shapes import Leaves, as_columns, find_block, find_decimals, find_lists, find_samples

OnFault = Callable[[int, str], None]
"""Receives the offset of a record that cannot be flattened, and the cause."""

_Row = dict[str, str]
_OFFSET = "$offset"
_BESIDE = "beside the value"
_MOST_CELLS, _FEW_SAMPLES = 1_200_000, 2


def is_value(column: str) -> bool:
    """Whether it is the `value` of a message, or a channel in it."""
    return _in_value(column.casefold())


class Flattener:
    """Flattens any messages as the `first` ones suggest. `is_alone` if those are a whole document.

    A column's name is its field's path, except that positions in a list count from 1, and that the
    job's `values` and the fields of line protocol lie under `value`. See `path` and `columns`.

    Attributes:
        readings: The path of the list whose elements are the rows, as `fields.readings` has it.
            That is the `given` one if the messages have it.
        root: What the columns have before their paths, which is Kafka Connect's envelope.
        blocks: The paths of the lists that have an item for each sample.
        lists: The names of the other lists, which have a column for each position.
        interval: The path of the milliseconds between a block's samples.
        decimals: The columns that hold a database's decimals in base64.
        blanks: Those with an empty text, which a table does not tell from a null.
    """

    def __init__(
        self, first: Sequence[Record], encoding: Encoding, given: Fields, is_alone: bool = False
    ) -> None:
        self.encoding, self._is_alone = encoding, is_alone
        self._parse, self._keys = parser_for(encoding), KeyReader(encoding)
        self._is_lines = encoding.format == "line-protocol"
        self._spellings: dict[str, str] = {}
        self._inner: set[str] = set()
        self._switches: set[str] = set()
        self._envelope = ""
        self.blocks: dict[str, None] = {}
        self.lists: set[str] = set()
        self.blanks: set[str] = set()
        self.decimals: list[str] = []
        some: list[Leaves] = []
        for record in first[:100]:
            with suppress(Rejection, ValueError):
                some += (self._leaves(m) for m in self._messages(record) if type(m) is dict)
        paths = [*given.stream_paths, *given.channels, given.value, given.values, given.timestamp]
        # Paths that spell out the envelope take it for an object like any other.
        self.root = "" if any(p.partition(".")[0] == "payload" for p in paths) else self._envelope
        self._readings = (self.root + given.readings).split(".*.")
        if not any(type(leaves.get(self._readings[0])) is list for leaves in some):
            self._readings = find_lists(some, self._leaves, is_alone)
        self.readings = ".*.".join(self._readings).removeprefix(self.root)
        fields = (path for leaves in some for path in leaves)
        self.interval = next(filter(names.INTERVAL.fits, fields), given.interval_ms)
        self._samples, self.decimals = find_samples(some), find_decimals(some)
        self._first, self._births, self._has_names = first[:1], Births(), False
        if may_have_births(Fields(readings=self.readings)):
            # The `newest` records are read backwards, and their births may be far older.
            for record in sorted(first, key=lambda each: each.timestamp_ms or 0):
                deque(self._rows(record, None, 0), 0)
            groups = self._births.groups.values()
            self._has_names = any(birth.names for group in groups for birth in group.values())

    def path(self, column: str) -> str:
        """What `[fields]` calls the column."""
        if self._is_lines:
            return column.removeprefix("value.")
        if "values" in self.blocks and _in_value(column):
            return "values" + column.removeprefix("value")
        steps = column.split(".")
        spelled = (
            str(int(step) - 1) if step.isdecimal() and ".".join(steps[:i]) in self.lists else step
            for i, step in enumerate(steps)
        )
        return ".".join(spelled).removeprefix(self.root)

    def columns(self, table: Table, path: str) -> list[str]:
        """The column that a path of `[fields]` means, or those in the object there."""
        if path == WHOLE:
            return [name for name in table.columns if not name.startswith("$")]
        meant = [path]
        if self._is_lines:
            meant += [f"tags.{path}", "value" if path == "fields" else path.removeprefix("fields.")]
        starts = tuple(f"{each}." for each in meant)
        return [
            name
            for name in table.columns
            if f"{self.path(name)}.".startswith(starts) or ("value" in meant and _in_value(name))
        ]

    def tables(self, records: Sequence[Record], on_fault: OnFault | None = None) -> Iterator[Table]:
        if records[:1] == self._first:
            self._births = Births()
        rows = ((r.offset or 0, row) for r in records for row in self._rows(r, on_fault, None))
        while batch := list(islice(rows, 200)):
            batch += islice(rows, rows_per_table(max(len(row) for _, row in batch)) - 200)
            yield self._table(batch)

    def newest(self, records: Sequence[Record]) -> Table:
        """A table of as many of the last records as a few seconds allow. Blocks are cut short."""
        batch: list[tuple[int, _Row]] = []
        fields: set[str] = set()
        for place in reversed(range(len(records))):
            for row in reversed([*self._rows(records[place], None, _FEW_SAMPLES)]):
                batch.append((place, row))
                fields.update(row)
            if len(batch) * len(fields) > _MOST_CELLS:
                break
        table = self._table(batch[::-1])
        # A job file could not name a field with no name, or with control characters in it.
        named = [name for name in table.columns if name and name.isprintable()]
        return replace(table, columns={name: table.columns[name] for name in named})

    def _table(self, batch: list[tuple[int, _Row]]) -> Table:
        columns: dict[str, list[str | None]] = {}
        for field in dict.fromkeys(field for _, row in batch for field in row):
            name = self._spellings.setdefault(tidy(field).casefold(), tidy(field))
            cells = [row.get(field) for _, row in batch]
            if name in columns:
                cells = [a if b is None else b for a, b in zip(columns[name], cells, strict=True)]
            columns[name] = cells
            if len(columns) * len(batch) > 20_000_000:
                raise FileError("the records have too many different fields to make a table")
        steps = columns.pop(_OFFSET, None)
        arrays = {name: texts(cells) for name, cells in columns.items()}
        if SENT in arrays:  # As a date in UTC, it is safe from the flags for a unit or a zone.
            local = arrays[SENT].cast("int64").cast("timestamp[us]").cast("string")
            arrays[SENT] = pc.binary_join_element_wise(local, "Z", "")
        return Table(
            arrays,
            [line for line, _ in batch],
            aside=self._aside(list(columns)),
            offsets=None if steps is None else np.array([s or 0 for s in steps], float).round(),
            inner={name for name in columns if name.partition(".")[0] in self._inner},
        )

    def _aside(self, columns: list[str]) -> dict[str, str]:
        aside = {name: SWITCH for name in columns if name in self._switches and not is_value(name)}
        if any(map(is_value, columns)):
            aside |= {name: _BESIDE for name in columns if not is_value(name)}
        elif self._inner:
            aside |= {n: _BESIDE for n in columns if n.partition(".")[0] not in self._inner}
        elif any("decoded_payload." in name for name in columns):
            aside |= {name: _BESIDE for name in columns if "decoded_payload." not in name}
        # OPC UA's variants give their type's number, and Debezium its place in the database's log.
        aside |= {n[:-4] + "Type": METADATA for n in columns if n.endswith(".Body")}
        after = f"{self._envelope}after."
        if f"{self._envelope}op" in columns and any(name.startswith(after) for name in columns):
            aside |= {name: METADATA for name in columns if not name.startswith(after)}
        added = ("$", "name", "tags.") if self._is_lines else "$"
        return aside | {name: IMPLIED for name in columns if name.startswith(added)}

    def _messages(self, record: Record) -> list[Any]:
        """A record's plain values, with the conventions applied that the job knows."""
        if record.value is None:
            return []
        try:
            message = self._parse(record.value, record.topic)
        except Rejection as rejection:
            raise explained(rejection, record.value, self.encoding.format) from None
        if conventions.is_envelope(message):
            self._envelope = "payload."
            message = conventions.with_logical_types(message["payload"], message["schema"])
            if message is None or type(message := opened(message)) is dict:
                return [] if message is None else [{"payload": message}]
        if type(message := opened(message)) is not list or dict not in map(type, message):
            return [message]
        if not is_senml(message):
            return message
        entries = resolve_senml(message, kafka_time(record))
        usual = ("stream", "name", "timestamp", "value")
        return [{n: e[n] for n in usual if n in e} for e in entries if type(e) is dict]

    def _rows(self, record: Record, on_fault: OnFault | None, most: int | None) -> Iterator[_Row]:
        outer = {}
        if record.key:
            with suppress(Rejection):
                outer[KEY] = self._keys.read(record)
        if record.topic:
            outer[TOPIC] = record.topic
        if sent := kafka_time(record):
            outer[SENT] = str(sent)
        try:
            for message in self._messages(record):
                yield from self._unrolled(message, outer, self._readings, most, record)
        except (Rejection, ValueError, TypeError, OverflowError, RecursionError) as error:
            unequal = "the block's lists differ in length, or its interval_ms is no number"
            if on_fault:
                on_fault(record.offset or 0, getattr(error, "detail", unequal))

    def _unrolled(
        self, message: Any, outer: _Row, lists: list[str], most: int | None, record: Record
    ) -> Iterator[_Row]:
        if type(message) is not dict:
            yield self._row({"" if type(message) is list else "value": message}, outer)
            return
        leaves = self._leaves(message)
        if lists and type(leaves.get(lists[0])) is list:
            elements, outer = leaves.pop(lists[0]), self._row(leaves, outer)
            if len(lists) == 1 and may_have_births(Fields(readings=lists[0])):
                elements = self._completed(elements, outer, record)
            for element in elements:
                if type(element) is dict and len(lists) == 1:
                    if (value := conventions.sparkplug_value(element)) is not ABSENT:
                        element = {"value": value} | element
                    self._inner.update(element, ["value"])
                yield from self._unrolled(element, outer, lists[1:], most, record)
        elif block := find_block(leaves, self._samples, self._is_alone):
            interval = 1000 * float(leaves.pop(self.interval, None) or 0)
            if not abs(interval) < 1e15:
                raise ValueError
            # Another list, say of daily sums, would fill the table with constants.
            rest = {path: cell for path, cell in leaves.items() if path not in block}
            rest |= {path: "a list" for path, cell in rest.items() if type(cell) is list}
            outer = self._row(rest, outer)
            paths = [re.sub(r"^values(?=\.|$)", "value", path) for path in block]
            self.blocks.update({"values" if _in_value(p) else p: None for p in paths})
            self._inner.update(path.partition(".")[0] for path in paths)
            for place, sample in enumerate(islice(zip(*block.values(), strict=True), most)):
                row = self._row(dict(zip(paths, sample, strict=True)), outer)
                yield row | {_OFFSET: repr(place * interval)} if interval else row
        elif "end" not in leaves or not leaves.keys() <= {"stream", "timestamp", "end"}:
            yield self._row(leaves, outer)

    def _completed(self, elements: list[Any], outer: _Row, record: Record) -> list[Any]:
        """Sparkplug's metrics as the job reads them. With no birth at all, aliases are kept."""
        sender = outer.get(KEY) or outer.get(TOPIC, "")
        if (payload := Payload.of([sender], {}, elements, record)) is None:
            return elements
        outer |= {name: data_stream(outer[name]) for name in (KEY, TOPIC) if name in outer}
        metrics = [dict(metric) for metric in self._births.complete(payload)]
        for metric in metrics:
            if self._has_names:
                check_metric(metric, needs_name=True)
            if metric.get("name"):
                metric.pop("alias", None)
            if (value := conventions.sparkplug_value(metric)) is not ABSENT:
                metric["value"] = value
        return metrics

    def _leaves(self, message: dict[str, Any]) -> Leaves:
        leaves = _leaves(as_columns(message, self._is_alone), "", {})
        for path in self.decimals:
            with suppress(KeyError, TypeError, ValueError):
                leaves[path] = conventions.from_base64(leaves[path], 0)
        return leaves

    def _row(self, leaves: Leaves, outer: _Row) -> _Row:
        """Cells as text, so that one set of rules reads those of every format."""
        row = dict(outer)
        for path, cell in leaves.items():
            if (kind := type(cell)) is str or kind is float or kind is int:
                row[path] = f"{cell}"
                if cell == "":
                    self.blanks.add(path)
            elif kind is dict:
                row |= self._row({f"{path}.{name}": item for name, item in cell.items()}, {})
            elif kind is list:
                self.lists.add(path)
                start = path and f"{path}."
                row |= self._row({f"{start}{i}": item for i, item in enumerate(cell, 1)}, {})
            elif kind is bool:
                self._switches.add(path)
                row[path] = str(int(cell))
            else:
                row[path] = "" if cell is None else str(cell)
        return row


def _in_value(column: str) -> bool:
    return column.partition(".")[0] == "value"


def _holds_time(path: str, cell: object) -> bool:
    """An object under a name like `t` may as well hold temperatures."""
    return names.hint_of(path) in (("time", "maybe time") if type(cell) is list else ("time",))


def _leaves(message: dict[str, Any], prefix: str, into: Leaves) -> Leaves:
    for name, cell in message.items():
        path, kind = prefix + name, type(cell)
        if kind is float or kind is int:
            into[path] = cell
            continue
        if kind is str and cell.startswith(("{", "[")):
            kind = type(cell := opened(cell))
        if kind is dict and conventions.is_decimal(cell):
            with suppress(ValueError):
                cell = conventions.from_base64(cell["value"], cell["scale"])
        elif (kind is dict or is_date_list(cell)) and _holds_time(path, cell):
            with suppress(Rejection):
                cell = f"{np.datetime64(int(TimeReader().read(cell)), 'us')}"
        if type(cell) is dict:
            _leaves(cell, f"{path}.", into)
        else:
            into[path] = cell
    return into
