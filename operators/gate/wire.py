"""The bytes to and from the gate. Its Java reads and writes the same fields in the same order."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from msgspec import Struct

from ..records import Parcel, Singles
from ..state.encoding import pack
from ..streams.timeline import UNKNOWN

# Undecodable records travel under a key that no stream can have.
NO_STREAM = ""
NEVER = 2**63 - 1

# The kinds of visit: those that may be answered with any lease, with one that is not binding, and
# with none; and that of a new stream for which there is no room.
DUE, QUIET, FINAL, REFUSED = range(4)

# The sizes of the name and the item. Then the item's head, which the gate stores with its parcel:
# Flink's timestamp, which the gate fills in, the turn, the earliest and the latest time, the
# readings, the samples, and whether the stream ends.
_HEAD = struct.Struct(">ii8xqqqii?")
_ITEM_HEAD = _HEAD.size - 8
_PIECE_BYTES = 1 << 20


class Visit(Struct, array_like=True, gc=False):
    """All that the gate held of one stream, which may be nothing.

    Attributes:
        kind: One of the four above.
        serial: Tells the reply to this visit from those to earlier ones.
        watermark: The stream has no other parcel from before this.
        silent_ms: How long ago the newest parcel came.
        parcels: Each in the form for managed state.
    """

    kind: int
    serial: int
    watermark: int
    silent_ms: int
    parcels: list[bytes]


class Lease(NamedTuple):
    """Lets the gate hold a stream's parcels until one of these terms is met.

    Attributes:
        due: So many samples may give an event.
        most: They may wait for a while longer, until there are so many.
        delay_ms: Samples count only so long after their turn, when they can be merged.
        patience_ms: Above 0 the lease is *binding*: the stream's timers rest, so the gate must end
            it with a visit after this much silence, even if it holds nothing.
        newest: The stream's newest time, in microseconds.
        least_step, most_step: A time that is nearer to the one before, or further, is due at once.
        horizon: So is a time from here on.
    """

    due: int = 0
    most: int = 0
    delay_ms: int = 0
    patience_ms: int = 0
    newest: int = UNKNOWN
    least_step: int = -NEVER
    most_step: int = NEVER
    horizon: int = NEVER


class Reply(NamedTuple):
    """How a stream stands after a visit, or after a timer, whose serial is 0.

    ``waiting`` counts its readings that the keyed function has yet to give to the detector. It is
    -1 if the stream has no state any more.
    """

    stream: str
    serial: int
    waiting: int
    lease: Lease = Lease()

    def text(self) -> str:
        """What the gate reads."""
        return " ".join(map(str, (self.serial, self.waiting, *self.lease, self.stream)))


def frames(parcels: Iterable[tuple[str, Parcel]]) -> Iterator[bytes]:
    """The parcels end to end, each behind its stream's id and what the gate must know of it."""
    piece = bytearray()
    for stream, parcel in parcels:
        name, data = stream.encode(), pack(parcel)
        first = parcel.readings[0] if len(parcel.readings) == 1 else None
        if type(first) is Singles:  # The usual case, without the cost of a call.
            count = len(first.times)
            extent = (min(first.times), max(first.times), count, count)
        else:
            extent = parcel.extent(UNKNOWN)
        head = _HEAD.pack(len(name), _ITEM_HEAD + len(data), parcel.turn or 0, *extent, parcel.end)
        piece += head[:8] + name + head[8:] + data
        if len(piece) >= _PIECE_BYTES:
            yield bytes(piece)
            piece.clear()
    if piece:
        yield bytes(piece)


def loose_frame(data: bytes) -> bytes:
    """Bytes of no stream, which pass the gate as a visit's only parcel."""
    return _HEAD.pack(0, _ITEM_HEAD + len(data), 0, UNKNOWN, UNKNOWN, 0, 0, False) + data
