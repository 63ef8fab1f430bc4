"""A file of messages as blocks: through the job's own decoder, or else as a table."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
from msgspec import structs

from ....operators.formats.diagnostics import ENOUGH_READINGS
from ....operators.formats.line_protocol import is_line
from ....operators.records import Record
from ....operators.settings import Encoding, Fields, Rules
from ...tables.options import AmbiguityError, FileError, ReadOptions
from ...tables.table import Table, listed
from ..block import Block
from ..notes import Notes, SilentNotes
from ..roles.choice import Roles, find_axes, find_roles, rough_times
from ..roles.preview import Preview
from ..roles.streams import Lookout
from ..tabular import TableReader, new_fields_note
from .envelopes import Unwrapper
from .fitting import USUAL, Fitter, job_flags, with_fields, with_flags
from .replay import AS_THEY_COME, Decoding, Replay, quiet_decoder
from .scanning import scan
from .tabulation import Tabulator

_BATCH_RECORDS, _BATCH_BYTES = 20_000, 4 << 20
_CHECKED_RECORDS = 500

RecordBatch = tuple[list[Record], bool]
"""Some records, and whether the file ends or pauses after them."""


class Dump:
    """`name` is that of the file's only stream. The other arguments are those of `Recording`."""

    def __init__(
        self, name: str, options: ReadOptions, fields: Fields, rules: Rules | None, notes: Notes
    ) -> None:
        self._name, self._options, self._given = name, options, fields
        self._rules, self._notes = rules, notes
        self._unwrapper = Unwrapper()
        self.columns = self.for_job = ""

    def batches(self, start: str, pieces: Iterator[str]) -> Iterator[tuple[list[Block], bool]]:
        batches = self._records(start, pieces)
        if (first := next(batches, None)) is None:
            return
        records, caught_up = first
        payloads = [record.value.partition(b"\n")[0] for record in records[:20] if record.value]
        has_lines = 2 * sum(map(is_line, payloads)) > len(payloads)
        encoding = Encoding(format="line-protocol" if has_lines else "json")
        tabulator = Tabulator(records, encoding.format, caught_up and len(records) == 1)
        table = next(tabulator.tables(records, SilentNotes()), Table({}, []))
        root = "payload." * tabulator.is_wrapped
        options = with_fields(self._options, self._given, table, root)
        fitter = Fitter(records, tabulator, encoding, self._name, self._options)
        as_given = self._as_given(fitter, table, options)
        decoding, roles = as_given or self._fit(fitter, table, options)
        self.columns, batches = roles.summary(), chain([first], batches)
        if decoding is None:
            self.for_job = "this was read as a table, since no [fields] make the job read it so"
            yield from self._as_tables(batches, tabulator, table, roles, options)
            return
        if opened := sorted(self._unwrapper.rewritten):
            self.for_job = f"the job cannot open the base64 in {listed(opened)}, as was done here"
        elif flags := job_flags(decoding, self._given, table):
            self.for_job = f"the job reads such messages alike with {flags}"
        rules = self._rules if as_given and self._rules else AS_THEY_COME
        yield from self._decoded(batches, tabulator, table, roles, decoding, rules)

    def _records(self, start: str, pieces: Iterator[str]) -> Iterator[RecordBatch]:
        records: list[Record] = []
        size = 0
        for scanned in chain(scan(start, pieces, self._notes), [None]):
            # A full batch waits for the next record, so that the last is known as such.
            if records and (not scanned or len(records) >= _BATCH_RECORDS or size >= _BATCH_BYTES):
                yield records, not scanned
                records, size = [], 0
            if scanned:
                records.append(self._unwrapper.open(*scanned))
                size += len(records[-1].value or b"")

    def _as_given(
        self, fitter: Fitter, table: Table, options: ReadOptions
    ) -> tuple[Decoding, Roles] | None:
        """The job's own settings, if they are meant for these messages and find samples."""
        given = self._given
        places = ("value", "values", "channels", "readings")
        is_set = any(getattr(given, name) != getattr(USUAL, name) for name in places)
        if not (is_set or self._rules) or options.columns or options.exclude or not table:
            return None
        # Any other command writes the messages anew, and leaves the channels to the job.
        each = given.each and bool(self._rules)
        fields = with_flags(structs.replace(given, each=each), self._options)
        axes = find_axes(Preview(table, options), options)
        probe = Replay(fitter.as_given(fields, axes, ()), AS_THEY_COME, SilentNotes())
        some = fitter.first[:_CHECKED_RECORDS]
        probe.blocks(some * (ENOUGH_READINGS // len(some) + 1), True)
        with quiet_decoder():
            absent = probe.decoder.absent_fields()
        if unknown := [repr(path) for path in absent if path != "none"]:
            self._notes.note(f"[fields] names {listed(unknown)}, which these messages do not have")
        decoding = fitter.as_given(fields, axes, absent)
        probe = Replay(decoding, AS_THEY_COME, SilentNotes())
        if not (blocks := probe.blocks(some, True)):
            why = f": {probe.first_letter.detail}" if probe.first_letter else ""
            self._notes.note(f"with its present [fields], the job would find no samples here{why}")
            return None
        channels = list(dict.fromkeys(name for block in blocks for name in block.channels))
        fields = decoding.fields
        time = [fields.timestamp] if fields.timestamp != USUAL.timestamp else axes.time
        stream = list(fields.stream_paths) if fields.stream != USUAL.stream else axes.stream
        values = channels or list(fields.channels) or [fields.value]
        return decoding, Roles(time, stream, values, axes.suspects)

    def _fit(
        self, fitter: Fitter, table: Table, options: ReadOptions
    ) -> tuple[Decoding | None, Roles]:
        """The settings that read the messages as their table is read, if there are any."""
        fields = with_flags(self._given, self._options)
        if not table:
            list(fitter.tabulator.tables(fitter.first, self._notes))
            self._notes.settle(0)
            raise FileError("there are no samples in it")
        try:
            roles = find_roles(table, options, self._notes.note)
        except AmbiguityError:
            raise
        except FileError:
            # The job reads some words as numbers, such as on and off.
            roles = replace(find_axes(Preview(table, options), options), values=["value"])
            is_usual = "value" in table.columns and not options.columns
            if is_usual and (decoding := fitter.fit(fields, roles, None)):
                return decoding, roles
            raise
        notes = SilentNotes()
        try:
            wanted = TableReader(table, roles, self._name, options, notes).blocks(table)
        except AmbiguityError:
            raise
        except FileError:
            wanted = []
        return fitter.fit(fields, roles, wanted or None, notes.n_faults), roles

    def _as_tables(
        self,
        batches: Iterator[RecordBatch],
        tabulator: Tabulator,
        first: Table,
        roles: Roles,
        options: ReadOptions,
    ) -> Iterator[tuple[list[Block], bool]]:
        reader = TableReader(first, roles, self._name, options, self._notes)
        for records, caught_up in batches:
            for table in tabulator.tables(records, self._notes):
                yield reader.blocks(table), caught_up

    def _decoded(
        self,
        batches: Iterator[RecordBatch],
        tabulator: Tabulator,
        first: Table,
        roles: Roles,
        decoding: Decoding,
        rules: Rules,
    ) -> Iterator[tuple[list[Block], bool]]:
        replay = Replay(decoding, rules, self._notes)
        lookout = Lookout(roles.stream, roles.suspects, roles.values)
        known, before = set(first.columns), list[Record]()
        for records, caught_up in batches:
            n_setbacks = replay.n_setbacks
            blocks = replay.blocks(records, caught_up)
            # A sensor or a field may turn up far down. To look at all would double the time.
            is_odd = roles.suspects and replay.n_setbacks > n_setbacks
            checked = before + records if is_odd else _end_of(records)
            for place, table in enumerate(tabulator.tables(checked, SilentNotes())):
                lookout.check(table, rough_times(table, roles.time, self._options), place > 0)
                new = [n for n in table.columns if n not in known and n not in table.aside]
                known.update(new)
                if new := [name for name in new if not decoding.takes_whole(name)]:
                    self._notes.note(new_fields_note(new))
            before = records[-1:]
            yield blocks, caught_up
        yield replay.finish(), True


def _end_of(records: list[Record]) -> list[Record]:
    sizes = np.cumsum([len(record.value or b"") for record in reversed(records)])
    return records[-min(_CHECKED_RECORDS, int(np.searchsorted(sizes, _BATCH_BYTES / 40)) + 1) :]
