"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .options import Notify, ReadOptions
from .table import CellError, Cells, Floats, OnBadCell, Texts, flags, matching, quote, spellings

MISSING_WORDS = frozenset(
    {"", "-", "--", "---", "\u2013", "\u2014", ".", "?", "na", "n/a", "n.a.", "<na>", "nan", "-nan"}
    | {"nat", "null", "none", "nil", "missing", "\\n", "inf", "+inf", "-inf", "infinity"}
    | {"-infinity", "#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"}
    | {"unavailable", "unknown"}
)
_MOST_WORDS = 8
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
# What Arrow converts, which is short enough never to overflow.
_PLAIN = {mark: rf"^[-+]?\d{{1,40}}([{mark}]\d+)?([eE][-+]?0?\d\d?)?$" for mark in _OTHER}


def is_missing(cell: str | None) -> bool:
    return cell is None or cell.strip().lower() in MISSING_WORDS


def cure_for_words(words: list[str]) -> str:
    """What to do about these words where numbers belong. Many are no codes for a gap."""
    skip = f", or skip such cells with {flags('--missing', words)}"
    return "mend the cells" + skip * (len(words) <= _MOST_WORDS)


def _bare(cell: str) -> str:
    """Without typography, a degree or per cent sign, or an accountant's minus."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
        cell = re.sub(r"\u00b0[CF]?\s*$", "", cell)
    cell = cell.strip().removesuffix("%").rstrip()
    if cell.startswith(("+ ", "- ")):
        return cell[0] + cell[1:].lstrip()
    if cell.startswith("(") and cell.endswith(")"):
        return "-" + cell[1:-1]
    return "-" + cell[:-1] if cell.endswith("-") and cell[-2:-1].isdigit() else cell


def is_number(cell: str) -> bool:
    bare = _bare(cell)
    return any(pattern.fullmatch(bare) for pattern in _NUMBER.values())


def shown_mark(cells: Cells) -> str | None:
    """The decimal mark of the first cell that can be read in one way only."""
    if isinstance(cells, np.ndarray):
        return None
    marked = cells.filter(pa.array(matching(cells, "[.,]"))).unique()
    return _shown_mark(marked[:10].to_pylist()) or _shown_mark(marked.to_pylist())


def _shown_mark(cells: Iterable[str]) -> str | None:
    for cell in cells:
        if not _EITHER.fullmatch(bare := _bare(cell)):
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
        if self._mark is None and matching(cells, "[.,]").any():
            self._mark = shown_mark(cells) or self._file_mark or self._usual_mark(cells)
        mark = self._mark or "."
        is_plain = matching(cells, _PLAIN[mark])
        plain = pc.ascii_ltrim(cells.filter(pa.array(is_plain)), "+")
        values = np.empty(len(cells))
        values[is_plain] = pc.replace_substring(plain, ",", ".").cast(pa.float64()).to_numpy()
        if is_plain.all():
            return values
        rows = np.flatnonzero(~is_plain)
        others, which = spellings(cells.take(rows))
        numbers = [self._one(cell, mark) for cell in others]
        values[rows] = np.array(numbers, float)[which]
        words = [cell for cell, number in zip(others, numbers, strict=True) if number is None]
        cure = cure_for_words(words)
        is_bad = np.array([number is None for number in numbers])[which]
        for row, place in zip(rows[is_bad].tolist(), which[is_bad].tolist(), strict=True):
            if is_number(cell := others[place]):
                problem = f"{quote(cell)} does not have the column's decimal mark, {mark!r}"
                raise CellError(row, f"{problem}; mend the cell")
            on_bad(row, f"{quote(cell)} is not a number", cure)
        return values

    def _one(self, cell: str, mark: str) -> float | None:
        bare = _bare(cell)
        if _NUMBER[mark].fullmatch(bare):
            return float(re.sub(f"[{_OTHER[mark]} '\u2019]", "", bare).replace(",", "."))
        return np.nan if is_missing(cell) or cell.lower() in self._missing else None

    def _usual_mark(self, cells: Texts) -> str | None:
        """Every mark in the file stands before three digits, as in 1.234."""
        filled = enumerate(cells.fill_null("").to_pylist())
        numbers = [(row, _bare(cell)) for row, cell in filled if is_number(cell)]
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
