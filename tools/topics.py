"""Reads topics beside the job, with a consumer of kafka-python's that the caller has made."""

import re
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from ..core import SettingsError
from ..job.settings.sections import InputSettings
from ..operators.records import Record
from ..operators.settings import Encoding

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
_NUMBER_BYTES = 16
_READING_BYTES = 256

Spans = dict[Any, range]
"""Offsets, by kafka-python's `TopicPartition`."""


def input_test(source: InputSettings, reader: str, cure: str) -> Callable[[str], object]:
    """A test of whether the job reads a topic. The error names the `reader` and the `cure`."""
    if not source.topic_pattern:
        return source.topics.__contains__
    try:
        return re.compile(source.topic_pattern).fullmatch
    except re.error as error:
        raise SettingsError(f"{reader} cannot read input.topic_pattern ({error}); {cure}") from None


def find_places(consumer: Any, topics: Iterable[str]) -> list[tuple[str, int]]:
    """The topic and the number of each of their partitions."""
    return sorted({(t, number) for t in topics for number in consumer.partitions_for_topic(t)})


def with_timeout(encoding: Encoding, seconds: float) -> Encoding:
    """The job waits for ever for a Schema Registry, but a person should not."""
    registry = encoding.registry and replace(encoding.registry, patience_s=seconds)
    return replace(encoding, registry=registry)


def records_of(polled: Iterable[Any]) -> list[Record]:
    return [Record(r.value, r.key, r.timestamp, r.topic, r.partition, r.offset) for r in polled]


def fetch_spans(
    consumer: Any, spans: Spans, deadline: float, room: int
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
            records = records_of(r for r in batch if r.offset < spans[partition].stop)
            fetched[partition] += records
            room -= size_of(records)
        # By position, since no record may come: markers and aborted records take offsets too.
        positions = {p: consumer.position(p, timeout_ms=1000) or at for p, at in waiting.items()}
        waiting = {p: at for p, at in positions.items() if at < spans[p].stop}
    return fetched, set(waiting)


def kafka_ms(record: Record) -> int:
    return record.timestamp_ms or 0


def size_of(records: list[Record]) -> int:
    return sum(_weight(record.value or b"") + len(record.key or b"") for record in records)


def _weight(value: bytes) -> int:
    """Its length, or more if it is dense with numbers or readings, which grow when decoded."""
    if len(value) < 300 or value.startswith(b'{"schema"'):
        return len(value)
    readings = value.count(b"},") + value.count(b"\n")
    return max(len(value), _NUMBER_BYTES * value.count(b","), _READING_BYTES * readings)
