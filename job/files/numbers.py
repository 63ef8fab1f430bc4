"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from .options import Notify, ReadOptions
from .table import CellError, Cells, Floats, OnBadCell, Texts, quote

_MISSING = frozenset(
    {"", "-", "--", "---", "\u2013", "\u2014", ".", "?", "na", "n/a", "n.a.", "<na>", "nan", "-nan"}
    | {"nat", "null", "none", "nil", "missing", "\\n", "inf", "+inf", "-inf", "infinity"}
    | {"-infinity", "#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"}
)
_MARKS = {"point": ".", "comma": ","}
_OTHER = {".": ",", ",": "."}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}([{other} '\u2019])\d{{3}}(?:\1\d{{3}})*)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, other in _OTHER.items()
}


def is_missing(cell: str | None) -> bool:
    return cell is None or cell.strip().lower() in _MISSING


def _bare(cell: str) -> str:
    """Without typography, a degree or per cent sign, or an accountant's minus."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
        cell = re.sub(r"\u00b0[CF]?\s*$", "", cell)
    cell = cell.strip().removesuffix("%").rstrip()
    if cell.startswith("(") and cell.endswith(")"):
        return "-" + cell[1:-1]
    return "-" + cell[:-1] if cell.endswith("-") and cell[-2:-1].isdigit() else cell


def is_number(cell: str) -> bool:
    bare = _bare(cell)
    return any(pattern.fullmatch(bare) for pattern in _NUMBER.values())


def shown_mark(cells: Iterable[str | None]) -> str | None:
    """The decimal mark of the first cell that can be read in one way only."""
    for cell in cells:
        if cell and ("." in cell or "," in cell) and not _EITHER.fullmatch(bare := _bare(cell)):
            for mark, pattern in _NUMBER.items():
                if pattern.fullmatch(bare):
                    return mark
    return None


class Numbers:
    """Reads one column. Its decimal mark is settled once, by the first cells that have one."""

    def __init__(
        self, options: ReadOptions, delimiter: str | None, file_mark: str | None, notify: Notify
    ) -> None:
        self._mark = _MARKS.get(options.decimal or "")
        self._delimiter, self._file_mark, self._notify = delimiter, file_mark, notify
        self._missing = {text.strip().lower() for text in options.missing}
        self._sentinels = [
            float(_bare(text).replace(",", "."))
            for text in self._missing
            if re.fullmatch(r"[-+]?\d+([.,]\d*)?(e[-+]?\d+)?", text)
        ]

    def read(self, cells: Cells, on_bad: OnBadCell) -> Floats:
        """The column's values, with NaN for each missing one."""
        if isinstance(cells, np.ndarray):
            if cells.dtype.kind not in "biuf":
                raise CellError(0, f"it holds {cells.dtype}, not numbers")
            values = cells.astype(np.float64)
        else:
            values = self._parse(cells, on_bad)
        values[~np.isfinite(values) | np.isin(values, self._sentinels)] = np.nan
        return values

    def _parse(self, cells: Texts, on_bad: OnBadCell) -> Floats:
        texts = [cell or "nan" for cell in cells]
        joined = "".join(texts)
        if self._mark is None and ("." in joined or "," in joined):
            self._mark = shown_mark(texts) or self._file_mark or self._usual_mark(texts)
        mark = self._mark or "."
        if _OTHER[mark] not in joined and "_" not in joined:
            try:
                plain = texts if mark == "." else [text.replace(",", ".") for text in texts]
                return np.fromiter(map(float, plain), np.float64, len(plain))
            except ValueError:
                pass
        return np.array([self._one(row, text, mark, on_bad) for row, text in enumerate(texts)])

    def _one(self, row: int, cell: str, mark: str, on_bad: OnBadCell) -> float:
        bare = _bare(cell)
        if _NUMBER[mark].fullmatch(bare):
            return float(re.sub(f"[{_OTHER[mark]} '\u2019]", "", bare).replace(",", "."))
        if is_missing(cell) or cell.strip().lower() in self._missing:
            return np.nan
        if is_number(cell):
            raise CellError(
                row,
                f"{quote(cell)} does not have the column's decimal mark, {mark!r}; "
                "mend the cell, or name the mark with --decimal",
            )
        cure = f"mend the cell, or skip such cells with --missing {quote(cell)}"
        on_bad(row, f"{quote(cell)} is not a number", cure)
        return np.nan

    def _usual_mark(self, cells: list[str]) -> str | None:
        """Every mark in the file stands before three digits, as in 1.234."""
        numbers = [(row, _bare(cell)) for row, cell in enumerate(cells) if is_number(cell)]
        marked = [(row, bare) for row, bare in numbers if _EITHER.fullmatch(bare)]
        if not marked:
            return None
        row, example = marked[0]
        mark = example[-4]
        if self._delimiter in (None, ",", " ") and mark == ".":
            return mark
        # Beside 998, the cell 1.002 is as likely to be a thousand and two.
        if len(marked) == len(numbers) and self._delimiter not in (None, ","):
            if (mark == ",") != (self._delimiter == ";"):
                self._notify(f"{mark!r} was read as the decimal mark; --decimal names another")
            return mark
        raise CellError(
            row,
            f"{quote(example)} may have a decimal mark or a thousands separator; "
            "say --decimal point or --decimal comma",
        )
