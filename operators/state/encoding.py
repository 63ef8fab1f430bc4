"""The bytes in managed state: a stream's snapshot, its journal, and the batches that wait.

Each is a version byte, a CRC-32 of the rest, and MessagePack.
"""

import struct
import zlib
from collections.abc import Callable
from typing import Any, TypeVar

from msgspec import Struct, field, msgpack

from ...core import StateError
from ..records import Reading, Singles, StreamBatch
from ..streams.merging import Merger
from ..streams.stream import StoredStream
from .sent import SentEvent, SentEvents

# Version 2 has the batches that wait and the journal's tail, and version 3 the events that were
# sent. An older reader would lose them.
VERSION = 3

_HEADER = struct.Struct("<BI")


class DamagedStateError(StateError):
    """Stored bytes fail their checksum."""


class Snapshot(Struct):
    """A stream, and when it last took a reading, in epoch milliseconds.

    If it is ``buffered``, the buffer knows the stream, and may have the tail of its journal.
    Before version 3, neither it nor its journal says what was ``sent``.
    """

    seen_ms: int
    stream: StoredStream
    buffered: bool = field(default=False, name="gated")
    sent: SentEvents | None = None


class Entry(Struct, array_like=True, omit_defaults=True, gc=False):
    """The arguments of one ``Stream.step``, and the events and states that went out after it."""

    seen_ms: int
    readings: list[Reading | Singles]
    flush: bool = False
    sent: tuple[SentEvent, ...] = ()
    states: tuple[int, ...] = ()


_Stored = TypeVar("_Stored", Snapshot, Entry, Merger, StreamBatch)
_DECODERS: dict[type, Callable[[memoryview], Any]] = {
    kind: msgpack.Decoder(kind).decode for kind in (Snapshot, Entry, Merger, StreamBatch)
}
_encode = msgpack.Encoder().encode


def pack(stored: Snapshot | Entry | Merger | StreamBatch) -> bytes:
    """The bytes to store."""
    body = _encode(stored)
    return _HEADER.pack(VERSION, zlib.crc32(body, VERSION)) + body


def unpack(data: bytes, kind: type[_Stored]) -> _Stored:
    """Read stored bytes. The checksum covers the version, so damage never looks like an upgrade."""
    body = memoryview(data)[_HEADER.size :]
    if not body or _HEADER.unpack_from(data)[1] != zlib.crc32(body, data[0]):
        raise DamagedStateError("its stored state is damaged: the checksum does not match")
    if data[0] > VERSION:
        raise StateError(
            f"its state has format {data[0]}, but this segstream reads up to {VERSION}; "
            "run the release that wrote it, or a later one"
        )
    stored: _Stored = _DECODERS[kind](body)
    return stored


def unpack_batches(items: list[bytes], damaged: list[DamagedStateError]) -> list[StreamBatch]:
    """The batches that are whole. The faults of the others are added to ``damaged``."""
    batches = []
    for data in items:
        try:
            batches.append(unpack(data, StreamBatch))
        except DamagedStateError as error:
            damaged.append(error)
    return batches
