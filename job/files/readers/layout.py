"""Finds the delimiter and the header of delimited text, from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import takewhile

from .. import names
from ..numbers import is_missing, is_number
from ..options import FileError, Notify, ReadOptions
from ..table import key, quote
from ..times import is_time

SPACES = " "
ONE_COLUMN = "\x1f"
"""A delimiter that text does not contain."""

Row = tuple[int, list[str]]
"""A line's number, and its cells."""

_UNIT = re.compile(
    r"[\[(].*[\])]|[-%1]?|\u00b0.?|deg ?[CF]?"
    r"|[mk\u00b5uhM]?(s|V|A|W|g|m|Pa|Hz|bar|N|K|C)(/.+)?|rpm|sec"
)
_QUOTED_THEN_SPACE = re.compile(r'(^| )"[^"]*" +[^,\s]')
_SPACED_CELL = re.compile(r'"([^"]*)"(?!\S)|([^ \t\n]+)')


@dataclass(frozen=True)
class Layout:
    delimiter: str
    header: list[str] | None
    width: int
    first_line: int
    """The line at which the samples start."""
    typed: list[int]
    """The columns that hold numbers or times."""


def split(lines: Iterable[str], delimiter: str, start: int = 1) -> Iterator[Row]:
    """Rows of cells, numbered from `start`."""
    if delimiter == SPACES:
        for number, line in enumerate(lines, start):
            quoted = '"' in line or not line.isascii()
            yield (
                number,
                [a or b for a, b in _SPACED_CELL.findall(line)] if quoted else line.split(),
            )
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


