"""The Flink functions. Each is a thin shell around a plain class."""

import gc
import sys
import time
from collections.abc import Iterator
from typing import Any, get_args

from msgspec import json, msgpack
from pyflink.common import Types
from pyflink.datastream import (
    KeyedProcessFunction,
    OutputTag,
    ProcessFunction,
    RuntimeContext,
    TimeDomain,
)
from pyflink.datastream.state import ListStateDescriptor

from ..core import warm_kernels
from .buffer.wire import NO_STREAM, Flush, Reply, frames, keyed_frame, loose_frame
from .deferred import DeferredQueue
from .formats.batching import Undecodable
from .formats.births import Deferred, group_of
from .formats.decoder import Decoder
from .messages import DeadLetter, Event, Reason, ScoreProfile, StateUpdate
from .processor import Emitted, Processor
from .records import Record, RecordBatch, Skipped
from .settings import Encoding, Fields, Rules
from .state.store import Store
from .state.waiting import END_OF_INPUT, MergeQueue

_COUNTERS = ("samples", "late_samples", "events", "tombstones", "state_loads")
_OBJECTS_BEFORE_COLLECTING = 50_000
_SWITCH_SECONDS = 0.0002
# A release looks at every open batch, so there is only one for so much input.
_RELEASE_BYTES = 1 << 20
_ABSENT = "absent_fields"
_WARMING_UP = "streams_warming_up"

_decode_batch = msgpack.Decoder(RecordBatch).decode
_decode_flush = msgpack.Decoder(Flush).decode

BYTES = Types.PRIMITIVE_ARRAY(Types.BYTE())
SIDE_TAGS = {  # `segment_batches` takes them in this order.
    DeadLetter: OutputTag("dead-letters", Types.STRING()),
    ScoreProfile: OutputTag("profiles", Types.STRING()),
    StateUpdate: OutputTag("states", Types.STRING()),
    Reply: OutputTag("replies", BYTES),
}
DEFERRED_TAG = OutputTag("deferred", BYTES)


class DecodeFunction(ProcessFunction):  # type: ignore[misc]
    """From a batch of records to the frames of its streams' batches.

    Sparkplug's records go to the side, in a frame for each group of devices.
    """

    def __init__(self, fields: Fields, encoding: Encoding, in_rounds: bool) -> None:
        self._fields = fields
        self._encoding = encoding
        self._in_rounds = in_rounds

    def open(self, runtime_context: RuntimeContext) -> None:
        _tune_interpreter()
        self._decoder = decoder = Decoder(self._fields, self._encoding)
        group = runtime_context.get_metrics_group().add_group("segstream")
        self._counter, self._reported, self._taken_bytes = None, 0, 0
        self._deferred: list[Deferred] = []
        if _is_threaded(runtime_context):
            self._counter = group.counter(_ABSENT)
        else:
            group.gauge(_ABSENT, lambda: len(decoder.absent_fields()))

    def process_element(self, value: bytes, ctx: Any) -> Iterator[Any]:
        given = _decode_batch(value)
        if given.skipped:
            letter = DeadLetter.of_skipped(json.decode(given.skipped, type=Skipped))
            yield loose_frame(msgpack.encode(Undecodable([letter])))
        self._taken_bytes += len(value)
        self._decoder.take(given.records, self._deferred)
        if not given.last and self._taken_bytes < _RELEASE_BYTES:
            return
        self._taken_bytes = 0
        groups: dict[int, list[Deferred]] = {}
        for each in self._deferred:
            each.round_ms = given.watermark if self._in_rounds else None
            groups.setdefault(group_of(each.sender), []).append(each)
        self._deferred.clear()
        if parts := [keyed_frame(str(key), msgpack.encode(own)) for key, own in groups.items()]:
            yield DEFERRED_TAG, b"".join(parts)
        yield from self._frames([], given.watermark, given.behind, hold=not given.last)

    def _frames(
        self, records: list[Record], watermark: int, behind: bool, *, hold: bool
    ) -> Iterator[bytes]:
        batches, undecodable = self._decoder.decode(records, hold=hold)
        if self._counter and (change := len(self._decoder.absent_fields()) - self._reported):
            self._counter.inc(change)
            self._reported += change
        if self._in_rounds:
            for _, batch in batches:
                batch.round_ms, batch.behind = watermark, behind
        yield from frames(batches)
        if undecodable.letters or undecodable.tombstones:
            yield loose_frame(msgpack.encode(undecodable))


