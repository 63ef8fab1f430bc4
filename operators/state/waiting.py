"""The parcels of streams that are spread over partitions, while they wait to be merged.

In managed state, each stream has its ``Merger`` and then the parcels that wait. Times here are on
the source's clock, which comes as Flink's watermark.
"""

from __future__ import annotations

import zlib
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from ..records import Parcel
from ..settings import MAX_STREAMS, Rules
from ..streams.merging import Merger, shared_route
from ..streams.timeline import UNKNOWN
from .encoding import DamagedStateError, pack, unpack, unpack_parcels
from .store import ListState

# Enough for a producer's requests to all brokers to land, and for a new partition to be found.
WAIT_MS = 4000
# A parcel's turn is that of its round's end, and Batcher.java lets a round last for 10 s.
_OVERDUE_MS = 2 * WAIT_MS + 10_000
MAX_WAITING_BYTES = 32 << 20
# A release rewrites all that waits, so a stream has one only this often.
_RELEASE_MS = 2000
END_OF_INPUT = 2**63 - 1
_NO_WATERMARK = -(2**63)
_MOST_KNOWN = 2 * MAX_STREAMS


class Clock(Protocol):
    """The part of Flink's ``TimerService`` in use."""

    def current_watermark(self) -> int: ...
    def register_event_time_timer(self, timestamp: int) -> None: ...


@dataclass(slots=True)
class Standing:
    """What a visit needs to know of a stream's place here, without reading state.

    Attributes:
        route: The one whose parcels need not wait, or 0.
        stored: Whether the stream has a ``Merger``.
        size, readings, samples: Those of the parcels that wait.
        newest: Their latest time.
        ends: Whether one of them ends the stream.
        turn: The earliest of their turns.
        first_route: The route that they share, if they are the stream's first. They then wait only
            for the end of that turn. It is None before any has come.
        timer: The one that is set, or 0.
    """

    route: int = 0
    stored: bool = False
    size: int = 0
    readings: int = 0
    samples: int = 0
    newest: int | None = None
    ends: bool = False
    turn: int = END_OF_INPUT
    first_route: int | None = 0
    timer: int = 0


