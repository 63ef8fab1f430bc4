"""Finds a stream in the cache or rebuilds it, and keeps its snapshot and journal up to date."""

import logging
import zlib
from collections.abc import Iterable
from typing import Protocol

from ..messages import Event
from ..settings import Rules
from ..streams.stream import Stream
from .cache import Cache, CachedStream
from .encoding import Entry, Snapshot, pack, unpack
from .sent import SentEvents, is_stable
from .tail import JournalTail

# A journal grows to this size or this share of its snapshot, whichever is more.
_JOURNAL_BYTES = 96_000
_JOURNAL_SHARE = 0.4
# A snapshot costs as much as a thousand samples, and the large steps of a backlog would bring one
# at every other flush. So a journal may also hold this many steps like its newest, up to this size.
_JOURNAL_STEPS = 8
_MOST_JOURNAL_BYTES = 512_000
# A restore replays every journal, and a fleet has many slow streams. So the journal of one with
# small steps ends after a number of samples in this range, which its id picks, so that a fleet's
# snapshots do not all come at once.
SLOW_JOURNAL_SAMPLES = range(1024, 2048)
_SMALL_STEP = 128
# That of an uncached stream is replayed at every flush.
_UNCACHED_JOURNAL_SAMPLES = 384
# Tails stay in memory, also those of streams outside the cache. Each may take its share of this,
# or else the least, before it moves to the journal's own state.
_ALL_TAILS_BYTES = 256 << 20
_LEAST_TAIL_BYTES = 4000

_log = logging.getLogger(__name__)


class TailPendingError(Exception):
    """A restored stream cannot be rebuilt before its first flush, which brings its tail."""


class ListState(Protocol):
    """The part of Flink's ``ListState`` in use.

    It also holds the one snapshot, since with its state cache off PyFlink drops a ``clear()``, and
    a ``ValueState`` has no other way to be emptied.
    """

    def get(self) -> Iterable[bytes] | None: ...
    def add_all(self, values: list[bytes]) -> None: ...
    def update(self, values: list[bytes]) -> None: ...


