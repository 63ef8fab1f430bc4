"""The bytes to and from the buffer. Its Java gets their offsets from ``as_java``."""

import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import lz4.block
from msgspec import Struct

from ...core.timing.times import NEVER as NEVER
from ..records import UNKNOWN, Singles, StreamBatch
from ..state.encoding import DamagedStateError, pack, unpack_batches

# Undecodable records travel under a key that no stream can have.
NO_STREAM = ""

# The kinds of flush: one that may be answered with any condition; with one that pauses no timers;
# one from a buffer that hears no replies; and that of a new stream for which there is no room.
READY, QUIET, UNCHAINED, REFUSED = range(4)

_PIECE_BYTES = 256 << 10
# Records are most of a batch, and are copied many times on their way to the keyed function.
_ZIPPED_FROM_BYTES = 2000


class Flush(Struct, array_like=True, gc=False):
    """All that the buffer held of one stream, which may be nothing.

    Attributes:
        kind: One of the four above.
        serial: Tells the reply to this flush from those to earlier ones.
        watermark: The stream has no other batch from before this.
        silent_ms: How long ago the newest batch came, or -1 if that was before the restore.
        batches: Each in the form for managed state.
        tail: In a stream's first flush after a restore, all that the buffer has of its tail.
    """

    kind: int
    serial: int
    watermark: int
    silent_ms: int
    batches: list[bytes]
    tail: bytes = b""

    def opened(self, damaged: list[DamagedStateError]) -> list[StreamBatch]:
        """The batches that are whole. The faults of the others are added to ``damaged``."""
        batches = unpack_batches(self.batches, damaged)
        for batch in batches:
            if batch.zipped:
                batch.records, batch.zipped = lz4.block.decompress(batch.records), False
        return batches


class FlushCondition(NamedTuple):
    """Lets the buffer hold a stream's batches until one of these terms is met.

    Attributes:
        needed: So many samples may give an event. With 0, there is no condition.
        most: They may wait for a while longer, until there are so many.
        delay_ms: Samples count only so long after their round, when they can be merged.
        max_silence_ms: Above 0 the stream's timers are paused, so the buffer must flush it after
            this much silence, even if it holds nothing.
        newest: The stream's newest time, in microseconds.
        least_step, most_step: A time that is nearer to the one before, or further, goes on at once.
        cutoff: So does a time from here on.
    """

    needed: int = 0
    most: int = 0
    delay_ms: int = 0
    max_silence_ms: int = 0
    newest: int = UNKNOWN
    least_step: int = -NEVER
    most_step: int = NEVER
    cutoff: int = NEVER


# A frame is its head, an item and the stream's id. An item is its head and a stream batch, and is
# stored in savepoints. A reply is its head, the stream's id and a piece of the journal's tail.
_FRAME = {"item_bytes": "i", "name_bytes": "i"}
_ITEM = {
    "timestamp": "8x",  # Flink's, which the buffer fills in.
    **dict.fromkeys(("round", "earliest", "latest"), "q"),
    **dict.fromkeys(("readings", "samples"), "i"),
    "saved_bytes": "i",  # By zipping.
    "ends": "?",
}
_TERMS = dict.fromkeys(FlushCondition._fields, "q")
_REPLY = {"serial": "q", "waiting": "i", "name_bytes": "i", **_TERMS, "keeps_tail": "?"}


def _head(fields: dict[str, str]) -> struct.Struct:
    return struct.Struct(">" + "".join(fields.values()))


_HEADS, _REPLY_HEAD, _ITEM_HEAD_BYTES = _head(_FRAME | _ITEM), _head(_REPLY), _head(_ITEM).size


def as_java() -> str:
    """A class with the kinds, offsets such as ``ITEM_ROUND``, and sizes such as ``ITEM_HEAD``."""
    constants = {"READY": READY, "QUIET": QUIET, "UNCHAINED": UNCHAINED, "REFUSED": REFUSED}
    for part, fields in {"FRAME": _FRAME, "ITEM": _ITEM, "REPLY": _REPLY}.items():
        offset = 0
        for name, code in (fields | {"head": ""}).items():
            constants[f"{part}_{name.upper()}"] = offset
            offset += struct.calcsize(f">{code}")
    lines = [f"static final int {name} = {value};" for name, value in constants.items()]
    lines.append(f"static final long UNKNOWN = {UNKNOWN}L;")
    return "\n".join(["package segstream.operators.buffer;", "final class Wire {", *lines, "}"])


class Reply(NamedTuple):
    """How a stream stands after a flush, or after a timer, whose serial is 0.

    Attributes:
        waiting: Its readings that have yet to reach the detector, or -1 if it has no state.
        keeps_tail: Whether the buffer keeps what it has of the journal's tail.
        tail: What it adds to that.
    """

    stream: str
    serial: int
    waiting: int
    condition: FlushCondition = FlushCondition()
    keeps_tail: bool = False
    tail: bytes = b""

    def packed(self) -> bytes:
        """What the buffer reads."""
        name = self.stream.encode()
        fields = self.serial, self.waiting, len(name), *self.condition, self.keeps_tail
        return _REPLY_HEAD.pack(*fields) + name + self.tail


def frames(batches: Iterable[tuple[str, StreamBatch]]) -> Iterator[bytes]:
    """The batches end to end, each with what the buffer must know of it, and its stream's id.

    It uses up the batches.
    """
    piece = bytearray()
    for stream, batch in batches:
        saved, records, readings = 0, batch.records, batch.readings
        if len(records) >= _ZIPPED_FROM_BYTES:
            batch.records, batch.zipped = lz4.block.compress(records), True
            saved = len(records) - len(batch.records)
        name, data = stream.encode(), pack(batch)
        if len(readings) == 1 and type(first := readings[0]) is Singles and len(first.times) == 1:
            earliest = latest = first.times[0]  # A slow stream's usual case, without a call.
            count = samples = 1
        else:
            earliest, latest, count, samples = batch.extent(UNKNOWN)
        size, round_ms = _ITEM_HEAD_BYTES + len(data), batch.round_ms or 0
        piece += _HEADS.pack(
            size, len(name), round_ms, earliest, latest, count, samples, saved, batch.end
        )
        piece += data
        piece += name
        if len(piece) >= _PIECE_BYTES:
            yield bytes(piece)
            piece.clear()
    if piece:
        yield bytes(piece)


def keyed_frame(key: str, data: bytes) -> bytes:
    """Any bytes under a key, for another operator than the buffer."""
    return _head(_FRAME).pack(len(data), len(name := key.encode())) + data + name


def loose_frame(data: bytes) -> bytes:
    """Bytes of no stream, which pass the buffer as a flush's only batch."""
    return _HEADS.pack(_ITEM_HEAD_BYTES + len(data), 0, 0, UNKNOWN, UNKNOWN, 0, 0, 0, False) + data
