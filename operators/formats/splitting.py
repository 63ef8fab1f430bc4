"""From a message to its readings: the whole of it, the elements of a list, or its lines."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any, Generic, TypeVar

from msgspec import DecodeError, defstruct, json, structs

from ..messages import Rejection
from ..records import Reading, Record
from ..settings import Encoding, Fields
from .batching import Packer
from .dialects import is_envelope, is_senml, resolve_senml, with_logical_types
from .fields import FieldReader, Scopes, part_of
from .json import parse_json, to_json
from .limits import MAX_LETTERS, MAX_MESSAGE_BYTES, MAX_NESTING, MAX_READINGS
from .line_protocol import (
    is_line,
    parse_line,
    plain_fields,
    plain_names,
    read_head,
    split_head,
    split_lines,
)
from .names import parse_name, telling_keys
from .paths import ABSENT, finder, opened, shown
from .recognition import explained, recognise
from .serializers import NUMBERS, number_parser
from .timestamps import kafka_time

_USUAL = Fields()
_ID = "the stream's id"
_MOST_REMEMBERED = 50_000
_LONGEST_PLAIN = 10_000
_PLAIN_NAME = re.compile(r"[\w @-]+")

_Part = TypeVar("_Part")
_Element = tuple[Any, Scopes]


class _Splitter(Generic[_Part]):
    """Reads the parts of a message one by one, so that a bad part spares the others."""

    def __init__(self, fields: Fields, encoding: Encoding, packer: Packer) -> None:
        self._reader = FieldReader(fields, encoding, packer)
        self._packer = packer
        self.overseer = self._reader.overseer

    def _read_parts(
        self,
        parts: list[_Part],
        record: Record,
        as_bytes: Callable[[_Part], bytes],
        read: Callable[[_Part, Record], None],
    ) -> None:
        if len(parts) > MAX_READINGS:
            raise Rejection("limit", f"the message has more than {MAX_READINGS} readings")
        if len(parts) == 1:
            read(parts[0], record)
            return
        # Each reading carries a copy of the key.
        most = min(MAX_READINGS, MAX_MESSAGE_BYTES // (len(record.key or b"") + 1))
        reader, letters = self._reader, 0
        reader.count = reader.numbers = 0
        for place, part in enumerate(parts):
            past = (
                (letters >= MAX_LETTERS and f"{MAX_LETTERS} bad readings")
                or (max(place, reader.count) >= most and f"{most} readings")
                or (reader.numbers >= MAX_MESSAGE_BYTES and f"{MAX_MESSAGE_BYTES} numbers")
            )
            if past:
                rest = len(parts) - place
                raise Rejection("limit", f"after {past}, the message's last {rest} are not read")
            own = part_of(record, as_bytes(part))
            try:
                read(part, own)
            except Rejection as rejection:
                letters += 1
                self._packer.set_aside(own, rejection)


class MessageSplitter(_Splitter[_Element]):
    """Reads the formats that give plain values: JSON, Avro, Protobuf and binary numbers."""

    def __init__(self, fields: Fields, encoding: Encoding, packer: Packer) -> None:
        super().__init__(fields, encoding, packer)
        self._format = encoding.format
        self._parse: Callable[[bytes], Any] = parse_json
        if encoding.format in NUMBERS:
            self._parse = number_parser(encoding.format)
        elif encoding.format != "json":
            from .schemas import value_parser

            self._parse = value_parser(encoding)
        self._readings = fields.readings
        self._lists = [finder(path) for path in fields.readings.split(".*.") if path]
        self._remarks = {"quality", "status", "state", fields.value.lower()}
        self._names_streams = fields.stream == _USUAL.stream
        self._previous: dict[str, dict[str, Any]] = {}
        self._timestamp = finder(fields.timestamp)
        paths = [*fields.stream_paths, *fields.channels, fields.value, fields.values]
        # Paths that spell out the envelope take it for an object like any other.
        self._unwraps = all(p.partition(".")[0] != "payload" for p in [*paths, fields.timestamp])
        is_plain = encoding.format == "json" and not self._reader.samples.sentinels
        self._decode_plain = _plain_decoder(fields) if is_plain else None
        self._watched = self.overseer.comparing

    def skim(self, records: Iterable[Record]) -> Iterable[Record]:
        """Take the short messages of one number, which most are, and yield the other records."""
        records, decode = iter(records), self._decode_plain
        overseer, add_single, times = self.overseer, self._packer.add_single, self._reader.times
        in_ms, known = times.unit in ("auto", "ms"), self._packer.open
        # The overseer sees only what goes the long way.
        while (overseer.unseen or self._watched > 0) and (first := next(records, None)):
            self._watched -= 1
            yield first
        if decode is None:
            yield from records
            return
        # A miss costs a second parse, so the rest of a batch with many goes the long way.
        credit = 20
        for record in records:
            data = record.value
            try:
                if data and (len(data) <= 2 * MAX_NESTING or _is_shallow(data)) and data.isascii():
                    message = decode(data)
                    if type(message) is float:
                        self._add_untimed(None, message, record)
                    elif type(time := message.timestamp) is int and in_ms and 1e12 <= time < 1e13:
                        stream = message.stream
                        if stream not in known:
                            stream = self._stream_id(stream, record)
                        add_single(stream, time * 1000, message.value, record)
                    elif time is None:
                        self._add_untimed(message.stream, message.value, record)
                    elif type(time := times.read(time)) is int:
                        stream = self._stream_id(message.stream, record)
                        add_single(stream, time, message.value, record)
                    else:
                        raise ValueError
                    credit += 1
                    continue
            except (ValueError, DecodeError, Rejection):
                pass
            yield record
            if (credit := credit - 4) <= 0:
                break
        yield from records

    def read(self, data: bytes, record: Record) -> None:
        """Hand over the readings of a record's value."""
        try:
            message = self._parse(data)
        except Rejection as rejection:
            message = data[:100].decode(errors="replace")
            if self._format != "json" or not self._reader.samples.is_word(message):
                raise explained(rejection, data, self._format) from None
        if type(message) is dict and not self._lists and "schema" not in message:
            if self.overseer.unseen:
                self.overseer.look((message,))
            self._reader.read(self._reader.stream_of(message, (), record), message, (), record)
        else:
            self._read_any(message, record)

    def _stream_id(self, name: str | int | None, record: Record) -> str:
        if name is None or name == "":
            return self._reader.keys.read(record.key or b"")
        return parse_name(name, _ID)

    def _add_untimed(self, name: str | int | None, value: float, record: Record) -> None:
        reading = Reading(kafka_time(record), [value], 1, 0.0, False)
        self._packer.add(self._stream_id(name, record), reading, record)

    def _read_any(self, message: Any, record: Record) -> None:
        outer: Scopes = ()
        if is_envelope(message):
            message["payload"] = with_logical_types(message["payload"], message["schema"])
            if self._unwraps and message["payload"] is None:
                self._packer.undecodable.tombstones += 1
                return
            if self._unwraps:
                message, outer = message["payload"], (message,)
        message = opened(message)
        elements = self._elements(message, outer, self._lists, kafka_time(record))
        parts = list(islice(elements, MAX_READINGS + 1))
        if len(parts) == 1 and parts[0][0] is message:
            self._read_whole(message, outer, record)
            return
        try:
            self._read_parts(parts, record, lambda part: to_json(part[0]), self._read_element)
        finally:
            self._previous.clear()

    def _elements(
        self, value: Any, outer: Scopes, lists: list[Callable[..., Any]], now: int | None
    ) -> Iterator[_Element]:
        """The readings in a value, each with the objects around it."""
        if type(value) is list and (not value or dict in map(type, value)):
            if len(value) > MAX_READINGS:
                raise Rejection("limit", f"the message has more than {MAX_READINGS} readings")
            items = resolve_senml(value, now) if value and is_senml(value) else value
            for item in items:
                if lists and type(item) is dict:
                    yield from self._elements(item, outer, lists, now)
                else:
                    yield item, outer
            return
        if lists and type(value) is dict:
            for scope in (value, *outer[-1:]) if lists is self._lists else (value,):
                if (inner := lists[0](scope)) is not ABSENT:
                    self.overseer.saw(self._readings)
                    if inner is not None:
                        yield from self._elements(opened(inner), (value, *outer), lists[1:], now)
                    return
        yield value, outer

    def _read_whole(self, part: Any, outer: Scopes, record: Record, stream: str = "") -> None:
        is_object = type(part) is dict
        if self.overseer.unseen:
            self.overseer.look((part, *outer) if is_object else outer)
        stream = stream or self._reader.stream_of(part if is_object else {}, outer, record)
        (self._reader.read if is_object else self._reader.read_bare)(stream, part, outer, record)

    def _read_element(self, element: _Element, record: Record) -> None:
        part, outer = element
        if type(part) is not dict:
            self._read_whole(part, outer, record)
            return
        if self.overseer.unseen:
            self.overseer.look((part, *outer))
        if self._names_streams and "stream" not in part:
            stream = self._named_by_label(part, outer, record)
        else:
            stream = self._reader.stream_of(part, outer, record)
        if (before := self._previous.get(stream)) and (key := self._telling_apart(before, part)):
            raise Rejection(
                "channels",
                f"readings of the message differ in {shown(key)}, but all are of stream "
                f"{stream!r}; add it to fields.stream",
                stream,
            )
        self._reader.read(stream, part, outer, record)
        self._previous[stream] = part

    def _telling_apart(self, before: dict[str, Any], part: dict[str, Any]) -> str | None:
        """A key by which two elements are of different sensors: a name, or any text at one time."""
        labels, times = telling_keys(tuple(part))
        for key in labels:
            if before.get(key, value := part[key]) != value and (
                key == "tags" or type(value) in (str, int)
            ):
                return key
        if self._timestamp(before) != self._timestamp(part):
            return None
        if any(before.get(key) != part[key] for key in times):
            return None
        for key, value in part.items():
            differs = before.get(key, value) != value and key.lower() not in self._remarks
            if differs and (key == "id" or self._reader.samples.is_text(value)):
                return key
        return None

    def _named_by_label(self, part: dict[str, Any], outer: Scopes, record: Record) -> str:
        """With no setting, elements that have a name are streams under their message's id."""
        name = part.get("name") or part.get("alias")
        if name is None:
            return self._reader.stream_of(part, outer, record)
        name = parse_name(name, _ID)
        if not record.key and not any("stream" in scope for scope in outer):
            return name or self._reader.stream_of(part, outer, record)
        return parse_name(f"{self._reader.stream_of(part, outer, record)}/{name}", _ID)


