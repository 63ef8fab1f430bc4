"""From a message in line protocol to its readings, one for each line."""

from collections.abc import Iterable

from msgspec import DecodeError, structs

from ...messages import Rejection
from ...records import Reading, Record
from ...settings import Encoding, Fields
from ..batching import BatchBuilder
from ..line_protocol import (
    is_line,
    parse_line,
    plain_fields,
    plain_names,
    read_head,
    split_head,
    split_lines,
)
from ..names import parse_name
from ..recognition import recognise
from .fields import DEFAULTS, STREAM_ID
from .parts import Splitter

_MOST_REMEMBERED = 50_000
_LONGEST_PLAIN = 10_000


class LineSplitter(Splitter[bytes]):
    """Reads line protocol. A path is sought in Telegraf's layout, the fields, and the tags."""

    def __init__(self, fields: Fields, encoding: Encoding, builder: BatchBuilder) -> None:
        self._takes_all = fields.value == DEFAULTS.value and not fields.channels
        if self._takes_all:
            fields = structs.replace(fields, value="fields")
        super().__init__(fields, encoding, builder)
        if self._takes_all:
            self.diagnostics.saw("fields")
        self._is_plain = (
            self._takes_all
            and self._names_streams
            and fields.timestamp == DEFAULTS.timestamp
            and fields.end == DEFAULTS.end
            and not self._reader.samples.sentinels
        )
        self._has_words = bool(fields.missing)
        self._each = fields.each
        self._times = self._reader.times
        self._in_ns = fields.timestamp_unit in ("auto", "ns")
        self._streams: dict[bytes, str] = {}
        self._channels: dict[tuple[str, ...], tuple[str, ...]] = {}

    def take_simple(self, records: Iterable[Record]) -> Iterable[Record]:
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
                self._builder.add_single(stream, time, fields["value"], record)
            else:
                reading = Reading(time, [*fields.values()], names, 0.0, True, True)
                self._builder.add(stream, reading, record)
        except (ValueError, DecodeError, Rejection):
            return False
        return True

    def _learn_stream(self, head: bytes) -> str:
        if len(self._streams) >= _MOST_REMEMBERED:
            self._streams.clear()
        return self._streams.setdefault(head, parse_name(read_head(head)[0], STREAM_ID))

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
        if self.diagnostics.unseen:
            self.diagnostics.look((point, *outer))
        if self._names_streams:
            stream = parse_name(stream, STREAM_ID)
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
