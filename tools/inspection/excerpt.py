"""Reads the newest records of some partitions, over the same stretch of time in each.

Kafka only reads forwards, so the reader steps back a slice of offsets at a time, always in the
partitions that have come least far back in time. Wherever it stops, what it holds is unbroken.
"""

from __future__ import annotations

import re
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from heapq import merge
from statistics import median_low
from typing import Any, Literal

from ...core import SettingsError
from ...job.kafka.clients import python_config
from ...job.kafka.preflight import PreflightError, check_kafka
from ...job.settings.kafka import KafkaSettings
from ...job.settings.sections import InputSettings
from ...operators.records import Record

RECORDS = 200_000
SECONDS = 30
BYTES = 128 << 20
"""The most that is held for each `RECORDS` records that are asked for."""
ONLOOKER = {
    "group_id": None,
    "enable_auto_commit": False,
    "allow_auto_create_topics": False,
    "isolation_level": "read_committed",
}
"""A consumer's settings for changing nothing on the broker: it has no group."""
CONSUMER = {
    # kafka-python's checksum is pure Python, and takes longer than all the rest.
    "check_crcs": False,
    # A fetch at the end of one partition holds up the next fetch from that broker.
    "fetch_max_wait_ms": 10,
    "fetch_max_bytes": 16 << 20,
    "max_poll_records": 1000,
    # Retention may delete a slice's start while it is being read.
    "auto_offset_reset": "earliest",
}
KAFKAS_OWN = ("__consumer_offsets", "__transaction_state", "__share_group_state")

_FIRST_SLICE = 16
_LARGEST_ROUND = 40_000
_CLOCK_VOTES = 9
_NUMBER_BYTES = 16
_READING_BYTES = 256

Place = tuple[str, int]
"""A topic, and a partition of it."""
Bound = Literal["records", "bytes", "time"]
RecordFilter = Callable[[list[Record]], list[Record]]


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
    starts: Mapping[Place, int] = field(default_factory=dict)
    offsets: int = 0
    bound: Bound | None = None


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
            newest, self.reached = (
                median_low(map(_kafka_time, some))
                for some in (records[-_CLOCK_VOTES:], records[:_CLOCK_VOTES])
            )
            self.stride = max(newest - self.reached, 0)
            self.pace = (self.start - start) / max(self.stride, 1)
        self.start = start
        self.slices.append(kept)

    def next_slice(self, size: float) -> range:
        return range(max(self.first, self.start - max(int(size), 1)), self.start)

    def since(self, horizon: float) -> list[Record]:
        records = [record for part in reversed(self.slices) for record in part]
        newer = (i for i, record in enumerate(records) if _kafka_time(record) > horizon)
        return records[next(newer, len(records)) :]


def find_topics(kafka: KafkaSettings, source: InputSettings) -> list[str]:
    """The topics that the job would read, or `PreflightError` if they are not there."""
    from kafka import KafkaAdminClient

    if not source.topic_pattern:
        check_kafka(kafka, source.topics)
        return list(source.topics)
    try:
        pattern = re.compile(source.topic_pattern)
    except re.error as error:
        raise SettingsError(
            f"inspect cannot read input.topic_pattern ({error}); name the topics with --topic"
        ) from None
    check_kafka(kafka)
    with KafkaAdminClient(**python_config(kafka, KafkaAdminClient)) as admin:
        names = [name for name in admin.list_topics() if name not in KAFKAS_OWN]
    if not (topics := sorted(filter(pattern.fullmatch, names))):
        raise PreflightError(
            f"Kafka at {kafka.bootstrap_servers} has no topic that matches "
            f"{source.topic_pattern!r}; input.topic_pattern must match a whole name"
        )
    return topics


def find_places(consumer: Any, topics: list[str]) -> list[Place]:
    return sorted({(t, number) for t in topics for number in consumer.partitions_for_topic(t)})


