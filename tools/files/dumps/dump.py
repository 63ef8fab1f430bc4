"""A file of messages as blocks: through the job's own decoder, or else as a table."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from msgspec import structs

from ....operators.formats.diagnostics import ENOUGH_READINGS
from ....operators.formats.paths import KEY, WHOLE
from ....operators.records import Record
from ....operators.settings import Encoding, Fields, Rules
from ...inference.encodings import find_format
from ...inference.flattening import Flattener
from ...inference.preview import Preview
from ...inference.roles import Roles, find_roles
from ...inference.schema import USUAL, Schema, common_holder
from ...tables.options import NONE, AmbiguityError, FileError, ReadOptions
from ...tables.table import listed, tidy
from ..block import Block
from ..notes import Fault, Notes, SilentNotes
from ..questions import LateSensorCheck, check_channels, check_streams, explain_roles
from ..tabular import TableReader, new_fields_note
from .envelopes import Unwrapper
from .fitting import inferred_fields, job_flags, with_fields, with_flags
from .replay import AS_THEY_COME, Decoding, Replay
from .scanning import MEND, scan

_BATCH_RECORDS, _BATCH_BYTES = 20_000, 4 << 20
_CHECKED_RECORDS = 500
_SAMPLE_SETTINGS = ("value", "values", "channels", "readings")

RecordBatch = tuple[list[Record], bool]
"""Some records, and whether the file ends or pauses after them."""
BlockBatch = tuple[list[Block], bool]


class Dump:
    """`name` is that of the file's only stream. The other arguments are those of `Recording`."""

    def __init__(
        self, name: str, options: ReadOptions, fields: Fields, rules: Rules | None, notes: Notes
    ) -> None:
        self._name, self._options, self._given = name, options, fields
        self._rules, self._notes = rules, notes
        self._unwrapper = Unwrapper()
        self.columns = self.for_job = ""
        self.values: list[str] = []

    def records(self, start: str, pieces: Iterator[str]) -> Iterator[RecordBatch]:
        """The text's messages, as the job would get them from the topic."""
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

    def blocks(self, batches: Iterator[RecordBatch]) -> Iterator[BlockBatch]:
        if (first := next(batches, None)) is None:
            return
        (records, caught_up), batches = first, chain([first], batches)
        encoding = find_format(records, Encoding()).encoding
        flattener = Flattener(records, encoding, self._given, caught_up and len(records) == 1)
        if (table := next(flattener.tables(records), None)) is None:
            list(flattener.tables(records, self._fault))
            self._notes.settle(0)
            raise FileError("there are no samples in it")
        options = with_fields(self._options, self._given, flattener, table)
        roles = find_roles(preview := Preview(table, options), options)
        check_streams(roles, options)
        schema = Schema(flattener, preview, roles, options)
        as_given = self._as_given(records, schema)
        decoding = as_given[0] if as_given else self._fit(records, schema, options)
        if as_given:
            roles = as_given[1]
        elif not roles.values:  # The job has found samples in words such as on and off.
            roles = replace(schema.roles, values=[USUAL.value])
        else:
            roles = schema.roles if decoding else roles
            explain_roles(preview, roles, self._notes.note)
            if coded := listed([name for name in flattener.decimals if name in roles.values]):
                self._notes.note(f"the decimals in {coded} were read with no decimal places")
        self.columns, self.values = roles.summary(), roles.values
        if decoding is None:
            self.for_job = "this was read as a table, since no [fields] make the job read it so"
            reader = TableReader(table, roles, self._name, options, self._notes)
            for records, caught_up in batches:
                for table in flattener.tables(records, self._fault):
                    yield reader.blocks(table), caught_up
            return
        if opened := sorted(self._unwrapper.rewritten):
            self.for_job = f"the job cannot open the base64 in {listed(opened)}, as was done here"
        elif flags := job_flags(decoding.fields, decoding.encoding, self._given, schema):
            self.for_job = f"the job reads such messages alike with {flags}"
        rules = self._rules if as_given and self._rules else AS_THEY_COME
        yield from self._decoded(batches, schema, roles, Replay(decoding, rules, self._notes))

    def _fault(self, line: int, cause: str) -> None:
        self._notes.fault(Fault(line, f"line {line}: {cause}", MEND))

    def _decoding(self, fields: Fields, schema: Schema) -> Decoding:
        encoding, is_named = schema.flattener.encoding, self._options.name
        if schema.roles.stream:
            return Decoding(fields, encoding, stream_prefix=f"{self._name}/" if is_named else None)
        prefix = "" if fields.each and not is_named else None
        return Decoding(fields, encoding, self._name.encode(), True, prefix)

    def _as_given(self, first: list[Record], schema: Schema) -> tuple[Decoding, Roles] | None:
        """The job's own settings, if they are meant for these messages and find samples."""
        is_set = any(getattr(self._given, n) != getattr(USUAL, n) for n in _SAMPLE_SETTINGS)
        if not (is_set or self._rules) or self._options.columns or self._options.exclude:
            return None
        probe = Replay(self._completed(first, schema, ()), AS_THEY_COME, SilentNotes())
        some = first[:_CHECKED_RECORDS]
        probe.blocks(some * (ENOUGH_READINGS // len(some) + 1), True)
        absent = probe.decoder.absent_fields()
        if unknown := [repr(path) for path in absent if path != NONE]:
            self._notes.note(f"[fields] names {listed(unknown)}, which these messages do not have")
        decoding = self._completed(first, schema, absent)
        probe = Replay(decoding, AS_THEY_COME, SilentNotes())
        if not (blocks := probe.blocks(some, True)):
            why = f": {probe.first_letter.detail}" if probe.first_letter else ""
            self._notes.note(f"with its present [fields], the job would find no samples here{why}")
            return None
        channels = list(dict.fromkeys(name for block in blocks for name in block.channels))
        fields, inferred = decoding.fields, schema.roles
        time = [fields.timestamp] if fields.timestamp != USUAL.timestamp else inferred.time
        stream = list(fields.stream_paths) if fields.stream != USUAL.stream else inferred.stream
        values = channels or list(fields.channels) or [fields.value]
        return decoding, Roles(time, stream, values, inferred.suspects)

    def _completed(self, first: list[Record], schema: Schema, absent: tuple[str, ...]) -> Decoding:
        """The job's own settings, with the inferred id and time where a dump has lost Kafka's."""
        options, fields = self._options, with_flags(self._given, self._options)
        found = inferred_fields(schema, fields, options)
        # Any other command writes the messages anew, and leaves the channels to the job.
        changes: dict[str, Any] = {"each": options.each or (fields.each and bool(self._rules))}
        is_unset = fields.stream == USUAL.stream or not set(absent).isdisjoint(fields.stream_paths)
        if options.stream_columns or (is_unset and not any(record.key for record in first)):
            changes["stream"] = found.stream
        is_unset = fields.timestamp == USUAL.timestamp or fields.timestamp in absent
        if options.time_column or (is_unset and not any(record.timestamp_ms for record in first)):
            changes |= {"timestamp": found.timestamp, "timestamp_unit": found.timestamp_unit}
        decoding = self._decoding(fields := structs.replace(fields, **changes), schema)
        return replace(
            decoding,
            key=self._name.encode() if KEY in fields.stream_paths else decoding.key,
            overrides_key=options.stream_columns == (NONE,),
            stream_prefix=decoding.stream_prefix if options.each or options.name else None,
        )

    def _fit(self, first: list[Record], schema: Schema, options: ReadOptions) -> Decoding | None:
        """The inferred settings, if they read the first messages as their table is read."""
        fields = inferred_fields(schema, with_flags(self._given, self._options), self._options)
        decoding, roles, own = self._decoding(fields, schema), schema.roles, self._options
        blocks = Replay(decoding, AS_THEY_COME, decoded := SilentNotes()).blocks(first, True)
        n_excess = decoded.n_faults - len(first) / 20
        if not roles.values and blocks and n_excess <= 0:
            return decoding
        check_channels(schema.preview, roles)
        options, tabular = replace(options, each=fields.each), SilentNotes()
        reader = TableReader(schema.table, roles, self._name, options, tabular)
        is_listed = fields.channels or fields.value == WHOLE
        reader.prefix = schema.flattener.root if is_listed else f"{common_holder(roles.values)}."
        try:
            wanted = reader.blocks(schema.table)
        except AmbiguityError:
            raise
        except FileError:
            wanted = []
        if not blocks or n_excess > tabular.n_faults:
            return None
        # In the job's own layout, its reading holds wherever the two differ, unless a flag objects.
        flags = own.columns, own.exclude, own.each, own.time_unit, own.timezone, own.date_order
        is_own = all(getattr(fields, name) == getattr(USUAL, name) for name in _SAMPLE_SETTINGS[:3])
        is_own &= not any(flags) and len(roles.time) < 2 and _size(blocks) >= _size(wanted)
        is_own &= all(block.stream == tidy(block.stream) for block in blocks)
        return decoding if is_own or _are_alike(wanted, blocks) else None

    def _decoded(
        self, batches: Iterator[RecordBatch], schema: Schema, roles: Roles, replay: Replay
    ) -> Iterator[BlockBatch]:
        flattener, fields, late_sensors = schema.flattener, replay.fields, LateSensorCheck(roles)
        known, before = set(schema.table.columns), list[Record]()
        for records, caught_up in batches:
            n_setbacks = replay.n_setbacks
            blocks = replay.blocks(records, caught_up)
            # A sensor or a field may turn up far down. To look at all would double the time.
            is_odd = roles.suspects and replay.n_setbacks > n_setbacks
            checked = before + records if is_odd else _end_of(records)
            for place, table in enumerate(flattener.tables(checked)):
                times = Preview(table, self._options).times(roles.time)
                late_sensors.check(table, times, place > 0)
                read = () if fields.channels else flattener.columns(table, fields.value)
                known.update(table.aside, read)
                if new := [name for name in table.columns if name not in known]:
                    known.update(new)
                    self._notes.note(new_fields_note(new))
            before = records[-1:]
            yield blocks, caught_up
        yield replay.finish(), True


def _end_of(records: list[Record]) -> list[Record]:
    sizes = np.cumsum([len(record.value or b"") for record in reversed(records)])
    return records[-min(_CHECKED_RECORDS, int(np.searchsorted(sizes, _BATCH_BYTES / 40)) + 1) :]


def _size(blocks: list[Block]) -> int:
    return sum(int(np.isfinite(block.samples).sum()) for block in blocks)


def _are_alike(wanted: list[Block], blocks: list[Block]) -> bool:
    """Whether the blocks start with the wanted ones. A table may end within the records."""
    found = {block.stream: block for block in reversed(blocks)}
    for block in wanted:
        other, length = found.get(block.stream), len(block.samples)
        if other is None or other.channels != block.channels:
            return False
        if not np.array_equal(other.samples[:length], block.samples, equal_nan=True):
            return False
        if block.times is None or other.times is None:
            if block.times is not other.times:
                return False
        elif np.abs(other.times[:length] - block.times).max() > 1:
            return False
    return True
