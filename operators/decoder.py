"""Turns a batch of records into a block of readings for each stream."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from msgspec import Struct, msgpack

from .messages import DeadLetter, Rejection
from .parsing import Samples, parse_block, parse_json, parse_name, parse_number, parse_sample
from .records import Block, Reading, Record, Run
from .settings import Fields
from .timestamps import EARLIEST, LATEST, parse_time

# Each block costs as much as a hundred samples, so small ones are held back while they can grow.
HELD_BYTES = 40 << 20
FULL_BLOCK_BYTES = 256 << 10
# A checkpoint waits for all that is held, so a dense message counts as larger than it is.
_BYTES_PER_NUMBER = 25

_ABSENT: Any = object()
# The fields of a message that is a bare number.
_BARE: dict[str, Any] = {}

_Message = dict[str, Any]

_pack_into = msgpack.Encoder().encode_into


class Undecodable(Struct):
    """The records of a batch that gave no reading."""

    letters: list[DeadLetter] = []
    tombstones: int = 0


class _Group(Struct, gc=False):
    """A block in the making. ``numbers`` counts those outside runs."""

    readings: list[Reading | Run]
    records: bytearray
    numbers: int = 0

    @property
    def size(self) -> int:
        return len(self.records) + _BYTES_PER_NUMBER * self.numbers


class Decoder:
    """Reads messages whose parts lie where ``fields`` says. No input makes it raise.

    >>> blocks, _ = Decoder(Fields()).decode([Record(b"0.5", key=b"pump-7")])
    >>> [(stream, block.readings[0].values) for stream, block in blocks]
    [('pump-7', [0.5])]
    """

    def __init__(self, fields: Fields) -> None:
        self._fields = fields
        self._groups: dict[str, _Group] = {}
        paths = (fields.stream, fields.timestamp, fields.value, fields.values, fields.interval_ms)
        self._nested = {p: p.split(".") for p in (*paths, fields.end, *fields.channels) if "." in p}

    def decode(
        self, records: Iterable[Record], *, hold: bool = False
    ) -> tuple[list[tuple[str, Block]], Undecodable]:
        """Group the readings by stream, in order. With ``hold``, some wait for the next call."""
        blocks: list[tuple[str, Block]] = []
        undecodable, fields, groups = Undecodable(), self._fields, self._groups
        for record in records:
            if record.value is None:
                undecodable.tombstones += 1
                continue
            stream = None
            try:
                parsed = parse_json(record.value)
                message = parsed if type(parsed) is dict else _BARE
                if self._nested:
                    message = self._lift(message)
                name = message.get(fields.stream)
                known = type(name) is str and name in groups
                stream = name if known and name else self._stream_id(name, record)
                if (group := groups.get(stream)) is None:
                    group = groups[stream] = _Group([], bytearray())
                end = message.get(fields.end) is True
                if self._join_run(message, group.readings):
                    _pack_into(record, group.records, -1)
                else:
                    bare = type(parsed) is not dict
                    reading = _bare(parsed, record) if bare else self._reading(message, record, end)
                    if reading.values:
                        group.readings.append(reading)
                        group.numbers += len(reading.values)
                        _pack_into(record, group.records, -1)
            except Rejection as rejection:
                undecodable.letters.append(DeadLetter.of(record, rejection, stream))
                continue
            if end:
                blocks.append((stream, Block(group.readings, bytes(group.records), end=True)))
                del groups[stream]
        return blocks + self._release(HELD_BYTES if hold else -1), undecodable

    def _release(self, room: int) -> list[tuple[str, Block]]:
        """The full blocks, and the oldest ones until the others fit into ``room`` bytes."""
        excess = sum(group.size for group in self._groups.values()) - room
        blocks = []
        for stream, group in list(self._groups.items()):
            if excess > 0 or group.size >= FULL_BLOCK_BYTES or not group.readings:
                excess -= group.size
                del self._groups[stream]
                if group.readings:
                    blocks.append((stream, Block(group.readings, bytes(group.records))))
        return blocks

    def _lift(self, message: _Message) -> _Message:
        """The message, with each nested field also under its whole path."""
        lifted = dict(message)
        for path, steps in self._nested.items():
            found: Any = message
            for step in steps:
                found = found.get(step, _ABSENT) if type(found) is dict else _ABSENT
            if found is not _ABSENT:
                lifted[path] = found
        return lifted

    def _join_run(self, message: _Message, readings: list[Reading | Run]) -> bool:
        """Add the message to a run, if it is one number with a time."""
        fields = self._fields
        value, stamp = message.get(fields.value), message.get(fields.timestamp)
        if fields.channels or stamp is None or type(stamp) is list:
            return False
        if type(value) is not float:
            if type(value) is not int and type(value) is not str:
                return False
            value = parse_number(value)
        time = parse_time(stamp, fields.timestamp_unit)
        if readings and type(run := readings[-1]) is Run:
            run.times.append(time)
            run.values.append(value)
        else:
            readings.append(Run([time], [value]))
        return True

    def _stream_id(self, name: object, record: Record) -> str:
        if name is None or name == "":
            if not record.key:
                raise Rejection(
                    "missing_field",
                    f"the message has no field {self._fields.stream!r} and no Kafka key",
                )
            try:
                name = record.key.decode()
            except UnicodeDecodeError:
                raise Rejection("invalid_utf8", "the Kafka key is not valid UTF-8") from None
        return parse_name(name, "the stream's id")

    def _reading(self, message: _Message, record: Record, end: bool) -> Reading:
        stamp = message.get(self._fields.timestamp)
        values, channels = self._samples(message, end)
        reading = Reading(_kafka_time(record), values, channels, own_time=stamp is not None)
        unit = self._fields.timestamp_unit
        if type(stamp) is list:
            if len(stamp) != reading.n_samples:
                raise Rejection(
                    "invalid_timestamp",
                    f"there are {len(stamp)} timestamps for {reading.n_samples} samples",
                )
            reading.timing = [parse_time(each, unit) for each in stamp]
            reading.time = reading.timing[0] if stamp else None
            return reading
        if stamp is not None:
            reading.time = parse_time(stamp, unit)
        if len(values) > 1 and (interval := message.get(self._fields.interval_ms)) is not None:
            step = 1000 * parse_number(interval, self._fields.interval_ms)
            if not 0 <= step * reading.n_samples <= LATEST - (reading.time or 0):
                raise Rejection(
                    "invalid_timestamp",
                    f"{self._fields.interval_ms} is negative or too large: {step / 1000}",
                )
            reading.timing = step
        return reading

    def _samples(self, message: _Message, end: bool) -> Samples:
        fields = self._fields
        if fields.channels:
            if any(path in message for path in fields.channels):
                return parse_sample({path: message.get(path) for path in fields.channels})
        elif (value := message.get(fields.value)) is not None:
            return parse_sample(value)
        elif (block := message.get(fields.values)) is not None:
            return parse_block(block)
        elif fields.value in message:
            return parse_sample(None)
        if end:
            return [], 0
        wanted = fields.channels or (fields.value, fields.values)
        raise Rejection("missing_field", f"the message has no {' or '.join(map(repr, wanted))}")


def _bare(value: object, record: Record) -> Reading:
    number = parse_number(value, "a message that is not an object")
    channels = 0 if math.isnan(number) else 1
    return Reading(_kafka_time(record), [number], channels, own_time=False)


def _kafka_time(record: Record) -> int | None:
    # Kafka gives -1 for a record with no timestamp.
    if record.timestamp_ms is None or record.timestamp_ms == -1:
        return None
    time = record.timestamp_ms * 1000
    return time if EARLIEST <= time <= LATEST else None
