"""Holds the `[fields]` that are set against the inferred schema of the messages."""

import difflib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...operators.dates import epoch_unit
from ...operators.formats.field_names import DEVICE, QUANTITY
from ...operators.formats.paths import KEY, TOPIC
from ...operators.settings import Fields
from ..inference.channel_columns import COUNTER, MORE_TIMES, ROW_NUMBERS, objection, registers
from ..inference.schema import USUAL, Schema
from ..inference.stream_columns import steadiness
from ..tables.options import NONE
from ..tables.table import listed
from .outcome import Outcome

_OF_FIELDS = ("missing_field", "wrong_type", "channels", "limit")
_MISLEADING = {MORE_TIMES: "a time", COUNTER: COUNTER, ROW_NUMBERS: COUNTER}
_SENTINELS = (-99999, -32768, -9999, -999.9, -999, -127, 9999, 32767, 65535, 99999)


class Mismatch(NamedTuple):
    """A fault in words, and the changes to `[fields]` that would mend it, if any would."""

    fault: str
    changes: dict[str, Any]


def find_mismatches(fields: Fields, outcome: Outcome, schema: Schema) -> list[Mismatch]:
    """What is set and works is left alone, even where another choice would work too."""
    mismatches = [*_of_stream(fields, outcome, schema), *_of_time(fields, outcome, schema)]
    columns = sample_columns(fields, schema)
    readings, inner = schema.flattener.readings, schema.table.inner
    if readings != fields.readings:
        in_list = any(n in inner and not schema.preview.is_constant(n) for n in schema.roles.stream)
        in_list |= bool(schema.time_setting()) and not outcome.has_own_times
        if outcome.streams and not (in_list or mismatches or _leaves_unread(outcome)):
            return []
        fault = f"Each element of {readings!r} is a reading."
        if not readings:
            fault = f"The messages have no list of readings in {fields.readings!r}."
        mismatches.insert(0, Mismatch(fault, {"readings": readings}))
        columns = [name for name in columns if name in inner or not readings]
        # What became of the samples so far says nothing about those in the list.
        outcome = replace(outcome, set_aside={}, streams=[])
    columns, faults = _better_columns(fields, outcome, schema, columns)
    by_name = any(path in outcome.absent for path in fields.channels)
    changes = schema.sample_settings(columns, by_name) if columns and faults else {}
    if fields.decimal_scale is not None:
        changes.pop("decimal_scale", None)
    if fields.each and changes:
        changes["each"] = True
    changes = {name: value for name, value in changes.items() if getattr(fields, name) != value}
    if not columns or changes:
        if changes.get("each"):
            faults.append("The channels are too varied or too many to share a stream.")
        mismatches += [Mismatch(fault, changes) for fault in faults]
    return [*mismatches, *_of_missing(fields, schema, columns)]


def sample_columns(fields: Fields, schema: Schema) -> list[str]:
    """The columns that the settings read."""
    if fields.channels:
        return schema.columns(*fields.channels)
    return schema.columns(fields.value) or schema.columns(fields.values)


def _leaves_unread(outcome: Outcome) -> bool:
    unread = sum(x.count for reason, x in outcome.set_aside.items() if reason in _OF_FIELDS)
    return unread > 0.01 * (unread + outcome.n_readings)


def _spoken(paths: list[str]) -> str:
    return " and ".join("the Kafka key" if path == KEY else repr(path) for path in paths)


