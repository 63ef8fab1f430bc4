"""Finds the stream, the time and the samples of one reading, where ``[fields]`` says they are."""

import contextlib
import math
from typing import Any

from msgspec import structs

from ...clock import LATEST
from ...messages import Rejection
from ...records import Reading, Record, count_channels
from ...settings import Encoding, Fields
from ..batching import BatchBuilder
from ..births import Payload
from ..conventions import sparkplug_value, telegraf_fields
from ..diagnostics import Diagnostics, advice_on_samples, advice_on_stream
from ..json import to_json
from ..limits import MAX_MESSAGE_BYTES, MAX_NAME_LENGTH
from ..names import channel_names, joined_name, parse_name
from ..paths import ABSENT, KEY, TOPIC, WHOLE, Finder, finder, shown
from ..serializers import KeyReader
from ..timestamps import TimeReader, is_date_list, kafka_time, set_times
from .samples import ParsedSamples, SampleReader

Scopes = tuple[dict[str, Any], ...]
"""The objects around a reading, from the nearest out to its message."""

STREAM_ID = "the stream's id"
DEFAULTS = Fields()
# With `each`, a record up to this size is kept whole for every channel.
_SMALL_RECORD = 400


class FieldReader:
    """Hands readings to a ``BatchBuilder``, or raises ``Rejection`` before it has handed over any.

    Attributes:
        count: The readings that ``each`` has made, since this was last set to 0.
        numbers: The same for the numbers in blocks and samples of several channels.
    """

    def __init__(self, fields: Fields, encoding: Encoding, builder: BatchBuilder) -> None:
        self.diagnostics = Diagnostics(fields)
        self.times = TimeReader(fields.timestamp_unit, fields.zone())
        self.samples = SampleReader(fields, self.times, self.diagnostics)
        self.count = self.numbers = 0
        self._fields = fields
        self._builder = builder
        self.keys = KeyReader(encoding)
        self._stream = [(path, finder(path)) for path in fields.stream_paths]
        self._joins = len(self._stream) > 1 or TOPIC in fields.stream_paths
        self._timestamp = finder(fields.timestamp)
        self._value = finder(fields.value)
        self._values = finder(fields.values)
        self._dsnames = finder("".join(fields.values.rpartition(".")[:2]) + "dsnames")
        self._channels = [(path, finder(path)) for path in dict.fromkeys(fields.channels)]
        self._interval = finder(fields.interval_ms)
        self._end = finder(fields.end)
        self._has_defaults = encoding.format == "protobuf"
        self._sample_paths = fields.channels or (fields.value, fields.values)
        self._wanted = [*map(finder, self._sample_paths), self._end]

    def stream_of(self, part: dict[str, Any], outer: Scopes, record: Record) -> str:
        """The id of a reading's stream. ``outer`` is empty for a whole message."""
        if self._joins:
            return self._joined_stream(part, outer, record)
        path, find = self._stream[0]
        if (name := find(part)) is ABSENT and outer:
            name = _seek(find, outer)
        if type(name) is str and name in self._builder.open:
            return name
        if type(name) is dict and (path != DEFAULTS.stream or name.keys() == {"string"}):
            name = joined_name(name, STREAM_ID)
        if name is not ABSENT and name is not None and name != "":
            return parse_name(name, STREAM_ID)
        if not record.key:
            advice = advice_on_stream(part, self._sample_paths)
            raise Rejection(
                "missing_field", f"the message has no field {path!r} and no Kafka key; {advice}"
            )
        return self.keys.read(record)

    def payload_of(self, metrics: list[Any], outer: Scopes, record: Record) -> Payload | None:
        """The elements of one list as a Sparkplug message, if they are one."""
        if not outer:
            return None
        ids = [record.key[:MAX_NAME_LENGTH].hex() if record.key else record.topic or ""]
        with contextlib.suppress(Rejection):
            ids[0] = self.keys.read(record) if record.key else ids[0]
        for path, find in self._stream:
            with contextlib.suppress(Rejection):
                if (name := record.topic if path == TOPIC else _seek(find, outer)) is not ABSENT:
                    ids.append(joined_name(name, STREAM_ID))
        return Payload.of(ids, outer[0], metrics, record)

    def read(self, stream: str, part: dict[str, Any], outer: Scopes, record: Record) -> None:
        """Read an object: a message, or an element of one."""
        try:
            stamp, value, end = self._timestamp(part), self._value(part), self._end(part)
            if outer:
                stamp = _seek(self._timestamp, outer) if stamp is ABSENT else stamp
                value = _seek_number(self._value, outer) if value is ABSENT else value
                end = _seek(self._end, outer) if end is ABSENT else end
                if type(value) is int and value in (part.get("int_value"), part.get("long_value")):
                    value = sparkplug_value(part)
            if self._has_defaults and value == 0 and (block := self._values(part)):
                value = ABSENT if type(block) is list else value  # proto3 gives it, sent or not.
            time = stamps = None
            if type(stamp) is list and not is_date_list(stamp):
                stamps = stamp
            elif stamp is not ABSENT and stamp is not None:
                time = self.times.read(stamp)
                if self.diagnostics.comparing:
                    self.diagnostics.compare(stream, time, part)
            kind = type(value)
            if type(time) is int and kind in (float, int, str, bool) and not self._channels:
                try:
                    plain = kind is float and not self.samples.sentinels
                    number = value if plain else self.samples.number(value)
                except Rejection:
                    pass  # It may be JSON in a string.
                else:
                    self._builder.add_single(stream, time, number, record)
                    if end is True:
                        self._builder.end(stream, record)
                    return
            samples = self._samples(part, outer, value, time, stamps, record)
            if samples is None and end is not True:
                wanted = " or ".join(map(repr, self._sample_paths))
                raise Rejection(
                    "missing_field", f"the message has no {wanted}; {advice_on_samples(part)}"
                )
            values, channels, inner = samples or ([], 0, None)
            reading = Reading(time, values, channels, 0.0, True, type(channels) is tuple)
            if inner and (stamps is None and (time is None or len(inner) > 1 or value is ABSENT)):
                stamps = inner
            if type(time) is not int or stamps is not None:
                self._date(reading, stamps, record)
            if self.diagnostics.comparing and not reading.own_time:
                self.diagnostics.untimed(part)
            if value is ABSENT or value is None:
                self._space(reading, (part, *outer))
            self.add(stream, reading, record, end is True)
        except Rejection as rejection:
            if rejection.reason in ("missing_field", "wrong_type") and self.skips(part, outer):
                return
            rejection.stream = stream
            raise

    def skips(self, part: dict[str, Any], outer: Scopes) -> bool:
        """Whether it is a point of Telegraf's with text alone, which the log then names.

        Some plugins send one at every interval, so dead letters for them would never end.
        """
        fields, spells_number = telegraf_fields(part), self.samples.spells_number
        if not fields or any(type(v) is not str or spells_number(v) for v in fields.values()):
            return False
        for find in self._wanted:
            found = _seek(find, (part, *outer))
            if found is not ABSENT and found is not fields and found is not part:
                return False
        for name in fields:
            self.diagnostics.note(name, "holds text, and is no channel")
        return True

    def read_bare(self, stream: str, value: object, outer: Scopes, record: Record) -> None:
        """Read a number or a block that stands where an object might."""
        as_sample = type(value) is not list or self._fields.value == WHOLE
        try:
            stamp = _seek(self._timestamp, outer)
            listed = type(stamp) is list and not is_date_list(stamp)
            time = None if stamp is ABSENT or stamp is None or listed else self.times.read(stamp)
            read = self.samples.sample if as_sample else self.samples.block
            values, channels, inner = read(value, time, record)
            if len(values) == 1 and math.isnan(values[0]):
                channels = 0
            if value and not values:
                raise Rejection("missing_field", "the message has times, but no samples")
            reading = Reading(time, values, channels)
            self._date(reading, stamp if listed else inner, record)
            self._space(reading, outer)
            self.add(stream, reading, record, _seek(self._end, outer) is True)
        except Rejection as rejection:
            rejection.stream = stream
            raise

    def add(self, stream: str, reading: Reading, record: Record, end: bool = False) -> None:
        """Hand over a reading, which ``each`` makes one for every channel."""
        self.numbers += len(reading.values)
        if self._fields.each and reading.channels != 1:
            streams = self._add_each(stream, reading, record, end)
        else:
            streams = [stream]
            if reading.values:
                self._builder.add(stream, reading, record)
        if end:
            for name in streams:
                self._builder.end(name, record)

    def _add_each(self, stream: str, reading: Reading, record: Record, end: bool) -> list[str]:
        channels, values, time = reading.channels, reading.values, reading.time
        if not channels:  # A bare null or a bare end, which names no channel.
            if values:
                self._builder.add(stream, reading, record)
            return self._streams(stream, self._fields.channels) or [stream]
        names = tuple(map(str, range(channels))) if isinstance(channels, int) else channels
        streams, width = self._streams(stream, names), count_channels(channels)
        if width * len(record.key or b"") > MAX_MESSAGE_BYTES:
            raise Rejection("limit", f"the Kafka key is too long to copy for {width} channels")
        self.count += width
        whole = len(record.value or b"") <= _SMALL_RECORD
        single = len(values) == width and reading.own_time and not reading.fold
        for place, name in enumerate(streams if values else ()):
            own = record
            if not whole:
                own = structs.replace(record, value=to_json({names[place]: values[place::width]}))
            if single and time is not None:
                self._builder.add_single(name, time, values[place], own)
            else:
                column = Reading(time, values[place::width], 1, reading.timing, reading.own_time)
                column.fold = reading.fold
                self._builder.add(name, column, own)
        return streams

    def _streams(self, stream: str, names: tuple[str, ...]) -> list[str]:
        streams = [f"{stream}/{name}" for name in names]
        for name in streams:
            if len(name) > MAX_NAME_LENGTH:
                parse_name(name, STREAM_ID)
        return streams

    def _joined_stream(self, part: dict[str, Any], outer: Scopes, record: Record) -> str:
        names = []
        for path, find in self._stream:
            if path == KEY:
                name = self.keys.read(record) if record.key else None
            elif path == TOPIC:
                name = record.topic
            elif (name := find(part)) is ABSENT:
                name = _seek(find, outer)
            if name is ABSENT or name is None:
                # On a command line, one key with a comma looks like a list.
                if (name := finder(",".join(self._fields.stream_paths))(part)) is not ABSENT:
                    return parse_name(name, STREAM_ID)
                raise Rejection(
                    "missing_field",
                    f"the message has no {path!r}, which is part of its stream's id; "
                    f"{advice_on_stream(part, self._sample_paths)}",
                )
            if isinstance(name, str) and len(name) <= MAX_NAME_LENGTH:
                names.append(name)
            elif name or not isinstance(name, dict):  # Telegraf's tags may be empty.
                names.append(joined_name(name, STREAM_ID))
        stream = "/".join(names)
        if not stream:
            raise Rejection("missing_field", "the fields of fields.stream are all empty")
        return stream if stream in self._builder.open else parse_name(stream, STREAM_ID)

    def _samples(
        self,
        part: dict[str, Any],
        outer: Scopes,
        value: Any,
        time: int | None,
        stamps: list[Any] | None,
        record: Record,
    ) -> ParsedSamples | None:
        if self._channels:
            return self._from_channels(part, outer)
        if stamps:
            time = self.times.read(stamps[0])
        if value is not ABSENT and value is not None:
            if (sample := self.samples.sample(value, time, record))[0]:
                return sample
            value = ABSENT  # An object with only an id or a time.
        if (block := self._values(part)) is not ABSENT and block is not None:
            if type(block) is list and type(dsnames := self._dsnames(part)) is list:
                return self.samples.named(block, dsnames)
            samples = self.samples.block(block, time, record)
            return samples if samples[0] or samples[1] or not block else None
        if value is ABSENT and outer:
            value = sparkplug_value(part)
        return None if value is ABSENT else self.samples.sample(value, time, record)

    def _from_channels(self, part: dict[str, Any], outer: Scopes) -> ParsedSamples | None:
        cells = {}
        for path, find in self._channels:
            if (cell := find(part)) is not ABSENT or (cell := _seek(find, outer)) is not ABSENT:
                cells[path] = cell
        if not cells:
            return None
        if len(cells) < len(self._channels) and not self._fields.each:
            cells = {path: cells.get(path) for path, _ in self._channels}
        names = tuple(cells)
        if not self.samples.are_channels(names):
            channel_names(names)
        return self.samples.numbers(list(cells.values())), names, None

    def _date(self, reading: Reading, stamps: list[Any] | None, record: Record) -> None:
        """Give the reading its samples' times, or else the one that it has, or else Kafka's."""
        if stamps is not None and len(stamps) != reading.n_samples:
            raise Rejection(
                "invalid_timestamp",
                f"there are {len(stamps)} timestamps for {reading.n_samples} samples",
            )
        if stamps and any(stamp is not None for stamp in stamps):
            set_times(reading, list(map(self.times.read, stamps)), record)
        elif reading.time is not None:
            set_times(reading, [reading.time], record)
        else:
            reading.time, reading.own_time = kafka_time(record), False

    def _space(self, reading: Reading, scopes: Scopes) -> None:
        """Give a block that has no time for each sample its interval."""
        if reading.timing or len(reading.values) < 2:
            return
        if (interval := _seek(self._interval, scopes)) is ABSENT or interval is None:
            return
        name = self._fields.interval_ms
        try:
            step = 1000 * float("" if type(interval) is str and len(interval) > 99 else interval)
        except (TypeError, ValueError, OverflowError):
            raise Rejection("wrong_type", f"{name} must be a number: {shown(interval)}") from None
        if not 0 <= step * reading.n_samples <= LATEST - (reading.time or 0):
            raise Rejection("invalid_timestamp", f"{name} is negative or too large: {step / 1000}")
        reading.timing = step


def _seek(find: Finder, scopes: Scopes) -> Any:
    for scope in scopes:
        if (found := find(scope)) is not ABSENT:
            return found
    return ABSENT


def _seek_number(find: Finder, scopes: Scopes) -> Any:
    """Elements can share a number of their message. A shared list would multiply its size."""
    found = _seek(find, scopes)
    small = len(found) < 100 if type(found) is str else type(found) not in (list, dict)
    return found if small else ABSENT
