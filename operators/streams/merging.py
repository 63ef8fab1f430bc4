"""Makes one sequence of a stream's readings that came through several partitions.

The source passes through all partitions together, so readings that were sent together arrive at
about the same time on its clock. A batch that has waited for long enough is *ready*: all earlier
readings have arrived. Its readings then go on in the order of their times, except those that are
later than a reading which is not yet ready. They stay, but only until they are *expired*, since the
time of either may be wrong. A live partition may run ahead of another's backlog, so nothing expires
or ends while that backlog still brings the stream older records.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import chain

from msgspec import Struct, msgpack, structs

from ..records import Reading, Record, Singles, StreamBatch

# So many of the last readings may have wrong times without moving the front.
_OUTLIERS = 4
# So many releases in a row must have one route before a stream that moved is trusted again.
_PROBATION = 16
_NEXT_CLOCK = 1 << 62

# A reading's time, Kafka's, the reading or its one number, and its record.
_Queued = tuple[int, int, Reading | float, Record]

_pack_into = msgpack.Encoder().encode_into


class Merger(Struct, array_like=True):
    """Where a stream's merging stands. All its fields are stored.

    Attributes:
        route: That of the batches that went on last, or 0.
        probation: The releases still needed before batches on that route need not wait.
        front: The time of the readings that went on last.
    """

    route: int = 0
    probation: int = 0
    front: int | None = None

    @property
    def trusted_route(self) -> int:
        """The route whose batches need not wait, or 0."""
        return 0 if self.probation else self.route

    def release(
        self,
        batches: list[StreamBatch],
        ready: int,
        expired: int,
        clock_reset_ms: int,
        *,
        forced: bool = False,
    ) -> tuple[list[StreamBatch], list[StreamBatch]]:
        """Those that go on and those that stay. The first are ``ready``, or even ``expired``.

        If it is ``forced``, for want of room, none of those waits for a backlog.
        """
        if not ready:
            return [], batches
        route = shared_route(batches)
        moved = not route or (route != self.route and self != Merger())
        self.route, self.probation = route, _PROBATION if moved else max(self.probation - 1, 0)
        if not self.probation:
            return batches, []
        front = -math.inf if self.front is None else self.front
        reset = front - clock_reset_ms * 1000

        def place(time: int) -> int:
            """Readings on a clock that was set back come after the others."""
            return time + _NEXT_CLOCK if time < reset else time

        ending = next((each for each in batches[:ready] if each.end), None)
        last = math.inf if ending is None or ending.end_ms is None else ending.end_ms
        arriving = (
            _still_arriving(batches[ready:]) if (expired or ending) and not forced else math.inf
        )
        if ending is None or arriving < (ending.end_ms or 0):
            ending = None
            later = map(place, chain.from_iterable(map(StreamBatch.times, batches[ready:])))
            limit = min((each for each in later if each > front), default=math.inf)

            def in_turn(entry: _Queued) -> bool:
                return place(entry[0]) < limit and entry[1] <= last

            going, staying = _split(batches[:expired], lambda e: e[1] < arriving or in_turn(e))
            more, kept = _split(batches[expired:ready], in_turn)
            going += more
            staying += kept + batches[ready:]
        else:
            # An end has no time of its own, so Kafka's tells which readings came before it.
            others = [each for each in batches if each is not ending]
            going, staying = _split(others, lambda entry: entry[1] <= last)
            going += _entries(ending)
        going.sort(key=lambda entry: (place(entry[0]), entry[1], entry[3].offset or 0))
        if going:
            self.front = going[max(len(going) - 1 - _OUTLIERS, len(going) // 2)][0]
        if ending is not None:
            self.front = None
        return ([_packed(going, ending or StreamBatch([]))] if going or ending else []), staying


def shared_route(batches: Sequence[StreamBatch]) -> int:
    """The route that all of them took, or 0."""
    return batches[0].route if all(each.route == batches[0].route for each in batches) else 0


def _still_arriving(batches: list[StreamBatch]) -> float:
    """Kafka's earliest timestamp in those of the batches that come from a backlog."""
    records = chain.from_iterable(each.originals() for each in batches if each.behind)
    return min((record.timestamp_ms or 0 for record in records), default=math.inf)


def _split(
    batches: list[StreamBatch], goes: Callable[[_Queued], bool]
) -> tuple[list[_Queued], list[StreamBatch]]:
    going: list[_Queued] = []
    staying = []
    for batch in batches:
        kept: list[_Queued] = []
        for entry in _entries(batch):
            (going if goes(entry) else kept).append(entry)
        if kept or batch.end:
            staying.append(_packed(kept, batch))
    return going, staying


def _entries(batch: StreamBatch) -> list[_Queued]:
    records = batch.originals()
    items: list[Reading | float] = []
    for item in batch.readings:
        items += item.values if isinstance(item, Singles) else (item,)
    stamps = [record.timestamp_ms or 0 for record in records]
    return list(zip(batch.times(), stamps, items, records, strict=True))


def _packed(entries: list[_Queued], like: StreamBatch) -> StreamBatch:
    readings: list[Reading | Singles] = []
    records = bytearray()
    singles = None
    for time, _, item, record in entries:
        _pack_into(record, records, -1)
        if isinstance(item, Reading):
            readings.append(item)
            singles = None
        elif singles is None:
            readings.append(singles := Singles([time], [item]))
        else:
            singles.times.append(time)
            singles.values.append(item)
    return structs.replace(like, readings=readings, records=bytes(records))
