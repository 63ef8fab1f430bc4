"""Finds the delimiter and the header of delimited text, from its first lines."""

import re
from collections import Counter
from dataclasses import dataclass

from ...tables.numbers import is_missing, is_number
from ...tables.options import AmbiguityError, FileError, Notify, ReadOptions
from ...tables.table import distinct, flags, quote
from .header import counts_from, find_header, first_line
from .instruments import stated_header, stated_pace
from .splitting import ONE_COLUMN, SPACES, Row, is_comment, is_typed, split, unquoted

_QUOTED_THEN_SPACE = re.compile(r'(^| )"[^"]*" +[^,\s]')
_ZONE_LINE = re.compile(r"\W*time[ _]?zone\W+(.*)", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    delimiter: str
    names: list[str]
    width: int
    """The usual number of cells in a row. The header may name more."""
    first_line: int
    """The line at which the samples start."""
    typed: list[int]
    """The columns that hold numbers or times."""
    above: list[list[str]]
    """The rows before the samples. They come again where files were joined."""
    remarks: dict[str, str]
    """As in `Table`."""
    pace: tuple[float, float] | None
    """The first time and the interval, if those stand in place of a column of times."""
    has_single_quotes: bool


def _rows(lines: list[str], delimiter: str) -> list[Row]:
    try:
        rows = list(split(lines, delimiter))
    except FileError:
        # Line by line, so that a stray quote in a title cannot swallow the header.
        rows = [next(split([line], delimiter, number)) for number, line in enumerate(lines, 1)]
    rows = [(line, list(map(unquoted, cells))) for line, cells in rows]
    return [row for row in rows if any(row[1])]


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
    return width, [i for i, own in enumerate(present) if 2 * sum(map(is_typed, own)) > len(own)]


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
    above = [line for line in lines if not is_missing(line) and not is_number(line)]
    if above and not above[-1].startswith("#"):
        return delimiter not in above[-1].strip()
    if delimiter == SPACES or options.decimal == "point" or any("." in line for line in tail):
        return False
    if any(re.search(r",0\d|^-0,", line) for line in lines):
        return True
    raise AmbiguityError(
        f"{quote(tail[0])} may be one number or two; say --decimal comma or --delimiter ,"
    )


def _no_numbers(lines: list[str], rows: list[Row], unit: str) -> FileError:
    """Names a delimiter only if that gives numbers."""
    if "".join(lines).lstrip().startswith("<"):
        return FileError("this is XML or HTML; export the samples as CSV or JSON Lines")
    cause = f"found no rows of numbers up to {unit} {len(lines)}"
    for delimiter in ",;\t|:~^" if unit == "line" else "":
        width, typed = _shape(body := _body(_rows(lines, delimiter)))
        if width > 1 and len(typed) >= width - 1 and 4 * len(body) >= min(len(rows), 80):
            return FileError(f"{cause}; there are some with {flags('--delimiter', [delimiter])}")
    return FileError(cause + "".join(f", which is {quote(' '.join(r[1]))}" for r in rows[-1:]))


def find_layout(lines: list[str], options: ReadOptions, notify: Notify, unit: str) -> Layout:
    """The layout that these first lines show, unless the options say otherwise."""
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE)
    if options.delimiter or declared:
        delimiter = _given_delimiter(options.delimiter or (declared[1] if declared else ""))
    else:
        delimiter = _find_delimiter(lines, options)
    missing = {text.strip().lower() for text in options.missing}
    rows = [
        (line, ["NA" if c.lower() in missing and not is_number(c) else c for c in cells])
        for line, cells in _rows(lines, delimiter)[bool(declared) :]
    ]
    width, typed = _shape(_body(rows))
    if not typed:
        raise _no_numbers(lines, rows, unit)
    if options.header_line is None:
        header = stated_header(rows) or find_header(rows, width, typed)
    else:
        header = next((row for row in rows if row[0] == options.header_line), None)
        if header is None and options.header_line:
            raise FileError(f"--header-line {options.header_line} is not a line with names on it")

    start = first_line(rows, header, width, typed)
    above = [row for row in rows if row[0] < start]
    if skipped := [row for row in above if row != header and not is_comment(row[1])]:
        notify(
            f"skipped {len(skipped)} {unit}(s) above the samples, from {unit} {skipped[0][0]}: "
            f"{quote(' '.join(skipped[0][1]))}; --header-line names the header"
        )
    names = _names(header, [cells for line, cells in rows if line >= start], width, typed)
    units = next((cells for line, cells in above if header and line > header[0]), [])
    zone = "".join(m[1] for _, cells in above if (m := _ZONE_LINE.fullmatch(" ".join(cells))))
    remarks = {n: f"{zone} {''.join(units[i : i + 1])}".strip() for i, n in enumerate(names)}
    quoted = any("'" in line for line in lines[start - 1 :][:20])
    texts = [cells for _, cells in above]
    return Layout(delimiter, names, width, start, typed, texts, remarks, stated_pace(above), quoted)


def _names(header: Row | None, body: list[list[str]], width: int, typed: list[int]) -> list[str]:
    if header is None:
        return distinct([""] * width)
    line, cells = header
    # R leaves its column of row numbers out of the header.
    if len(cells) == width - 1 and counts_from(1, [row[0] for row in body]):
        cells = ["", *cells]
    if len(cells) <= typed[-1]:
        raise FileError(
            f"line {line} names {len(cells)} column(s), but the rows have {width}; mend it, "
            "or quote numbers that hold the delimiter"
        )
    return distinct(cells + [""] * (width - len(cells)))
