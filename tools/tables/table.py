"""A run of rows, as every format hands it to the reader."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from .options import AmbiguityError

Texts: TypeAlias = pa.StringArray
"""Cells as they were written, trimmed. A null is a field that a JSON record does not have."""
Cells: TypeAlias = Texts | NDArray[Any]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Rows = NDArray[np.intp]
OnBadCell = Callable[[int, str, str], None]
"""Receives the row of a cell that holds no value at all, the cause, and the cure."""
BadCells = dict[int, tuple[str, str]]
"""The first such cause and cure of each row."""

METADATA = "metadata"
"""In `Table.aside`, a column that says how its record travelled."""
IMPLIED = "implied"
"""There, one that the reader has added. It is no news that it is left out."""
SWITCH = "true or false"
"""There, one whose 0 and 1 were written so."""
SENT = "$time"
"""The column for Kafka's own timestamp."""


class CellError(Exception):
    """A cell leaves its whole column in doubt. The table adds its line and column."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


@dataclass(frozen=True)
class Table:
    """Columns by name, and for each row its place in the file."""

    columns: dict[str, Cells]
    places: Sequence[int]
    unit: str = "line"
    delimiter: str | None = None
    share: float | None = None
    """How much of the file has been read, where its position does not tell."""
    caught_up: bool = False
    """Whether nothing more can be read for now."""
    remarks: Mapping[str, str] = field(default_factory=dict)
    """What the lines around the header say of a column, such as its unit."""
    aside: Mapping[str, str] = field(default_factory=dict)
    """The columns that the format itself marks as no samples, each with what it is."""
    offsets: Floats | None = None
    """Microseconds to add to each row's time: its distance from the start of its block."""
    inner: Set[str] = frozenset()
    """The columns that come from a list in each message, and not from around it."""

    def __len__(self) -> int:
        return len(self.places)

    @property
    def is_json(self) -> bool:
        return self.delimiter is None and self.unit == "line"

    def column(self, name: str) -> Cells:
        return self.columns[name] if name in self.columns else pa.nulls(len(self), pa.string())

    def has(self, name: str) -> Mask:
        """The rows that have the field, even if it is empty."""
        if isinstance(cells := self.column(name), np.ndarray):
            return np.ones(len(self), bool)
        return np.asarray(cells.is_valid().to_numpy(zero_copy_only=False))

    def place(self, row: int) -> str:
        return f"{self.unit} {self.places[row]}"

    def read(self, name: str, read: Callable[[Cells, OnBadCell], Floats], bad: BadCells) -> Floats:
        """A column's values. Its unreadable cells are added to `bad`."""

        def on_bad(row: int, cause: str, cure: str) -> None:
            bad.setdefault(row, (f"{self.place(row)}, column {name}: {cause}", cure))

        try:
            return read(self.column(name), on_bad)
        except CellError as error:
            raise AmbiguityError(f"{self.place(error.row)}, column {name}: {error}") from None


def texts(cells: Sequence[str | None]) -> Texts:
    try:
        return pc.utf8_trim_whitespace(pa.array(cells, pa.string()))
    except UnicodeError:  # JSON can spell half of a surrogate pair.
        return texts([cell and cell.encode(errors="replace").decode() for cell in cells])


def as_texts(cells: Cells) -> Texts:
    if isinstance(cells, np.ndarray):
        return texts([str(cell) if cell == cell else "" for cell in cells])
    return cells.fill_null("")


def matching(cells: Texts, pattern: str) -> Mask:
    """The cells in which RE2 finds the pattern."""
    found = pc.match_substring_regex(cells, pattern).fill_null(False)
    return np.asarray(found.to_numpy(zero_copy_only=False))


def spellings(cells: Cells) -> tuple[list[str], Rows]:
    """The different cells in the order of their first rows, and for each row which it has."""
    encoded = as_texts(cells).dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy().astype(np.intp)


def combined(codes: Iterable[Rows], n_rows: int) -> Rows:
    """A number from 0 for each row, which is the same where all the codes are."""
    result = np.zeros(n_rows, np.intp)
    for each in codes:
        result = np.unique(result * (each.max() + 1) + each, return_inverse=True)[1]
    return result


def groups(codes: Rows) -> Iterator[Rows]:
    """The rows that share a code, in the order of their first."""
    order = np.argsort(codes, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    return iter(sorted(parts, key=lambda rows: int(rows[0])))


def rows_per_table(n_columns: int) -> int:
    """Bounds memory, and leaves the first table enough rows to tell what each column holds."""
    return max(200, min(50_000, 200_000 // max(n_columns, 1)))


def tidy(name: str) -> str:
    """One spelling for names that look the same."""
    return unicodedata.normalize("NFC", name.strip().encode(errors="replace").decode())


def key(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", tidy(name).casefold())


def distinct(names: Sequence[str]) -> list[str]:
    """Column names made unique. One that is empty becomes its number, from 1."""
    result: dict[str, None] = {}
    for number, name in enumerate(names, 1):
        name = " ".join(tidy(name).split()) or str(number)
        while name in result:
            name = f"{name} ({number})"
        result[name] = None
    return list(result)


def quote(cell: object) -> str:
    """A cell as an error shows it."""
    text = str(cell).strip()
    return repr(text if len(text) <= 40 else text[:40] + "...")


def flags(flag: str, values: Iterable[str]) -> str:
    """The flag once for each value, as a shell takes it.

    >>> print(flags("--missing", ["I/O Timeout", "n'a"]))
    --missing 'I/O Timeout' --missing 'n'"'"'a'
    """
    return " ".join("{} '{}'".format(flag, value.replace("'", "'\"'\"'")) for value in values)


def listed(names: Sequence[str], most: int = 12) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)
