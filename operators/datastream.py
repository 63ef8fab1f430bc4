"""The operators on a ``DataStream``, for this job and for a user's own."""

from typing import Any, NamedTuple

from msgspec import json
from pyflink.common import Instant, Row, Types
from pyflink.datastream import DataStream

from .bridge import ChainedStream, add_java_operator, keyed_by_first, parallelism_of, side_stream
from .formats.births import may_have_births
from .functions import (
    BYTES,
    DEFERRED_TAG,
    SIDE_TAGS,
    BirthsFunction,
    DecodeFunction,
    SegmentFunction,
)
from .settings import BATCH_DELAY_MS, CACHE_MB, MAX_STREAMS, Encoding, Fields, Rule, Rules

_ITEMS = Types.ROW([Types.STRING(), BYTES])


class _Unpacked(NamedTuple):
    events: DataStream
    dead_letters: DataStream
    profiles: DataStream


class Segmented(_Unpacked):
    """Four streams of JSON strings. It unpacks into the first three, so ask for ``states``."""

    states: DataStream


def segment_streams(
    readings: DataStream,
    rules: Rules | Rule | None = None,
    *,
    fields: Fields | None = None,
    encoding: Encoding | None = None,
    profiles: bool = False,
    uid: str = "segstream",
    batch_delay_ms: int = BATCH_DELAY_MS,
    cache_mb: int = CACHE_MB,
    max_streams: int = MAX_STREAMS,
) -> Segmented:
    """Find the change points of every stream in ``readings``.

    Args:
        readings: Messages as JSON strings or byte arrays, which is fastest, or as dicts or rows.
        rules: The settings, for all streams or by pattern.
        fields: Where a message keeps its parts.
        encoding: The format of byte arrays, if it is not JSON.
        profiles: Whether to fill the stream of score profiles.
        uid: The prefix of the operators' uids. Each call in a job needs its own.
        batch_delay_ms: How long a reading waits for others to cross into Python with.
        cache_mb: The memory of each subtask for live streams.
        max_streams: The most streams of each subtask. The readings of any more are dead letters.
    """
    if readings.get_type() not in (Types.STRING(), BYTES):
        readings = readings.map(_to_json, Types.STRING()).set_parallelism(parallelism_of(readings))
    if not isinstance(rules, Rules):
        rules = Rules(rules or Rule())
    batches = batch_records(readings, batch_delay_ms)
    decoded = decode_batches(batches, fields or Fields(), encoding or Encoding(), uid=uid)
    return segment_batches(
        decoded, rules, cache_mb=cache_mb, max_streams=max_streams, profiles=profiles, uid=uid
    )


def batch_records(records: DataStream, delay_ms: int, sparse_delay_ms: int = 0) -> DataStream:
    """Pack strings, byte arrays, or the rows of the job's Kafka source, into batches.

    This happens on the JVM, because each record that crosses into Python costs about 100 us. Unlike
    a Table window, it keeps the order, bounds a batch's size, and puts nothing in a savepoint.
    While few records come, they wait for ``sparse_delay_ms``, but never past a checkpoint.
    """
    return add_java_operator(records, "batch", BYTES, "Batcher", delay_ms, sparse_delay_ms)


def decode_batches(
    batches: DataStream,
    fields: Fields,
    encoding: Encoding,
    *,
    in_rounds: bool = False,
    uid: str = "segstream",
) -> DataStream:
    """From batches of records to each stream's batches.

    With ``in_rounds``, the watermarks are the clock of the job's source, and partitions are merged.
    """
    # Another parallelism would spread a stream's batches over several subtasks, out of order.
    frames = batches.process(DecodeFunction(fields, encoding, in_rounds), BYTES).name("decode")
    frames.set_parallelism(parallelism_of(batches))
    if not may_have_births(fields):
        # Flink refuses a savepoint that has the state of a uid which no operator has.
        return _deal(frames).uid(f"{uid}-births")
    groups = keyed_by_first(_deal(side_stream(frames, DEFERRED_TAG)))
    named = groups.process(BirthsFunction(fields, encoding, in_rounds), BYTES)
    return _deal(frames).union(_deal(named.name("births").uid(f"{uid}-births")))


def segment_batches(
    batches: DataStream,
    rules: Rules,
    *,
    cache_mb: int,
    max_streams: int,
    profiles: bool,
    uid: str = "segstream",
) -> Segmented:
    """Key the batches by stream, hold them until they can give an event, and run the detector."""
    keyed = keyed_by_first(batches)
    flushes = add_java_operator(keyed, "gate", _ITEMS, "buffer.StreamBuffer", max_streams)
    flushes.uid(f"{uid}-gate")
    events = (
        keyed_by_first(flushes, in_place=True)
        .process(SegmentFunction(rules, cache_mb, profiles), Types.STRING())
        .name("segment")
        .uid(f"{uid}-segment")
    )
    letters, scores, guesses, replies = (side_stream(events, tag) for tag in SIDE_TAGS.values())
    listener = add_java_operator(replies, "listen", Types.STRING(), "buffer.ReplyListener")
    results = Segmented(ChainedStream(events, [flushes, listener]), letters, scores)
    results.states = guesses
    return results


def _deal(frames: DataStream) -> DataStream:
    return add_java_operator(frames, "deal", _ITEMS, "buffer.FrameSplitter")


def _to_json(reading: Any) -> str:
    if isinstance(reading, bytes | bytearray):
        return reading.decode(errors="replace")
    if isinstance(reading, str):
        return reading
    try:
        return json.encode(reading, enc_hook=_plain).decode()
    except (TypeError, ValueError, RecursionError):
        return ascii(reading)  # The decoder makes a dead letter of it.


def _plain(value: Any) -> Any:
    if isinstance(value, Row) and hasattr(value, "_fields"):
        return value.as_dict()
    if isinstance(value, Instant):
        return value.to_epoch_milli()
    return value.tolist() if hasattr(value, "tolist") else repr(value)
