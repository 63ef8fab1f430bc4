"""Reads partitions backwards, so that the newest history is on the page first."""

import time
from collections.abc import Callable
from heapq import merge
from typing import Any

from ...operators.records import Record
from ..topics import Spans, fetch_spans, kafka_ms

_FIRST_SLICE = 4
_ROUND_RECORDS = 40_000
_ROUND_BYTES = 4 << 20
_ROUND_SECONDS = 5


class HistoryReader:
    """Takes a slice of offsets from each partition's end, and then the slice before that.

    All slices are as long, so a slow partition goes further back in time than a busy one.

    Args:
        spans: The offsets that it may read.
        take: Gets each round's records, merged by Kafka's timestamps, and says how many count.
        enough: It stops once so many have counted,
        seconds: or once its rounds have taken this long.
        urgency: Its share of the time, beside others.

    Attributes:
        spent: The seconds that it has had, also in rounds that failed, over its urgency.
    """

    def __init__(
        self,
        spans: Spans,
        take: Callable[[list[Record]], int],
        enough: int,
        seconds: float,
        urgency: float = 1,
    ) -> None:
        self._spans = {partition: span for partition, span in spans.items() if span}
        self._take, self._wanted, self._seconds = take, enough, seconds
        self._slice = _FIRST_SLICE
        self._urgency, self.spent = urgency, 0.0

    @property
    def done(self) -> bool:
        return not self._spans or self._wanted <= 0 or self._seconds <= 0

    def narrow(self, place: tuple[str, int]) -> None:
        """Read on in this topic's partition alone."""
        self._spans = {each: span for each, span in self._spans.items() if each == place}

    def step(self, consumer: Any) -> None:
        """Read one round. If that raises, the next call tries the same one."""
        began = time.monotonic()
        try:
            self._read(consumer, began + _ROUND_SECONDS)
            self._seconds -= time.monotonic() - began
        finally:
            self.spent += (time.monotonic() - began) / self._urgency

    def _read(self, consumer: Any, deadline: float) -> None:
        slices = {partition: span[-self._slice :] for partition, span in self._spans.items()}
        fetched, unfinished = fetch_spans(consumer, slices, deadline, 16 * _ROUND_BYTES)
        # Half a slice does not touch the one after it.
        whole = {each: got for each, got in fetched.items() if each not in unfinished}
        records = list(merge(*whole.values(), key=kafka_ms))
        self._wanted -= self._take(records)
        rests = {p: span[: -self._slice] if p in whole else span for p, span in self._spans.items()}
        self._spans = {partition: span for partition, span in rests.items() if span}
        size = sum(len(record.value or b"") for record in records)
        growth = 0.25 if unfinished else min(4, _ROUND_BYTES / max(size, 1))
        self._slice = max(int(min(growth * self._slice, _ROUND_RECORDS / len(slices))), 1)
