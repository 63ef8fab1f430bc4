"""A file as blocks of samples, stream by stream."""

import lzma
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...core import MAX_CHANNELS
from .arrays import npy_tables, parquet_tables
from .delimited import delimited_tables
from .jsonl import OFFSET, is_json, json_tables
from .numbers import Numbers, shown_mark
from .options import FileError, Notify, ReadOptions
from .roles import find_roles, listed
from .source import STDIN, Source, lines
from .table import CellError, Cells, Table, tidy
from .times import Times

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Block:
    """Consecutive samples of one stream."""

    stream: str
    channels: tuple[str, ...]
    """The columns' names; empty for a single channel, or if the file names none."""
    samples: Floats
    """Shape (n, channels), with NaN where a sample is missing."""
    times: NDArray[np.int64] | None
    """Microseconds since 1970 in UTC, if the file has times."""


class Recording:
    """Iterate over it once. It holds a bounded number of rows at a time.

    Whatever the reader assumes or leaves out goes to `notify`, each thing once.
    """

    def __init__(self, path: str, options: ReadOptions, notify: Notify) -> None:
        self._path, self._options, self._report = path, options, notify
        self._label = "standard input" if path == STDIN else path
        stem = Path(path.removesuffix(".gz").removesuffix(".bz2").removesuffix(".xz")).stem
        stem = stem.encode(errors="surrogateescape").decode(errors="replace")
        self._name = tidy(options.name or ("stdin" if path == STDIN else stem))
        self._said: set[str] = set()
        self._channels: dict[str, NDArray[np.bool_]] = {}
        self._last_times: dict[str, float] = {}
        self._counts: Counter[str] = Counter()
        self.share_read: float | None = None
        """How far into the file the newest block reaches, from 0 to 1, if that is known."""

    def __iter__(self) -> Iterator[Block]:
        try:
            with ExitStack() as stack:
                source = Source(self._path, stack)
                tables = self._tables(source)
                if (first := next(tables, None)) is None:
                    raise FileError("there are no samples in it")
                self._prepare(first)
                for table in chain([first], tables):
                    self.share_read = table.share or source.share_read()
                    yield from self._blocks(table)
        except (FileError, OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            cause = getattr(error, "strerror", None) or error
            raise FileError(f"{self._label}: {cause}") from None
        for what, count in self._counts.items():
            if count:
                self._notify(f"{count:,} {what}")

    def _notify(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self._report(f"{self._label}: {message}")

    def _tables(self, source: Source) -> Iterator[Table]:
        if source.head.startswith(b"\x93NUMPY"):
            return npy_tables(source.on_disk())
        if source.head.startswith(b"PAR1"):
            return parquet_tables(source.on_disk())
        if source.head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise FileError("this is a workbook or an archive; save the data in it as CSV or .npy")
        pieces = source.text(self._options.encoding, self._notify)
        start = next(pieces, "")
        if not start.strip():
            raise FileError("it is empty")
        if is_json(start):
            return json_tables(chain([start], pieces))
        return delimited_tables(lines(chain([start], pieces)), self._options, self._notify)

    def _prepare(self, table: Table) -> None:
        self._roles = roles = find_roles(table, self._options, self._notify)
        self._known = set(table.columns) | {OFFSET}
        texts = (table.columns[name] for name in roles.values)
        mark = shown_mark(chain(*(cells for cells in texts if not isinstance(cells, np.ndarray))))
        self._numbers = {
            name: Numbers(self._options, table.delimiter, mark, self._notify)
            for name in roles.values + roles.time
        }
        if roles.time:
            self._times = Times(roles.time[0], self._options, self._numbers[roles.time[0]])

    def _read(self, table: Table, name: str, read: Callable[[Cells], Floats]) -> Floats:
        try:
            return read(_column(table, name))
        except CellError as error:
            raise FileError(f"{table.place(error.row)}, column {name}: {error}") from None
        except FileError as error:
            raise FileError(f"column {name}: {error}") from None

    def _read_times(self, table: Table) -> Floats | None:
        if not self._roles.time:
            return None
        date, *clock = self._roles.time

        def read(cells: Cells) -> Floats:
            if clock:
                pairs = zip(cells, _column(table, clock[0]), strict=True)
                cells = [
                    f"{str(day).strip()} {time}" if day and time else None for day, time in pairs
                ]
            return self._times.read(cells)

        times = self._read(table, date, read)
        if table.delimiter is None and OFFSET in table.columns:
            times += np.round([1000 * float(cell or 0) for cell in table.columns[OFFSET]])
        return times

    def _rows_by_stream(self, table: Table) -> dict[str, NDArray[np.intp]]:
        if not self._roles.stream:
            return {self._name: np.arange(len(table.places))}
        by_cells: dict[tuple[object, ...], list[int]] = {}
        columns = (_column(table, name) for name in self._roles.stream)
        for row, cells in enumerate(zip(*columns, strict=True)):
            by_cells.setdefault(cells, []).append(row)
        by_name: dict[str, list[int]] = {}
        for cells, rows in by_cells.items():
            parts = [tidy(str(cell)) for cell in cells if cell is not None and cell == cell]
            if not any(parts):
                raise FileError(
                    f"{table.place(rows[0])}, column {self._roles.stream[0]}: the row names no "
                    "stream; fill the cell, or read all rows as one with --stream-column none"
                )
            prefix = [self._name] if self._options.name else []
            by_name.setdefault("/".join(filter(None, prefix + parts)), []).extend(rows)
        return {name: np.sort(rows) for name, rows in by_name.items()}

    def _blocks(self, table: Table) -> Iterator[Block]:
        if new := [name for name in table.columns if name not in self._known]:
            self._known.update(new)
            self._notify(f"left out {listed(new)}, which the first records do not have")
        columns = self._roles.values
        values = np.column_stack([self._read(table, n, self._numbers[n].read) for n in columns])
        present = np.column_stack([_present(_column(table, name)) for name in columns])
        self._counts["missing value(s) keep their places"] += int(np.isnan(values[present]).sum())
        all_times = self._read_times(table)
        names = np.array([name.removeprefix("value.") for name in columns])
        for stream, rows in self._rows_by_stream(table).items():
            times = None if all_times is None else self._mend(stream, all_times[rows], table, rows)
            if self._options.each:
                prefix = f"{stream}/" if self._roles.stream or self._options.name else ""
                for i, name in enumerate(names):
                    if (own := present[rows, i]).any():
                        own_times = None if times is None else times[own]
                        yield Block(prefix + name, (), values[rows[own], i, None], own_times)
            elif (used := self._used(stream, present[rows].any(axis=0), table, rows)).any():
                channels = tuple(names[used].tolist())
                # Unnamed channels count from 0, as they do in the library and the job.
                if len(channels) == 1 or channels == tuple(map(str, range(1, len(channels) + 1))):
                    channels = ()
                yield Block(stream, channels, values[rows][:, used], times)

    def _used(
        self, stream: str, present: NDArray[np.bool_], table: Table, rows: NDArray[np.intp]
    ) -> NDArray[np.bool_]:
        """A stream's channels are the fields that its first records have."""
        if stream not in self._channels and not present.any():
            self._notify(f"left out rows of {stream} that have none of the columns in use")
            return present
        used = self._channels.setdefault(stream, present)
        if (present & ~used).any():
            raise FileError(
                f"from {table.place(int(rows[0]))} on, stream {stream} has more channels than "
                "before; pick some with --column, or segment them apart with --each"
            )
        if used.sum() > MAX_CHANNELS:
            raise FileError(
                f"a stream takes at most {MAX_CHANNELS} channels, but there are {used.sum()} "
                "columns; put a sample on each row, pick some with --column, or use --each"
            )
        return used

    def _mend(
        self, stream: str, times: Floats, table: Table, rows: NDArray[np.intp]
    ) -> NDArray[np.int64]:
        """Fill in missing times, and look for signs that the rows are not one stream in order."""
        gaps = np.isnan(times)
        if gaps.all() and stream not in self._last_times:
            raise FileError(
                f"{table.place(int(rows[0]))}: stream {stream} has no times; "
                "do without them with --time-column none"
            )
        is_new = stream not in self._last_times
        times = np.append(times[~gaps][0] if is_new else self._last_times[stream], times)
        times = times[np.maximum.accumulate(np.where(np.isnan(times), 0, np.arange(len(times))))]
        self._last_times[stream] = times[-1]
        steps = np.diff(times)
        self._counts["row(s) have no time, and took that of a neighbour"] += int(gaps.sum())
        self._counts["row(s) go back in time; all were used in the file's order"] += int(
            (steps < 0).sum()
        )
        if is_new and not self._options.stream_columns:
            self._refuse_mixed_streams(steps[1:], table, rows)
        return np.array(times[1:], np.int64)

    def _refuse_mixed_streams(self, steps: Floats, table: Table, rows: NDArray[np.intp]) -> None:
        """Time stands still or goes back just where some text changes: that text names streams."""
        stalls = steps <= 0
        for name in self._roles.text:
            cells = np.array(_column(table, name), object)[rows]
            changes = cells[1:] != cells[:-1]
            explained = stalls.any() and changes[stalls].mean() > 0.9
            if explained and stalls[changes].mean() > 0.4 and 2 * len(set(cells)) < len(cells):
                raise FileError(
                    f"times repeat where column {name} changes, so it seems to name streams; "
                    f"say --stream-column {name!r}, or --stream-column none"
                )


def _column(table: Table, name: str) -> Cells:
    return table.columns[name] if name in table.columns else [None] * len(table.places)


def _present(cells: Cells) -> NDArray[np.bool_]:
    if isinstance(cells, np.ndarray) or None not in cells:
        return np.ones(len(cells), bool)
    return np.array([cell is not None for cell in cells])
