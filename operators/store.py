"""Keeps live streams in memory, and everything that rebuilds them in managed state."""

from __future__ import annotations

import logging
from collections import OrderedDict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

from .records import count_channels
from .settings import Rules
from .state import Entry, Snapshot, pack, unpack
from .stream import Stream

# A journal grows to this size or this share of its snapshot, whichever is more.
_JOURNAL_BYTES = 96_000
_JOURNAL_SHARE = 0.4
# After replaying more than this, a new snapshot is cheaper than a second replay.
_REPLAY_BYTES = 8000
_MEMORY_PER_STREAM = 150_000
_MEMORY_PER_SAMPLE = 165

_log = logging.getLogger(__name__)


class ListState(Protocol):
    """The part of Flink's ``ListState`` in use.

    It also holds the one snapshot, since with its state cache off PyFlink drops a ``clear()``, and
    a ``ValueState`` has no other way to be emptied.
    """

    def get(self) -> Iterable[bytes] | None: ...
    def add(self, value: bytes) -> None: ...
    def update(self, values: list[bytes]) -> None: ...


@dataclass(slots=True)
class Live:
    """A stream in memory. Its first two fields are stored; the rest only save work.

    Attributes:
        stream: The stream.
        seen_ms: When it last took a reading.
        journal_room: The bytes that its journal may still grow by.
        memory: An estimate of its size in memory.
        alarm_ms: The timer last set for it.
        profiled_ms: When its last periodic profile went out.
    """

    stream: Stream
    seen_ms: int
    journal_room: int = 0
    memory: int = 0
    alarm_ms: int = 0
    profiled_ms: int = 0


class Store:
    """Every call is about the stream that is Flink's current key.

    A new ``Store`` is made whenever Flink restores state, so its cache is never stale.
    """

    def __init__(
        self, snapshot: ListState, journal: ListState, rules: Rules, cache_mb: int
    ) -> None:
        self._snapshot = snapshot
        self._journal = journal
        self._rules = rules
        self._room = cache_mb << 20
        self._cache: OrderedDict[str, Live] = OrderedDict()
        self._warned: set[tuple[str, ...]] = set()
        self.loads = 0

    def find(self, name: str) -> Live | None:
        """The stream, from memory or else from its snapshot and journal."""
        if live := self._cache.get(name):
            self._cache.move_to_end(name)
            return live
        data = next(iter(self._snapshot.get() or ()), None)
        return None if data is None else self._load(name, data)

    def create(self, name: str, now_ms: int) -> Live:
        """A new stream. It is stored with its first step."""
        return Live(Stream.start(name, self._rules.for_stream(name)), now_ms)

    def record(self, name: str, live: Live, entry: Entry) -> None:
        """Store a step that the stream has just taken."""
        data = pack(entry)
        if len(data) > live.journal_room:
            self._write_snapshot(name, live)
        else:
            self._journal.add(data)
            live.journal_room -= len(data)

    def evict(self, name: str) -> None:
        """Drop the stream from memory, so that its next use starts from what is stored."""
        if live := self._cache.pop(name, None):
            self._room += live.memory

    def delete(self, name: str) -> None:
        """Forget the stream."""
        self.evict(name)
        self._snapshot.update([])
        self._journal.update([])

    def _load(self, name: str, data: bytes) -> Live:
        self.loads += 1
        snapshot = unpack(data, Snapshot)
        live = Live(Stream.restore(name, snapshot.stream), snapshot.seen_ms)
        replayed = 0
        # The journal is replayed under the settings that it was written with.
        for item in self._journal.get() or ():
            entry = unpack(item, Entry)
            live.stream.step(entry.readings, flush=entry.flush)
            live.seen_ms = entry.seen_ms
            replayed += len(item)
        rule = self._rules.for_stream(name)
        changed = (live.stream.settings, live.stream.tracker.detector) != (
            rule.stream,
            rule.detector,
        )
        if changed:
            self._warn(name, live.stream.reconfigure(rule))
        if changed or replayed > _REPLAY_BYTES:
            self._write_snapshot(name, live)
        else:
            live.journal_room = _journal_limit(data) - replayed
            self._keep(name, live)
        return live

    def _write_snapshot(self, name: str, live: Live) -> None:
        data = pack(Snapshot(live.seen_ms, live.stream.stored()))
        self._snapshot.update([data])
        self._journal.update([])
        live.journal_room = _journal_limit(data)
        self._keep(name, live)

    def _keep(self, name: str, live: Live) -> None:
        self.evict(name)
        window = live.stream.tracker.segmenter.settings.window
        samples = window * (count_channels(live.stream.channels) or 1)
        live.memory = _MEMORY_PER_STREAM + _MEMORY_PER_SAMPLE * samples
        while self._cache and self._room < live.memory:
            # When streams take turns, the one silent for longest is the next to be needed. So it
            # goes only if it has missed a turn of this stream, or else every use would be a load.
            oldest = next(iter(self._cache))
            stale = self._cache[oldest].seen_ms < live.seen_ms
            self.evict(oldest if stale else next(reversed(self._cache)))
        self._cache[name] = live
        self._room -= live.memory

    def _warn(self, name: str, kept: tuple[str, ...]) -> None:
        if kept and kept not in self._warned:
            self._warned.add(kept)
            _log.warning(
                "Running streams, such as %r, keep their old %s until they end or start afresh.",
                name,
                ", ".join(kept),
            )


def _journal_limit(snapshot: bytes) -> int:
    return max(_JOURNAL_BYTES, int(_JOURNAL_SHARE * len(snapshot)))
