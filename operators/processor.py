"""All that the keyed operator does, without Flink: flushes and timers in, messages out."""

import logging
from collections import Counter

from ..core import StateError
from .buffer.conditions import flush_condition
from .buffer.wire import READY, REFUSED, UNCHAINED, Flush, FlushCondition, Reply
from .messages import DeadLetter, Message, Rejection, ScoreProfile
from .records import Record, StreamBatch, joined
from .state.cache import CachedStream
from .state.encoding import DamagedStateError, Entry
from .state.sent import SentEvent
from .state.store import Store, TailPendingError
from .state.waiting import END_OF_INPUT, MergeQueue, Timers

# Time that the job spent down is not silence: a stream gets this long to show up again.
_GRACE_MS = 60_000

_NO_ROOM = Rejection(
    "limit",
    "the stream is new, and its subtask has job.max_streams already; see that fields.stream names "
    "no value that keeps changing, and set streams.expire_after_ms to end silent streams",
)

Emitted = Message | Reply

_log = logging.getLogger(__name__)


class Processor:
    """Runs the streams of one subtask.

    Attributes:
        counts: The totals behind the metrics.
        warming_up: The streams in warm-up, of those that this subtask has seen.
    """

    def __init__(
        self, store: Store, waiting: MergeQueue, started_ms: int, *, profiles: bool = False
    ) -> None:
        self._store = store
        self._waiting = waiting
        self._started_ms = started_ms
        self._profiles = profiles
        self.counts: Counter[str] = Counter()
        self.warming_up: set[str] = set()
        # The buffer may hold the readings of these streams, so their timers are paused.
        self._paused: set[str] = set()

    def on_flush(self, name: str, flush: Flush, now_ms: int, timers: Timers) -> list[Emitted]:
        """Take what the buffer held of a stream, and tell it how long it may hold what follows."""
        batches = flush.opened(self._waiting.damaged)
        if flush.kind == REFUSED:
            records = (record for batch in batches for record in batch.originals())
            return [DeadLetter.of(record, _NO_ROOM, name) for record in records]
        self._store.buffered = flush.kind != UNCHAINED
        self._store.adopt_tail(name, flush.tail)
        paused = name in self._paused
        self._paused.discard(name)
        restored = flush.silent_ms < 0
        going = self._waiting.admit(
            name, batches, flush.watermark, release=paused, restored=restored
        )
        heard_ms = self._started_ms - 1 if restored else now_ms - flush.silent_ms
        messages = self._take(name, going, heard_ms, timers)
        return [*messages, *self._conclude(name, now_ms, timers, flush)]

    def on_merge_timer(self, name: str, now_ms: int, timers: Timers) -> list[Emitted]:
        """Take the readings that have waited for those of other partitions."""
        if name in self._paused or not self._waiting.status(name).size:
            return []
        try:
            _, messages = self._find(name)
        except TailPendingError:
            return []  # Its first flush sets the timer again.
        going = self._waiting.release(name, timers.current_watermark())
        messages += self._take(name, going, now_ms, timers)
        return [*messages, *self._conclude(name, now_ms, timers)]

    def on_timeout(self, name: str, now_ms: int, timers: Timers) -> list[Emitted]:
        """Flush or end a stream that has been silent for long enough."""
        if cached := self._store.cache.get(name):
            cached.timer_ms = 0 if cached.timer_ms <= now_ms else cached.timer_ms
        if name in self._paused:
            return []
        if not cached and now_ms < self._started_ms + _GRACE_MS:
            # Restored timers fire all at once, and rebuilding their streams would stall the job.
            timers.register_processing_time_timer(self._started_ms + _GRACE_MS)
            return []
        try:
            cached, messages = self._find(name)
        except TailPendingError:
            return []
        if cached and self._waiting.status(name).size:
            cached.seen_ms = now_ms
        if cached and min(deadlines := self._deadlines(cached)) <= now_ms:
            ending = StreamBatch([], end=deadlines[1] <= now_ms)
            messages += self._step(name, cached, ending, now_ms, timers)
        return [*messages, *self._conclude(name, now_ms, timers)]

    def on_end(self, name: str, now_ms: int, timers: Timers) -> list[Emitted]:
        """End a stream because the input has ended."""
        self._paused.discard(name)
        self._store.adopt_tail(name, b"")  # Every restored stream has had its first flush.
        messages = self._take(name, self._waiting.release(name, END_OF_INPUT), now_ms, timers)
        cached, found = self._find(name)
        if cached:
            found += self._step(name, cached, StreamBatch([], end=True), now_ms, timers)
        return [*messages, *found, Reply(name, 0, -1)]

    def _take(
        self, name: str, batches: list[StreamBatch], now_ms: int, timers: Timers
    ) -> list[Message]:
        messages: list[Message] = []
        while self._waiting.damaged:
            detail = f"stream {name!r} lost readings, because {self._waiting.damaged.pop()}"
            messages.append(_damage(name, detail))
        for batch in joined(batches):
            cached, found = self._find(name)
            if cached is None:
                cached = self._store.create(name, now_ms)
                timers.register_event_time_timer(END_OF_INPUT)
            messages += found + self._step(name, cached, batch, now_ms, timers)
        return messages

    def _conclude(
        self, name: str, now_ms: int, timers: Timers, flush: Flush | None = None
    ) -> list[Emitted]:
        """Leave the stream's next call to the buffer's flush condition, or else to its timers."""
        cached, messages = self._find(name)
        status, condition = self._waiting.status(name), FlushCondition()
        deadlines = self._deadlines(cached) if cached else (END_OF_INPUT, END_OF_INPUT)
        if cached and flush and flush.kind != UNCHAINED and deadlines[1] > now_ms:
            uncached = self._store.cache.is_uncached(name)
            condition = flush_condition(cached.stream, status, uncached=uncached)
            if condition.max_silence_ms and flush.kind != READY:
                condition = FlushCondition()
        if condition.max_silence_ms:
            self._paused.add(name)
        else:
            self._waiting.schedule(name, timers)
            if cached:
                _set_timer(cached, min(deadlines), now_ms, timers)
        serial, tail = flush.serial if flush else 0, self._store.tail(name).report()
        waiting = status.readings + (len(cached.stream.sorter.held) if cached else 0)
        if not cached and not status.size:
            self._waiting.forget(name)
            self._store.forget(name)
            waiting = -1
        return [*messages, Reply(name, serial, waiting, condition, *tail)]

    def _find(self, name: str) -> tuple[CachedStream | None, list[Message]]:
        try:
            cached = self._store.find(name)
        except DamagedStateError as error:
            self._store.delete(name)
            self.warming_up.discard(name)
            return None, [_damage(name, f"stream {name!r} starts afresh, because {error}")]
        except StateError as error:
            # Going on would overwrite state that a newer release can still use.
            raise StateError(f"cannot restore stream {name!r}: {error}") from None
        if cached is None:
            return None, []
        unsent, cached.unsent = cached.unsent, []
        return cached, unsent

    def _step(
        self, name: str, cached: CachedStream, batch: StreamBatch, now_ms: int, timers: Timers
    ) -> list[Message]:
        stream, tracker = cached.stream, cached.stream.tracker
        tracker.explain_points = stream.settings.profile_points if self._profiles else 0
        profiles = tracker.explanations = []
        guesses = tracker.guesses = []
        flush = batch.end or not batch.readings
        try:
            outcome = stream.step(batch.readings, flush=flush)
            if batch.end:
                outcome.events += tracker.finish()
            elif self._profiles:
                profiles += self._periodic_profile(cached, now_ms)
        except MemoryError:
            raise
        except Exception as error:
            # A replay would meet the same fault, so failing would stop every stream for ever.
            _log.exception("Stream %r could not take its readings.", name)
            self._store.cache.evict(name)
            if batch.end:
                self._delete(name, timers)
            fault = Rejection("internal", f"{type(error).__name__}: {error}")
            return [DeadLetter.of(record, fault, name) for record in batch.originals()]

        events = outcome.events and cached.sent.unsent(outcome.events)
        profiles = [p for p in profiles if p.event_id in (None, *(e.id for e in events))]
        if outcome.accepted:
            cached.seen_ms = now_ms
        if batch.end:
            self._delete(name, timers)
        else:
            sent, states = tuple(map(SentEvent.of, events)), tuple([g.state for g in guesses])
            entry = Entry(cached.seen_ms, batch.readings, flush, sent, states)
            self._store.record(name, cached, entry, outcome.samples)
            warming = tracker.segmenter.warming_up
            (self.warming_up.add if warming else self.warming_up.discard)(name)
        self.counts["samples"] += outcome.samples
        messages: list[Message] = [*events, *guesses, *profiles]
        if outcome.rejections:
            self.counts["late_samples"] += outcome.late_samples
            records = batch.originals()
            messages += [DeadLetter.of(records[i], why, name) for i, why in outcome.rejections]
        return messages

    def _delete(self, name: str, timers: Timers) -> None:
        self._store.delete(name)
        self._waiting.forget(name)
        self.warming_up.discard(name)
        timers.delete_event_time_timer(END_OF_INPUT)

    def _periodic_profile(self, cached: CachedStream, now_ms: int) -> list[ScoreProfile]:
        settings = cached.stream.settings
        if now_ms - cached.profiled_ms < settings.profile_interval_ms:
            return []
        profile = cached.stream.tracker.profile(settings.profile_points)
        if profile is None:
            return []
        cached.profiled_ms = now_ms
        return [profile]

    def _deadlines(self, cached: CachedStream) -> tuple[int, int]:
        settings = cached.stream.settings
        flush_at = expire_at = END_OF_INPUT
        if cached.stream.sorter.held:
            flush_at = self._after_silence(cached, settings.lateness_ms + settings.flush_after_ms)
        if settings.expire_after_ms:
            expire_at = self._after_silence(cached, settings.expire_after_ms)
        return flush_at, expire_at

    def _after_silence(self, cached: CachedStream, silence_ms: int) -> int:
        restored = cached.seen_ms < self._started_ms
        return max(cached.seen_ms + silence_ms, self._started_ms + restored * _GRACE_MS)


def _set_timer(cached: CachedStream, deadline: int, now_ms: int, timers: Timers) -> None:
    if deadline == END_OF_INPUT:
        return
    # Rounded up, so that Flink merges the timers of a stream that keeps leaving the cache.
    grid = 1 << (max(deadline - now_ms, 8) // 8).bit_length() - 1
    deadline += -deadline % grid
    if not cached.timer_ms or deadline < cached.timer_ms:
        cached.timer_ms = deadline
        timers.register_processing_time_timer(deadline)


def _damage(name: str, detail: str) -> DeadLetter:
    _log.error(detail)
    return DeadLetter.of(Record(None), Rejection("damaged_state", detail), name)
