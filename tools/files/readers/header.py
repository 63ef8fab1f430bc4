"""Finds the row of names among the lines above the samples, and where the samples start."""

import re
from itertools import takewhile

from ....operators.formats.field_names import STREAM, TIME
from ...tables.dates import is_time
from ...tables.numbers import is_missing, is_number
from ...tables.table import key
from .splitting import Row, is_comment, is_typed

_UNIT = re.compile(
    r"[\[(].*[\])]|[-%1]?|\u00b0.?|[Dd]eg ?[CF]?|(hh?:)?mm:ss.*|hh:mm|(?i:yy(yy)?|dd|mm)[-/.].*"
    r"|[mk\u00b5uhM]?(s|V|A|W|g|m|Pa|Hz|bar|N|K|C)(/.+)?|rpm|sec|UTC.*|TS|RN|Smp"
    r"|(?i:second|volt|ampere|watt|celsius|percent)s?"
)
_MOST_UNIT_ROWS = 4


def _has_role(cell: str) -> bool:
    words = key(cell), key(re.split(r"[,(\[]", cell)[0])
    return any(TIME.matches(w) or STREAM.matches(w) or w in ("value", "values") for w in words)


def _is_units(cells: list[str]) -> bool:
    return all(map(_UNIT.fullmatch, cells))


def _is_remark(cells: list[str]) -> bool:
    """A lone # may be the name of a column of row numbers."""
    return is_comment(cells) and not (cells[0] == "#" and any(map(_has_role, cells)))


def counts_from(first: int, cells: list[str]) -> bool:
    return [cell.strip() for cell in cells] == [str(first + i) for i in range(len(cells))]


def find_header(rows: list[Row], width: int, typed: list[int]) -> Row | None:
    def holds(cells: list[str]) -> list[bool]:
        """For each filled cell where values belong, whether it is one."""
        return [is_typed(cells[i]) for i in typed if i < len(cells) and not is_missing(cells[i])]

    def filled(row: Row) -> int:
        return sum(bool(cell.strip()) for cell in row[1])

    def is_names(row: Row, spare: int = 0) -> bool:
        fits = len(row[1]) >= min(width - 1, typed[-1]) and filled(row) <= width + spare
        return fits and set(holds(row[1])) == {False}

    def has_role(row: Row) -> bool:
        return not _is_remark(row[1]) and any(map(_has_role, row[1]))

    def merit(row: Row) -> tuple[int, ...]:
        n_units = sum(bool(cell and _UNIT.fullmatch(cell)) for cell in row[1])
        return filled(row), len(set(row[1])) == len(row[1]), has_role(row), -n_units

    above = list(takewhile(lambda r: len(r[1]) <= typed[-1] or set(holds(r[1])) != {True}, rows))
    # Rows may leave out a last column that is seldom filled.
    candidates = [r for r in above if not _is_remark(r[1]) and is_names(r, 2 * has_role(r))]
    if named := [row for row in candidates if not _is_units(row[1])]:
        best = max(reversed(named), key=merit)
        if filled(best) > 1 or width == 1 or len(named) == len(candidates):
            return best
    if units := [row for row in candidates if _is_units(row[1])]:
        # The names above a row of units may be numbers, like an oscilloscope's channels.
        over = [row for row in above if row[0] == units[0][0] - 1 and filled(row) == width > 1]
        return (over + units)[0]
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
    if width > 1 and counts_from(0, cells[not cells[0] :]):
        return rows[0] if not cells[0] or all("." in cell for cell in rows[-1][1]) else None
    return None


def first_line(rows: list[Row], header: Row | None, width: int, typed: list[int]) -> int:
    def is_sample(cells: list[str]) -> bool:
        held = [cells[i].strip() for i in typed if i < len(cells)]
        gap = all(map(is_missing, held)) and any(cell.strip("-") for cell in held)
        return gap or any(map(is_typed, cells if header and len(cells) <= width else held))

    if header is None:
        for line, cells in rows:
            if (len(cells) > typed[-1] and is_sample(cells)) or all(map(is_number, cells)):
                return line
        return 1
    below = [row for row in rows if row[0] > header[0]][:_MOST_UNIT_ROWS]
    units = takewhile(lambda r: not is_sample(r[1]) and (width > 1 or _is_units(r[1])), below)
    return max(line for line, _ in [header, *units]) + 1
