"""What the records show, but only the user can decide."""

import re
import shlex
from collections.abc import Iterable, Iterator

import numpy as np

from ...operators.dates import has_open_order
from ...operators.formats.field_names import DEVICE_HEALTH, STATUS
from ...operators.settings import Fields
from ..inference.channel_columns import COUNTER, bad_rows, objection, registers
from ..inference.preview import Preview
from ..inference.schema import Schema
from ..tables.options import NONE
from ..tables.table import SENT, listed
from .mismatches import sample_columns
from .outcome import Outcome, SetAside

_MANY = 20
_LOCAL_TIME = re.compile(
    r"(?!.*:\d\d[.,\d]* ?[+-]\d).*\d:\d\d([.,]\d+)?|(19|20)\d{6}(T\d{4,9}|\d{6}(\d{3})?)"
)
_OFFSETS = (*range(-12, 15), -9.5, -3.5, -2.5, 3.5, 4.5, 5.5, 5.75, 6.5, 9.5, 10.5, 12.75, 13.75)
_DRIFT = 0.05
"""The hours by which a device's clock, and the way to Kafka, may add to a zone's offset."""
_SPELLINGS = {
    "text with a decimal comma": re.compile(r"[-+]?\d[\d. ]*,\d+"),
    "text with a unit": re.compile(r"[-+]?\d+([.,]\d+)? ?(%|°|°?[^\W\d_]{1,4}(/\w{1,3})?)"),
}


