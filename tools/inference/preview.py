"""A table's cells, roughly read: enough to see what each column holds."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Literal

import numpy as np

from ..tables.dates import is_clock, is_time
from ..tables.numbers import Numbers, is_missing, is_number, shown_mark
from ..tables.options import FileError, ReadOptions
from ..tables.table import CellError, Floats, Mask, Rows, Table, combined, spellings
from ..tables.times import Times

Content = Literal["empty", "number", "time", "clock", "text"]

_YEAR_2000, _YEAR_2100 = 946_684_800, 4_102_444_800


class Preview:
    """Each answer is worked out once, when it is first asked for."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.table, self._options = table, options
        self._missing = {text.strip().lower() for text in options.missing}
        self.spellings = cache(lambda name: spellings(table.column(name)))
        self.content = cache(self._content)
        self.numbers = cache(self._numbers)

    def codes(self, name: str) -> Rows:
        return self.spellings(name)[1]

    def groups(self, names: Sequence[str]) -> Rows:
        """A number from 0 for each row, which is the same where all these columns are."""
        return combined(map(self.codes, names), len(self.table))

    def filled(self, name: str) -> Mask:
        cells, codes = self.spellings(name)
        return np.asarray(codes != (cells.index("") if "" in cells else -1))

    def times(self, names: Sequence[str]) -> Floats | None:
        """The times in a column, or in a date and a time of day, with nothing said about them."""
        if not names:
            return None
        numbers = Numbers(self._options, None, None, lambda message: None)
        try:
            reader = Times(self.table, names, self._options, numbers, lambda message: None)
            return reader.read(self.table, {})
        except FileError:  # It is raised again when the column is read in earnest.
            return None

    def known(self, name: str) -> Floats:
        """The numbers, without the missing ones."""
        numbers = self.numbers(name)
        return np.asarray(numbers[~np.isnan(numbers)])

    def is_whole(self, name: str) -> bool:
        return self.content(name) == "number" and not (self.known(name) % 1).any()

    def is_constant(self, name: str) -> bool:
        return len(self.spellings(name)[0]) == 1

    def is_epoch(self, name: str) -> bool:
        """Whether its numbers are times of this century, in some unit."""
        if self.content(name) != "number" or not len(known := self.known(name)):
            return False
        return any(
            np.mean((known > _YEAR_2000 * unit) & (known < _YEAR_2100 * unit)) > 0.9
            for unit in (1, 1e3, 1e6, 1e9)
        )

    def texts(self, name: str) -> list[str]:
        """Up to a hundred cells, from all over, that are not missing."""
        cells, codes = self.spellings(name)

        def is_filled(cell: str) -> bool:
            return not is_missing(cell) and cell.lower() not in self._missing

        if len(cells) < 1000:
            codes = codes[np.array(list(map(is_filled, cells)))[codes]]
        else:
            codes = codes[self.filled(name)]
        # Unevenly spaced, since sensors take turns.
        some = np.random.default_rng(0).choice(codes, min(len(codes), 100), replace=False)
        return list(filter(is_filled, map(cells.__getitem__, some.tolist())))

    def _content(self, name: str) -> Content:
        if isinstance(cells := self.table.column(name), np.ndarray):
            if cells.dtype.kind == "f" and np.isnan(cells).all():
                return "empty"
            return "time" if cells.dtype.kind == "M" else "number"
        if not (sample := self.texts(name)):
            return "empty"
        if 2 * sum(map(is_number, sample)) >= len(sample):
            return "number"
        if 2 * sum(map(is_clock, sample)) > len(sample):
            return "clock"
        return "time" if 2 * sum(map(is_time, sample)) > len(sample) else "text"

    def _numbers(self, name: str) -> Floats:
        cells = self.table.column(name)
        mark = self._options.decimal or ("comma" if shown_mark(cells) == "," else "point")
        reader = Numbers(replace(self._options, decimal=mark), None, None, lambda message: None)
        try:
            # Within these bounds, no sum or difference overflows.
            return reader.read(cells, lambda row, cause, cure: None).clip(-1e150, 1e150)
        except CellError:  # It is named when the column is read in earnest.
            return np.full(len(cells), np.nan)


def steps_within(values: Floats, streams: Rows) -> Floats:
    """From each number to the next of its stream."""
    rows = np.flatnonzero(~np.isnan(values))
    rows = rows[np.argsort(streams[rows], kind="stable")]
    return np.asarray(np.diff(values[rows])[np.diff(streams[rows]) == 0])


def is_linear(steps: Floats) -> bool:
    """Whether they rise at one pace, but for rounding and a few jumps."""
    if len(steps) < 20 or not 0 < (usual := np.median(steps)) < np.inf:
        return False
    return bool(np.mean(np.abs(steps - usual) <= 0.15 * usual) > 0.98)
