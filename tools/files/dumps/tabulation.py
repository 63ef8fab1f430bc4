"""Messages as a table: a row for each sample, and a column for each path."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from ....operators.formats import conventions
from ....operators.formats.json import parse_json
from ....operators.formats.line_protocol import parse_line, split_lines
from ....operators.formats.names import hint_of, is_id_like
from ....operators.formats.paths import ABSENT, KEY, TOPIC, opened
from ....operators.formats.recognition import explained
from ....operators.formats.timestamps import TimeReader, is_date_list, kafka_time
from ....operators.messages import Rejection
from ....operators.records import Record
from ....operators.settings import Format
from ... import naming
from ...tables.options import FileError
from ...tables.table import IMPLIED, METADATA, Table, rows_per_table, texts, tidy
from ..notes import Fault, Notes
from ..roles import names
from ..roles.clocks import SENT, is_named_time
from .documents import as_columns, find_block
from .scanning import MEND

Leaves = dict[str, Any]
"""Each value of an object that is no object, by its path."""

_OFFSET = "$offset"
_BESIDE = "beside the value"


class Tabulator:
    """Tabulates any messages as the `first` ones suggest. `is_alone` if those are just one.

    Attributes:
        readings: The path of the list whose elements are the rows, as `fields.readings` has it.
        is_wrapped: Whether the messages lie in Kafka Connect's envelope.
    """

    def __init__(self, first: list[Record], format: Format, is_alone: bool) -> None:
        self._format, self._is_alone = format, is_alone
        self._spellings: dict[str, str] = {}
        self._inner: set[str] = set()
        self.is_wrapped = False
        some: list[Leaves] = []
        for record in first[:100]:
            with suppress(Rejection, ValueError):
                some += (self._leaves(m) for m in self._messages(record) if type(m) is dict)
        self._lists = self._find_lists(some)
        self.readings = ".*.".join(self._lists)

    def tables(self, records: Iterable[Record], notes: Notes) -> Iterator[Table]:
        rows = ((r.offset or 0, row) for r in records for row in self._rows(r, notes))
        while batch := list(islice(rows, 200)):
            batch += islice(rows, rows_per_table(max(len(row) for _, row in batch)) - 200)
            yield self._table(batch)

    def _table(self, batch: list[tuple[int, dict[str, str]]]) -> Table:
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
        offsets = None if steps is None else np.array([step or 0 for step in steps], float).round()
        arrays = {name: texts(cells) for name, cells in columns.items()}
        places = [line for line, _ in batch]
        return Table(arrays, places, aside=self._aside(list(columns)), offsets=offsets)

    def _aside(self, columns: list[str]) -> dict[str, str]:
        root = "payload." * self.is_wrapped
        own = {name: name.removeprefix(root) for name in columns}
        aside: dict[str, str] = {}
        if any(map(names.is_value, columns)):
            aside |= {name: _BESIDE for name in columns if not names.is_value(name)}
        elif self._inner:
            aside |= {n: _BESIDE for n in columns if n.partition(".")[0] not in self._inner}
        elif any("decoded_payload." in name for name in columns):
            aside |= {name: _BESIDE for name in columns if "decoded_payload." not in name}
        if "op" in own.values() and any(path.startswith("after.") for path in own.values()):
            aside |= {n: METADATA for n, path in own.items() if not path.startswith("after.")}
        added = ("$", "name", "tags.") if self._format == "line-protocol" else "$"
        return aside | {name: IMPLIED for name in columns if name.startswith(added)}

    def _messages(self, record: Record) -> list[Any]:
        """A record's plain values, with the conventions applied that the job knows."""
        if record.value is None:
            return []
        if self._format == "line-protocol":
            return [_point(*parse_line(line)) for line in split_lines(record.value)]
        try:
            message = parse_json(record.value)
        except Rejection as rejection:
            raise explained(rejection, record.value, "json") from None
        if conventions.is_envelope(message):
            self.is_wrapped = True
            payload = conventions.with_logical_types(message["payload"], message["schema"])
            return [] if payload is None else [{"payload": payload}]
        if type(message := opened(message)) is not list or dict not in map(type, message):
            return [message]
        return senml_readings(message, record) if conventions.is_senml(message) else message

    def _rows(self, record: Record, notes: Notes) -> Iterator[dict[str, str]]:
        outer = {KEY: record.key.decode(errors="replace")} if record.key else {}
        outer |= {TOPIC: record.topic} if record.topic else {}
        outer |= {SENT: f"{np.datetime64(t, 'us')}Z"} if (t := kafka_time(record)) else {}
        try:
            for message in self._messages(record):
                yield from self._unrolled(message, outer, self._lists)
        except (Rejection, ValueError, TypeError, RecursionError) as error:
            line = record.offset or 0
            unequal = "the block's lists differ in length, or its interval_ms is no number"
            notes.fault(Fault(line, f"line {line}: {getattr(error, 'detail', unequal)}", MEND))

    def _unrolled(
        self, message: Any, outer: dict[str, str], lists: list[str]
    ) -> Iterator[dict[str, str]]:
        if type(message) is not dict:
            yield _spelled("" if type(message) is list else "value", message, dict(outer))
            return
        leaves = self._leaves(message)
        if lists and type(leaves.get(lists[0])) is list:
            elements, outer = leaves.pop(lists[0]), _row(leaves, outer)
            for element in elements:
                if type(element) is dict and len(lists) == 1:
                    if (value := conventions.sparkplug_value(element)) is not ABSENT:
                        element = {"value": value} | element
                    self._inner.update(element, ["value"])
                yield from self._unrolled(element, outer, lists[1:])
        elif block := find_block(leaves, self._is_alone):
            interval = 1000 * float(leaves.pop("interval_ms", None) or 0)
            if not abs(interval) < 1e15:
                raise ValueError
            # Another list, say of daily sums, would fill the table with constants.
            rest = {
                p: "a list" if type(c) is list else c for p, c in leaves.items() if p not in block
            }
            outer = _row(rest, outer)
            paths = [_as_sample(path) for path in block]
            self._inner.update(path.partition(".")[0] for path in paths)
            for place, sample in enumerate(zip(*block.values(), strict=True)):
                row = _row(dict(zip(paths, sample, strict=True)), outer)
                yield row | {_OFFSET: repr(place * interval)} if interval else row
        elif "end" not in leaves or not leaves.keys() <= {"stream", "timestamp", "end"}:
            yield _row(leaves, outer)

    def _leaves(self, message: dict[str, Any]) -> Leaves:
        if type(message.get("dsnames")) is list and type(message.get("values")) is list:
            sample = dict(zip(map(str, message["dsnames"]), message["values"], strict=True))
            rest = {name: cell for name, cell in message.items() if type(cell) is not list}
            message = rest | {"value": sample}
        return _leaves(as_columns(message, self._is_alone), "", {})

    def _find_lists(self, messages: list[Leaves]) -> list[str]:
        """The list whose elements are readings, and any such list in those."""
        found: dict[str, list[Leaves]] = {}
        for leaves in messages:
            for path, cell in leaves.items():
                if type(cell) is list and path != "values" and not names.RADIO.holder(f"{path}.0"):
                    with suppress(ValueError):
                        elements = [self._leaves(each) for each in cell[:20] if type(each) is dict]
                        found.setdefault(path, []).extend(elements)
        measured = {(p, c) for m in messages for p, c in m.items() if _is_measured(p, c)}
        varies = len(measured) > len(dict(measured))

        def holds_readings(path: str) -> bool:
            inside = {own: cell for element in found[path] for own, cell in element.items()}
            is_told = any(is_id_like(own) or "time" in hint_of(own) for own in inside)
            is_told |= any(
                type(c) is str and (p == "n" or names.PLACE.fits(p)) for p, c in inside.items()
            )
            is_plain = naming.READINGS.fits(path) or not varies
            return (
                bool(inside)
                and not names.ABOUT.fits(path)
                and (self._is_alone or is_told)
                and is_plain
            )

        path = max(filter(holds_readings, found), key=lambda path: len(found[path]), default="")
        if not path:
            return []
        has_own = any(naming.VALUE.fits(p) or p == "values" for each in found[path] for p in each)
        has_block = any(is_named_time(p) and type(c) is list for p, c in found[path][0].items())
        return [path, *([] if has_own or has_block else self._find_lists(found[path][:100]))]


