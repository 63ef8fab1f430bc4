"""Avro container files that are sent as records, and bring their own schema.

fastavro's reader of files would unpack a block of any size, and use that schema as it is.
"""

import zlib
from functools import lru_cache
from io import BytesIO
from typing import Any

from fastavro import schemaless_reader, schemaless_writer

from ...messages import Rejection
from ..limits import MAX_MESSAGE_BYTES
from .avro import AvroReader
from .errors import SchemaError

MAGIC = b"Obj\x01"
_SYNC_BYTES = 16
_next: Any = schemaless_reader


class ContainerReader:
    """Reads such files, and keeps the readers of the last few schemas."""

    def __init__(self) -> None:
        self._reader = lru_cache(maxsize=16)(lambda schema: AvroReader(schema, many=True))

    def read(self, data: bytes) -> Any:
        """The file's one record, or else a list of them."""
        try:
            schema, array = _unpack(data)
            records = self._reader(schema).read(array)
        except SchemaError as error:
            raise Rejection("invalid_format", f"the Avro file's schema is bad: {error}") from None
        except (EOFError, ValueError, LookupError, OverflowError, TypeError, zlib.error):
            raise Rejection("invalid_format", "the message is a damaged Avro file") from None
        return records[0] if len(records) == 1 else records


def _unpack(data: bytes) -> tuple[bytes, bytes]:
    """The file's schema, and its records as an Avro array, whose blocks are much like a file's."""
    stream, array = BytesIO(data), BytesIO()
    stream.seek(len(MAGIC))
    header = _next(stream, {"type": "map", "values": "bytes"})
    sync, codec = stream.read(_SYNC_BYTES), header.get("avro.codec", b"null")
    if codec not in (b"null", b"deflate"):
        raise Rejection(
            "invalid_format",
            f"the message is an Avro file with the codec {codec[:20].decode()!r}; "
            "only null and deflate can be read",
        )
    while stream.tell() < len(data):
        count, block = _next(stream, "long"), _next(stream, "bytes")
        if count < 0 or stream.read(_SYNC_BYTES) != sync:
            raise ValueError
        if codec == b"deflate":
            block = zlib.decompressobj(-zlib.MAX_WBITS).decompress(block, MAX_MESSAGE_BYTES + 1)
        if count:
            schemaless_writer(array, "long", count)
        array.write(block)
        if array.tell() > MAX_MESSAGE_BYTES:
            raise Rejection("limit", f"the message unpacks to more than {MAX_MESSAGE_BYTES} bytes")
    return header["avro.schema"], array.getvalue() + b"\0"
