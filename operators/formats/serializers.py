"""What Kafka's own serializers write: binary numbers as values, and all kinds of keys."""

import contextlib
import logging
import re
import struct
import sys
import uuid
from collections.abc import Callable
from functools import cache
from typing import Any

from ..messages import Rejection
from ..records import Record
from ..settings import Encoding
from .conventions import is_envelope
from .json import parse_json
from .limits import MAX_MESSAGE_BYTES, MAX_NAME_LENGTH
from .names import joined_name, parse_name

# From the bytes of a value or a key, and their topic, to plain values.
Parser = Callable[[bytes, str | None], Any]

NUMBERS = {
    "double": struct.Struct(">d"),
    "float": struct.Struct(">f"),
    "long": struct.Struct(">q"),
    "int": struct.Struct(">i"),
}

_TEXT = re.compile(rb"-?\d+(?:\.\d+)?\s*|\{[ -~]*\}")
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x1f]")
_WHAT = "the Kafka key"
_CACHED_BYTES = 16 << 20

_log = logging.getLogger(__name__)


def message_parser(encoding: Encoding, time_field: str = "") -> Parser:
    """The parser of records' values, in any format but line protocol."""
    if encoding.format in ("avro", "protobuf"):
        from .schemas import value_parser  # It is slow to load.

        return value_parser(encoding, time_field)
    if encoding.format == "json":
        return lambda data, _topic: parse_json(data)
    return _number_parser(encoding.format)


def _number_parser(name: str) -> Parser:
    layout = NUMBERS[name]
    smallest = sys.float_info.min if name == "double" else 2.0**-126

    def parse(data: bytes, _topic: str | None) -> float:
        if len(data) != layout.size:
            raise Rejection(
                "invalid_format" if data else "empty",
                f"a {name} has {layout.size} bytes, but the message has {len(data)}",
            )
        number: float = layout.unpack(data)[0]
        # Any bytes are some number, but text, and integers mixed up with floats, give absurd ones.
        absurd = abs(number) >= 2**61 if name == "long" else 0 < abs(number) < smallest
        if absurd or _TEXT.fullmatch(data):
            raise Rejection("invalid_format", f"as a {name}, the message would be {number:g}")
        return number

    return parse


class KeyReader:
    """Turns a record's key into a stream's id.

    >>> KeyReader(Encoding()).read(Record(None, (200).to_bytes(8, "big")))
    '200'
    """

    def __init__(self, encoding: Encoding) -> None:
        self._format = encoding.key_format
        self._framed: Parser | None = None
        if encoding.registry:
            from .schemas import key_parser

            self._framed = key_parser(encoding.registry)
        self._known: dict[object, str] = {}
        self._known_bytes = 0
        self._warn_once = cache(_log.warning)

    def read(self, record: Record) -> str:
        """The id, which is never empty."""
        key = record.key or b""
        # One schema id can mean another schema in another topic.
        place = (record.topic, key) if self._framed else key
        if (name := self._known.get(place)) is None:
            if len(key) > MAX_MESSAGE_BYTES:
                raise Rejection("limit", f"{_WHAT} has more than {MAX_MESSAGE_BYTES} bytes")
            value = self._value(key, record.topic) if key else None
            if value is None or not (name := joined_name(value, _WHAT)):
                raise Rejection("missing_field", f"{_WHAT} holds no id; set fields.stream")
            self._known_bytes += len(key) + 200
            if self._known_bytes > _CACHED_BYTES:
                self._known, self._known_bytes = {}, 0
            self._known[place] = name
        return name

    def _value(self, key: bytes, topic: str | None) -> object:
        if self._format == "auto":
            return self._guess(key, topic)
        if self._format == "text":
            return _text(key)
        with contextlib.suppress(ValueError, struct.error, Rejection):
            if self._format == "json":
                return _unwrapped(key)
            if self._format == "uuid":  # Kafka's serializer writes it as text.
                return str(uuid.UUID(bytes=key) if len(key) == 16 else uuid.UUID(key.decode()))
            return NUMBERS[self._format].unpack(key)[0]
        raise Rejection(
            "invalid_format",
            f'{_WHAT}, of {len(key)} bytes, does not fit input.key_format = "{self._format}"',
        )

    def _guess(self, key: bytes, topic: str | None) -> object:
        # A small long also begins with a zero, but no schema has the id 0.
        if key[0] == 0 and len(key) > 5 and any(key[1:5]):
            try:
                return self._framed(key, topic) if self._framed else self._behind_prefix(key)
            except Rejection:
                if len(key) not in (8, 16):
                    raise
        is_text = key.decode(errors="replace").encode() == key
        if len(key) in (2, 4, 8) and (not is_text or key[0] < 32):
            return int.from_bytes(key, "big", signed=True)
        if len(key) == 16 and (not is_text or _CONTROL.search(key)):
            return str(uuid.UUID(bytes=key))
        text = _text(key)
        if text.startswith('{"schema":'):
            if len(text) > MAX_NAME_LENGTH:
                return _unwrapped(key)
            # Streams already go by such ids, in stored state and in overrides.
            self._warn_once(
                "A Kafka key is an envelope of Kafka Connect, and all its text is the stream's "
                'id. For its payload alone, set input.key_format = "json".'
            )
        return text

    def _behind_prefix(self, key: bytes) -> object:
        body = key[5:]
        if body[0] == 2 * len(body) - 2 and body[1:].isascii() and not _CONTROL.search(body[1:]):
            return body[1:].decode()  # An Avro string needs no schema.
        if len(key) in (8, 16) and body[:1] not in b'{"':
            raise Rejection("invalid_format", "a long or a UUID")
        with contextlib.suppress(Rejection):
            if body[:1] in b'{"':
                return _unwrapped(body)
        if len(key) == 8:
            raise Rejection("invalid_format", "a long")
        self._warn_once(
            "A Kafka key has a Schema Registry's prefix, and its bytes in hex are the stream's "
            "id. To read it, set registry.url."
        )
        return parse_name(body.hex(), _WHAT)


def _text(key: bytes) -> str:
    try:
        return key.decode()
    except UnicodeDecodeError:
        raise Rejection(
            "invalid_utf8", f"{_WHAT} is not valid UTF-8; set input.key_format or fields.stream"
        ) from None


def _unwrapped(key: bytes) -> object:
    value = parse_json(key)
    return value["payload"] if is_envelope(value) else value
