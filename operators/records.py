"""What passes between the operators.

All but ``RecordBatch`` and ``Skipped`` are also stored, so only append to their fields.
"""

import zlib
from functools import lru_cache
from typing import Literal

from msgspec import Struct, msgpack

from ..core.timing.times import UNKNOWN as UNKNOWN


class Record(Struct, array_like=True, gc=False):
    """A message as it came from Kafka. ``Batcher.java`` writes these fields in this order."""

    value: bytes | None
    key: bytes | None = None
    timestamp_ms: int | None = None
    topic: str | None = None
    partition: int | None = None
    offset: int | None = None


class Skipped(Struct, array_like=True):
    """Offsets of which the source could read no record. ``Reader.java`` writes them as JSON."""

    reason: Literal["lost", "limit"]
    detail: str
    topic: str
    partition: int
    offset: int
    last_offset: int


class RecordBatch(Struct, array_like=True, gc=False):
    """Records that cross into Python together.

    The decoder may gather each stream's readings from several of these, up to one that is marked
    ``last``. ``Batcher.java`` marks them. It also gives the newest ``watermark``, and whether the
    source has been ``behind`` since the previous mark. What the source ``skipped`` after these
    records is the JSON of a ``Skipped``.
    """

    last: bool
    behind: bool
    watermark: int
    records: list[Record]
    skipped: bytes | None = None


class Reading(Struct, array_like=True, omit_defaults=True, gc=False, tag=0):
    """One decoded message.

    Attributes:
        time: The first sample's time in epoch microseconds, if anything gave one.
        values: The samples, row after row.
        channels: The channels' names, their number if they have none, or 0 when every sample is
            a bare null, which fits any stream.
        timing: Microseconds between samples, or each sample's time.
        own_time: Whether the time came from the message, and not from Kafka.
        sparse: Whether its named channels may be fewer or more than its stream's.
        fold: Where its local time occurs twice, the microseconds from ``time`` to the second.
    """

    time: int | None
    values: list[float]
    channels: int | tuple[str, ...] = 1
    timing: float | list[int] = 0.0
    own_time: bool = True
    sparse: bool = False
    fold: int = 0

    @property
    def n_samples(self) -> int:
        return len(self.values) // (count_channels(self.channels) or 1)

    @property
    def last_time(self) -> int:
        """That of its last sample, or ``UNKNOWN``."""
        if isinstance(self.timing, list):
            return self.timing[-1] if self.timing else UNKNOWN
        if self.time is None:
            return UNKNOWN
        return self.time + round(max(self.n_samples - 1, 0) * self.timing)

    def sample_times(self) -> list[int]:
        """Each sample's time, or ``UNKNOWN``."""
        time, step, length = self.time, self.timing, self.n_samples
        if isinstance(step, list):
            return step
        if time is None or not step:
            return [UNKNOWN if time is None else time] * length
        if step == int(step):
            return list(range(time, time + length * int(step), int(step)))
        return [time + round(position * step) for position in range(length)]


class Singles(Struct, array_like=True, gc=False, tag=1):
    """Successive readings of one number and a time each. Most are, and columns are cheaper."""

    times: list[int]
    values: list[float]

    def readings(self, start: int = 0) -> list[Reading]:
        """The readings that it stands for."""
        pairs = zip(self.times[start:], self.values[start:], strict=True)
        return [Reading(time, [value]) for time, value in pairs]


class StreamBatch(Struct, array_like=True, gc=False):
    """One stream's readings, as they travel together to the keyed function.

    Attributes:
        readings: In the order of arrival.
        records: The record of each reading, packed end to end. Only a rejection needs them.
        end: Whether the stream ends after these readings.
        end_ms: Kafka's timestamp of the record that ends it.
        route: The ``route_of`` that all its records share, or 0.
        round_ms: The source's clock when the batch was closed, or None if the source has none.
        behind: Whether the source was reading a backlog then.
        zipped: Whether ``records`` is an LZ4 block, as it may be up to the keyed function.
    """

    readings: list[Reading | Singles]
    records: bytes = b""
    end: bool = False
    end_ms: int | None = None
    route: int = 0
    round_ms: int | None = None
    behind: bool = False
    zipped: bool = False

    def originals(self) -> list[Record]:
        """The record of each reading, with those of ``Singles`` counted one by one."""
        count = sum(len(each.times) if isinstance(each, Singles) else 1 for each in self.readings)
        array_header = b"\xdd" + count.to_bytes(4, "big")
        return msgpack.decode(array_header + self.records, type=list[Record])

    def times(self) -> list[int]:
        """Each reading's time, or 0, with those of ``Singles`` counted one by one."""
        times: list[int] = []
        for item in self.readings:
            times += item.times if isinstance(item, Singles) else (item.time or 0,)
        return times

    def extent(self, unknown: int) -> tuple[int, int, int, int]:
        """Its samples' earliest and latest time, or ``unknown``; its readings; its samples."""
        times: list[int] = []
        readings = samples = 0
        for item in self.readings:
            if isinstance(item, Singles):
                times += item.times
                readings, samples = readings + len(item.times), samples + len(item.times)
                continue
            readings, samples = readings + 1, samples + item.n_samples
            if item.time is not None:
                times += (
                    item.timing if isinstance(item.timing, list) else (item.time, item.last_time)
                )
        return min(times, default=unknown), max(times, default=unknown), readings, samples


def joined(batches: list[StreamBatch]) -> list[StreamBatch]:
    """The same readings in as few batches as their ends allow. It uses up the ones given."""
    groups: list[list[StreamBatch]] = []
    for batch in batches:
        if not groups or groups[-1][-1].end:
            groups.append([])
        groups[-1].append(batch)
    return [group[0] if len(group) == 1 else _join(group) for group in groups]


def _join(batches: list[StreamBatch]) -> StreamBatch:
    readings: list[Reading | Singles] = []
    singles = None
    for batch in batches:
        for item in batch.readings:
            if singles and isinstance(item, Singles):
                singles.times += item.times
                singles.values += item.values
            else:
                readings.append(item)
                singles = item if isinstance(item, Singles) else None
    return StreamBatch(readings, b"".join([batch.records for batch in batches]), batches[-1].end)


def route_of(topic: str | None, partition: int | None, key: bytes | None) -> int:
    """A number for the three. It is 0 with no key.

    Kafka keeps the order of the records of one route, and no other order.
    """
    return 1 + zlib.crc32(key, _checksum_of(topic, partition)) if key else 0


@lru_cache(4096)
def _checksum_of(topic: str | None, partition: int | None) -> int:
    return zlib.crc32(f"{topic} {partition} ".encode())


def count_channels(channels: int | tuple[str, ...]) -> int:
    """The number of channels that ``Reading.channels`` stands for."""
    return channels if isinstance(channels, int) else len(channels)


def channel_names_of(channels: int | tuple[str, ...]) -> tuple[str, ...]:
    """Their own names. Without any, a lone channel is ``value``, and several are numbered."""
    if isinstance(channels, int):
        return ("value",) if channels == 1 else tuple(map(str, range(channels)))
    return channels
