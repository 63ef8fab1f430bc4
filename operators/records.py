"""What passes between the operators. ``Reading`` is also stored, so only append to its fields."""

from __future__ import annotations

from msgspec import Struct


class Record(Struct, array_like=True, gc=False):
    """A message as it came from Kafka. ``Batcher.java`` writes these fields in this order."""

    value: bytes | None
    key: bytes | None = None
    timestamp_ms: int | None = None
    topic: str | None = None
    partition: int | None = None
    offset: int | None = None


class Reading(Struct, array_like=True, omit_defaults=True, gc=False):
    """One decoded message.

    Attributes:
        time: The first sample's time in epoch microseconds, if anything gave one.
        values: The samples, row after row.
        channels: The channels' names, their number if they have none, or 0 when every sample is
            a bare null, which fits any stream.
        timing: Microseconds between samples, or each sample's time.
        own_time: Whether the time came from the message, and not from Kafka.
    """

    time: int | None
    values: list[float]
    channels: int | tuple[str, ...] = 1
    timing: float | list[int] = 0.0
    own_time: bool = True

    @property
    def n_samples(self) -> int:
        return len(self.values) // (count_channels(self.channels) or 1)


class Block(Struct, array_like=True, gc=False):
    """One stream's readings from one batch.

    Attributes:
        readings: In the order of arrival.
        records: The record of each reading, packed. Only a rejection needs them.
        end: Whether the stream ends after these readings.
    """

    readings: list[Reading]
    records: bytes
    end: bool = False


def count_channels(channels: int | tuple[str, ...]) -> int:
    """The number of channels that ``Reading.channels`` stands for."""
    return channels if isinstance(channels, int) else len(channels)