def senml_readings(pack: list[Any], record: Record) -> list[dict[str, Any]]:
    """The records of a SenML pack, with only the fields that the job reads."""
    usual = ("stream", "name", "timestamp", "value")
    entries = [e for e in conventions.resolve_senml(pack, kafka_time(record)) if type(e) is dict]
    return [{name: entry[name] for name in usual if name in entry} for entry in entries]


def _point(stream: str, point: dict[str, Any]) -> dict[str, Any]:
    """A line of line protocol, in the job's own layout."""
    sample = {name: cell for name, cell in point["fields"].items() if type(cell) is not str}
    message = {"stream": stream} | {
        n: c for n, c in point.items() if n != "fields" and c is not None
    }
    return message | {"value": sample["value"] if sample.keys() == {"value"} else sample}


def _is_measured(path: str, cell: Any) -> bool:
    return (
        type(cell) is float and "time" not in hint_of(path) and not naming.HOUSEKEEPING.fits(path)
    )


def _as_sample(path: str) -> str:
    return "value" + path.removeprefix("values") if path.partition(".")[0] == "values" else path


def _leaves(message: dict[str, Any], prefix: str, into: Leaves) -> Leaves:
    for name, cell in message.items():
        path = prefix + name
        if type(cell) is str and cell.startswith(("{", "[")):
            cell = opened(cell)
        if type(cell) is dict and conventions.is_decimal(cell):
            with suppress(ValueError):
                cell = conventions.from_base64(cell["value"], cell["scale"])
        elif (type(cell) is dict or is_date_list(cell)) and hint_of(path) == "time":
            with suppress(Rejection):
                cell = f"{np.datetime64(int(TimeReader().read(cell)), 'us')}"
        if type(cell) is dict:
            _leaves(cell, f"{path}.", into)
        else:
            into[path] = cell
    return into


def _row(leaves: Leaves, outer: dict[str, str]) -> dict[str, str]:
    row = dict(outer)
    for path, cell in leaves.items():
        _spelled(path, cell, row)
    return row


def _spelled(path: str, cell: Any, into: dict[str, str]) -> dict[str, str]:
    """Cells as text, so that one set of rules reads those of every format."""
    if type(cell) is dict or type(cell) is list:
        for name, item in cell.items() if type(cell) is dict else enumerate(cell, 1):
            _spelled(f"{path}.{name}" if path else str(name), item, into)
    elif type(cell) is bool and names.is_value(path):
        into[path] = str(int(cell))
    else:
        into[path] = "" if cell is None else str(cell)
    return into
