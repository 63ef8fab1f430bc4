"""Finds a stream in the cache or rebuilds it, and keeps its snapshot and journal up to date."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from typing import Protocol

from ..settings import Rules
from ..streams.stream import Stream
from .cache import Cache, Live
from .encoding import Entry, Snapshot, pack, unpack
from .upgrade import is_old, unsent

# A journal grows to this size or this share of its snapshot, whichever is more.
_JOURNAL_BYTES = 96_000
_JOURNAL_SHARE = 0.4
# After replaying more than this, a new snapshot is cheaper than a second replay.
_REPLAY_BYTES = 8000

_log = logging.getLogger(__name__)


class ListState(Protocol):
    """The part of Flink's ``ListState`` in use.

    It also holds the one snapshot, since with its state cache off PyFlink drops a ``clear()``, and
    a ``ValueState`` has no other way to be emptied.
    """

    def get(self) -> Iterable[bytes] | None: ...
    def add(self, value: bytes) -> None: ...
    def update(self, values: list[bytes]) -> None: ...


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
        self.cache = Cache(cache_mb)
        self._warned: set[tuple[str, ...]] = set()
        self.loads = 0

    def find(self, name: str) -> Live | None:
        """The stream, from memory or else from its snapshot and journal."""
        if live := self.cache.get(name):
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

    def delete(self, name: str) -> None:
        """Forget the stream."""
        self.cache.evict(name)
        self._snapshot.update([])
        self._journal.update([])

    def _load(self, name: str, data: bytes) -> Live:
        self.loads += 1
        snapshot = unpack(data, Snapshot)
        live = Live(Stream.restore(name, snapshot.stream), snapshot.seen_ms)
        replayed, events = 0, []
        # The journal is replayed under the settings that it was written with.
        for item in self._journal.get() or ():
            entry = unpack(item, Entry)
            events += live.stream.step(entry.readings, flush=entry.flush).events
            live.seen_ms = entry.seen_ms
            replayed += len(item)
        if old := is_old(snapshot.stream.tracker):
            live.unsent = unsent(live.stream.tracker, events)
        rule = self._rules.for_stream(name)
        changed = (live.stream.settings, live.stream.tracker.detector) != (
            rule.stream,
            rule.detector,
        )
        if changed:
            self._warn(name, live.stream.reconfigure(rule))
        if changed or old or replayed > _REPLAY_BYTES:
            self._write_snapshot(name, live)
        else:
            live.journal_room = _journal_limit(data) - replayed
            self.cache.keep(name, live)
        return live

    def _write_snapshot(self, name: str, live: Live) -> None:
        data = pack(Snapshot(live.seen_ms, live.stream.stored()))
        self._snapshot.update([data])
        self._journal.update([])
        live.journal_room = _journal_limit(data)
        self.cache.keep(name, live)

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
