"""From lines of delimited text to cells: row by row, or all at once where they are regular."""

import csv
import re
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from ...tables.dates import is_time
from ...tables.numbers import is_missing, is_number
from ...tables.options import FileError
from ...tables.table import Texts

SPACES = " "
ONE_COLUMN = "\x1f"
"""A delimiter that text does not contain."""
COMMENTS = ("#", "//", "%", "```")

Row = tuple[int, list[str]]
"""A line's number, and its cells."""

_SPACED_CELL = re.compile(r'"([^"]*)"(?!\S)|([^ \t\n]+)')


def is_typed(cell: str) -> bool:
    return is_number(cell) or is_time(cell)


def is_comment(cells: list[str]) -> bool:
    first = cells[0].lstrip()
    return first.startswith(COMMENTS) and not is_missing(first)


def unquoted(cell: str) -> str:
    """Trimmed, also of the single quotes that some programs write."""
    cell = cell.strip()
    return cell[1:-1].strip() if len(cell) > 1 and cell[0] == cell[-1] == "'" else cell


def split(lines: Iterable[str], delimiter: str, start: int = 1) -> Iterator[Row]:
    """Rows of cells, numbered from `start`."""
    if delimiter == SPACES:
        for number, line in enumerate(lines, start):
            plain = '"' not in line and line.isascii()
            yield number, line.split() if plain else [a or b for a, b in _SPACED_CELL.findall(line)]
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = start
    try:
        for cells in reader:
            if start + reader.line_num - number > 1 and _swallowed_rows(cells, delimiter):
                raise csv.Error
            yield number, cells
            number = start + reader.line_num
    except csv.Error:
        raise FileError(
            f"line {number}: a quote is never closed, or a cell is far too long; mend the line"
        ) from None


def split_regular(text: str, delimiter: str, width: int) -> list[Texts] | None:
    """The columns, if each line is one row of so many cells."""
    if delimiter == SPACES:
        if '"' in text:
            return None
        lines = pc.split_pattern(pa.array([text[:-1]]), "\n").flatten()
        rows = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
        if (rows.value_lengths().to_numpy() != width).any():
            return None
        return [rows.flatten().take(np.arange(len(rows)) * width + i) for i in range(width)]
    if not delimiter.isascii() or ('"' in text and re.search(f'(?m)(^|[\\{delimiter}]) +"', text)):
        return None
    names = list(map(str, range(width)))
    data = text.encode()
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(data),
            arrow_csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
            arrow_csv.ParseOptions(delimiter=delimiter),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != text.count("\n"):
        return None
    return [pc.utf8_trim_whitespace(column.combine_chunks()) for column in table.columns]


def _swallowed_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines is really rows that follow a stray quote."""
    inner = [line for cell in cells for line in cell.split("\n")[1:]]
    parts = [line.split(delimiter) for line in inner]
    return any(len(row) >= len(cells) and any(map(is_typed, row)) for row in parts)
