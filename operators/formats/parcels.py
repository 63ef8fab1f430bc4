"""Gathers each stream's readings in a parcel, and the records that gave none."""

from __future__ import annotations

from msgspec import Struct, msgpack

from ..messages import DeadLetter, Rejection
from ..records import Parcel, Reading, Record, Singles, route_of

# Each parcel costs as much as a hundred samples, so small ones are held back while they can grow.
HELD_BYTES = 40 << 20
FULL_PARCEL_BYTES = 256 << 10
# A checkpoint waits for all that is held, so a dense message counts as larger than it is.
_BYTES_PER_NUMBER = 25

_pack_into = msgpack.Encoder().encode_into


class Undecodable(Struct):
    """The records of a batch that gave no reading."""

    letters: list[DeadLetter] = []
    tombstones: int = 0


class _OpenParcel(Struct, gc=False):
    """A parcel in the making.

    Attributes:
        key, partition, topic: Those of its first record. The key is None once another differs.
        singles: The last of ``readings``, if that is a ``Singles``.
        weight: What the numbers outside ``Singles`` add to its size.
    """

    key: bytes | None
    partition: int | None
    topic: str | None
    readings: list[Reading | Singles]
    records: bytearray
    singles: Singles | None = None
    weight: int = 0

    def closed(self) -> Parcel:
        route = route_of(self.topic, self.partition, self.key)
        return Parcel(self.readings, bytes(self.records), False, None, route)


class Packer:
    """Takes what the records of a batch decode to, in order.

    Attributes:
        open: The parcels that can still grow, oldest first.
        undecodable: What was set aside since the last ``release``.
    """

    def __init__(self) -> None:
        self.open: dict[str, _OpenParcel] = {}
        self.undecodable = Undecodable()
        self._ended: list[tuple[str, Parcel]] = []

    def add_single(self, stream: str, time: int, value: float, record: Record) -> None:
        """Add one number with a time of its own."""
        # This is `_parcel`, without the cost of a call.
        if (parcel := self.open.get(stream)) is None:
            parcel = _OpenParcel(record.key, record.partition, record.topic, [], bytearray())
            self.open[stream] = parcel
        elif (
            record.key != parcel.key
            or record.partition != parcel.partition
            or record.topic != parcel.topic
        ):
            parcel.key = None
        if (singles := parcel.singles) is None:
            parcel.singles = Singles([time], [value])
            parcel.readings.append(parcel.singles)
        else:
            singles.times.append(time)
            singles.values.append(value)
        _pack_into(record, parcel.records, -1)

    def add(self, stream: str, reading: Reading, record: Record) -> None:
        """Add any other reading."""
        parcel = self._parcel(stream, record)
        parcel.readings.append(reading)
        parcel.singles = None
        parcel.weight += _BYTES_PER_NUMBER * len(reading.values)
        _pack_into(record, parcel.records, -1)

    def end(self, stream: str, record: Record) -> None:
        """Close the stream's parcel as its last."""
        parcel = self._parcel(stream, record).closed()
        parcel.end, parcel.end_ms = True, record.timestamp_ms
        del self.open[stream]
        self._ended.append((stream, parcel))

    def set_aside(self, record: Record, rejection: Rejection) -> None:
        """Make a dead letter of the record."""
        self.undecodable.letters.append(DeadLetter.of(record, rejection, rejection.stream))

    def release(self, hold: bool) -> tuple[list[tuple[str, Parcel]], Undecodable]:
        """All parcels or, with ``hold``, the full ones and the oldest until the others fit."""
        parcels, undecodable = self._ended, self.undecodable
        self._ended, self.undecodable = [], Undecodable()
        if not hold:
            parcels += [(stream, parcel.closed()) for stream, parcel in self.open.items()]
            self.open.clear()
            return parcels, undecodable
        sizes = [len(parcel.records) + parcel.weight for parcel in self.open.values()]
        excess = sum(sizes) - HELD_BYTES
        for stream, size in zip(list(self.open), sizes, strict=True):
            if excess > 0 or size >= FULL_PARCEL_BYTES:
                excess -= size
                parcels.append((stream, self.open.pop(stream).closed()))
        return parcels, undecodable

    def _parcel(self, stream: str, record: Record) -> _OpenParcel:
        if (parcel := self.open.get(stream)) is None:
            parcel = _OpenParcel(record.key, record.partition, record.topic, [], bytearray())
            self.open[stream] = parcel
        elif (
            record.key != parcel.key
            or record.partition != parcel.partition
            or record.topic != parcel.topic
        ):
            parcel.key = None
        return parcel
