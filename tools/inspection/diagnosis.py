"""From some records and the job's settings to what is wrong, and settings that are seen to work."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from msgspec import structs

from ...job.settings import Settings
from ...operators.formats.paths import KEY
from ...operators.records import Record
from ...operators.settings import Encoding, Fields, Rules
from ..inference.encodings import FormatReport, find_format
from ..inference.flattening import Flattener
from ..inference.preview import Preview
from ..inference.proposals import MEASURES, Decided, Proposals, Sampling, propose
from ..inference.roles import find_roles
from ..inference.schema import USUAL, Schema, changed_settings
from ..inference.stream_columns import is_id
from ..tables.options import ReadOptions
from ..tables.table import listed
from .hints import find_hints, misspelled_numbers
from .mismatches import Mismatch, find_mismatches, sample_columns
from .outcome import Outcome, dry_run

_ROUNDS = 2
_ENOUGH_RECORDS = 40_000
_OUTERMOST = ("input.format", "input.key_format", "fields.readings")


@dataclass(frozen=True)
class Proposal:
    """Other settings, and what they make of the same records.

    Attributes:
        changes: The settings that differ, by their dotted names.
        left_out: The fields of numbers that are no channels, each with the reason.
        sampling: Those of the detector. Its overrides are not among the `changes`.
    """

    settings: Settings
    encoding: Encoding
    changes: dict[str, Any]
    outcome: Outcome
    left_out: dict[str, str]
    sampling: Proposals


@dataclass(frozen=True)
class Diagnosis:
    """What an excerpt shows.

    Attributes:
        formats: As in `FormatReport`.
        outcome: That of the settings as they are.
        faults: Where those do not fit the messages.
        hints: What only the user can decide.
    """

    formats: dict[str, float]
    outcome: Outcome
    faults: list[str] = field(default_factory=list)
    proposal: Proposal | None = None
    hints: list[str] = field(default_factory=list)


def diagnose(
    records: Sequence[Record],
    settings: Settings,
    encoding: Encoding,
    decided: Decided = lambda stream: (),
) -> Diagnosis:
    """``encoding`` is that of the settings. Only `RegistryError` comes of any records."""
    outcome = dry_run(records, settings.fields, encoding, settings.rules)
    seen = find_format(records, encoding)
    if seen.cure or not seen.formats:
        faults = [f"The format is {next(iter(seen.formats))}; {seen.cure}."] if seen.cure else []
        return Diagnosis(seen.formats, outcome, faults)
    fields, best = settings.fields, outcome
    if seen.encoding != encoding:
        best = dry_run(records, fields, seen.encoding, settings.rules)
    schema = _infer(records, fields, seen.encoding)

    mismatches: list[str] = []
    # One cure can bring the next fault to light, as when a list is first read.
    for _ in range(_ROUNDS):
        found = find_mismatches(fields, best, schema) if schema else []
        found = [mismatch for mismatch in found if mismatch.fault not in mismatches]
        mismatches += [mismatch.fault for mismatch in found]
        for mended in _choices(fields, found):
            tried = dry_run(records, mended, seen.encoding, settings.rules)
            if _is_no_worse(tried, best):
                fields, best = mended, tried
                break

    fitting = seen.encoding
    if fitting.key_format != encoding.key_format and not _reads_keys(fields, schema):
        fitting = replace(fitting, key_format=encoding.key_format)
        # A message that lacks its stream's id still goes by its key.
        best = dry_run(records, fields, fitting, settings.rules)
    sampling = _sampling(best, fields, settings.rules, decided)
    if odd := [f"{n!r} holds {MEASURES[measure]}" for n, measure in sampling.odd_channels.items()]:
        mismatches.append(f"{listed(odd, 3)}. To be measured so, a channel needs its own stream.")
        apart = structs.replace(fields, each=True)
        if _is_no_worse(tried := dry_run(records, apart, fitting, settings.rules), best):
            fields, best = apart, tried
            sampling = _sampling(best, fields, settings.rules, decided)
    proposal = None
    if best.streams and (sampling.reasons or (fields, fitting) != (settings.fields, encoding)):
        proposal = _propose(settings, fields, fitting, best, schema, sampling)
    faults = [*_of_encoding(seen, encoding, fitting), *mismatches]
    faults += [re.sub("^each of", "Each of", f"{reason}.") for reason in sampling.reasons]
    hints = list(find_hints(fields, best, schema))
    return Diagnosis(seen.formats, outcome, faults, proposal, hints)


def _infer(records: Sequence[Record], fields: Fields, encoding: Encoding) -> Schema | None:
    flattener, options = Flattener(records[::-1], encoding, fields), ReadOptions()
    preview = Preview(flattener.newest(records[-_ENOUGH_RECORDS:]), options)
    labels = (n for n in preview.table.columns if is_id(n) or preview.content(n) == "text")
    # A large fleet shows each sensor only a few times in those.
    is_large = any(10 * len(preview.spellings(name)[0]) > _ENOUGH_RECORDS for name in labels)
    if is_large and len(records) > _ENOUGH_RECORDS:
        preview = Preview(flattener.newest(records), options)
    if not preview.table.columns:
        return None
    roles = find_roles(preview, options)
    unreadable = misspelled_numbers(preview, roles.values)
    values = [name for name in roles.values if name not in unreadable]
    return Schema(flattener, preview, replace(roles, values=values), options)


def _sampling(outcome: Outcome, fields: Fields, rules: Rules, decided: Decided) -> Proposals:
    lone = () if fields.each else fields.channels or (fields.value,)
    found = {
        block.stream: Sampling.of(block.stream, block.channels or lone, block.samples, block.times)
        for block in (stream.block for stream in outcome.streams)
        if block
    }
    return propose(found, rules, decided)


def _of_encoding(seen: FormatReport, encoding: Encoding, fitting: Encoding) -> Iterator[str]:
    if fitting.format != encoding.format:
        usual = next(iter(seen.formats))
        yield f'The format is {usual}, but input.format is "{encoding.format}".'
    if fitting.key_format != encoding.key_format:
        yield "The keys are JSON, and all their text is taken for a stream's id."


def _reads_keys(fields: Fields, schema: Schema | None) -> bool:
    by_default = fields.stream == USUAL.stream and not (schema and schema.columns("stream"))
    return by_default or KEY in fields.stream_paths


def _choices(fields: Fields, mismatches: list[Mismatch]) -> Iterator[Fields]:
    """The settings with all faults mended, and then with one left, in case its cure does harm."""
    cures = [mismatch.changes for mismatch in mismatches]
    cures = [cure for i, cure in enumerate(cures) if cure and cure not in cures[:i]]
    for spared in [None, *reversed(cures)]:
        changes = {name: v for cure in cures if cure is not spared for name, v in cure.items()}
        if (mended := structs.replace(fields, **changes)) != fields:
            yield mended


def _is_no_worse(new: Outcome, old: Outcome) -> bool:
    # Once times and streams are right, some readings may well prove to be late or repeated.
    return bool(new.streams) and new.lost_share <= old.lost_share + 0.1


def _propose(
    settings: Settings,
    fields: Fields,
    encoding: Encoding,
    outcome: Outcome,
    schema: Schema | None,
    sampling: Proposals,
) -> Proposal:
    source = structs.replace(settings.input, format=encoding.format, key_format=encoding.key_format)
    changes = changed_settings("input", settings.input, source)
    changes |= changed_settings("fields", settings.fields, fields)
    changes = dict(sorted(changes.items(), key=lambda item: item[0] not in _OUTERMOST))
    changes |= {f"detector.{name}": value for name, value in sampling.detector.items()}
    left_out = {}
    if schema:
        free = [name for name in schema.table.columns if name not in schema.roles.stream]
        reasons = misspelled_numbers(schema.preview, free)
        if changes.keys() & {"fields.value", "fields.values", "fields.channels"}:
            used = {*sample_columns(fields, schema), *schema.roles.time, *reasons}
            for name in (name for name in schema.numeric if name not in used):
                reasons[name] = schema.roles.left_out.get(name, "a measurement that is not named")
        left_out = {schema.flattener.path(name): why for name, why in reasons.items()}
    rules = sampling.applied_to(settings.rules)
    proposed = replace(settings, input=source, fields=fields, rules=rules)
    return Proposal(proposed, encoding, changes, outcome, left_out, sampling)
