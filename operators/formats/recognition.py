"""Tells the format of a record's value from its bytes alone."""

import contextlib
import re
from typing import NamedTuple

from ..messages import Rejection
from ..settings import Format
from .json import parse_json
from .line_protocol import parse_line, split_lines
from .serializers import NUMBERS

_ENOUGH = 1 << 16
_CONVERT = "the job cannot read that, so copy the topic to one in a format of input.format"
_UNPACK = "the job unpacks only what Kafka's compression.type has packed, so unpack it first"
_SIGNATURES = [
    (rb"\x1f\x8b\x08", "compressed with gzip", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "compressed with zstd", _UNPACK),
    (rb"\x04\x22\x4d\x18", "compressed with LZ4", _UNPACK),
    (rb"\x82SNAPPY|\xff\x06\0\0sNaPpY", "compressed with Snappy", _UNPACK),
    (rb"\x78[\x01\x9c\xda].{7}", "compressed with zlib", _UNPACK),
    (rb"PAR1", "a Parquet file", _CONVERT),
    (rb"\xac\xed\0\x05", "a serialized Java object", _CONVERT),
    (rb"(?:\xff\xfe|\xfe\xff)..|[{[]\0[\s\"{]\0", "text in UTF-16", _CONVERT),
    (rb"\s*<[?A-Za-z]", "XML", _CONVERT),
    (rb"[\x81-\x8f][\xa1-\xbf][A-Za-z].{6}", "MessagePack", _CONVERT),
    (rb"[\xa1-\xb7\xbf][\x61-\x77][A-Za-z].{6}", "CBOR", _CONVERT),
]
# A time in milliseconds as field 1, and then a metric as field 2.
_SPARKPLUG = re.compile(rb"\x08[\x80-\xff]{5}[\x00-\x7f]\x12")
_GROUP = 3  # A wire type of Protobuf that has long been out of use.
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x1f\x7f]")


class KnownFormat(NamedTuple):
    """What some bytes look like.

    Attributes:
        name: The format, in words that follow "the message is".
        format: The value of ``input.format`` that reads it, if any does.
        cure: What to do, in words.
        schema_id: The id in Confluent's prefix, if the bytes have one.
    """

    name: str
    format: Format | None
    cure: str
    schema_id: int | None = None

    def rejection(self, expected: Format) -> Rejection:
        """Why such bytes are set aside on a topic of another format."""
        return Rejection(
            "invalid_format", f"the message is {self.name}, not {expected}; {self.cure}"
        )


def recognise(data: bytes) -> KnownFormat | None:
    """The format that the bytes seem to have. Between binary formats, it is a good guess.

    >>> recognise(b"air,room=lab temp=20.5").cure
    'set input.format = "line-protocol"'
    """
    framed = len(data) > 5 and data[0] == 0 and any(data[1:5])
    schema_id = int.from_bytes(data[1:5], "big") if framed else None
    with contextlib.suppress(Rejection):
        parse_json(data)
        return KnownFormat("JSON", "json", _set("json"), schema_id)
    if data.startswith(b"Obj\x01"):
        return KnownFormat("an Avro container file", "avro", _set("avro"))
    for pattern, name, cure in _SIGNATURES:
        if re.match(pattern, data, re.DOTALL) and len(data) not in (4, 8):
            return KnownFormat(name, None, cure)
    if schema_id is not None and len(data) != 8:
        return _behind_prefix(data, schema_id)
    if _is_line_protocol(data):
        return KnownFormat("Influx line protocol", "line-protocol", _set("line-protocol"))
    # Many doubles are printable: 20.2 is @4333333.
    if is_plain_text(data) and not (len(data) == 8 and data[0] in b"?@"):
        return None
    if len(data) in (4, 8):
        return _binary_number(data)
    if data[:2] == b"\xc3\x01":
        cure = f"{_set('avro')} and input.schema_file"
        return KnownFormat("Avro in its single-object encoding", "avro", cure)
    if _SPARKPLUG.match(data):
        cure = (
            f"{_set('protobuf')}, input.schema_file to a descriptor set of sparkplug_b.proto, and "
            'fields.readings = "metrics"'
        )
        return KnownFormat("Sparkplug B, which is Protobuf", "protobuf", cure)
    if _is_protobuf(data):
        return KnownFormat("Protobuf", "protobuf", f"{_set('protobuf')} and input.schema_file")
    return None


def explained(rejection: Rejection, data: bytes, expected: Format) -> Rejection:
    """The rejection of bytes that are not ``expected``, with their format if that is known."""
    if rejection.reason not in ("invalid_json", "invalid_utf8", "invalid_format"):
        return rejection
    known = recognise(data)
    by_schema = expected in ("avro", "protobuf")
    if known is None:
        if by_schema or is_plain_text(data):
            return rejection
        cure = "if it is Avro or Protobuf, set input.format and input.schema_file"
        return Rejection(rejection.reason, f"{rejection.detail}; {cure}")
    # With a schema at hand, its parser knows more than a guess at binary bytes.
    guessed = known.format in ("avro", "protobuf", *NUMBERS) and not data.startswith(b"Obj\x01")
    if known.format == expected or (by_schema and guessed):
        return rejection
    return known.rejection(expected)


def is_plain_text(data: bytes) -> bool:
    """Whether it is printable: UTF-8 in any script, or with the odd byte of another encoding."""
    start = data[:_ENOUGH]
    odd = start.decode(errors="replace").count("\ufffd")
    return not _CONTROL.search(start) and (not odd or 8 * odd < len(start))


def _set(name: Format) -> str:
    return f'set input.format = "{name}"'


def _behind_prefix(data: bytes, schema_id: int) -> KnownFormat:
    # Protobuf has the place of its message in the schema first: a count, and as many numbers.
    start = 6 + data[5] // 2
    is_protobuf = data[5] in (0, 2, 4, 6) and _is_protobuf(data[start:])
    likely: Format = "protobuf" if is_protobuf else "avro"
    name, other = ("Protobuf", "avro") if is_protobuf else ("Avro", "protobuf")
    return KnownFormat(
        f"{name} in Confluent's wire format, with schema {schema_id}",
        likely,
        f'{_set(likely)} (or "{other}", if that is the schema\'s type) and registry.url',
        schema_id,
    )


def _binary_number(data: bytes) -> KnownFormat:
    real: Format = "double" if len(data) == 8 else "float"
    whole: Format = "long" if len(data) == 8 else "int"
    is_real = 1e-20 < abs(NUMBERS[real].unpack(data)[0]) < 1e20
    likely, other = (real, whole) if is_real else (whole, real)
    cure = f'{_set(likely)} (or "{other}", if that is its type)'
    return KnownFormat(f"a binary {likely}, as Kafka's serializers write it", likely, cure)


def _is_line_protocol(data: bytes) -> bool:
    with contextlib.suppress(Rejection):
        for line in split_lines(data[:_ENOUGH])[:3]:
            with contextlib.suppress(Rejection):
                return parse_line(line)[0].lstrip()[:1] not in '{["'
    return False


def _is_protobuf(data: bytes) -> bool:
    """Whether the bytes are a row of fields with likely numbers, and end where the last does."""
    from google.protobuf import empty_pb2, message, unknown_fields

    try:
        parsed = empty_pb2.Empty.FromString(data)
    except message.DecodeError:
        return False
    # So many bytes do not parse by chance, and it would take long to list their fields.
    if len(data) > _ENOUGH:
        return True
    fields = unknown_fields.UnknownFieldSet(parsed)
    return bool(data) and all(f.field_number < 1000 and f.wire_type != _GROUP for f in fields)
