"""The batches of streams that are spread over partitions, while they wait to be merged.

In managed state, each stream has its ``Merger`` and then the batches that wait. Times here are on
the source's clock, which comes as Flink's watermark.
"""

import zlib
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from ..records import UNKNOWN, StreamBatch
from ..settings import MAX_STREAMS, Rules
from ..streams.merging import Merger, shared_route
from .encoding import DamagedStateError, pack, unpack, unpack_batches
from .store import ListState

# Enough for a producer's requests to all brokers to land, and for a new partition to be found.
WAIT_MS = 4000
# A batch has the source's clock from when it was closed, which may take Batcher.java up to 10 s.
_EXPIRED_MS = 2 * WAIT_MS + 10_000
MAX_WAITING_BYTES = 32 << 20
# A release rewrites all that waits, so a stream has one only this often.
_RELEASE_MS = 2000
END_OF_INPUT = 2**63 - 1
_NO_WATERMARK = -(2**63)
_MOST_KNOWN = 2 * MAX_STREAMS


class Timers(Protocol):
    """The part of Flink's ``TimerService`` in use."""

    def current_watermark(self) -> int: ...
    def register_event_time_timer(self, timestamp: int) -> None: ...
    def delete_event_time_timer(self, timestamp: int) -> None: ...
    def register_processing_time_timer(self, timestamp: int) -> None: ...


@dataclass(slots=True)
class QueueStatus:
    """What a flush needs to know of a stream's place here, without reading state.

    Attributes:
        route: The one whose batches need not wait, or 0.
        stored: Whether the stream has a ``Merger``.
        size, readings, samples: Those of the batches that wait.
        newest: Their latest time.
        ends: Whether one of them ends the stream.
        round_ms: The earliest of their rounds.
        first_route: The route that they share, if they are the stream's first. They then wait only
            for the end of that round. It is None before any has come.
        timer: The one that is set, or 0.
    """

    route: int = 0
    stored: bool = False
    size: int = 0
    readings: int = 0
    samples: int = 0
    newest: int | None = None
    ends: bool = False
    round_ms: int = END_OF_INPUT
    first_route: int | None = 0
    timer: int = 0


