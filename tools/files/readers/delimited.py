"""Tables from plain columns, CSV and TSV."""

import io
import re
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...tables.numbers import is_missing
from ...tables.options import Notify, ReadOptions
from ...tables.table import Cells, Table, Texts, matching, quote, texts
from ..notes import Fault, Notes
from ..source import chunks
from .instruments import HOBO_EVENT
from .layout import Layout, find_layout
from .splitting import (
    COMMENTS,
    ONE_COLUMN,
    SPACES,
    Row,
    is_comment,
    is_typed,
    split,
    split_regular,
    unquoted,
)

_FIRST_LINES = 400
_FOOTER_ROWS = 8
_STATED_TIME = "elapsed (s)"
_SUMMARY = re.compile(
    r"\s*((grand |sub)?totals?|sum|summe|gesamt|average|avg|mean|min(imum)?|max(imum)?|count):?\s*",
    re.IGNORECASE,
)


def delimited_tables(
    pieces: Iterator[str], options: ReadOptions, notes: Notes, unit: str = "line"
) -> Iterator[Table]:
    parts = chunks(pieces)
    text, is_last = next(parts)
    wanted = _FIRST_LINES + max(options.header_line or 0, 0)
    while not is_last and text.count("\n") < wanted:
        more, is_last = next(parts)
        text += more
    head = list(islice(io.StringIO(text), wanted))
    layout = find_layout(head, options, notes.note, unit)
    line, n_rows = layout.first_line, 0
    first = text[sum(map(len, head[: line - 1])) :], is_last
    for text, is_last in chain([first], parts):
        places: range | list[int] = range(line, line + text.count("\n"))
        if is_last or not (columns := _regular_columns(text, layout)):
            rows = _rows(text, line, is_last, layout, notes)
            places = [number for number, _ in rows]
            columns = [texts(cells) for cells in zip(*(cells for _, cells in rows), strict=True)]
        line += text.count("\n")
        if not places:
            continue
        if layout.has_single_quotes:
            columns = [pc.replace_substring_regex(c, "^' *(.*?) *'$", r"\1") for c in columns]
        named: dict[str, Cells] = dict(zip(layout.names, columns, strict=True))
        if layout.pace:
            start, step = layout.pace
            named[_STATED_TIME] = start + step * np.arange(n_rows, n_rows + len(places))
        n_rows += len(places)
        yield Table(named, places, unit, layout.delimiter, None, is_last, layout.remarks)


def _regular_columns(text: str, layout: Layout) -> list[Texts] | None:
    """The columns, unless some row may be no sample, and so needs a look of its own."""
    if not text or not (columns := split_regular(text, layout.delimiter, layout.width)):
        return None
    place = layout.typed[0]
    names = [cells[place] for cells in layout.above if "".join(cells[place : place + 1])]
    is_blank = ~matching(columns[place], ".")
    for column in columns if is_blank.any() else ():
        is_blank &= ~matching(column, ".")
    if (
        is_blank.any()
        or HOBO_EVENT in text
        or matching(columns[0], f"^({'|'.join(COMMENTS)})").any()
        or pc.any(pc.is_in(columns[place], pa.array(names, pa.string()))).as_py()
    ):
        return None
    return columns + [pa.repeat("", len(columns[0]))] * (len(layout.names) - layout.width)


def _rows(text: str, line: int, is_last: bool, layout: Layout, notes: Notes) -> list[Row]:
    width = len(layout.names)
    # So that a line of spaces is a blank row, and not an empty cell.
    lines = map(str.strip, io.StringIO(text)) if width == 1 else io.StringIO(text)
    rows = list(_samples(split(lines, layout.delimiter, line), layout, notes.note))
    if is_last:
        _drop_footer(rows, layout, notes.note)
    rows = [row for row in rows if len(row[1]) == width or _fit(row, layout, width, notes)]
    if HOBO_EVENT in text:
        is_event = [HOBO_EVENT in cells and _lacks_samples(cells, layout) for _, cells in rows]
        notes.count("row(s) only log an event, and were skipped", sum(is_event))
        rows = [row for row, skipped in zip(rows, is_event, strict=True) if not skipped]
    return rows


def _samples(rows: Iterator[Row], layout: Layout, notify: Notify) -> Iterator[Row]:
    """The rows that are not blank, comments, or the lines above the samples once more."""
    width, blank = len(layout.names), False
    # Where no text belongs in the first column, a block of metadata shows by its keys.
    has_keys = 0 in layout.typed or layout.pace
    keys = {cells[0] for cells in layout.above if has_keys and cells[0] and not is_typed(cells[0])}
    for row in rows:
        cells = row[1]
        # Most rows start with a digit, and need no further look.
        if not (cells and cells[0].lstrip("-")[:1].isdigit()):
            # A lone pair of quotes is how a missing value is written in a single column.
            if not "".join(cells).strip() and not (width == 1 and cells == [""]):
                blank = blank or len(cells) > 1 or width == 1
                continue
            if is_comment(cells) and (len(cells) != width or not _holds_values(cells, layout)):
                continue
            is_above = list(map(unquoted, cells)) in layout.above
            if unquoted(cells[0]) in keys or (is_above and not _holds_values(cells, layout)):
                notify("the header comes again further down, and was skipped there")
                blank = False
                continue
        if blank:
            notify("skipped empty rows between samples; write NA where a sample is missing")
            blank = False
        yield row


def _lacks_samples(cells: list[str], layout: Layout) -> bool:
    """Whether nothing but a row's number and its time stands where values belong."""
    return not any(cells[i].strip() for i in layout.typed if i > 1 or i == layout.typed[-1])


def _holds_values(cells: list[str], layout: Layout) -> bool:
    held = [unquoted(cells[i]) for i in layout.typed if i < len(cells) and not is_missing(cells[i])]
    return bool(held) and all(map(is_typed, held))


def _drop_footer(rows: list[Row], layout: Layout, notify: Notify) -> None:
    for _ in range(min(_FOOTER_ROWS, len(rows) - 1)):
        line, cells = rows[-1]
        typed = [unquoted(cells[i]) for i in layout.typed if i < len(cells)]
        prose = not any(map(is_typed, typed)) and not (typed and all(map(is_missing, typed)))
        # One word where a value belongs, like ERR, is a faulty sample.
        prose &= len(cells) < layout.width or not all(re.fullmatch(r"\s*\w+\s*", c) for c in typed)
        label = next((i for i, cell in enumerate(cells) if _SUMMARY.fullmatch(cell)), None)
        # A stream may well be called "max", but then earlier rows have that name too.
        earlier = (above[label : label + 1] for _, above in rows[:-1] if label is not None)
        if not prose and (label is None or [cells[label]] in earlier):
            return
        notify(f"skipped line {line}, a footer: {quote(' '.join(cells))}")
        rows.pop()


def _fit(row: Row, layout: Layout, width: int, notes: Notes) -> bool:
    """Pad or trim a row with too few or too many cells, if it is clear which are which."""
    line, cells = row
    if "".join(cells[width:]).strip() or (len(cells) < layout.width and layout.delimiter == SPACES):
        cure = "" if layout.delimiter == ONE_COLUMN else ", and quote cells that hold the delimiter"
        cause = f"line {line} has {len(cells)} cells where {width} are expected"
        notes.fault(Fault(line, cause, f"mend the line{cure}"))
        return False
    if len(cells) <= layout.typed[-1]:
        notes.note("some rows end early; their last cells count as missing")
    cells[:] = cells[:width] + [""] * (width - len(cells))
    return True