class Store:
    """Every call is about the stream that is Flink's current key.

    A new ``Store`` is made whenever Flink restores state, so its cache is never stale.

    Attributes:
        buffered: Whether the buffer stores tails.
        loads: How many streams it has rebuilt.
    """

    def __init__(
        self, snapshot: ListState, journal: ListState, rules: Rules, cache_mb: int
    ) -> None:
        self._snapshot = snapshot
        self._journal = journal
        self._rules = rules
        self.cache = Cache(cache_mb)
        self._warned: set[tuple[str, ...]] = set()
        self._tails: dict[str, JournalTail] = {}
        self.buffered = False
        self.loads = 0

    def adopt_tail(self, name: str, tail: bytes) -> None:
        """Take what a flush has of the stream's tail. Only the first can know better than this."""
        if name not in self._tails:
            self._tails[name] = JournalTail(tail)

    def tail(self, name: str) -> JournalTail:
        """The stream's tail, which may be empty."""
        return self._tails.get(name) or JournalTail()

    def find(self, name: str) -> CachedStream | None:
        """The stream, from memory or else from its snapshot and journal."""
        if cached := self.cache.get(name):
            return cached
        data = next(iter(self._snapshot.get() or ()), None)
        return None if data is None else self._load(name, data)

    def create(self, name: str, now_ms: int) -> CachedStream:
        """A new stream. It is stored with its first step."""
        return CachedStream(Stream.start(name, self._rules.for_stream(name)), now_ms)

    def record(self, name: str, cached: CachedStream, entry: Entry, samples: int) -> None:
        """Store a step in which the stream has just given its detector so many samples."""
        data = pack(entry)
        cached.journal_samples += samples
        self.cache.keep(name, cached)
        if self.cache.is_uncached(name):
            long = cached.journal_samples >= _UNCACHED_JOURNAL_SAMPLES
        else:
            long = samples <= _SMALL_STEP and cached.journal_samples >= slow_journal_samples(name)
        cached.journal_bytes += len(data)
        if long or not _journal_fits(cached, len(data)) or cached.buffered != self.buffered:
            self._write_snapshot(name, cached)
            return
        tail = self._tails.setdefault(name, JournalTail())
        tail.append(data)
        most = max(_ALL_TAILS_BYTES // len(self._tails), _LEAST_TAIL_BYTES) if self.buffered else 0
        if tail.nbytes > most:
            self._journal.add_all(list(tail.entries()))
            self._tails[name] = JournalTail()

    def delete(self, name: str) -> None:
        """Forget the stream."""
        self.cache.evict(name)
        self.forget(name)
        self._snapshot.update([])
        self._journal.update([])

    def forget(self, name: str) -> None:
        """Free the memory of a stream that has no state."""
        self._tails.pop(name, None)

    def _load(self, name: str, data: bytes) -> CachedStream:
        snapshot = unpack(data, Snapshot)
        if snapshot.buffered and name not in self._tails:
            raise TailPendingError(name)
        self.loads += 1
        stream, sent = Stream.restore(name, snapshot.stream), snapshot.sent or SentEvents()
        cached = CachedStream(stream, snapshot.seen_ms, snapshot.buffered, sent)
        cached.snapshot_bytes, unmatched = len(data), set(sent.unmatched)
        tracker, first_settings = stream.tracker, stream.tracker.segmenter.settings
        events, states = self._replay(name, cached)
        if snapshot.sent is None:  # With no record, a change had better go out twice than never.
            stable = is_stable(first_settings) and is_stable(tracker.segmenter.settings)
            events, sent.known_from = ([], 0) if stable else (events, tracker.n_samples)
        events = sent.unsent(events)
        same_events = not events and unmatched >= set(sent.unmatched)
        same_states = states == [guess.state for guess in tracker.guesses]
        if upgraded := snapshot.sent is None or not (same_events and same_states):
            cached.unsent = [*events, *tracker.guesses]
        rule = self._rules.for_stream(name)
        reconfigured = (stream.settings, tracker.detector) != (rule.stream, rule.detector)
        if reconfigured:
            self._warn(name, stream.reconfigure(rule))
        if upgraded or reconfigured or cached.buffered > self.buffered:
            self._write_snapshot(name, cached)
        cached.kept_ms = cached.seen_ms
        self.cache.keep(name, cached)
        return cached

    def _replay(self, name: str, cached: CachedStream) -> tuple[list[Event], list[int]]:
        """The events that the journal's steps give now, and the states that they once sent."""
        tail, events, states = self.tail(name), [], list[int]()
        older = [] if tail.whole else list(self._journal.get() or ())
        tail.whole = not older
        for item in (*older, *tail.entries()):
            entry = unpack(item, Entry)
            outcome = cached.stream.step(entry.readings, flush=entry.flush)
            events += outcome.events
            cached.sent.unmatched += entry.sent
            states += entry.states
            cached.journal_samples += outcome.samples
            cached.journal_bytes += len(item)
            cached.seen_ms = entry.seen_ms
        return events, states

    def _write_snapshot(self, name: str, cached: CachedStream) -> None:
        cached.sent.forget_before(cached.stream.tracker.oldest_index)
        data = pack(Snapshot(cached.seen_ms, cached.stream.stored(), self.buffered, cached.sent))
        self._snapshot.update([data])
        if not self.tail(name).whole:
            self._journal.update([])
        cached.snapshot_bytes, cached.journal_bytes, cached.journal_samples = len(data), 0, 0
        cached.buffered, self._tails[name] = self.buffered, JournalTail(whole=True)

    def _warn(self, name: str, kept: tuple[str, ...]) -> None:
        if kept and kept not in self._warned:
            self._warned.add(kept)
            text = "Running streams, such as %r, keep their old %s until they end or start afresh."
            _log.warning(text, name, ", ".join(kept))


def slow_journal_samples(name: str) -> int:
    """The samples after which this stream gets a new snapshot, if it is slow."""
    return SLOW_JOURNAL_SAMPLES[zlib.crc32(name.encode()) % len(SLOW_JOURNAL_SAMPLES)]


def _journal_fits(cached: CachedStream, step_bytes: int) -> bool:
    for_steps = min(_JOURNAL_STEPS * step_bytes, _MOST_JOURNAL_BYTES)
    limit = max(_JOURNAL_BYTES, _JOURNAL_SHARE * cached.snapshot_bytes, for_steps)
    return cached.snapshot_bytes > 0 and cached.journal_bytes <= limit
