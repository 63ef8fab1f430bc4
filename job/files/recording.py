"""A file as blocks of samples, stream by stream."""

import lzma
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...operators.settings import Fields
from .channels import Channels
from .chronology import Chronology
from .faults import SKIPPED, Fault, Faults
from .names import is_value
from .numbers import Numbers, shown_mark
from .options import FileError, Notify, ReadOptions
from .readers.arrays import npy_tables, parquet_tables
from .readers.delimited import delimited_tables
from .readers.jsonl import OFFSET, is_json, json_tables
from .roles import find_roles, listed
from .source import STDIN, Source, lines
from .table import CellError, Cells, Floats, OnBadCell, Rows, Table, tidy
from .times import Times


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
    caught_up: bool = False
    """Whether the next block may be long in coming, so that nothing should wait for it."""


class Recording:
    """Iterate over it once. It holds a bounded number of rows at a time.

    Whatever the reader assumes or leaves out goes to `notify`, each thing once. JSON records
    may have a job's own `fields`.
    """

    def __init__(
        self, path: str, options: ReadOptions, notify: Notify, fields: Fields | None = None
    ) -> None:
        self._path, self._options, self._report = path, options, notify
        self._fields = fields or Fields()
        self._label = "standard input" if path == STDIN else path
        stem = Path(path.removesuffix(".gz").removesuffix(".bz2").removesuffix(".xz")).stem
        stem = stem.encode(errors="surrogateescape").decode(errors="replace")
        self._name = tidy(options.name or ("stdin" if path == STDIN else stem))
        self._said: set[str] = set()
        self._counts: Counter[str] = Counter()
        self._faults = Faults(options.strict, self._notify)
        self._channels = Channels(self._faults, self._counts)
        self.share_read: float | None = None
        """How far into the file the newest block reaches, from 0 to 1, if that is known."""

    def __iter__(self) -> Iterator[Block]:
        try:
            with ExitStack() as stack:
                source = Source(self._path, stack)
                tables = self._tables(source)
                if (first := next(tables, None)) is None:
                    self._faults.finish()
                    raise FileError("there are no samples in it")
                self._prepare(first)
                for table in chain([first], tables):
                    self.share_read = table.share or source.share_read()
                    blocks = list(self._blocks(table))
                    self._faults.settle(len(table.places))
                    yield from blocks[:-1]
                    yield from (replace(last, caught_up=table.caught_up) for last in blocks[-1:])
                self._faults.finish()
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
        pieces = chain([start], pieces)
        if not is_json(start):
            return delimited_tables(lines(pieces), self._options, self._notify, self._faults)
        if (unit := self._fields.timestamp_unit) != "auto":
            self._options = replace(self._options, time_unit=self._options.time_unit or unit)
        return json_tables(pieces, self._fields, self._faults)

    def _prepare(self, table: Table) -> None:
        self._roles = roles = find_roles(table, self._options, self._notify)
        self._known = set(table.columns) | {OFFSET}
        texts = (table.columns[name] for name in roles.values)
        mark = shown_mark(chain(*(cells for cells in texts if not isinstance(cells, np.ndarray))))
        self._numbers = {
            name: Numbers(self._options, table.delimiter, mark, self._notify)
            for name in roles.values
        }
        if roles.time:
            numbers = Numbers(self._options, table.delimiter, mark, self._notify)
            self._times = Times(roles.time[0], self._options, numbers, self._notify)
        self._chronology = Chronology(roles.suspects, self._counts)

    def _meet_new_fields(self, table: Table) -> None:
        """A stream that starts far down may bring channels of its own."""
        new = [name for name in table.columns if name not in self._known]
        self._known.update(new)
        if all(map(is_value, self._numbers)) and not (
            self._options.columns or self._options.exclude
        ):
            for name in filter(is_value, new):
                self._numbers[name] = Numbers(self._options, None, None, self._notify)
        if new := [name for name in new if name not in self._numbers]:
            self._notify(f"left out {listed(new)}, which the first records do not have")

    def _read(
        self, table: Table, name: str, read: Callable[[Cells, OnBadCell], Floats], bad: set[int]
    ) -> Floats:
        """A column, with the rows of its unreadable cells added to `bad`."""

        def on_bad(row: int, cause: str, cure: str) -> None:
            if row not in bad:
                bad.add(row)
                outcome = SKIPPED if table.is_json else "it counts as missing"
                cause = f"{table.place(row)}, column {name}: {cause}"
                self._faults.add(Fault(table.places[row], cause, cure, outcome))

        try:
            return read(table.column(name), on_bad)
        except CellError as error:
            raise FileError(f"{table.place(error.row)}, column {name}: {error}") from None

    def _read_times(self, table: Table, bad: set[int]) -> Floats | None:
        if not self._roles.time:
            return None
        date, *clock = self._roles.time

        def read(cells: Cells, on_bad: OnBadCell) -> Floats:
            if clock:
                pairs = zip(cells, table.column(clock[0]), strict=True)
                cells = [
                    f"{str(day).strip()} {time}" if day and time else None for day, time in pairs
                ]
            return self._times.read(cells, on_bad)

        times = self._read(table, date, read, bad)
        if table.is_json and OFFSET in table.columns:
            offsets = Numbers(ReadOptions(decimal="point"), None, None, self._notify)
            times += np.round(1000 * np.nan_to_num(self._read(table, OFFSET, offsets.read, bad)))
        return times

    def _rows_by_stream(self, table: Table, skipped: set[int]) -> dict[str, Rows]:
        if not self._roles.stream:
            return {self._name: np.delete(np.arange(len(table.places)), list(skipped))}
        by_cells: dict[tuple[object, ...], list[int]] = {}
        for row, cells in enumerate(zip(*map(table.column, self._roles.stream), strict=True)):
            if row not in skipped:
                by_cells.setdefault(cells, []).append(row)
        prefix = [self._name] if self._options.name else []
        by_name: dict[str, list[int]] = {}
        for cells, rows in by_cells.items():
            parts = [tidy(str(cell)) for cell in cells if cell is not None and cell == cell]
            if any(parts):
                by_name.setdefault("/".join(filter(None, prefix + parts)), []).extend(rows)
                continue
            for row in rows:
                cause = f"{table.place(row)}, column {self._roles.stream[0]}: it names no stream"
                cure = "fill the cell, or read all rows as one with --stream-column none"
                self._faults.add(Fault(table.places[row], cause, cure))
        return {name: np.sort(rows) for name, rows in by_name.items()}

    def _blocks(self, table: Table) -> Iterator[Block]:
        self._meet_new_fields(table)
        columns = list(self._numbers)
        bad: set[int] = set()
        values = np.column_stack(
            [self._read(table, n, self._numbers[n].read, bad) for n in columns]
        )
        all_times = self._read_times(table, bad)
        present = np.column_stack([_present(table.column(name)) for name in columns])
        names = np.array([name.removeprefix("value.") for name in columns])

        def block(stream: str, used: NDArray[np.bool_], rows: Rows) -> Block:
            samples, times = values[np.ix_(rows, used)], None
            self._counts["missing value(s) keep their places"] += int(np.isnan(samples).sum())
            if all_times is not None:
                times = self._chronology.mend(stream, all_times[rows], table, rows)
            channels = tuple(names[used].tolist())
            # Unnamed channels count from 0, as they do in the library and the job.
            if len(channels) == 1 or channels == tuple(map(str, range(1, len(channels) + 1))):
                channels = ()
            return Block(stream, channels, samples, times)

        # The job sets a faulty message aside whole.
        for stream, rows in self._rows_by_stream(table, bad if table.is_json else set()).items():
            if not self._options.each:
                filled = ~np.isnan(values[rows])
                used, rows = self._channels.select(
                    stream, columns, present[rows], filled, table, rows
                )
                if len(rows):
                    yield block(stream, used, rows)
                continue
            prefix = f"{stream}/" if self._roles.stream or self._options.name else ""
            for i, name in enumerate(names):
                if len(own := rows[present[rows, i]]):
                    yield block(prefix + name, np.arange(len(names)) == i, own)


def _present(cells: Cells) -> NDArray[np.bool_]:
    if isinstance(cells, np.ndarray) or None not in cells:
        return np.ones(len(cells), bool)
    return np.array([cell is not None for cell in cells])
