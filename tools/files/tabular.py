"""From tables to blocks, once it is known what each column is for."""

from functools import partial

import numpy as np

from ...core import MAX_CHANNELS
from ..inference.flattening import is_value
from ..inference.roles import Roles
from ..tables.numbers import Numbers, shown_mark
from ..tables.options import FileError, ReadOptions
from ..tables.table import (
    BadCells,
    Floats,
    Mask,
    Rows,
    Table,
    combined,
    groups,
    listed,
    spellings,
    tidy,
)
from ..tables.times import Times
from .block import Block, channel_names
from .notes import IDLE, SKIPPED, Fault, Notes
from .questions import LateSensorCheck
from .time_gaps import TimeGaps

MISSING = "missing value(s) keep their places"


def new_fields_note(fields: list[str]) -> str:
    return f"left out {listed(fields)}, which the first records do not have"


class TableReader:
    """Reads the `first` table and those after it. `name` is that of a file's only stream."""

    def __init__(
        self, first: Table, roles: Roles, name: str, options: ReadOptions, notes: Notes
    ) -> None:
        self._roles, self._name, self._options, self._notes = roles, name, options, notes
        self.prefix = ""
        """What the channels' names leave out of their columns'."""
        self._known = set(first.columns)
        mark = next(filter(None, (shown_mark(first.column(name)) for name in roles.values)), None)
        self._new_numbers = partial(Numbers, options, first.delimiter, mark, notes.note)
        self._numbers = {name: self._new_numbers() for name in roles.values}
        self._times = None
        if roles.time:
            self._times = Times(first, roles.time, options, self._new_numbers(), notes.note)
        self._time_gaps = TimeGaps(notes)
        self._late_sensors = LateSensorCheck(roles)
        self._channels: dict[str, list[str]] = {}
        """Those of each stream that has given numbers. In JSON, each may have its own."""

    def blocks(self, table: Table) -> list[Block]:
        self._meet_new_fields(table)
        columns = list(self._numbers)
        bad: BadCells = {}
        values = np.column_stack([table.read(n, self._numbers[n].read, bad) for n in columns])
        is_text = np.zeros(len(table), bool)
        is_text[list(bad)] = np.isnan(values[list(bad)]).all(axis=1)
        times = self._times.read(table, bad) if self._times else None
        self._late_sensors.check(table, times)
        streams = self._rows_by_stream(table)
        for row in self._drop_texts(streams, is_text):
            bad.pop(row, None)
        is_sound = np.ones(len(table), bool)
        for row, (cause, cure) in sorted(bad.items()):
            # The job sets a faulty message aside whole.
            is_sound[row] = not table.is_json
            outcome = SKIPPED if table.is_json else "it counts as missing"
            self._notes.fault(Fault(table.places[row], cause, cure, outcome))
        present = np.column_stack([table.has(name) for name in columns])
        blocks, places = [], {name: place for place, name in enumerate(columns)}
        for stream, rows in streams.items():
            rows = rows[is_sound[rows]]
            for name, used, own in self._parts(stream, table, rows, present[rows], values):
                samples = values[own[:, None], [places[column] for column in used]]
                self._notes.count(MISSING, int(np.isnan(samples).sum()))
                own_times = None if times is None else self._time_gaps.mend(name, times[own])
                if times is not None and own_times is None:
                    raise FileError(
                        f"{table.place(int(own[0]))}: stream {name} has no times in column "
                        f"{self._roles.time[0]}; do without them with --time-column none"
                    )
                channels = channel_names([column.removeprefix(self.prefix) for column in used])
                blocks.append(Block(name, channels, samples, own_times))
        self._notes.settle(len(table))
        return blocks

    def _meet_new_fields(self, table: Table) -> None:
        """A stream that starts far down may bring channels of its own."""
        new = [name for name in table.columns if name not in self._known]
        self._known.update(new)
        picks = self._options.columns or self._options.exclude
        if all(map(is_value, self._numbers)) and not picks:
            self._numbers |= {name: self._new_numbers() for name in filter(is_value, new)}
        if new := [name for name in new if name not in self._numbers]:
            self._notes.note(new_fields_note(new))

    def _rows_by_stream(self, table: Table) -> dict[str, Rows]:
        if not self._roles.stream:
            return {self._name: np.arange(len(table))}
        labels = [spellings(table.column(name)) for name in self._roles.stream]
        prefix = [self._name] if self._options.name else []
        streams: dict[str, Rows] = {}
        for rows in groups(combined((codes for _, codes in labels), len(table))):
            if any(parts := [tidy(cells[codes[rows[0]]]) for cells, codes in labels]):
                name = "/".join(filter(None, prefix + parts))
                streams[name] = np.union1d(streams[name], rows) if name in streams else rows
                continue
            for row in rows.tolist():
                cause = f"{table.place(row)}, column {self._roles.stream[0]}: it names no stream"
                self._notes.fault(Fault(table.places[row], cause, "fill the cell"))
        return streams

    def _drop_texts(self, streams: dict[str, Rows], is_text: Mask) -> list[int]:
        """Remove the streams that so far send mostly text, if others remain. Returns their rows."""
        young = (name for name in streams if name not in self._channels)
        texts = [name for name in young if is_text[streams[name]].mean() > 0.5]
        if not self._roles.stream or (len(texts) == len(streams) and not self._channels):
            return []
        self._notes.note_texts(texts)
        return [row for name in texts for row in streams.pop(name).tolist()]

    def _parts(
        self, stream: str, table: Table, rows: Rows, present: Mask, values: Floats
    ) -> list[tuple[str, list[str], Rows]]:
        """The name, the columns and the rows of each block that a stream's rows give."""
        columns = list(self._numbers)
        if stream not in self._channels and present.any():
            self._channels[stream] = list(np.array(columns, object)[present.any(axis=0)])
        if self._options.each:
            prefix = f"{stream}/" if self._roles.stream or self._options.name else ""
            names = (column.removeprefix(self.prefix).removeprefix("value.") for column in columns)
            parts = zip(names, columns, present.T, strict=True)
            return [(prefix + name, [own], rows[has]) for name, own, has in parts if has.any()]
        used = self._channels.get(stream, [])
        if len(used) > MAX_CHANNELS:
            cure = "pick some with --column, or make each a stream with --each"
            raise FileError(
                f"a stream takes at most {MAX_CHANNELS} channels, but there are {len(used)} columns"
                f"; {cure if len(rows) > 20 else 'transpose the table, so that a row is a sample'}"
            )
        is_idle = ~present.any(axis=1)
        if is_idle.any():
            self._notes.count(IDLE, int(is_idle.sum()), table.place(int(rows[is_idle][0])))
        rows = rows[~is_idle]
        if len(used) < len(columns):
            others = [place for place, column in enumerate(columns) if column not in used]
            is_foreign = ~np.isnan(values[np.ix_(rows, others)]).all(axis=1)
            for row in rows[is_foreign].tolist():
                cause = f"{table.place(row)}: stream {stream} has other channels than elsewhere"
                self._notes.fault(Fault(table.places[row], cause, "segment them with --each"))
            rows = rows[~is_foreign]
        return [(stream, used, rows)] if len(rows) else []