class MergeQueue:
    """Every call is about the stream that is Flink's current key.

    Attributes:
        damaged: The faults met in stored batches, for the caller to report and clear.
    """

    def __init__(self, state: ListState, rules: Rules) -> None:
        self._state = state
        self._rules = rules
        self._known: dict[str, QueueStatus] = {}
        self._opened_at = _NO_WATERMARK
        self.damaged: list[DamagedStateError] = []

    def admit(
        self, name: str, batches: list[StreamBatch], now: int, *, release: bool, restored: bool
    ) -> list[StreamBatch]:
        """The batches that can go on, now that these have come. ``now`` is the watermark.

        With ``release``, those that have waited for long enough are among them. If they are
        ``restored``, their rounds say nothing of the present.
        """
        if batches and batches[0].round_ms is None:
            return batches
        self._open((batches[-1].round_ms or 0) if batches and not restored else now)
        status, count = self.status(name), 0
        while count < len(batches) and not status.size and self._passes(name, batches[count]):
            count += 1
        going, coming = batches[:count], batches[count:]
        if coming and not status.stored:
            self._write(name, Merger(), [])
        if release:
            return going + self.release(name, now, coming)
        if coming:
            items = [pack(batch) for batch in coming]
            self._state.add_all(items)
            self._count(status, coming, items)
        return going + (self.release(name, now) if status.size > MAX_WAITING_BYTES else [])

    def release(self, name: str, now: int, coming: Sequence[StreamBatch] = ()) -> list[StreamBatch]:
        """The batches that have waited for long enough, or for which there is no room."""
        status = self.status(name)
        if not status.size and not coming:
            return []
        self._open(now)
        first, *others = self._state.get() or ()
        merger = _merger_in(first)
        batches = sorted([*unpack_batches(others, self.damaged), *coming], key=self._round_of)
        is_new = bool(merger == Merger() and batches and shared_route(batches))
        ready = bisect_left(batches, now if is_new else now - WAIT_MS, key=self._round_of)
        expired = bisect_left(batches, now - _EXPIRED_MS, key=self._round_of)
        if status.size > MAX_WAITING_BYTES:
            ready = max(ready, (len(batches) + 1) // 2)
        reset_ms = self._rules.for_stream(name).stream.clock_reset_ms
        released, batches = merger.release(batches, ready, expired, reset_ms)
        self._write(name, merger, batches)
        while batches and (now == END_OF_INPUT or status.size > MAX_WAITING_BYTES):
            count = len(batches) if now == END_OF_INPUT else (len(batches) + 1) // 2
            going, batches = merger.release(batches, count, count, reset_ms, forced=True)
            released += going
            self._write(name, merger, batches)
        return released

    def schedule(self, name: str, timers: Timers) -> None:
        """See to it that a timer will release what waits."""
        status, now = self.status(name), timers.current_watermark()
        self._open(now)
        if status.size and status.timer <= max(now, 0):
            earliest = now if status.round_ms == END_OF_INPUT else status.round_ms
            start = max(earliest, self._opened_at)
            if status.first_route:
                status.timer = max(start, now) + 1
            else:
                after = max(start + WAIT_MS, now) + 1
                # Each stream has its own phase, so that they do not all come at once.
                status.timer = after + (zlib.crc32(name.encode()) - after) % _RELEASE_MS
            timers.register_event_time_timer(status.timer)

    def status(self, name: str) -> QueueStatus:
        """The stream's place here."""
        if (status := self._known.get(name)) is None:
            if len(self._known) >= _MOST_KNOWN:
                self._known.clear()
            status = self._known[name] = QueueStatus()
            if items := list(self._state.get() or ()):
                batches = unpack_batches(items[1:], [])  # The release reports any damage.
                self._note(status, _merger_in(items[0]), batches, items[1:])
        return status

    def forget(self, name: str) -> None:
        """Free the state of a stream that has ended, unless its next readings are here already."""
        status = self.status(name)
        if not status.size:
            del self._known[name]
            if status.stored:
                self._state.update([])

    def _passes(self, name: str, batch: StreamBatch) -> bool:
        status = self._known[name]
        if batch.route == status.route != 0:
            return True
        if self._rules.for_stream(name).stream.order == "arrival":
            return True
        # In a backlog, a keyed stream may have begun elsewhere, before partitions were added.
        if batch.route and not status.stored and not batch.behind:
            self._write(name, Merger(batch.route), [])
            return True
        return False

    def _open(self, now: int) -> None:
        """Restored batches wait from here, as the source has yet to read what came with them."""
        if self._opened_at == _NO_WATERMARK and now != END_OF_INPUT:
            self._opened_at = now

    def _round_of(self, batch: StreamBatch) -> int:
        return max(batch.round_ms or 0, self._opened_at)

    def _write(self, name: str, merger: Merger, batches: list[StreamBatch]) -> None:
        items = [pack(batch) for batch in batches]
        self._state.update([pack(merger), *items])
        self._note(self._known[name], merger, batches, items)

    def _note(
        self, status: QueueStatus, merger: Merger, batches: list[StreamBatch], items: list[bytes]
    ) -> None:
        status.route, status.stored = merger.trusted_route, True
        status.size = status.readings = status.samples = 0
        status.newest, status.ends, status.round_ms = None, False, END_OF_INPUT
        status.first_route = None if merger == Merger() else 0
        self._count(status, batches, items)

    def _count(self, status: QueueStatus, batches: list[StreamBatch], items: list[bytes]) -> None:
        status.size += sum(map(len, items))
        for batch in batches:
            _, latest, readings, samples = batch.extent(UNKNOWN)
            if latest != UNKNOWN:
                status.newest = max(status.newest or latest, latest)
            status.readings += readings
            status.samples += samples
            status.ends |= batch.end
            status.first_route = batch.route * (status.first_route in (None, batch.route))
            status.round_ms = min(status.round_ms, batch.round_ms or 0)


def _merger_in(data: bytes) -> Merger:
    try:
        return unpack(data, Merger)
    except DamagedStateError:
        return Merger()  # It is learned again from the next readings.
