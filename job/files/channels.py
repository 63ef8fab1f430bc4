"""Which columns are a stream's channels. In JSON, each stream may have fields of its own."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from ...core import MAX_CHANNELS
from .faults import Fault, Faults
from .names import is_value
from .options import FileError
from .table import Rows, Table

Mask = NDArray[np.bool_]


class Channels:
    """A stream's channels are the fields that its first records have."""

    def __init__(self, faults: Faults, counts: Counter[str]) -> None:
        self._faults, self._counts = faults, counts
        self._used: dict[str, set[str]] = {}

    def select(
        self, stream: str, columns: list[str], present: Mask, filled: Mask, table: Table, rows: Rows
    ) -> tuple[Mask, Rows]:
        """The stream's columns, and those of its rows that are samples.

        `present` and `filled` tell for each of its rows which fields are there, and not null.
        """
        messages = table.is_json and all(map(is_value, columns))
        if stream not in self._used and present.any():
            fields = _usual_fields(present, filled) if messages else present.any(axis=0)
            self._used[stream] = {name for name, has in zip(columns, fields, strict=True) if has}
        used = np.array([name in self._used.get(stream, ()) for name in columns])
        if used.sum() > MAX_CHANNELS:
            raise FileError(
                f"a stream takes at most {MAX_CHANNELS} channels, but there are {used.sum()} "
                "columns; put a sample on each row, pick some with --column, or use --each"
            )
        foreign = filled[:, ~used].any(axis=1)
        for row in rows[foreign].tolist():
            cause = f"{table.place(row)}: stream {stream} has other channels than elsewhere"
            cure = "pick some with --column, or segment them apart with --each"
            self._faults.add(Fault(table.places[row], cause, cure))
        # As in the job, a message with a null is a missing sample, and one with no value is none.
        idle = np.full(len(rows), not used.any())
        if messages:
            null = [cell == "" for cell in map(table.column("value").__getitem__, rows.tolist())]
            idle |= ~(present.any(axis=1) | null)
        self._counts["record(s) hold no sample, and were skipped"] += int(idle.sum())
        return used, rows[~(foreign | idle)]


def _usual_fields(present: Mask, filled: Mask) -> Mask:
    """The fields of all records that share one with the commonest kind of record."""
    kinds = present[filled.any(axis=1)] if filled.any() else present[present.any(axis=1)]
    if (kinds != kinds[0]).any():
        kinds, counts = np.unique(kinds, axis=0, return_counts=True)
        kinds = kinds[kinds[:, kinds[counts.argmax()]].any(axis=1)]
    return np.asarray(kinds.any(axis=0))