class WaitingRoom:
    """Every call is about the stream that is Flink's current key.

    Attributes:
        damaged: The faults met in stored parcels, for the caller to report and clear.
    """

    def __init__(self, state: ListState, rules: Rules) -> None:
        self._state = state
        self._rules = rules
        self._known: dict[str, Standing] = {}
        self._opened_at = _NO_WATERMARK
        self.damaged: list[DamagedStateError] = []

    def admit(
        self, name: str, parcels: list[Parcel], now: int, *, release: bool, restored: bool
    ) -> list[Parcel]:
        """The parcels that can go on, now that these have come. ``now`` is the watermark.

        With ``release``, those that have waited for long enough are among them. If they are
        ``restored``, their turns say nothing of the present.
        """
        if parcels and parcels[0].turn is None:
            return parcels
        self._open((parcels[-1].turn or 0) if parcels and not restored else now)
        standing, count = self.standing(name), 0
        while count < len(parcels) and not standing.size and self._passes(name, parcels[count]):
            count += 1
        going, coming = parcels[:count], parcels[count:]
        if coming and not standing.stored:
            self._write(name, Merger(), [])
        if release:
            return going + self.release(name, now, coming)
        if coming:
            items = [pack(parcel) for parcel in coming]
            self._state.add_all(items)
            self._count(standing, coming, items)
        return going + (self.release(name, now) if standing.size > MAX_WAITING_BYTES else [])

    def release(self, name: str, now: int, coming: Sequence[Parcel] = ()) -> list[Parcel]:
        """The parcels that have waited for long enough, or for which there is no room."""
        standing = self.standing(name)
        if not standing.size and not coming:
            return []
        self._open(now)
        merger, parcels = self._read()
        parcels = sorted([*parcels, *coming], key=self._turn_of)
        is_new = bool(merger == Merger() and parcels and shared_route(parcels))
        due = bisect_left(parcels, now if is_new else now - WAIT_MS, key=self._turn_of)
        overdue = bisect_left(parcels, now - _OVERDUE_MS, key=self._turn_of)
        if standing.size > MAX_WAITING_BYTES:
            due = max(due, (len(parcels) + 1) // 2)
        reset_ms = self._rules.for_stream(name).stream.clock_reset_ms
        ready, parcels = merger.release(parcels, due, overdue, reset_ms)
        self._write(name, merger, parcels)
        while parcels and (now == END_OF_INPUT or standing.size > MAX_WAITING_BYTES):
            count = len(parcels) if now == END_OF_INPUT else (len(parcels) + 1) // 2
            going, parcels = merger.release(parcels, count, count, reset_ms)
            ready += going
            self._write(name, merger, parcels)
        return ready

    def schedule(self, name: str, clock: Clock) -> None:
        """See to it that a timer will release what waits."""
        standing, now = self.standing(name), clock.current_watermark()
        self._open(now)
        if standing.size and standing.timer <= max(now, 0):
            turn = max(now if standing.turn == END_OF_INPUT else standing.turn, self._opened_at)
            if standing.first_route:
                standing.timer = max(turn, now) + 1
            else:
                after = max(turn + WAIT_MS, now) + 1
                # Each stream has its own phase, so that they do not all come at once.
                standing.timer = after + (zlib.crc32(name.encode()) - after) % _RELEASE_MS
            clock.register_event_time_timer(standing.timer)

    def standing(self, name: str) -> Standing:
        """The stream's place here."""
        if (standing := self._known.get(name)) is None:
            if len(self._known) >= _MOST_KNOWN:
                self._known.clear()
            standing = self._known[name] = Standing()
            if items := list(self._state.get() or ()):
                parcels = unpack_parcels(items[1:], [])  # The release reports any damage.
                self._note(standing, self._merger(items[0]), parcels, items[1:])
        return standing

    def forget(self, name: str) -> None:
        """Free the state of a stream that has ended, unless its next readings are here already."""
        standing = self.standing(name)
        if not standing.size:
            del self._known[name]
            if standing.stored:
                self._state.update([])

    def _passes(self, name: str, parcel: Parcel) -> bool:
        standing = self._known[name]
        if parcel.route == standing.route != 0:
            return True
        if self._rules.for_stream(name).stream.order == "arrival":
            return True
        # In a backlog, a keyed stream may have begun elsewhere, before partitions were added.
        if parcel.route and not standing.stored and not parcel.behind:
            self._write(name, Merger(parcel.route), [])
            return True
        return False

    def _open(self, now: int) -> None:
        """Restored parcels wait from here, as the source has yet to read what came with them."""
        if self._opened_at == _NO_WATERMARK and now != END_OF_INPUT:
            self._opened_at = now

    def _turn_of(self, parcel: Parcel) -> int:
        return max(parcel.turn or 0, self._opened_at)

    def _read(self) -> tuple[Merger, list[Parcel]]:
        first, *others = self._state.get() or ()
        return self._merger(first), unpack_parcels(others, self.damaged)

    def _write(self, name: str, merger: Merger, parcels: list[Parcel]) -> None:
        items = [pack(parcel) for parcel in parcels]
        self._state.update([pack(merger), *items])
        self._note(self._known[name], merger, parcels, items)

    def _note(
        self, standing: Standing, merger: Merger, parcels: list[Parcel], items: list[bytes]
    ) -> None:
        standing.route, standing.stored = merger.trusted_route, True
        standing.size = standing.readings = standing.samples = 0
        standing.newest, standing.ends, standing.turn = None, False, END_OF_INPUT
        standing.first_route = None if merger == Merger() else 0
        self._count(standing, parcels, items)

    def _count(self, standing: Standing, parcels: list[Parcel], items: list[bytes]) -> None:
        standing.size += sum(map(len, items))
        for parcel in parcels:
            _, latest, readings, samples = parcel.extent(UNKNOWN)
            if latest != UNKNOWN:
                standing.newest = max(standing.newest or latest, latest)
            standing.readings += readings
            standing.samples += samples
            standing.ends |= parcel.end
            standing.first_route = parcel.route * (standing.first_route in (None, parcel.route))
            standing.turn = min(standing.turn, parcel.turn or 0)

    @staticmethod
    def _merger(data: bytes) -> Merger:
        try:
            return unpack(data, Merger)
        except DamagedStateError:
            return Merger()  # It is learned again from the next readings.