def _of_stream(fields: Fields, outcome: Outcome, schema: Schema) -> Iterator[Mismatch]:
    setting, ids, inner = schema.stream_setting(), schema.roles.stream, schema.table.inner
    changes = {} if setting is None else {"stream": setting}
    if absent := [path for path in fields.stream_paths if path in outcome.absent]:
        yield Mismatch(f"No message has {_spoken(absent)}, which fields.stream names.", changes)
        return
    unseen = [p for p in fields.stream_paths if p != USUAL.stream and not schema.columns(p)]
    if unseen or (setting == fields.stream and ids != [KEY]):
        return
    now = schema.columns(*fields.stream_paths)
    if len(fields.stream_paths) == 1 and schema.rows_with(now).mean() < 0.99:
        now += schema.columns(KEY)
    is_named = schema.rows_with(now)
    if fields.stream == USUAL.stream and USUAL.stream not in inner:
        if "alias" in ids and "alias" in inner and schema.preview.content("alias") == "number":
            yield Mismatch("No Sparkplug birth among these records names the aliases.", changes)
            return
        # With no setting, the elements of a list go by their names, which name no device.
        now += [name for name in ("name", "alias") if name in inner][:1]
        is_named = schema.rows_with(now) if inner >= set(ids) else is_named
    n_now, n_sensors, n_both = map(schema.count, (now, ids, now + ids))
    if is_named.mean() < 0.99:
        cure = f"their sensors are named by {_spoken(schema.paths(ids))}"
        if setting in (None, fields.stream):
            cure = f'nothing else names a sensor. If there is one, set fields.stream = "{TOPIC}"'
        lack = f"Records have no key, and no field {_spoken(list(fields.stream_paths))}"
        yield Mismatch(f"{lack}; {cure}.", changes)
    elif n_both > n_now:
        apart = _spoken(schema.paths([name for name in ids if schema.count([*now, name]) > n_now]))
        streams = "one stream" if n_now == 1 else f"{n_now:,} streams"
        fault = f"{n_both:,} sensors are merged in {streams}; they differ in {apart}."
        yield Mismatch(fault, changes)
    elif n_both > n_sensors and now == [KEY]:
        # In a compacted topic each sensor has one row, and its key is rightly new each time.
        is_sure = any(DEVICE.fits(name) and not QUANTITY.fits(name) for name in ids)
        if is_sure or steadiness(schema.times, schema.streams) > 0.7:
            streams = f"{n_both // n_sensors:,} streams"
            fault = f"A sensor's Kafka key changes, which splits it into {streams}."
            yield Mismatch(fault, changes or {"stream": TOPIC})


def _of_time(fields: Fields, outcome: Outcome, schema: Schema) -> Iterator[Mismatch]:
    preview, found, path = schema.preview, schema.time_setting(), fields.timestamp
    now, changes = schema.columns(path)[:1], {"timestamp": found or USUAL.timestamp}
    if path == NONE and not now:
        return
    time, unit = now or schema.roles.time, fields.timestamp_unit
    is_epoch = any(map(preview.is_epoch, time))
    is_dated = is_epoch or "time" in map(preview.content, time)
    if path in outcome.absent:
        # To name an absent field is the way to pass over times that cannot be read.
        if found or not schema.columns(USUAL.timestamp):
            yield Mismatch(f"No message has {path!r}, which fields.timestamp names.", changes)
    elif found and not now and not outcome.has_own_times:
        fault = f"The time in {found!r} is ignored, and Kafka's is taken in its place."
        yield Mismatch(fault, changes)
    elif found and time != schema.roles.time and unit == "auto" and not is_dated:
        yield Mismatch(f"{path!r} holds no dates, but {found!r} does.", changes)
    if is_epoch and unit not in ("auto", epoch_unit(float(np.median(preview.known(time[0]))))):
        fault = f"By their size, times in {_spoken(schema.paths(time))} do not have "
        fault += f'fields.timestamp_unit, which is "{unit}".'
        yield Mismatch(fault, {"timestamp_unit": "auto"})


def _of_missing(fields: Fields, schema: Schema, columns: list[str]) -> Iterator[Mismatch]:
    known = {str(word).lower() for word in fields.missing}
    if words := [word for word in schema.missing_words(columns) if word.lower() not in known]:
        fault = f"Some missing samples are words: {listed(list(map(repr, words)))}."
        yield Mismatch(fault, {"missing": (*fields.missing, *words)})
    codes: set[float] = set()
    for numbers in map(schema.preview.known, columns):
        is_code = np.isin(numbers, _SENTINELS)
        if len(others := numbers[~is_code]) > max(is_code.sum(), 20):
            low, high = float(others.min()), float(others.max())
            margin = 2 * (high - low)
            codes |= {x for x in numbers[is_code].tolist() if not low - margin < x < high + margin}
    if new := [code for code in sorted(codes) if not {str(code), f"{code:g}"} & known]:
        spelled = listed([f"{code:g}" for code in new])
        fault = f"Far from all other samples lies {spelled}, a usual code for a missing one."
        yield Mismatch(fault, {"missing": (*fields.missing, *words, *new)})