def find_hints(fields: Fields, outcome: Outcome, schema: Schema | None) -> Iterator[str]:
    if schema and not fields.zone() and (hint := _zone_hint(fields, schema)):
        yield hint
    elif "late" in outcome.set_aside:
        yield (
            f"--set streams.lateness_ms={outcome.lateness_ms} lets most of the late readings in, "
            "and delays every event by as much. --set streams.order=arrival takes all as they come."
        )
    texts = outcome.set_aside.get("wrong_type", SetAside()).streams
    if outcome.streams and (texts := texts - {stream.name for stream in outcome.streams}):
        yield (
            f"There are no numbers in {listed(sorted(texts), 3)}. The job sets all such readings "
            "aside, which harms no other stream, but fills the topic of dead letters."
        )
    bare = outcome.set_aside.get("missing_field", SetAside()).streams
    if bare and fields.channels and schema and schema.roles.left_out:
        yield (
            f"Readings of {listed(sorted(bare), 3)} have none of the channels. To keep them, add "
            "one of their fields to fields.channels."
        )
    if "invalid_timestamp" in outcome.set_aside and not outcome.streams:
        yield (
            "To go by Kafka's timestamps in place of these times, name a field that no message "
            f"has: --set fields.timestamp={NONE}. The job then warns once that it is absent."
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
    if schema:
        yield from _of_columns(fields, outcome, schema)


def misspelled_numbers(preview: Preview, columns: Iterable[str]) -> dict[str, str]:
    """Those that hold varying numbers in text that the job cannot read, each with the cause."""
    found = {}
    for name in columns:
        some = preview.texts(name)
        for why, spelling in _SPELLINGS.items():
            fitting = list(filter(spelling.fullmatch, some))
            if 2 * len(fitting) >= len(some) and len(set(fitting)) > 1:
                found[name] = why
    return found


def _zone_hint(fields: Fields, schema: Schema) -> str | None:
    """Advice for times that have no offset, unless Kafka's show them to be UTC."""
    time = schema.columns(fields.timestamp)[:1]
    if not time or not all(map(_LOCAL_TIME.fullmatch, schema.preview.texts(time[0]) or [""])):
        return None
    own, sent = schema.preview.times(time), schema.preview.times([SENT])
    if own is None or sent is None:
        return None
    leads = np.nan_to_num((own - sent)[~np.isnan(own)] / 3.6e9, nan=np.inf)
    if not len(leads) or abs(usual := float(np.median(leads))) < _DRIFT:
        return None
    hours = min(_OFFSETS, key=lambda offset: abs(offset - usual))
    evidence = "If they are local times"
    # A history that is sent in one burst lags by every amount, and so also by some zone's offset.
    if np.mean(np.abs(leads - hours) < _DRIFT) > 0.9:
        side = "ahead of" if hours > 0 else "behind"
        evidence = f"They are {abs(hours):g} h {side} Kafka's, so they are local times"
    return (
        f"The times in {fields.timestamp!r} have no offset, and are read as UTC. {evidence}: name "
        "the zone with --set fields.timezone=Area/City, or readings are late when clocks go back."
    )


def _of_columns(fields: Fields, outcome: Outcome, schema: Schema) -> Iterator[str]:
    for name in schema.columns(fields.timestamp)[:1]:
        if date := next(filter(has_open_order, schema.preview.texts(name)), None):
            yield (
                f"In dates like {date!r}, either number can be the day on the first twelve of a "
                "month. The job sets such readings aside; have the producer send ISO 8601."
            )
    read = sample_columns(fields, schema)
    numeric = [name for name in read if name in schema.numeric and name not in schema.roles.time]
    yield from _of_quality(fields, schema, numeric)
    reasons = {name: objection(schema.preview, name, schema.streams) for name in schema.numeric}
    totals = registers(schema.preview, reasons, schema.streams)
    if numeric and (unread := [name for name in totals if name not in read]):
        channels = shlex.quote(f"fields.channels={','.join(schema.paths(numeric + unread))}")
        yield (
            f"Registers are left out: {listed(list(map(repr, schema.paths(unread))))}. To watch "
            f"their rates, add --set {channels} --set fields.each=true. Each then has a stream of "
            'its own, for which inspect proposes measure = "counter".'
        )
    rising = [name for name in numeric if reasons[name] == COUNTER and name not in totals]
    for columns, warning in (
        (rising, "only count up, so their change points mean nothing"),
        ([*filter(DEVICE_HEALTH.fits, numeric)], "seem to describe the device, yet give events"),
    ):
        if 0 < len(columns) < len(numeric):
            yield (
                f"These {warning}: {listed(list(map(repr, schema.paths(columns))))}. "
                "fields.channels can leave them out, but readings with no channel are set aside."
            )
    spelled = misspelled_numbers(schema.preview, read if outcome.streams else schema.table.columns)
    if texts := [f"{schema.flattener.path(name)!r} is {why}" for name, why in spelled.items()]:
        yield f"{listed(texts)}. No setting reads that; have the producer send plain numbers."


def _of_quality(fields: Fields, schema: Schema, read: list[str]) -> Iterator[str]:
    """The job does not look at the flags by which a device marks a reading as bad."""
    missing = [float(code) for code in fields.missing if re.fullmatch(r"-?\d+(\.\d*)?", str(code))]
    flags, flagged, good = {}, [], []
    for flag in schema.table.columns:
        if not (is_bad := bad_rows(schema.preview, flag)).any():
            continue
        # It is about the object that it, or the status that it is part of, lies in.
        holder = (STATUS.holder(flag) or flag).rpartition(".")[0]
        for name in (n for n in read if n != flag and n.startswith(holder and f"{holder}.")):
            numbers = schema.preview.numbers(name)
            counted = is_bad & ~np.isnan(numbers) & ~np.isin(numbers, missing)
            if counted.any() and name not in flags:
                flags[name] = schema.flattener.path(flag)
                flagged.append(numbers[counted])
                good.append(numbers[~counted])
    if not flags:
        return
    codes = np.unique(samples := np.concatenate(flagged))
    cure = "Have the producer send null for them, or leave them out."
    if len(codes) == 1:
        cure = f"All are {codes[0]:.15g}: add that to fields.missing to have them passed over."
        if n_good := int((np.concatenate(good) == codes[0]).sum()):
            cure += f" That also drops the good samples of that value, {n_good:,} here."
    first, *others = dict.fromkeys(flags.values())
    yield (
        f"{first!r}{', or a flag like it,' * bool(others)} marks samples as bad, "
        f"{len(samples):,} here. The job takes such readings as they are, so an outage can give "
        f"change points. {cure}"
    )
