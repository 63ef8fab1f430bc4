"""Tables from a workbook's sheet, which is read as the CSV that it could be saved as."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, time, timedelta
from itertools import islice

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from ...tables.options import AmbiguityError, FileError, ReadOptions
from ...tables.table import Table, flags, key, listed
from ..notes import Notes
from .delimited import delimited_tables
from .splitting import is_typed

_FIRST_ROWS = 200


def workbook_tables(path: str, options: ReadOptions, notes: Notes) -> Iterator[Table]:
    try:
        # From an open file, the library goes by the content and not by the suffix.
        with open(path, "rb") as file, CalamineWorkbook.from_filelike(file) as book:
            sheet = _given(book, options.sheet) if options.sheet else _fullest(book, notes)
    except CalamineError as error:
        raise FileError(
            f"this is no workbook that can be read ({error}); unpack an archive first, and save a "
            "protected workbook without its password"
        ) from None
    if not sheet.start:
        raise FileError(f"sheet {sheet.name!r} is empty")
    # Lines of a CSV that were pasted into one column are still to be split.
    is_pasted = sheet.width == 1 and all(type(row[-1]) is str for row in _first_rows(sheet))
    options = options if is_pasted else replace(options, delimiter=",")
    return delimited_tables(_as_text(sheet, is_pasted), options, notes, "row")


def _given(book: CalamineWorkbook, wanted: str) -> CalamineSheet:
    names = book.sheet_names
    found = [name for name in names if name == wanted]
    found += [name for name in names if key(name) == key(wanted)]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        found.append(names[int(wanted) - 1])
    if not found:
        raise FileError(f"--sheet {wanted!r} matches no sheet; the sheets are {listed(names)}")
    return book.get_sheet_by_name(found[0])


def _fullest(book: CalamineWorkbook, notes: Notes) -> CalamineSheet:
    """The one visible sheet with numbers, or with far more of them than a cover or a summary."""
    visible = [one.name for one in book.sheets_metadata if one.visible == SheetVisibleEnum.Visible]
    sheets = list(map(book.get_sheet_by_name, visible or book.sheet_names))
    sizes = [_rows_of_numbers(sheet) for sheet in sheets]
    if not any(sizes):
        raise FileError(f"there are no rows of numbers in {listed(book.sheet_names)}")
    full = [sheet for sheet, size in zip(sheets, sizes, strict=True) if 10 * size > max(sizes)]
    if len(full) > 1:
        choices = " or ".join(flags("--sheet", [sheet.name]) for sheet in full[:12])
        raise AmbiguityError(f"several sheets hold numbers; say {choices}")
    if others := [name for name in book.sheet_names if name != full[0].name]:
        notes.note(f"read sheet {full[0].name}, and not {listed(others)}; --sheet names another")
    return full[0]


def _first_rows(sheet: CalamineSheet) -> list[list[object]]:
    rows = islice(sheet.iter_rows(), _FIRST_ROWS) if sheet.start else ()
    return [list(row) for row in rows if row]


def _rows_of_numbers(sheet: CalamineSheet) -> float:
    rows = [[re.split("[,;]", _spelled(cell))[-1] for cell in row] for row in _first_rows(sheet)]
    return sheet.height * sum(any(map(is_typed, row)) for row in rows) / max(len(rows), 1)


def _as_text(sheet: CalamineSheet, is_pasted: bool) -> Iterator[str]:
    """A line for each row, from the sheet's first."""
    rows = (list(map(_spelled, row)) for row in sheet.iter_rows())
    while some := list(islice(rows, 5000)):
        text = io.StringIO()
        if is_pasted:
            text.writelines("".join(row) + "\n" for row in some)
        else:
            csv.writer(text, lineterminator="\n").writerows(r if any(r) else () for r in some)
        yield text.getvalue()


def _spelled(cell: object) -> str:
    if type(cell) is float:
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(cell).replace("\r", " ").replace("\n", " ").replace("\0", "")