class LineSplitter(_Splitter[bytes]):
    """Reads line protocol. A path is sought in Telegraf's layout, the fields, and the tags."""

    def __init__(self, fields: Fields, encoding: Encoding, packer: Packer) -> None:
        self._takes_all = fields.value == _USUAL.value and not fields.channels
        if self._takes_all:
            fields = structs.replace(fields, value="fields")
        super().__init__(fields, encoding, packer)
        if self._takes_all:
            self.overseer.saw("fields")
        self._names_streams = fields.stream == _USUAL.stream
        self._is_plain = (
            self._takes_all
            and self._names_streams
            and fields.timestamp == _USUAL.timestamp
            and fields.end == _USUAL.end
            and not self._reader.samples.sentinels
        )
        self._has_words = bool(fields.missing)
        self._each = fields.each
        self._times = self._reader.times
        self._in_ns = fields.timestamp_unit in ("auto", "ns")
        self._streams: dict[bytes, str] = {}
        self._channels: dict[tuple[str, ...], tuple[str, ...]] = {}

    def skim(self, records: Iterable[Record]) -> Iterable[Record]:
        """Take the messages that are one plain line, which most are, and yield the others."""
        if not self._is_plain:
            return records
        return (record for record in records if not self._read_plain(record.value, record))

    def read(self, data: bytes, record: Record) -> None:
        """Hand over the readings of a record's value."""
        lines = split_lines(data)
        if not lines and not data.strip():
            raise Rejection("empty", "the message is empty")
        # Bytes in another format get one letter, and not one for each line break in them.
        known = recognise(data) if lines and not is_line(lines[0]) else None
        if known and known.format != "line-protocol":
            raise known.rejection("line-protocol")
        self._read_parts(lines, record, bytes, self._read_line)

    def _read_plain(self, line: bytes | None, record: Record) -> bool:
        """Take a line with a time and plain fields by a short cut, or return False."""
        if not line or len(line) > _LONGEST_PLAIN:
            return False
        head, _, rest = line.partition(b" ")
        try:
            if (stream := self._streams.get(head)) is None:
                head, rest = split_head(line)  # That space may have been escaped.
                stream = self._streams.get(head) or self._learn_stream(head)
            text, _, stamp = rest.rpartition(b" ")
            if not (stamp := stamp.removesuffix(b"\n")).isdigit() or len(stamp) > 19:
                return False
            if self._has_words and b'"' in text:
                return False
            fields = plain_fields(text)
            names = self._channels.get(keys := tuple(fields)) or self._learn_channels(keys)
            time = int(stamp)
            time = time // 1000 if self._in_ns and 1e18 <= time < 1e19 else self._times.read(time)
            if type(time) is not int:
                return False
            if self._each:
                self._reader.add(stream, Reading(time, [*fields.values()], names), record)
            elif names == ("value",):
                self._packer.add_single(stream, time, fields["value"], record)
            else:
                reading = Reading(time, [*fields.values()], names, 0.0, True, True)
                self._packer.add(stream, reading, record)
        except (ValueError, DecodeError, Rejection):
            return False
        return True

    def _learn_stream(self, head: bytes) -> str:
        if len(self._streams) >= _MOST_REMEMBERED:
            self._streams.clear()
        return self._streams.setdefault(head, parse_name(read_head(head)[0], _ID))

    def _learn_channels(self, names: tuple[str, ...]) -> tuple[str, ...]:
        if not plain_names(names) or not self._reader.samples.are_channels(names):
            raise ValueError
        if len(self._channels) >= _MOST_REMEMBERED // 100:
            self._channels.clear()
        return self._channels.setdefault(names, names)

    def _read_line(self, line: bytes, record: Record) -> None:
        if self._is_plain and self._read_plain(line, record):
            return
        stream, point = parse_line(line)
        outer = point["fields"], point["tags"]
        if self.overseer.unseen:
            self.overseer.look((point, *outer))
        if self._names_streams:
            stream = parse_name(stream, _ID)
        else:
            stream = self._reader.stream_of(point, outer, record)
        if self._takes_all:
            # A string is no channel even if it spells a number, as a firmware's version may.
            is_word = self._reader.samples.is_missing
            kept = {n: v for n, v in outer[0].items() if type(v) is not str or is_word(v)}
            if not kept:
                # With no outer scope, a field that happens to be called `values` is not named.
                if self._reader.skips(point, ()):
                    return
                raise Rejection(
                    "missing_field",
                    "the line has strings alone; if one holds a number, name it in fields.channels",
                    stream,
                )
            is_lone = kept.keys() == {"value"} and not self._each
            point["fields"] = kept["value"] if is_lone else kept
        self._reader.read(stream, point, outer, record)


def _plain_decoder(fields: Fields) -> Callable[[bytes], Any] | None:
    """Decodes and checks a number, or an object with one and no end, if the paths are plain."""
    if not isinstance(fields.stream, str) or fields.channels or fields.readings:
        return None
    names = {name: getattr(fields, name) for name in ("stream", "timestamp", "value", "end")}
    if len({*names.values()}) < len(names) or not all(map(_PLAIN_NAME.fullmatch, names.values())):
        return None
    if "payload" in names.values():
        return None
    parts: list[Any] = [
        ("value", float),
        ("stream", str | int | None, None),
        ("timestamp", int | float | str | None, None),
        ("end", None, None),
    ]
    message: Any = defstruct("PlainMessage", parts, rename=names, gc=False)
    return json.Decoder(message | float).decode


def _is_shallow(data: bytes) -> bool:
    return len(data) < 1000 and data.count(b"{") + data.count(b"[") <= MAX_NESTING
