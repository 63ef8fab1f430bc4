"""The operators on a ``DataStream``, for this job and for a user's own."""

from __future__ import annotations

from operator import itemgetter
from typing import Any, NamedTuple

from msgspec import json
from pyflink.common import Instant, Row, Types
from pyflink.datastream import DataStream

from .batching import batch
from .functions import Decode, Segment, side_output
from .settings import BATCH_DELAY_MS, CACHE_MB, Fields, Rule, Rules


class Segmented(NamedTuple):
    """Three streams of JSON strings."""

    events: DataStream
    dead_letters: DataStream
    profiles: DataStream


def segment_streams(
    readings: DataStream,
    rules: Rules | Rule | None = None,
    *,
    fields: Fields | None = None,
    profiles: bool = False,
    uid: str = "segstream",
    batch_delay_ms: int = BATCH_DELAY_MS,
    cache_mb: int = CACHE_MB,
) -> Segmented:
    """Find the change points of every stream in ``readings``.

    Args:
        readings: Messages as JSON strings or byte arrays, which is fastest, or as dicts or rows.
        rules: The settings, for all streams or by pattern.
        fields: Where a message keeps its parts.
        profiles: Whether to fill the stream of score profiles.
        uid: The prefix of the operators' uids. Each call in a job needs its own.
        batch_delay_ms: How long a reading waits for others to cross into Python with.
        cache_mb: The memory of each subtask for live streams.
    """
    if readings.get_type() not in (Types.STRING(), Types.PRIMITIVE_ARRAY(Types.BYTE())):
        parallelism = readings._j_data_stream.getParallelism()
        readings = readings.map(_to_json, Types.STRING()).set_parallelism(parallelism)
    if not isinstance(rules, Rules):
        rules = Rules(rules or Rule())
    blocks = decode(batch(readings, batch_delay_ms), fields or Fields())
    return segment(blocks, rules, cache_mb=cache_mb, profiles=profiles, uid=uid)


def decode(batches: DataStream, fields: Fields) -> DataStream:
    """From batches of records to each stream's blocks."""
    pair = Types.TUPLE([Types.STRING(), Types.PRIMITIVE_ARRAY(Types.BYTE())])
    # Another parallelism would deal a stream's batches to several subtasks, out of order.
    parallelism = batches._j_data_stream.getParallelism()
    return batches.process(Decode(fields), pair).name("decode").set_parallelism(parallelism)


def segment(
    blocks: DataStream, rules: Rules, *, cache_mb: int, profiles: bool, uid: str = "segstream"
) -> Segmented:
    """Key the blocks by stream, and run each stream's detector in managed state."""
    events = (
        blocks.key_by(itemgetter(0), key_type=Types.STRING())
        .process(Segment(rules, cache_mb, profiles), Types.STRING())
        .name("segment")
        .uid(f"{uid}-segment")
    )
    return Segmented(events, _side_output(events, "dead-letters"), _side_output(events, "profiles"))


def _side_output(events: DataStream, name: str) -> DataStream:
    # PyFlink's own get_side_output adds a Python operator that only passes records on.
    side = events._j_data_stream.getSideOutput(side_output(name).get_java_output_tag())
    # A message for a side output that is not in the job would fail it, so add even unused ones.
    side.getExecutionEnvironment().addOperator(side.getTransformation())
    return DataStream(side)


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
