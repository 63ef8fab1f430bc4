"""A run of rows, as every format hands it to the reader."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Texts = Sequence[str | None]
"""Cells as they were written. `None` is a field that a JSON record does not have."""
Cells = Texts | NDArray[Any]
Floats = NDArray[np.float64]
Rows = NDArray[np.intp]
OnBadCell = Callable[[int, str, str], None]
"""Receives the row of a cell that holds no value at all, the cause, and the cure."""

_Item = TypeVar("_Item")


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

    @property
    def is_json(self) -> bool:
        return self.delimiter is None and self.unit == "line"

    def column(self, name: str) -> Cells:
        return self.columns[name] if name in self.columns else [None] * len(self.places)

    def place(self, row: int) -> str:
        return f"{self.unit} {self.places[row]}"


class CellError(Exception):
    """A cell leaves its whole column in doubt. The reader adds its line and column."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


def rows_per_table(n_columns: int) -> int:
    """Bounds memory, and leaves the first table enough rows to tell what each column holds."""
    return max(200, min(50_000, 200_000 // max(n_columns, 1)))


def runs(items: Iterable[_Item | None]) -> Iterator[Iterator[_Item]]:
    """The items between a slow pipe's pauses, which are the empty ones."""
    return (filter(None, run) for filled, run in groupby(items, bool) if filled)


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
