"""Turns a batch of records into a block of readings for each stream."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

from msgspec import Struct, msgpack

from .messages import DeadLetter, Rejection
from .parsing import Samples, parse_block, parse_json, parse_name, parse_number, parse_sample
from .records import Block, Reading, Record
from .settings import Fields
from .timestamps import EARLIEST, LATEST, parse_time

_ABSENT: Any = object()

_Getter = Callable[[dict[str, Any], Any], Any]


class Undecodable(Struct):
    """The records of a batch that gave no reading."""

    letters: list[DeadLetter] = []
    tombstones: int = 0


class Decoder:
    """Reads messages whose parts lie where ``fields`` says. No input makes it raise.

    >>> blocks, _ = Decoder(Fields()).decode([Record(b"0.5", key=b"pump-7")])
    >>> [(stream, block.readings[0].values) for stream, block in blocks]
    [('pump-7', [0.5])]
    """

    def __init__(self, fields: Fields) -> None:
        self._fields = fields
        self._stream = _getter(fields.stream)
        self._timestamp = _getter(fields.timestamp)
        self._value = _getter(fields.value)
        self._values = _getter(fields.values)
        self._interval = _getter(fields.interval_ms)
        self._end = _getter(fields.end)
        self._channels = {path: _getter(path) for path in fields.channels}
        self._takes_milliseconds = fields.timestamp_unit in ("auto", "ms")

    def decode(self, records: Iterable[Record]) -> tuple[list[tuple[str, Block]], Undecodable]:
        """Group the readings by stream, keeping each stream's order."""
        blocks: list[tuple[str, Block]] = []
        groups: dict[str, tuple[list[Reading], list[Record]]] = {}
        undecodable = Undecodable()
        for record in records:
            if record.value is None:
                undecodable.tombstones += 1
                continue
            stream = None
            try:
                message = parse_json(record.value)
                bare = type(message) is not dict
                name = None if bare else self._stream(message, None)
                known = type(name) is str and name in groups
                stream = name if known and name else self._stream_id(name, record)
                end = not bare and self._end(message, None) is True
                reading = _bare(message, record) if bare else self._reading(message, record, end)
            except Rejection as rejection:
                undecodable.letters.append(DeadLetter.of(record, rejection, stream))
                continue
            group = groups.get(stream) or groups.setdefault(stream, ([], []))
            if reading.values:
                group[0].append(reading)
                group[1].append(record)
            if end:
                blocks.append((stream, Block(group[0], msgpack.encode(group[1]), end=True)))
                del groups[stream]
        for stream, (readings, originals) in groups.items():
            if readings:
                blocks.append((stream, Block(readings, msgpack.encode(originals))))
        return blocks, undecodable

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

    def _reading(self, message: dict[str, Any], record: Record, end: bool) -> Reading:
        stamp = self._timestamp(message, None)
        value = _ABSENT if self._channels else self._value(message, _ABSENT)
        # The commonest message takes a short cut.
        usual = type(stamp) is int and self._takes_milliseconds and 10**11 <= stamp < 10**14
        if usual and type(value) is float:
            return Reading(stamp * 1000, [value])
        values, channels = self._samples(message, value, end)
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
        if len(values) > 1 and (interval := self._interval(message, None)) is not None:
            step = 1000 * parse_number(interval, self._fields.interval_ms)
            if not 0 <= step * reading.n_samples <= LATEST - (reading.time or 0):
                raise Rejection(
                    "invalid_timestamp",
                    f"{self._fields.interval_ms} is negative or too large: {step / 1000}",
                )
            reading.timing = step
        return reading

    def _samples(self, message: dict[str, Any], value: object, end: bool) -> Samples:
        if self._channels:
            sample = {path: get(message, _ABSENT) for path, get in self._channels.items()}
            if any(cell is not _ABSENT for cell in sample.values()):
                return parse_sample({n: None if v is _ABSENT else v for n, v in sample.items()})
        elif value is not _ABSENT and value is not None:
            return parse_sample(value)
        elif (block := self._values(message, None)) is not None:
            return parse_block(block)
        elif value is None:
            return parse_sample(None)
        if end:
            return [], 0
        wanted = self._fields.channels or (self._fields.value, self._fields.values)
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


def _getter(path: str) -> _Getter:
    steps = path.split(".")
    if len(steps) == 1:
        return lambda message, default: message.get(path, default)

    def get(message: dict[str, Any], default: Any) -> Any:
        found: Any = message
        for step in steps:
            if type(found) is not dict or step not in found:
                return message.get(path, default)
            found = found[step]
        return found

    return get
