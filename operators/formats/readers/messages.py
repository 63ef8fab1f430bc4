"""From a message to its readings: the whole of it, or the elements of its lists."""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby, islice
from typing import Any

from msgspec import DecodeError, defstruct, json

from ...messages import Rejection
from ...records import Reading, Record
from ...settings import Encoding, Fields
from ..batching import BatchBuilder
from ..births import check_metric, data_stream, may_have_births
from ..conventions import is_envelope, with_logical_types
from ..field_names import telling_keys
from ..json import to_json
from ..limits import MAX_NESTING, MAX_READINGS, check_readings
from ..names import parse_name
from ..paths import ABSENT, finder, opened, shown
from ..recognition import explained
from ..senml import is_senml, resolve_senml
from ..serializers import message_parser
from ..timestamps import kafka_time
from .fields import STREAM_ID, Scopes
from .parts import Splitter

_PLAIN_NAME = re.compile(r"[\w @-]+")
_COMPRESSED = "SPBV1.0_COMPRESSED"

_Element = tuple[Any, Scopes]


class MessageSplitter(Splitter[_Element]):
    """Reads the formats that give plain values: JSON, Avro, Protobuf and binary numbers."""

    def __init__(self, fields: Fields, encoding: Encoding, builder: BatchBuilder) -> None:
        super().__init__(fields, encoding, builder)
        self._format = encoding.format
        # With a unit, times may count from zero.
        time_field = fields.timestamp.rpartition(".")[2] * (fields.timestamp_unit == "auto")
        self._parse = message_parser(encoding, time_field)
        self._readings = fields.readings
        self._lists = [finder(path) for path in fields.readings.split(".*.") if path]
        self._has_births = may_have_births(fields)
        self._needs_names = self._names_streams or "name" in fields.stream_paths
        self._remarks = {"quality", "status", "state", fields.value.lower()}
        self._previous: dict[str, dict[str, Any]] = {}
        self._timestamp = finder(fields.timestamp)
        paths = [*fields.stream_paths, *fields.channels, fields.value, fields.values]
        # Paths that spell out the envelope take it for an object like any other.
        self._unwraps = all(p.partition(".")[0] != "payload" for p in [*paths, fields.timestamp])
        is_plain = encoding.format == "json" and not self._reader.samples.sentinels
        self._decode_plain = _plain_decoder(fields) if is_plain else None
        self._watched = self.diagnostics.comparing

    def take_simple(self, records: Iterable[Record]) -> Iterable[Record]:
        """Take the short messages of one number, which most are, and yield the other records."""
        records, decode = iter(records), self._decode_plain
        diagnostics, times = self.diagnostics, self._reader.times
        add_single, known = self._builder.add_single, self._builder.open
        ms_until = 10**13 if times.unit in ("auto", "ms") else 0
        # Only what goes the long way is checked against the settings, so the first records do.
        while (diagnostics.unseen or self._watched > 0) and (first := next(records, None)):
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
                    elif type(time := message.timestamp) is int and 10**12 <= time < ms_until:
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
            message = self._parse(data, record.topic)
        except Rejection as rejection:
            message = data[:100].decode(errors="replace")
            if self._format != "json" or not self._reader.samples.is_word(message):
                raise explained(rejection, data, self._format) from None
        if type(message) is dict and not self._lists and "schema" not in message:
            if self.diagnostics.unseen:
                self.diagnostics.look((message,))
            self._reader.read(self._reader.stream_of(message, (), record), message, (), record)
        else:
            self._read_any(message, record)

    def _stream_id(self, name: str | int | None, record: Record) -> str:
        if name is None or name == "":
            return self._reader.keys.read(record)
        return parse_name(name, STREAM_ID)

    def _add_untimed(self, name: str | int | None, value: float, record: Record) -> None:
        reading = Reading(kafka_time(record), [value], 1, 0.0, False)
        self._builder.add(self._stream_id(name, record), reading, record)

    def _read_any(self, message: Any, record: Record) -> None:
        outer: Scopes = ()
        if is_envelope(message):
            message["payload"] = with_logical_types(message["payload"], message["schema"])
            if self._unwraps and message["payload"] is None:
                self._builder.undecodable.tombstones += 1
                return
            if self._unwraps:
                message, outer = message["payload"], (message,)
        message = opened(message)
        if self._has_births and type(message) is dict and message.get("uuid") == _COMPRESSED:
            cure = "turn the node's compression off, or have the bridge unpack it"
            raise Rejection("invalid_format", "the Sparkplug payload is compressed", cure=cure)
        elements = self._elements(message, outer, self._lists, kafka_time(record))
        parts = list(islice(elements, MAX_READINGS + 1))
        if len(parts) == 1 and parts[0][0] is message:
            self._read_whole(message, outer, record)
            return
        read: Callable[[_Element, Record], None] = self._read_element
        if self._has_births and (metrics := self._metrics(parts, record)) is not None:
            parts, read = metrics, self._read_metric
        try:
            self._read_parts(parts, record, lambda part: to_json(part[0]), read)
        finally:
            self._previous.clear()

    def _metrics(self, parts: list[_Element], record: Record) -> list[_Element] | None:
        """The elements with what their births say of them, or None if they are not Sparkplug's."""
        completed: list[_Element] = []
        for _, group in groupby(parts, lambda part: part[1] and id(part[1][0])):
            metrics, (outer, *_) = zip(*group, strict=True)
            if (payload := self._reader.payload_of([*metrics], outer, record)) is None:
                return None
            if self.deferred is not None:
                self.deferred.append(payload.deferred())
                return []
            if not (record.key or payload.kind) and "alias" in metrics[0]:
                text = "is read as if one node sent all records with no key; key them by MQTT topic"
                self.diagnostics.note("alias", text)
            completed += [(metric, outer) for metric in self.births.complete(payload)]
        return completed

    def _read_metric(self, element: _Element, record: Record) -> None:
        check_metric(element[0], self._needs_names)
        self._read_element(element, record, data_stream)

    def _elements(
        self, value: Any, outer: Scopes, lists: list[Callable[..., Any]], now: int | None
    ) -> Iterator[_Element]:
        """The readings in a value, each with the objects around it."""
        if type(value) is list and (not value or dict in map(type, value)):
            check_readings(len(value))
            for item in self._senml(value, now) if is_senml(value) else value:
                if lists and type(item) is dict:
                    yield from self._elements(item, outer, lists, now)
                else:
                    yield item, outer
            return
        if lists and type(value) is dict:
            for scope in (value, *outer[-1:]) if lists is self._lists else (value,):
                if (inner := lists[0](scope)) is not ABSENT:
                    self.diagnostics.saw(self._readings)
                    if inner is not None:
                        yield from self._elements(opened(inner), (value, *outer), lists[1:], now)
                    return
        yield value, outer

    def _senml(self, pack: list[Any], now: int | None) -> Iterator[Any]:
        """A pack's records, less those of text or data. Each pack repeats them, so none is bad."""
        samples = self._reader.samples
        for record in resolve_senml(pack, now, by_unit=self._names_streams):
            if type(record) is dict and type(name := record.get("stream", record.get("n"))) is str:
                text = record.get("vs")
                if "vd" in record or (samples.is_text(text) and not samples.is_word(str(text))):
                    self.diagnostics.note(name, "holds text or data, and is no stream")
                    continue
                if self._names_streams and "stream" in record:
                    self.diagnostics.compare_units(name, record.get("u"))
            yield record

    def _read_whole(self, part: Any, outer: Scopes, record: Record) -> None:
        is_object = type(part) is dict
        if self.diagnostics.unseen:
            self.diagnostics.look((part, *outer) if is_object else outer)
        stream = self._reader.stream_of(part if is_object else {}, outer, record)
        (self._reader.read if is_object else self._reader.read_bare)(stream, part, outer, record)

    def _read_element(
        self, element: _Element, record: Record, rename: Callable[[str], str] | None = None
    ) -> None:
        part, outer = element
        if type(part) is not dict:
            self._read_whole(part, outer, record)
            return
        if self.diagnostics.unseen:
            self.diagnostics.look((part, *outer))
        if self._names_streams and "stream" not in part:
            stream = self._named_by_label(part, outer, record)
        else:
            stream = self._reader.stream_of(part, outer, record)
        stream = rename(stream) if rename else stream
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
            value = part[key]
            if before.get(key, value) != value and (key == "tags" or type(value) in (str, int)):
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
        name = parse_name(name, STREAM_ID)
        if not record.key and not any("stream" in scope for scope in outer):
            return name or self._reader.stream_of(part, outer, record)
        return parse_name(f"{self._reader.stream_of(part, outer, record)}/{name}", STREAM_ID)


def _plain_decoder(fields: Fields) -> Callable[[bytes], Any] | None:
    """Decodes and checks a number, or an object with one and no end, if the paths are plain."""
    if not isinstance(fields.stream, str) or fields.channels or fields.readings:
        return None
    names = {name: getattr(fields, name) for name in ("stream", "timestamp", "value", "end")}
    paths = {*names.values()} - {"payload"}
    if len(paths) < len(names) or not all(map(_PLAIN_NAME.fullmatch, paths)):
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