def _swallowed_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines is really rows that follow a stray quote."""
    inner = [line for cell in cells for line in cell.split("\n")[1:]]
    parts = [line.split(delimiter) for line in inner]
    return any(len(row) >= len(cells) and any(map(is_typed, row)) for row in parts)


def is_typed(cell: str) -> bool:
    return is_number(cell) or is_time(cell)


def is_comment(cells: list[str]) -> bool:
    first = cells[0].lstrip()
    return first.startswith(("#", "//", "%", "```")) and not is_missing(first)


def _rows(lines: list[str], delimiter: str) -> list[Row]:
    try:
        rows = list(split(lines, delimiter))
    except FileError:
        # Line by line, so that a stray quote in a title cannot swallow the header.
        rows = [next(split([line], delimiter, number)) for number, line in enumerate(lines, 1)]
    return [row for row in rows if any(cell.strip() for cell in row[1])]


def _body(rows: list[Row]) -> list[list[str]]:
    """Rows that surely lie below the title and the header."""
    filled = [cells for _, cells in rows if any(map(is_typed, cells))]
    filled = [cells for cells in filled if not is_comment(cells)] or filled
    return filled[len(filled) // 2 :][-40:]


def _shape(body: list[list[str]]) -> tuple[int, list[int]]:
    """The usual number of cells, and the columns that mostly hold numbers or times."""
    if not body:
        return 0, []
    width = Counter(map(len, body)).most_common(1)[0][0]
    columns = zip(*(cells for cells in body if len(cells) == width), strict=True)
    present = ([cell for cell in column if not is_missing(cell)] for column in columns)
    return width, [
        i for i, cells in enumerate(present) if 2 * sum(map(is_typed, cells)) > len(cells)
    ]


def _given_delimiter(text: str) -> str:
    delimiter = {"tab": "\t", "\\t": "\t", "space": SPACES}.get(text, text)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise FileError(f"--delimiter takes one character, tab or space, but got {text!r}")
    return delimiter


def _find_delimiter(lines: list[str], options: ReadOptions) -> str:
    filled = [line for line in lines if re.search(r"\d", line)]
    tail = filled[len(filled) // 2 :][-40:]
    # The comma comes late, because it also stands inside numbers and dates.
    for delimiter in ("\t", ";", "|", SPACES, ",", SPACES):
        body = _body(_rows(lines, delimiter)) if any(delimiter in line for line in tail) else []
        width, typed = _shape(body)
        if width < 2 or 4 * len(body) < len(tail):
            continue
        if delimiter == SPACES and _commas_separate(tail, body[-1], len(typed) == width):
            continue
        if delimiter in (",", SPACES) and _is_one_column(lines, tail, delimiter, options):
            return ONE_COLUMN
        if typed:
            return delimiter
    return ONE_COLUMN


def _commas_separate(tail: list[str], spaced: list[str], all_typed: bool) -> bool:
    """Whether lines that split at spaces, as into the cells `spaced`, really split at commas."""
    if all(_QUOTED_THEN_SPACE.search(line) for line in tail):
        return False
    if any(cell.count(",") > 1 or cell.endswith(",") for cell in spaced):
        return True
    # In "2024-03-19 10:14:33,512" the comma begins a value, or there would be none.
    return all("," in line for line in tail) and not (all_typed and any(map(is_number, spaced)))


def _is_one_column(lines: list[str], tail: list[str], delimiter: str, options: ReadOptions) -> bool:
    """Whether lines like `12,5` are one number each, and not two."""
    if not all(is_number(line) for line in tail if delimiter in line):
        return False
    if options.decimal == "comma" and delimiter == ",":
        return True
    above = [
        line for line in lines if line.strip() and not is_missing(line) and not is_number(line)
    ]
    if above and not above[-1].startswith("#"):
        return delimiter not in above[-1].strip()
    if delimiter == SPACES or options.decimal == "point" or any("." in line for line in tail):
        return False
    if any(re.search(r",0\d|^-0,", line) for line in lines):
        return True
    raise FileError(
        f"{quote(tail[0])} may be one number or two; say --decimal comma or --delimiter ,"
    )


def _has_role(cell: str) -> bool:
    return any(role.fullmatch(key(cell)) for role in (names.TIME, names.STREAM, names.VALUE))


def _is_units(cells: list[str]) -> bool:
    return all(_UNIT.fullmatch(cell.strip()) or ":" in cell for cell in cells)


def _counts_from(first: int, cells: list[str]) -> bool:
    return [cell.strip() for cell in cells] == [str(first + i) for i in range(len(cells))]


def _find_header(rows: list[Row], width: int, typed: list[int]) -> Row | None:
    def holds(cells: list[str]) -> list[bool]:
        """For each filled cell where values belong, whether it is one."""
        return [is_typed(cells[i]) for i in typed if i < len(cells) and not is_missing(cells[i])]

    def filled(row: Row) -> int:
        return sum(bool(cell.strip()) for cell in row[1])

    def is_names(row: Row) -> bool:
        fits = len(row[1]) >= min(width - 1, typed[-1]) and filled(row) <= width
        return fits and set(holds(row[1])) == {False}

    def has_role(row: Row) -> bool:
        return not is_comment(row[1]) and any(map(_has_role, row[1]))

    above = list(takewhile(lambda r: len(r[1]) <= typed[-1] or set(holds(r[1])) != {True}, rows))
    candidates = [row for row in above if not is_comment(row[1]) and is_names(row)]
    candidates = [row for row in candidates if not _is_units(row[1])] or candidates[:1]
    if best := max(reversed(candidates), key=lambda r: (filled(r), has_role(r)), default=None):
        return best
    # A line like "Rate,100" looks like a sample, if the first column holds text.
    if named := [row for row in rows[:30] if has_role(row) and is_names(row)]:
        return named[0]
    if above and is_comment(above[-1][1]):
        # numpy.savetxt writes its header as a comment.
        line, (first, *rest) = above[-1]
        cells = [cell for cell in (first.lstrip("#/% "), *rest) if cell]
        fits = len(cells) == width > 1 and is_names((line, cells)) and ":" not in "".join(cells)
        return (line, cells) if fits else None
    if above:
        # Sensors may have numbers for names, as in "time,101,102".
        numbered = has_role(above[-1]) and not any(map(is_time, above[-1][1]))
        return above[-1] if numbered and filled(above[-1]) == width else None
    # pandas names its columns 0, 1, 2 unless told otherwise.
    cells = rows[0][1]
    if width > 1 and _counts_from(0, cells[not cells[0] :]):
        return rows[0] if not cells[0] or all("." in cell for cell in rows[-1][1]) else None
    return None


def _first_line(rows: list[Row], header: Row | None, width: int, typed: list[int]) -> int:
    def is_sample(cells: list[str]) -> bool:
        held = [cells[i].strip() for i in typed if i < len(cells)]
        gap = all(map(is_missing, held)) and any(cell.strip("-") for cell in held)
        return gap or any(map(is_typed, cells if header else held))

    if header is None:
        for line, cells in rows:
            if (len(cells) > typed[-1] and is_sample(cells)) or all(map(is_number, cells)):
                return line
        return 1
    line, cells = next((row for row in rows if row[0] > header[0]), (0, []))
    units = cells and not is_sample(cells) and (width > 1 or _is_units(cells))
    return (line if units else header[0]) + 1


def find_layout(lines: list[str], options: ReadOptions, notify: Notify) -> Layout:
    """The layout that these first lines show, unless the options say otherwise."""
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE)
    if options.delimiter or declared:
        delimiter = _given_delimiter(options.delimiter or (declared[1] if declared else ""))
    else:
        delimiter = _find_delimiter(lines, options)
    missing = {text.strip().lower() for text in options.missing}
    rows = [
        (line, ["NA" if c.strip().lower() in missing and not is_number(c) else c for c in cells])
        for line, cells in _rows(lines, delimiter)[bool(declared) :]
    ]
    width, typed = _shape(_body(rows))
    if not typed:
        raise FileError(
            f"found no rows of numbers up to line {len(lines)}; "
            "if there are some, name what separates them with --delimiter"
        )
    if options.header_line is None:
        header = _find_header(rows, width, typed)
    else:
        header = next((row for row in rows if row[0] == options.header_line), None)
        if header is None and options.header_line:
            raise FileError(f"--header-line {options.header_line} is not a line with names on it")

    first_line = _first_line(rows, header, width, typed)
    if header and len(header[1]) == width - 1:
        # R leaves its column of row numbers out of the header.
        numbers = [cells[0] for line, cells in rows if line >= first_line]
        header = (header[0], ["", *header[1]]) if _counts_from(1, numbers) else header
    skipped = [row for row in rows if row[0] < first_line and row[0] != (header or (0,))[0]]
    if skipped := [row for row in skipped if not is_comment(row[1])]:
        notify(
            f"skipped {len(skipped)} line(s) above the samples, from line {skipped[0][0]}: "
            f"{quote(' '.join(skipped[0][1]))}; --header-line names the header"
        )
    return Layout(delimiter, _names(header, width, typed), width, first_line, typed)


def _names(header: Row | None, width: int, typed: list[int]) -> list[str] | None:
    if header is None:
        return None
    line, cells = header
    if len(cells) <= typed[-1]:
        raise FileError(
            f"line {line} names {len(cells)} column(s), but the rows have {width}; name the "
            "header with --header-line (0 if there is none), or the --delimiter"
        )
    return cells + [""] * (width - len(cells))
