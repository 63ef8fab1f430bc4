"""Sees how a record is framed, and hands it to the reader of the schema that wrote it.

Confluent's prefix is a zero byte, and then the schema's id in four.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from ...messages import Rejection
from ...settings import Encoding, Registry
from ..serializers import Parser
from .avro import AvroReader
from .cache import SchemaCache
from .container import MAGIC, ContainerReader
from .descriptors import message_in
from .errors import SchemaError
from .protobuf import FramedReader, ProtobufReader

_Read = Callable[[bytes], Any]

_PREFIX = 5
_SINGLE_OBJECT = b"\xc3\x01"
_SINGLE_OBJECT_PREFIX = 10
_TITLES = {"avro": "Avro", "protobuf": "Protobuf", "json": "JSON"}
_shared_cache = lru_cache(maxsize=8)(SchemaCache)


def value_parser(encoding: Encoding, time_field: str = "") -> Parser:
    """A parser of Avro or Protobuf, for use by one thread.

    It raises ``Rejection`` for bad bytes, and waits while the registry is down, for as long as
    ``Registry.patience_s`` allows. A bad ``encoding.schema`` raises ``SchemaError`` here.
    A proto3 field with the name ``time_field`` is left out if it is not sent.

    >>> parse = value_parser(Encoding(format="avro", schema=b'"long"'))
    >>> parse(bytes([14]), "readings"), parse(bytes([0, 0, 0, 0, 1, 14]), "readings")
    (7, 7)
    """
    registered = None
    if encoding.registry:
        registered = _by_id(SchemaCache(encoding.registry, "value", time_field), encoding.format)
    if encoding.schema and encoding.format == "avro":
        return _avro_with_file(AvroReader(encoding.schema), registered)
    if encoding.schema:
        return _protobuf_with_file(encoding, registered, time_field)
    if registered is None:
        raise SchemaError(f"{encoding.format} needs registry.url or input.schema_file")
    return registered


def key_parser(registry: Registry) -> Parser:
    """The same for a key behind Confluent's prefix, whichever type its schema has."""
    cache = SchemaCache(registry, "key")

    def parse(data: bytes, topic: str | None) -> Any:
        try:
            return cache.find(data[:_PREFIX], topic).read(data[_PREFIX:])
        except Rejection as rejection:
            raise Rejection(rejection.reason, f"in the Kafka key, {rejection.detail}") from None

    return parse


def schema_type(encoding: Encoding, data: bytes, topic: str | None = None) -> str | None:
    """The format of a framed record, if there is a registry and it has a usable schema for it."""
    if encoding.registry is None or not _is_framed(data):
        return None
    try:
        return _shared_cache(encoding.registry, "value").find(data[:_PREFIX], topic).format
    except Rejection:
        return None


def _is_framed(data: bytes) -> bool:
    return len(data) >= _PREFIX and data[0] == 0


def _by_id(cache: SchemaCache, wanted: str) -> Parser:
    known, containers = cache.known, ContainerReader()

    def parse(data: bytes, topic: str | None) -> Any:
        if (schema := known[topic].get(data[:_PREFIX])) is None:
            if wanted == "avro" and data.startswith(MAGIC):
                return containers.read(data)
            if not _is_framed(data):
                raise Rejection(
                    "invalid_format",
                    "the message does not begin with a schema id; for "
                    f"{_TITLES[wanted]} with no such prefix, set input.schema_file",
                )
            schema = cache.find(data[:_PREFIX], topic)
        if (found := schema.format) != wanted:
            raise Rejection(
                "invalid_format",
                f"the message is {_TITLES[found]}, by its schema "
                f'{int.from_bytes(data[1:_PREFIX], "big")}; set input.format = "{found}"',
            )
        return schema.read(data[_PREFIX:])

    return parse


def _protobuf_with_file(encoding: Encoding, registered: Parser | None, time_field: str) -> Parser:
    descriptor = message_in(encoding.schema, encoding.message_type)
    bare = ProtobufReader(descriptor, time_field)
    framed = FramedReader(descriptor.file, time_field, only=descriptor)

    def parse(data: bytes, topic: str | None) -> Any:
        # No field has the number 0, so no bare message begins with a zero.
        if not _is_framed(data):
            return bare.read(data)
        return registered(data, topic) if registered else framed.read(data[_PREFIX:])

    return parse


def _avro_with_file(reader: AvroReader, registered: Parser | None) -> Parser:
    fingerprint, containers = reader.fingerprint(), ContainerReader()

    def by_file(data: bytes) -> Any:
        return reader.read_framed(data[_PREFIX:])

    def single_object(data: bytes) -> Any:
        if data[len(_SINGLE_OBJECT) : _SINGLE_OBJECT_PREFIX] != fingerprint:
            raise Rejection(
                "unknown_schema",
                "the message's fingerprint is that of another schema than input.schema_file",
            )
        return reader.read(data[_SINGLE_OBJECT_PREFIX:])

    def parse(data: bytes, topic: str | None) -> Any:
        if _is_framed(data) and b"\0\0\0\0" < data[1:_PREFIX] < b"\x80":
            # Many bare records begin with a null, which is a zero. Registries count their ids
            # up, so one past 2^24 is not worth a request if the record fits without it.
            by_id = (lambda whole: registered(whole, topic)) if registered else by_file
            return _either(by_id, reader.read, data, by_file if data[1] else None)
        if data.startswith(_SINGLE_OBJECT):
            return _either(single_object, reader.read, data)
        if data.startswith(MAGIC):
            return _either(containers.read, reader.read, data)
        return reader.read(data)

    return parse


def _either(prefixed: _Read, bare: _Read, data: bytes, rival: _Read | None = None) -> Any:
    """Bare Avro can begin with any bytes, so what looks like a prefix is read both ways."""
    try:
        value = bare(data)
    except Rejection:
        return prefixed(data)
    try:
        (rival or prefixed)(data)
    except Rejection:
        return value
    raise Rejection(
        "invalid_format",
        "the message fits its Avro schema both with and without its first bytes as a prefix; "
        "if they are a schema id, set registry.url in place of input.schema_file",
    )
