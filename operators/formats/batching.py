"""Gathers each stream's readings in a batch, and the records that gave none."""

from collections.abc import Callable

from msgspec import Struct, msgpack

from ..messages import DeadLetter, Rejection
from ..records import Reading, Record, Singles, StreamBatch, route_of

# Each batch costs as much as a hundred samples, so small ones are held back while they can grow.
HELD_BYTES = 40 << 20
FULL_BATCH_BYTES = 256 << 10
# A checkpoint waits for all that is held, so a dense message counts as larger than it is.
_BYTES_PER_NUMBER = 25

OnRejection = Callable[[Record, Rejection], None]

_pack_into = msgpack.Encoder().encode_into


class Undecodable(Struct):
    """The records that gave no reading."""

    letters: list[DeadLetter] = []
    tombstones: int = 0


class _OpenBatch(Struct, gc=False):
    """A batch in the making.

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

    def closed(self) -> StreamBatch:
        route = route_of(self.topic, self.partition, self.key)
        return StreamBatch(self.readings, bytes(self.records), False, None, route)


class BatchBuilder:
    """Takes what each record decodes to, in order, and keeps a batch for each stream.

    Attributes:
        open: The batches that can still grow, oldest first.
        undecodable: What was set aside since the last ``release``.
        set_aside: Takes a record that gives no reading. By default it makes a dead letter.
    """

    def __init__(self, set_aside: OnRejection | None = None) -> None:
        self.set_aside = set_aside or self._add_letter
        self.open: dict[str, _OpenBatch] = {}
        self.undecodable = Undecodable()
        self._ended: list[tuple[str, StreamBatch]] = []

    def add_single(self, stream: str, time: int, value: float, record: Record) -> None:
        """Add one number with a time of its own."""
        # This is `_batch`, without the cost of a call.
        if (batch := self.open.get(stream)) is None:
            batch = _OpenBatch(record.key, record.partition, record.topic, [], bytearray())
            self.open[stream] = batch
        elif (
            record.key != batch.key
            or record.partition != batch.partition
            or record.topic != batch.topic
        ):
            batch.key = None
        if (singles := batch.singles) is None:
            batch.singles = Singles([time], [value])
            batch.readings.append(batch.singles)
        else:
            singles.times.append(time)
            singles.values.append(value)
        _pack_into(record, batch.records, -1)

    def add(self, stream: str, reading: Reading, record: Record) -> None:
        """Add any other reading."""
        batch = self._batch(stream, record)
        batch.readings.append(reading)
        batch.singles = None
        batch.weight += _BYTES_PER_NUMBER * len(reading.values)
        _pack_into(record, batch.records, -1)

    def end(self, stream: str, record: Record) -> None:
        """Close the stream's batch as its last."""
        batch = self._batch(stream, record).closed()
        batch.end, batch.end_ms = True, record.timestamp_ms
        del self.open[stream]
        self._ended.append((stream, batch))

    def release(self, hold: bool) -> tuple[list[tuple[str, StreamBatch]], Undecodable]:
        """All batches or, with ``hold``, the full ones and the oldest until the others fit."""
        batches, undecodable = self._ended, self.undecodable
        self._ended, self.undecodable = [], Undecodable()
        if not hold:
            batches += [(stream, batch.closed()) for stream, batch in self.open.items()]
            self.open.clear()
            return batches, undecodable
        sizes = [len(batch.records) + batch.weight for batch in self.open.values()]
        excess = sum(sizes) - HELD_BYTES
        for stream, size in zip(list(self.open), sizes, strict=True):
            if excess > 0 or size >= FULL_BATCH_BYTES:
                excess -= size
                batches.append((stream, self.open.pop(stream).closed()))
        return batches, undecodable

    def _add_letter(self, record: Record, rejection: Rejection) -> None:
        self.undecodable.letters.append(DeadLetter.of(record, rejection, rejection.stream))

    def _batch(self, stream: str, record: Record) -> _OpenBatch:
        if (batch := self.open.get(stream)) is None:
            batch = _OpenBatch(record.key, record.partition, record.topic, [], bytearray())
            self.open[stream] = batch
        elif (
            record.key != batch.key
            or record.partition != batch.partition
            or record.topic != batch.topic
        ):
            batch.key = None
        return batch