def read_excerpt(
    consumer: Any,
    places: Collection[Place],
    *,
    records: int = RECORDS,
    seconds: float = SECONDS,
    before: Excerpt | None = None,
    keep: RecordFilter | None = None,
    on_progress: Callable[[float], None] = lambda done: None,
) -> Excerpt:
    """At most so many records, in about so many seconds. Only those that `keep` returns count.

    With ``before``, they are the newest of those that are older than that excerpt.
    The consumer is kafka-python's, made with `CONSUMER` and with no group.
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
                kept = keep(got) if keep else got
                tails[partition].prepend(spans[partition].start, got, kept)
                n_offsets, n_bytes = n_offsets + len(spans[partition]), n_bytes + _size(got)
                held_bytes += _size(kept)
        n_kept = sum(map(len, _same_stretch(tails.values())))
        spent = 1 - (deadline - time.monotonic()) / seconds
        on_progress(max(n_kept / records, held_bytes / room, spent))
        if unfinished or _next_to_read(tails):
            bound = "bytes" if unfinished or held_bytes >= room else None
            bound = "records" if n_kept >= records else "time" if spent >= 1 else bound
    merged = list(merge(*_same_stretch(tails.values()), key=_kafka_time))
    newest = merged[-records:]
    starts = {(r.topic or "", r.partition or 0): r.offset or 0 for r in reversed(newest)}
    return Excerpt(
        newest,
        tuple(places),
        {place: starts.get(place, stops[place]) for place in places},
        sum(ends[each] - firsts[each] for each in partitions),
        "records" if len(merged) > records else bound,
    )


def _next_to_read(tails: dict[Any, _Tail]) -> list[Any]:
    """The partition that has come least far back, and those that its next slice would pass."""
    unread = {partition: tail for partition, tail in tails.items() if tail.start > tail.first}
    if not unread:
        return []
    last = max(unread.values(), key=lambda tail: tail.reached)
    return [p for p, tail in unread.items() if tail.reached >= last.reached - last.stride]


def fetch_spans(
    consumer: Any, spans: dict[Any, range], deadline: float, room: int
) -> tuple[dict[Any, list[Record]], set[Any]]:
    """The records at these offsets, and the partitions for which time or room ran out."""
    fetched: dict[Any, list[Record]] = {partition: [] for partition in spans}
    waiting = {partition: span.start for partition, span in spans.items()}
    assigned = 0
    while waiting and room > 0 and time.monotonic() < deadline:
        if len(waiting) != assigned:
            # Not `pause`: kafka-python may never fetch again for one that has records buffered.
            consumer.assign(list(waiting))
            for partition, position in waiting.items():
                consumer.seek(partition, position)
            assigned = len(waiting)
        for partition, batch in consumer.poll(timeout_ms=50).items():
            records = [
                Record(r.value, r.key, r.timestamp, partition.topic, r.partition, r.offset)
                for r in batch
                if r.offset < spans[partition].stop
            ]
            fetched[partition] += records
            room -= _size(records)
        # By position, since no record may come: markers and aborted records take offsets too.
        positions = {p: consumer.position(p, timeout_ms=1000) or at for p, at in waiting.items()}
        waiting = {p: at for p, at in positions.items() if at < spans[p].stop}
    return fetched, set(waiting)


def _same_stretch(tails: Collection[_Tail]) -> list[list[Record]]:
    """Each partition's records since the time that all of them have reached."""
    everything = -float("inf")
    horizon = max((tail.reached for tail in tails if tail.start > tail.first), default=everything)
    parts = [tail.since(horizon) for tail in tails]
    if not any(parts):  # Kafka's times are all alike, or there are none.
        parts = [tail.since(everything) for tail in tails]
    return parts


def _kafka_time(record: Record) -> int:
    return record.timestamp_ms or 0


def _size(records: list[Record]) -> int:
    return sum(_weight(record.value or b"") + len(record.key or b"") for record in records)


def _weight(value: bytes) -> int:
    """Its length, or more if it is dense with numbers or readings, which grow when decoded."""
    if len(value) < 300 or value.startswith(b'{"schema"'):
        return len(value)
    readings = value.count(b"},") + value.count(b"\n")
    return max(len(value), _NUMBER_BYTES * value.count(b","), _READING_BYTES * readings)