def _better_columns(
    fields: Fields, outcome: Outcome, schema: Schema, now: list[str]
) -> tuple[list[str], list[str]]:
    """The columns to read in place of these, and what is wrong with these."""
    flattener, inferred = schema.flattener, schema.roles.values
    numeric = [name for name in now if name in schema.numeric]
    named = fields.channels or (fields.value, fields.values)
    if absent := [path for path in named if path in outcome.absent]:
        setting = "fields.channels" if fields.channels else "fields.value or fields.values"
        better: list[str] = []
        for path in named:
            found = [name for name in schema.columns(path) if name in numeric]
            better += _meant(path, schema, now + better) if path in absent else found
        return better or inferred, [f"No message has {_spoken(absent)}, which {setting} names."]
    if not inferred:
        return [], [] if outcome.streams else ["No field of the messages holds measurements."]
    elsewhere = inferred, [f"The samples are in {listed(list(map(repr, schema.paths(inferred))))}."]
    if not numeric:
        is_unread = not outcome.streams or _leaves_unread(outcome) or flattener.readings
        return elsewhere if is_unread else ([], [])
    if misread := _misread(numeric, fields, outcome, schema):
        pairs = zip(schema.paths([*misread]), misread.values(), strict=True)
        faults = [f"{path!r} is {why}, and is read as a channel." for path, why in pairs]
        return [name for name in numeric if name not in misread] or inferred, faults
    numeric = [name for name in numeric if name not in schema.roles.time] or numeric
    if fields.decimal_scale is None and (coded := [n for n in numeric if n in flattener.decimals]):
        return numeric, [f"{_spoken(schema.paths(coded))} holds decimals in base64."]
    if fields.values == flattener.readings:
        return numeric, ["That list is no block of samples."]
    as_blocks = outcome.n_samples > outcome.n_readings or not outcome.streams
    if as_blocks and not flattener.blocks and flattener.root + fields.values in flattener.lists:
        fault = f"Each list in {fields.values!r} is one sample: its positions differ in level."
        return numeric, [fault]
    if "channels" in outcome.set_aside:
        return numeric, ["A stream's readings do not all have the same channels."]
    is_partial = schema.rows_with(inferred).sum() > 1.01 * schema.rows_with(numeric).sum()
    return elsewhere if is_partial else (numeric, [])


def _meant(absent: str, schema: Schema, taken: list[str]) -> list[str]:
    """The column of numbers whose path, or else whose own name, is spelled nearly so."""
    paths = {schema.flattener.path(n).casefold(): n for n in schema.numeric if n not in taken}
    for spellings in (paths, {path.rpartition(".")[2]: name for path, name in paths.items()}):
        for wanted in (absent.casefold(), absent.casefold().rpartition(".")[2]):
            if close := difflib.get_close_matches(wanted, spellings, 1, 0.75):
                return [spellings[close[0]]]
    return []


def _misread(
    columns: list[str], fields: Fields, outcome: Outcome, schema: Schema
) -> dict[str, str]:
    """The channels that would give false change points, each with what it really is."""
    others = [name for name in columns if name not in schema.roles.values]
    reasons = {name: objection(schema.preview, name, schema.streams) for name in others}
    if others == columns and set(reasons.values()) == {COUNTER}:  # Then they were chosen as such.
        return {}
    if fields.each:  # In a stream of its own, a register can be measured as one.
        totals = registers(schema.preview, reasons, schema.streams)
        others = [name for name in others if name not in totals]
    # The decoder sets apart most dates by itself.
    read = tuple(name for x in outcome.streams for name in (*x.channels, x.name.rpartition("/")[2]))
    if len(columns) > 1:
        others = [n for n in others if n.endswith(read) or not schema.preview.is_epoch(n)]
    return {name: _MISLEADING[why] for name in others if (why := reasons[name]) in _MISLEADING}
