"""Reads the newest records of some partitions, over the same stretch of time in each.

Kafka only reads forwards, so the reader steps back a slice of offsets at a time, always in the
partitions that have come least far back in time. Wherever it stops, what it holds is unbroken.
"""

import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from heapq import merge
from statistics import median_low
from typing import Any, Literal

from ...operators.records import Record
from ..topics import fetch_spans, kafka_ms, size_of

RECORDS = 200_000
SECONDS = 30
BYTES = 128 << 20
"""The most that is held for each `RECORDS` records that are asked for."""

_FIRST_SLICE = 16
_LARGEST_ROUND = 40_000
_CLOCK_VOTES = 9

Place = tuple[str, int]
"""A topic, and a partition of it."""
Bound = Literal["records", "bytes", "time"]


@dataclass(frozen=True)
class Excerpt:
    """The end of the input.

    Attributes:
        records: Merged by Kafka's timestamps, with each partition in the order of its offsets.
        places: The partitions that were read, also those that gave nothing.
        starts: For each, the offset from which no record is left out.
        offsets: How many offsets they span in all. Markers and compaction leave fewer records.
        bound: What stopped the reading, or None if these are all the records that there are.
    """

    records: list[Record]
    places: tuple[Place, ...]
    starts: Mapping[Place, int]
    offsets: int
    bound: Bound | None


@dataclass
class _Tail:
    """What has been read of one partition: the offsets from ``start`` to its end.

    Attributes:
        first: The partition's oldest offset.
        slices: The records that are kept, newest slice first.
        reached: Kafka's time at ``start``. Infinite until a record shows it.
        stride: How far back in time the last slice led.
        pace: Its offsets in a millisecond.
    """

    first: int
    start: int
    slices: list[list[Record]] = field(default_factory=list)
    reached: float = float("inf")
    stride: float = 0
    pace: float = 1

    def prepend(self, start: int, records: list[Record], kept: list[Record]) -> None:
        if records:
            # A median, since producers set these times, and one of them may have a wrong clock.
            newest = median_low(map(kafka_ms, records[-_CLOCK_VOTES:]))
            self.reached = median_low(map(kafka_ms, records[:_CLOCK_VOTES]))
            self.stride = max(newest - self.reached, 0)
            self.pace = (self.start - start) / max(self.stride, 1)
        self.start = start
        self.slices.append(kept)

    def next_slice(self, size: float) -> range:
        return range(max(self.first, self.start - max(int(size), 1)), self.start)

    def since(self, horizon: float) -> list[Record]:
        records = [record for part in reversed(self.slices) for record in part]
        newer = (i for i, record in enumerate(records) if kafka_ms(record) > horizon)
        return records[next(newer, len(records)) :]


def read_excerpt(
    consumer: Any,
    places: Collection[Place],
    *,
    records: int = RECORDS,
    seconds: float = SECONDS,
    before: Excerpt | None = None,
    keep: Callable[[list[Record]], list[Record]] = list,
    on_progress: Callable[[float], None] = lambda done: None,
) -> Excerpt:
    """At most so many records, in about so many seconds. Only those that `keep` returns count.

    With ``before``, they are the newest of those that are older than that excerpt.
    The consumer is kafka-python's, made with `topics.CONSUMER` and with no group.
    """
    from kafka import TopicPartition

    partitions = [TopicPartition(*place) for place in places]
    consumer.assign(partitions)
    firsts, ends = consumer.beginning_offsets(partitions), consumer.end_offsets(partitions)
    stops = before.starts if before else ends
    tails = {each: _Tail(firsts[each], stops[each]) for each in partitions}
    deadline, room = time.monotonic() + seconds, BYTES * max(1, records // RECORDS)
    n_offsets = n_kept = n_bytes = held_bytes = 0
    bound: Bound | None = None
    while not bound and (behind := _next_to_read(tails)):
        size = _FIRST_SLICE * len(behind)
        if n_offsets:
            # Few rounds, but none that overshoots what is left of the records or the memory.
            left = (records - n_kept) * n_offsets // max(n_kept, 1)
            fits = room // 8 * n_offsets // max(n_bytes, 1)
            size = min(4 * n_offsets, _LARGEST_ROUND, max(left // 2, size), fits)
        pace = sum(tails[each].pace for each in behind)
        least = min(_FIRST_SLICE, size / len(behind))
        spans = {p: tails[p].next_slice(max(size * tails[p].pace / pace, least)) for p in behind}
        fetched, unfinished = fetch_spans(consumer, spans, deadline, room)
        for partition, got in fetched.items():
            # Half a slice does not touch the one after it.
            if partition not in unfinished or not tails[partition].slices:
                kept = keep(got)
                tails[partition].prepend(spans[partition].start, got, kept)
                n_offsets, n_bytes = n_offsets + len(spans[partition]), n_bytes + size_of(got)
                held_bytes += size_of(kept)
        n_kept = sum(map(len, _same_stretch(tails.values())))
        spent = 1 - (deadline - time.monotonic()) / seconds
        on_progress(max(n_kept / records, held_bytes / room, spent))
        if unfinished or _next_to_read(tails):
            bound = "bytes" if unfinished or held_bytes >= room else None
            bound = "records" if n_kept >= records else "time" if spent >= 1 else bound
    merged = list(merge(*_same_stretch(tails.values()), key=kafka_ms))
    newest = merged[-records:]
    oldest = {(r.topic or "", r.partition or 0): r.offset or 0 for r in reversed(newest)}
    starts = {place: oldest.get(place, stops[place]) for place in places}
    offsets = sum(ends[each] - firsts[each] for each in partitions)
    bound = "records" if len(merged) > records else bound
    return Excerpt(newest, tuple(places), starts, offsets, bound)


def _next_to_read(tails: dict[Any, _Tail]) -> list[Any]:
    """The partition that has come least far back, and those that its next slice would pass."""
    unread = {partition: tail for partition, tail in tails.items() if tail.start > tail.first}
    if not unread:
        return []
    last = max(unread.values(), key=lambda tail: tail.reached)
    return [p for p, tail in unread.items() if tail.reached >= last.reached - last.stride]


def _same_stretch(tails: Collection[_Tail]) -> list[list[Record]]:
    """Each partition's records since the time that all of them have reached."""
    everything = -float("inf")
    horizon = max((tail.reached for tail in tails if tail.start > tail.first), default=everything)
    parts = [tail.since(horizon) for tail in tails]
    if not any(parts):  # Kafka's times are all alike, or there are none.
        parts = [tail.since(everything) for tail in tails]
    return parts
