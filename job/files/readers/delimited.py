"""Tables from plain columns, CSV and TSV."""

import re
from collections.abc import Iterator
from itertools import chain, count, islice, takewhile
from operator import itemgetter

from ..faults import Fault, Faults
from ..numbers import is_missing
from ..options import Notify, ReadOptions
from ..table import Table, distinct, quote, rows_per_table, runs
from .layout import ONE_COLUMN, SPACES, Layout, Row, find_layout, is_comment, is_typed, split

_FIRST_LINES = 400
_FOOTER_ROWS = 8
_SUMMARY = re.compile(
    r"\s*((grand |sub)?totals?|sum|summe|gesamt|average|avg|mean|min(imum)?|max(imum)?|count):?\s*",
    re.IGNORECASE,
)


def delimited_tables(
    lines: Iterator[str], options: ReadOptions, notify: Notify, faults: Faults
) -> Iterator[Table]:
    wanted = _FIRST_LINES + max(options.header_line or 0, 0)
    head = list(islice(takewhile(bool, lines), wanted))
    layout = find_layout(head, options, notify)
    names = distinct(layout.header or [""] * layout.width)
    pause = [""] if len(head) < wanted else []
    line = layout.first_line
    for run in runs(chain(head[line - 1 :], pause, lines)):
        numbers = count(line)
        body: Iterator[str] = map(itemgetter(0), zip(run, numbers, strict=False))
        if len(names) == 1:
            # So that a line of spaces is a blank row, and not an empty cell.
            body = map(str.strip, body)
        rows = _samples(split(body, layout.delimiter, line), layout, len(names), notify)
        yield from _tables(rows, layout, names, notify, faults)
        line = next(numbers)


def _tables(
    rows: Iterator[Row], layout: Layout, names: list[str], notify: Notify, faults: Faults
) -> Iterator[Table]:
    width, size = len(names), rows_per_table(len(names))
    batch: list[Row] = []
    ended = False
    while not ended:
        batch += islice(rows, size + _FOOTER_ROWS - len(batch))
        if ended := len(batch) < size + _FOOTER_ROWS:
            _drop_footer(batch, layout, notify)
        ready, batch = (batch, []) if ended else (batch[:size], batch[size:])
        if ready := [
            r for r in ready if len(r[1]) == width or _fit(r, layout, width, notify, faults)
        ]:
            places, cells = zip(*ready, strict=True)
            columns = dict(zip(names, zip(*cells, strict=True), strict=True))
            yield Table(dict(columns), places, delimiter=layout.delimiter, caught_up=ended)


def _samples(rows: Iterator[Row], layout: Layout, width: int, notify: Notify) -> Iterator[Row]:
    """The rows that are not blank, comments, or the header once more."""
    blank = False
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
        if cells == layout.header and not _holds_values(cells, layout):
            notify("the header comes again further down, and was skipped there")
            continue
        if blank:
            notify("skipped empty rows between samples; write NA where a sample is missing")
            blank = False
        yield row


def _holds_values(cells: list[str], layout: Layout) -> bool:
    held = [cells[i] for i in layout.typed if i < len(cells) and not is_missing(cells[i])]
    return bool(held) and all(map(is_typed, held))


def _drop_footer(rows: list[Row], layout: Layout, notify: Notify) -> None:
    for _ in range(min(_FOOTER_ROWS, len(rows) - 1)):
        line, cells = rows[-1]
        typed = [cells[i] for i in layout.typed if i < len(cells)]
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


def _fit(row: Row, layout: Layout, width: int, notify: Notify, faults: Faults) -> bool:
    """Pad or trim a row with too few or too many cells, if it is clear which are which."""
    line, cells = row
    if "".join(cells[width:]).strip() or (len(cells) < width and layout.delimiter == SPACES):
        cure = "" if layout.delimiter == ONE_COLUMN else ", quote cells that hold the delimiter,"
        cause = f"line {line} has {len(cells)} cells where {width} are expected"
        faults.add(Fault(line, cause, f"mend the line{cure} or name another --delimiter"))
        return False
    if len(cells) <= layout.typed[-1]:
        notify("some rows end early; their last cells count as missing")
    cells[:] = cells[:width] + [""] * (width - len(cells))
    return True
