"""Tables from JSON Lines, or from one JSON array of such records."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from .options import FileError
from .source import MAX_LINE
from .table import Table, quote, rows_per_table, tidy

Record = dict[str, str]

OFFSET = "interval_ms"
"""The column that holds each sample's distance from the timestamp of its block."""

_NOISE = r"(?:[\s,]+|(?://|\#|```)[^\n]*\n)"
_BETWEEN = re.compile(f"{_NOISE}*")
_START = re.compile(
    r'\s*(?:(?://|\#|```)[^\n]*\n\s*)*(\{\s*["}]|\[\s*(?:[-\[{\]]|null|\d[\d.eE+-]*\s*[,\]]))'
)
_ROW_THEN_MORE = re.compile(r"\[[^\[\]{]*\]\s*,?\s*\[")
# Numbers stay text, so that one set of rules reads the cells of every format.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


def is_json(start: str) -> bool:
    return bool(_START.match(start))


def _values(pieces: Iterator[str]) -> Iterator[tuple[int, Any]]:
    """Each top-level value, or each item of a top-level array, with its line."""
    text, at, line = "", 0, 1
    ended, first, in_array = False, True, False
    while True:
        between = _BETWEEN.match(text, at)
        start = between.end() if between else at
        line += text.count("\n", at, start)
        at = start
        if ended and at == len(text):
            return
        if first and at < len(text):
            first, in_array = False, text[at] == "[" and not _ROW_THEN_MORE.match(text, at)
            at += in_array
            continue
        if in_array and text.startswith("]", at):
            at, in_array = at + 1, False
            continue
        try:
            value, end = _DECODER.raw_decode(text, at)
            # A number at the end of a piece may go on in the next.
            if ended or len(text) - end > 2:
                yield line, value
                line += text.count("\n", at, end)
                at = end
                continue
        except RecursionError:
            raise FileError(f"line {line}: the JSON is nested too deeply") from None
        except json.JSONDecodeError as error:
            if ended or "\n" in text[error.pos :] or len(text) - at > MAX_LINE:
                raise FileError(
                    f"line {line}: {quote(text[at : at + 50].splitlines()[0])} is not valid JSON "
                    f"({error.msg.removesuffix(' at')}); mend or remove the record"
                ) from None
        piece = next(pieces, None)
        ended = piece is None
        text, at = text[at:] + (piece or "\n"), 0


def _flatten(value: Any, path: str, into: Record) -> Record:
    if isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value, 1):
            if isinstance(item, str) and not path:
                into[str(name)] = item
            else:
                _flatten(item, f"{path}.{name}" if path else str(name), into)
    else:
        into[path or "value"] = "" if value is None else str(value)
    return into


def _samples(block: Any) -> list[Any] | None:
    """The samples of a block: a list of them, or a list for each channel."""
    if isinstance(block, dict) and all(isinstance(item, list) for item in block.values()):
        return [dict(zip(block, row, strict=True)) for row in zip(*block.values(), strict=True)]
    return block if isinstance(block, list) else None


def _is_bare_end(value: Any) -> bool:
    """The job's message that ends a stream, and holds no sample."""
    bare = isinstance(value, dict) and value.keys() <= {"stream", "timestamp", "end"}
    return bare and "end" in value


def _records(values: Iterator[tuple[int, Any]]) -> Iterator[tuple[int, Record]]:
    """A flat record a sample. A block, as in the job's messages, gives one for each of its."""
    for line, value in values:
        try:
            if not isinstance(value, dict) or (samples := _samples(value.get("values"))) is None:
                if not _is_bare_end(value):
                    yield line, _flatten(value, "", {})
                continue
            del value["values"]
            if isinstance(value.get("timestamp"), list):
                own = [_flatten(time, "timestamp", {}) for time in value.pop("timestamp")]
            else:
                interval = float(value.pop(OFFSET, None) or 0)
                own = [{OFFSET: repr(i * interval)} for i in range(len(samples))]
            shared = _flatten(value, "", {})
            for sample, time in zip(samples, own, strict=True):
                yield line, _flatten(sample, "value", shared | time)
        except (ValueError, TypeError):
            raise FileError(
                f"line {line}: the block's lists differ in length, or its {OFFSET} is no number"
            ) from None


def json_tables(pieces: Iterator[str]) -> Iterator[Table]:
    records = _records(_values(pieces))
    spellings: dict[str, str] = {}
    while batch := list(islice(records, 200)):
        batch += islice(records, rows_per_table(max(len(record) for _, record in batch)) - 200)
        columns: dict[str, list[str | None]] = {}
        for field in dict.fromkeys(field for _, record in batch for field in record):
            name = spellings.setdefault(tidy(field).casefold(), tidy(field))
            cells = [record.get(field) for _, record in batch]
            if name in columns:
                cells = [a if b is None else b for a, b in zip(columns[name], cells, strict=True)]
            columns[name] = cells
            if len(columns) * len(batch) > 20_000_000:
                raise FileError("the records have too many different fields to make a table")
        yield Table(dict(columns), [line for line, _ in batch])
