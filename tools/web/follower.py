"""Keeps up with the ends of some topics, as they come and go."""

import time
from collections.abc import Callable
from itertools import chain
from typing import Any

from kafka import TopicPartition

from ...operators.records import Record
from ..topics import Spans, find_places, records_of

_TIMEOUT_MS = 4000


class Follower:
    """Reads from the ends that the partitions had when it found them. It outlives its consumers.

    Args:
        wants: Whether to read a topic.
        take: Gets the records. If it raises, they come again after the next ``attach``.
        timeout: In seconds. What has waited this long in a partition makes it skip to the end.

    Attributes:
        spans: For each partition, the offsets from its oldest record up to the next one to read.
        answered: When Kafka last did, by ``time.monotonic``.
        skipped: How many offsets were skipped, and ``skipped_at`` when that last happened.
    """

    def __init__(
        self,
        wants: Callable[[str], object],
        take: Callable[[list[Record]], object],
        timeout: float = 10,
    ) -> None:
        self._wants, self._take, self._timeout = wants, take, timeout
        self._goals: dict[Any, tuple[int, float]] = {}
        self.spans: Spans = {}
        self.answered = time.monotonic()
        self.skipped, self.skipped_at = 0, -float("inf")

    def attach(self, consumer: Any, *, fresh: bool) -> Spans:
        """Find the partitions, and return the offsets that lie before each new one's start."""
        places = find_places(consumer, filter(self._wants, consumer.topics()))
        found = {TopicPartition(*place) for place in places}
        self.answered = time.monotonic()
        if found == set(self.spans) and not fresh:
            return {}
        added = list(found - set(self.spans))
        firsts = consumer.beginning_offsets(added, timeout_ms=_TIMEOUT_MS)
        ends = consumer.end_offsets(added, timeout_ms=_TIMEOUT_MS)
        new = {each: range(firsts[each], ends[each]) for each in added}
        self.spans = {each: span for each, span in self.spans.items() if each in found} | new
        consumer.assign(list(found))
        for partition, span in self.spans.items():
            consumer.seek(partition, span.stop)
        return new

    def poll(self, consumer: Any) -> None:
        """Pass on what has come, after a short wait if nothing has."""
        if not self.spans:
            time.sleep(0.25)
            return
        batches = consumer.poll(timeout_ms=250)
        if records := records_of(chain(*batches.values())):
            self._take(records)
        for partition, batch in batches.items():
            self._move(partition, batch[-1].offset + 1)

    def keep_up(self, consumer: Any) -> None:
        """Ask for the ends, and skip to each that has been out of reach for too long."""
        if not self.spans:
            return
        ends = consumer.end_offsets(list(self.spans), timeout_ms=_TIMEOUT_MS)
        self.answered = now = time.monotonic()
        goals = {}
        for partition, end in ends.items():
            # By position, since markers and aborted records take offsets too.
            position = consumer.position(partition, timeout_ms=_TIMEOUT_MS) or 0
            goal, since = self._goals.get(partition, (0, now))
            if position < min(goal, end) and now - since >= self._timeout:
                self.skipped, self.skipped_at = self.skipped + end - position, now
                consumer.seek(partition, position := end)
            self._move(partition, position)
            goals[partition] = (goal, since) if position < min(goal, end) else (end, now)
        self._goals = goals

    def _move(self, partition: Any, position: int) -> None:
        self.spans[partition] = range(self.spans[partition].start, position)