class BirthsFunction(DecodeFunction, KeyedProcessFunction):  # type: ignore[misc]
    """From Sparkplug's records, keyed by their groups of devices, to the same frames."""

    def open(self, runtime_context: RuntimeContext) -> None:
        super().open(runtime_context)
        waiting, stored = _list_states(runtime_context, "deferred", "births")
        self._queue = DeferredQueue(waiting, stored, self._decoder.births)

    def process_element(self, value: bytes, ctx: Any) -> Iterator[bytes]:
        group, timers = int(ctx.get_current_key()), ctx.timer_service()
        return self._read(group, self._queue.admit(group, value, timers), timers)

    def on_timer(self, timestamp: int, ctx: Any) -> Iterator[bytes]:
        group, timers = int(ctx.get_current_key()), ctx.timer_service()
        return self._read(group, self._queue.release(group, timers), timers)

    def _read(self, group: int, records: list[Record], timers: Any) -> Iterator[bytes]:
        # The buffer adds to a round, so the end of the input cannot be one.
        now = min(timers.current_watermark(), END_OF_INPUT // 2)
        yield from self._frames(records, max(now, 0), True, hold=False)
        self._queue.save(group)


class SegmentFunction(KeyedProcessFunction):  # type: ignore[misc]
    """From flushes to events as JSON, with all other messages and the replies on the side."""

    def __init__(self, rules: Rules, cache_mb: int, profiles: bool) -> None:
        self._rules = rules
        self._cache_mb = cache_mb
        self._profiles = profiles

    def open(self, runtime_context: RuntimeContext) -> None:
        _tune_interpreter()
        rules = (self._rules.default, *(rule for _, rule in self._rules.overrides))
        warm_kernels(*(rule.detector for rule in rules))
        self._threaded = threaded = _is_threaded(runtime_context)
        snapshot, journal, waiting = _list_states(runtime_context, "snapshot", "journal", "waiting")
        self._store = store = Store(snapshot, journal, self._rules, self._cache_mb)
        queue = MergeQueue(waiting, self._rules)
        self._processor = Processor(store, queue, _now_ms(), profiles=self._profiles)

        group = runtime_context.get_metrics_group().add_group("segstream")
        self._counters = {name: group.counter(name) for name in _COUNTERS}
        for reason in get_args(Reason):
            self._counters[reason] = group.add_group("reason", reason).counter("rejects")
        self._reported = dict.fromkeys([*self._counters, _WARMING_UP], 0)
        self._touched = False
        if threaded:
            self._counters[_WARMING_UP] = group.counter(_WARMING_UP)
        else:
            group.gauge(_WARMING_UP, self._report)

    def process_element(self, value: bytes, ctx: Any) -> Iterator[Any]:
        stream, flush = ctx.get_current_key(), _decode_flush(value)
        if stream == NO_STREAM:
            undecodable = msgpack.decode(flush.batches[0], type=Undecodable)
            self._processor.counts["tombstones"] += undecodable.tombstones
            return self._emit([*undecodable.letters])
        return self._emit(self._processor.on_flush(stream, flush, _now_ms(), ctx.timer_service()))

    def on_timer(self, timestamp: int, ctx: Any) -> Iterator[Any]:
        stream, timers = ctx.get_current_key(), ctx.timer_service()
        if ctx.time_domain() != TimeDomain.EVENT_TIME:
            return self._emit(self._processor.on_timeout(stream, max(timestamp, _now_ms()), timers))
        if timestamp == END_OF_INPUT:
            return self._emit(self._processor.on_end(stream, _now_ms(), timers))
        return self._emit(self._processor.on_merge_timer(stream, _now_ms(), timers))

    def _emit(self, messages: list[Emitted]) -> Iterator[Any]:
        counts = self._processor.counts
        for message in messages:
            if isinstance(message, Reply):
                yield SIDE_TAGS[Reply], message.packed()
            elif isinstance(message, Event):
                counts["events"] += 1
                yield json.encode(message).decode()
            else:
                if isinstance(message, DeadLetter):
                    counts[message.reason] += 1
                yield SIDE_TAGS[type(message)], json.encode(message).decode()
        if self._threaded:
            self._report()

    def _report(self) -> int:
        """The gauge of streams in warm-up, which Flink reads after each bundle of records.

        The counters move here too, because PyFlink loses what is counted inside ``on_timer``.
        """
        totals = self._processor.counts
        totals["state_loads"] = self._store.loads
        totals[_WARMING_UP] = len(self._processor.warming_up)
        for name, counter in self._counters.items():
            # Flink's worker process reports a counter only once it has been touched.
            if (change := totals[name] - self._reported[name]) or not self._touched:
                counter.inc(change)
                self._reported[name] += change
        self._touched = True
        return totals[_WARMING_UP]


def _list_states(runtime_context: RuntimeContext, *names: str) -> list[Any]:
    # Savepoints hold these names and their type. Thread mode cannot store a byte array.
    raw = Types.PICKLED_BYTE_ARRAY() if _is_threaded(runtime_context) else BYTES
    return [runtime_context.get_list_state(ListStateDescriptor(name, raw)) for name in names]


def _is_threaded(runtime_context: RuntimeContext) -> bool:
    """In thread mode, counters stand in for gauges: those are called from another thread, which can
    crash the JVM."""
    return ".embedded." in type(runtime_context).__module__


def _tune_interpreter() -> None:
    # The detectors' thread needs the GIL back after each kernel. It would wait 5 ms for the
    # decoder's thread each time, and so the two would hardly overlap.
    sys.setswitchinterval(min(sys.getswitchinterval(), _SWITCH_SECONDS))
    # The batches would set off Python's collector, which then walks through every stream.
    young, *older = gc.get_threshold()
    if 0 < young < _OBJECTS_BEFORE_COLLECTING:
        gc.set_threshold(_OBJECTS_BEFORE_COLLECTING, *older)


def _now_ms() -> int:
    return time.time_ns() // 1_000_000
