"""What the records show, but only the user can decide."""

from __future__ import annotations

from collections.abc import Iterator

from ...operators.settings import Fields
from ..tables.table import listed
from .anatomy import Anatomy
from .clocks import zone_hint
from .dry_run import NO_TIME, DryRun, SetAside
from .measures import COUNTER, SEQUENCE
from .mismatches import sample_columns
from .quality import quality_hints

_MANY = 20


def _some(streams: set[str]) -> str:
    return ", ".join(sorted(streams)[:3]) + f" and {len(streams) - 3:,} more" * (len(streams) > 3)


def find_hints(fields: Fields, outcome: DryRun, anatomy: Anatomy | None) -> Iterator[str]:
    clock = anatomy.table.columns.get(fields.timestamp) if anatomy else None
    if anatomy and clock and not fields.zone() and (hint := zone_hint(anatomy.table, clock)):
        yield hint
    elif "late" in outcome.set_aside:
        yield (
            f"--set streams.lateness_ms={outcome.lateness_ms} lets most of the late readings in, "
            "and delays every event by as much. --set streams.order=arrival takes all as they come."
        )
    texts = outcome.set_aside.get("wrong_type", SetAside()).streams
    if outcome.streams and (texts := texts - {stream.name for stream in outcome.streams}):
        yield (
            f"There are no numbers in {_some(texts)}. The job sets all such readings "
            "aside, which harms no other stream, but fills the topic of dead letters."
        )
    bare = outcome.set_aside.get("missing_field", SetAside()).streams
    if bare and fields.channels and anatomy and anatomy.measures.left_out:
        yield (
            f"Readings of {_some(bare)} have none of the channels. To keep them, add "
            "one of their fields to fields.channels."
        )
    if "invalid_timestamp" in outcome.set_aside and not outcome.streams:
        yield (
            "To go by Kafka's timestamps in place of these times, name a field that no message "
            f"has: --set fields.timestamp={NO_TIME}. The job then warns once that it is absent."
        )
    if len(outcome.streams) > _MANY and outcome.n_samples < 1.5 * len(outcome.streams):
        yield (
            "Most streams have one sample here. Either the topic is compacted, or there are more "
            "sensors than --records can cover, or these ids name messages and not sensors."
        )
    if fields.decimal_scale == 0:
        yield (
            "Decimals in base64 do not say where their point is. If they have decimal places, "
            "give the number with --set fields.decimal_scale=N, so that events have true means."
        )
    if anatomy:
        yield from _of_columns(fields, outcome, anatomy)


def _of_columns(fields: Fields, outcome: DryRun, anatomy: Anatomy) -> Iterator[str]:
    read, measures = sample_columns(fields, anatomy.table), anatomy.measures
    yield from quality_hints(anatomy.table, read, fields)
    paths = [column.path for column in read]
    rising = [repr(path) for path in paths if measures.left_out.get(path) in (COUNTER, SEQUENCE)]
    if rising and any(column in measures.columns for column in read):
        yield (
            f"These only count up, so their change points mean nothing: {listed(rising)}. "
            "fields.channels can leave them out, but readings with no channel are set aside."
        )
    wanted = [path for path in measures.misspelled if path in paths or not outcome.streams]
    if texts := [f"{path!r} is {measures.misspelled[path]}" for path in wanted]:
        yield f"{listed(texts)}. No setting reads that; have the producer send plain numbers."
