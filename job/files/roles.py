"""Decides, from the first table, which columns hold times, stream names and samples."""

import re
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from . import names
from .numbers import is_missing, is_number
from .options import NONE, FileError, Notify, ReadOptions
from .readers.jsonl import OFFSET
from .table import Cells, Floats, Table, key, tidy
from .times import is_clock, is_time


@dataclass(frozen=True)
class Roles:
    time: list[str]
    """No column, one, or a date and a time of day."""
    stream: list[str]
    values: list[str]
    suspects: list[str]
    """Other columns that might name streams."""


def _kind(cells: Cells, options: ReadOptions) -> str:
    if isinstance(cells, np.ndarray):
        if cells.dtype.kind == "f" and np.isnan(cells).all():
            return "empty"
        return "time" if cells.dtype.kind == "M" else "number"
    filled = [cell for cell in cells if cell and cell not in options.missing]
    sample = [cell for cell in filled[:: len(filled) // 100 + 1] if not is_missing(cell)]
    sample = sample or [cell for cell in filled if not is_missing(cell)][:100]
    if not sample:
        return "empty"
    if 2 * sum(map(is_number, sample)) >= len(sample):
        return "number"
    if 2 * sum(map(is_clock, sample)) > len(sample):
        return "clock"
    return "time" if 2 * sum(map(is_time, sample)) > len(sample) else "text"


def _start(cells: Cells) -> Floats:
    """The first of a column's numbers, roughly read: enough to see whether they count up."""
    try:
        return np.array([float(str(cell).replace(",", ".")) for cell in cells[:1000]])
    except ValueError:
        return np.array([np.nan, np.nan])


def _rises(cells: Cells) -> bool:
    steps = np.diff(_start(cells))
    return bool((steps >= 0).all() and steps.any())


def _counts(cells: Cells) -> bool:
    return len(cells) > 2 and bool((np.diff(_start(cells)) == 1).all())


def _takes_turns(cells: Cells) -> bool:
    """Whole numbers that go round, as the ids of interleaved devices do."""
    values = _start(cells)
    period = len(set(values.tolist()))
    return 1 < period <= len(values) / 3 and bool((values[period:] == values[:-period]).all())


def find_columns(table: Table, wanted: tuple[str, ...], flag: str) -> list[str]:
    """The columns that a flag means: by name in any spelling, by pattern, or by number."""
    columns = list(table.columns)

    def match(text: str) -> list[str]:
        found = [name for name in columns if name == tidy(text)]
        found = found or [name for name in columns if name == f"value.{tidy(text)}"]
        if not found and re.search(r"[*?]", text):
            return [name for name in columns if fnmatchcase(name.casefold(), text.casefold())]
        found = found or [name for name in columns if key(name) == key(text) != ""]
        if not found and text.isdecimal() and 1 <= int(text) <= len(columns):
            return [columns[int(text) - 1]]
        return found

    result: list[str] = []
    for text in wanted:
        for part in [text] if match(text) else text.split(","):
            if not (found := match(part)):
                raise FileError(
                    f"{flag} {part!r} matches no column; the columns are {listed(columns)}"
                )
            result += found
    return list(dict.fromkeys(result))


def listed(columns: list[str]) -> str:
    more = f" and {len(columns) - 12} more" if len(columns) > 12 else ""
    return ", ".join(columns[:12]) + more


def _time_columns(table: Table, kinds: dict[str, str], options: ReadOptions) -> list[str]:
    if options.time_column == NONE:
        return []
    if options.time_column:
        return find_columns(table, (options.time_column,), "--time-column")[:2]
    named = [n for n in kinds if names.TIME.fullmatch(key(n.rpartition(".")[2]))]
    dates, clocks = (
        sorted((n for n in kinds if kinds[n] == kind), key=lambda n: n not in named)
        for kind in ("time", "clock")
    )
    if dates and clocks and not any(":" in str(cell) for cell in table.columns[dates[0]][:100]):
        return [dates[0], clocks[0]]
    numeric = [n for n in kinds if kinds[n] == "number"]
    rising = [n for n in numeric if names.MAYBE_TIME.fullmatch(key(n)) and _rises(table.columns[n])]
    counted = [n for n in numeric if n in named] + rising if len(numeric) > 1 else []
    return (dates + clocks + counted + [n for n in named if kinds[n] == "text"])[:1]


def _stream_columns(table: Table, kinds: dict[str, str], options: ReadOptions) -> list[str]:
    if options.stream_columns == (NONE,):
        return []
    if options.stream_columns:
        return find_columns(table, options.stream_columns, "--stream-column")
    found = []
    for name, kind in kinds.items():
        word, cells = key(name.rpartition(".")[2]), table.columns[name]
        if word == "stream" and kind != "empty":
            return [name]
        if kind == "text" and names.MAYBE_STREAM.fullmatch(word):
            # An id that is new on every row belongs to the record, not to a stream.
            if 2 * len(set(cells)) <= len(cells) + 1:
                found.append(name)
        elif kind in ("text", "number") and (
            names.STREAM.fullmatch(word)
            or (names.MAYBE_STREAM.fullmatch(word) and len(kinds) > 1 and _takes_turns(cells))
        ):
            found.append(name)
    return found


def _why_left_out(table: Table, name: str, kind: str, in_message: bool) -> str | None:
    if kind != "number":
        return "more times" if kind in ("time", "clock") else kind
    if in_message and not names.is_value(name):
        return "beside the value"
    if names.LABEL.fullmatch(key(name)):
        return "labels"
    if names.TIME.fullmatch(key(name)):
        return "more times"
    if names.COUNTER.fullmatch(key(name)) and _counts(table.columns[name]):
        return "row numbers"
    return None


def find_roles(table: Table, options: ReadOptions, notify: Notify) -> Roles:
    picked = find_columns(table, options.columns, "--column")
    excluded = find_columns(table, options.exclude, "--exclude")
    taken = {*picked, *excluded, *([OFFSET] if table.is_json else [])}
    kinds = {n: _kind(cells, options) for n, cells in table.columns.items() if n not in taken}
    time = _time_columns(table, kinds, options)
    stream = _stream_columns(table, {n: k for n, k in kinds.items() if n not in time}, options)
    rest = {name: kind for name, kind in kinds.items() if name not in time + stream}
    if picked:
        values = [name for name in picked if name not in excluded + time + stream]
    else:
        in_message = table.is_json and any(map(names.is_value, rest))
        reasons = {n: _why_left_out(table, n, kind, in_message) for n, kind in rest.items()}
        values = [name for name, reason in reasons.items() if reason is None]
        values = values or [name for name, kind in rest.items() if kind == "number"]
        left_out = [
            f"{name} ({reason})"
            for name, reason in reasons.items()
            if name not in values and not (reason == "empty" and name.isdigit())
        ]
        if left_out and values:
            notify(f"left out {listed(left_out)}; --column picks columns")
    if not values:
        raise FileError(
            f"no column of numbers is left among {listed(list(table.columns))}; "
            "pick one with --column"
        )
    suspects = [
        name
        for name, kind in rest.items()
        if kind == "text"
        or (kind == "number" and values != [name] and _takes_turns(table.columns[name]))
    ]
    return Roles(time, stream, values, [] if options.stream_columns else suspects)
