"""Each stream's times from one table to the next."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from .options import FileError
from .table import Floats, Rows, Table


class Chronology:
    """Fills in missing times, and looks for signs that the rows are not one stream in order.

    `suspects` are the columns that might name streams.
    """

    def __init__(self, suspects: list[str], counts: Counter[str]) -> None:
        self._suspects, self._counts = suspects, counts
        self._last: dict[str, float] = {}

    def mend(self, stream: str, times: Floats, table: Table, rows: Rows) -> NDArray[np.int64]:
        gaps = np.isnan(times)
        is_new = stream not in self._last
        if gaps.all() and is_new:
            raise FileError(
                f"{table.place(int(rows[0]))}: stream {stream} has no times; "
                "do without them with --time-column none"
            )
        times = np.append(times[~gaps][0] if is_new else self._last[stream], times)
        times = times[np.maximum.accumulate(np.where(np.isnan(times), 0, np.arange(len(times))))]
        self._last[stream] = times[-1]
        steps = np.diff(times)
        self._counts["row(s) have no time, and took that of a neighbour"] += int(gaps.sum())
        self._counts["row(s) go back in time; all were used in the file's order"] += int(
            (steps < 0).sum()
        )
        if is_new:
            self._refuse_mixed_streams(steps[1:], table, rows)
        return np.array(times[1:], np.int64)

    def _refuse_mixed_streams(self, steps: Floats, table: Table, rows: Rows) -> None:
        """Time stands still or goes back just where a column changes: it names streams."""
        stalls = steps <= 0
        for name in self._suspects if stalls.any() else ():
            column = table.column(name)
            cells = np.array([column[row] for row in rows.tolist()], object)
            changes = cells[1:] != cells[:-1]
            explained = changes[stalls].mean() > 0.9 and stalls[changes].mean() > 0.4
            if explained and 2 * len(set(cells)) < len(cells):
                raise FileError(
                    f"times repeat where column {name} changes, so it seems to name streams; "
                    f"say --stream-column {name!r}, or --stream-column none"
                )
