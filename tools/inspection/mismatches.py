"""Holds the `[fields]` that are set against the anatomy of the messages."""

from __future__ import annotations

import difflib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...operators.formats.paths import KEY, TOPIC, WHOLE
from ...operators.settings import Fields
from ..tables.table import listed
from .anatomy import USUAL, Anatomy
from .clocks import has_other_unit
from .dry_run import NO_TIME, DryRun
from .identity import Label, group, key_label, label_of
from .measures import COUNTER, SEQUENCE, TIME, find_missing_words, find_sentinels
from .survey import Column, Survey

_OF_FIELDS = ("missing_field", "wrong_type", "channels", "limit")


class Mismatch(NamedTuple):
    """A fault in words, and the changes to `[fields]` that would mend it, if any would."""

    fault: str
    changes: dict[str, Any]


def find_mismatches(fields: Fields, outcome: DryRun, anatomy: Anatomy) -> list[Mismatch]:
    """What is set and works is left alone, even where another choice would work too."""
    table = anatomy.table
    mismatches = [*_of_stream(fields, outcome, anatomy), *_of_time(fields, outcome, anatomy)]
    mismatches += _of_unit(fields, anatomy)
    columns = sample_columns(fields, table)
    if table.readings != fields.readings:
        in_list = any(x.path in table.inner and x.n_values > 1 for x in anatomy.identity)
        in_list |= bool(anatomy.clock) and not any(stream.own_time for stream in outcome.streams)
        if outcome.streams and not (in_list or mismatches or _unread_share(outcome) > 0.01):
            return []
        fault = f"Each element of {table.readings!r} is a reading."
        if not table.readings:
            fault = f"The messages have no list of readings in {fields.readings!r}."
        mismatches.insert(0, Mismatch(fault, {"readings": table.readings}))
        columns = [c for c in columns if c.path in table.inner or not table.readings]
        # What became of the samples so far says nothing about those in the list.
        outcome = replace(outcome, set_aside={}, streams=[])
    columns, faults = _better_columns(fields, outcome, anatomy, columns)
    by_name = any(path in outcome.absent for path in fields.channels)
    changes = anatomy.sample_settings(columns, by_name) if columns and faults else {}
    if fields.decimal_scale is not None:
        changes.pop("decimal_scale", None)
    if fields.each and changes:
        changes["each"] = True
    changes = {name: value for name, value in changes.items() if getattr(fields, name) != value}
    if not columns or changes:
        if changes.get("each") and not fields.each:
            faults.append("The channels are too varied or too many to share a stream.")
        mismatches += [Mismatch(fault, changes) for fault in faults]
    known = {str(word).lower() for word in fields.missing}
    words = [w for w in find_missing_words(columns, anatomy.streams) if w.lower() not in known]
    if words:
        fault = f"Some missing samples are words: {listed(list(map(repr, words)))}."
        mismatches.append(Mismatch(fault, {"missing": (*fields.missing, *words)}))
    if numbers := [n for n in find_sentinels(columns) if not {str(n), f"{n:g}"} & known]:
        spelled = listed([f"{number:g}" for number in numbers])
        fault = f"Far from all other samples lies {spelled}, a usual code for a missing one."
        mismatches.append(Mismatch(fault, {"missing": (*fields.missing, *words, *numbers)}))
    return mismatches


def _unread_share(outcome: DryRun) -> float:
    unread = sum(x.count for reason, x in outcome.set_aside.items() if reason in _OF_FIELDS)
    return unread / max(unread + outcome.n_readings, 1)


def _spoken(paths: list[str]) -> str:
    return " and ".join("the Kafka key" if path == KEY else repr(path) for path in paths)


def _nameless(labels: list[Label]) -> NDArray[np.bool_]:
    """The rows that have none of the labels."""
    return np.asarray(sum(label.codes for label in labels) == 0)


def _stream_labels(fields: Fields, table: Survey) -> list[Label]:
    columns = [column for path in fields.stream_paths for column in table.under(path)]
    labels = [label_of(column, len(table)) for column in columns]
    if fields.stream == USUAL.stream and USUAL.stream not in table.inner:
        # With no setting, the elements of a list go by their names.
        named = [table.columns[path] for path in ("name", "alias") if path in table.inner]
        labels = [*(labels or [key_label(table)]), *(label_of(c, len(table)) for c in named[:1])]
    elif KEY in fields.stream_paths or not labels:
        labels.append(key_label(table))
    if len(fields.stream_paths) == 1 and (nameless := _nameless(labels)).any():
        labels.append(Label(KEY, np.where(nameless, key_label(table).codes, 0)))
    return labels


def _of_stream(fields: Fields, outcome: DryRun, anatomy: Anatomy) -> Iterator[Mismatch]:
    table, setting = anatomy.table, anatomy.stream_setting()
    changes = {} if setting is None else {"stream": setting}
    names = _spoken([label.path for label in anatomy.identity])
    absent = [path for path in fields.stream_paths if path in outcome.absent]
    unseen = [p for p in fields.stream_paths if p not in (KEY, USUAL.stream) and not table.under(p)]
    labels = _stream_labels(fields, table)
    n_now, n_sensors = group(labels, len(table)).max() + 1, anatomy.streams.max() + 1
    n_both = group([*labels, *anatomy.identity], len(table)).max() + 1
    # An element's name says what was measured, but not by which device.
    by_device = any(label.path not in table.inner for label in anatomy.identity)
    naming = labels[:1] if by_device and fields.stream == USUAL.stream else labels
    if absent:
        yield Mismatch(f"No message has {_spoken(absent)}, which fields.stream names.", changes)
    elif unseen or setting == fields.stream:
        return
    elif _nameless(naming).mean() > 0.01:
        lack = f"Records have no key, and no field {_spoken(list(fields.stream_paths))}"
        alone = f'nothing else names a sensor. If there is one, set fields.stream = "{TOPIC}"'
        cure = f"their sensors are named by {names}" if changes else alone
        yield Mismatch(f"{lack}; {cure}.", changes)
    elif n_both > n_now:
        apart = [x for x in anatomy.identity if group([*labels, x], len(table)).max() >= n_now]
        names = _spoken([label.path for label in apart])
        streams = "one stream" if n_now == 1 else f"{n_now:,} streams"
        yield Mismatch(
            f"{n_both:,} sensors are merged in {streams}; they differ in {names}.", changes
        )
    elif n_both > n_sensors and [label.path for label in labels] == [KEY] and anatomy.is_sure:
        fault = (
            f"A sensor's Kafka key changes, which splits it into {n_both // n_sensors:,} streams."
        )
        yield Mismatch(fault, changes)


def _of_time(fields: Fields, outcome: DryRun, anatomy: Anatomy) -> Iterator[Mismatch]:
    clock, now = anatomy.clock, anatomy.table.columns.get(fields.timestamp)
    changes = {"timestamp": clock.path if clock else USUAL.timestamp}
    if fields.timestamp == NO_TIME and not now:
        return
    if fields.timestamp in outcome.absent:
        if clock is None and USUAL.timestamp in anatomy.table.columns:
            return  # That is the way to pass over times that cannot be read.
        yield Mismatch(
            f"No message has {fields.timestamp!r}, which fields.timestamp names.", changes
        )
    elif clock is None or clock is now:
        return
    elif now and not (now.is_time or now.lists_times) and fields.timestamp_unit == "auto":
        yield Mismatch(f"{now.path!r} holds no dates, but {clock.path!r} does.", changes)
    elif not now and not any(stream.own_time for stream in outcome.streams):
        fault = f"The time in {clock.path!r} is ignored, and Kafka's is taken in its place."
        yield Mismatch(fault, changes)


def _of_unit(fields: Fields, anatomy: Anatomy) -> Iterator[Mismatch]:
    clock = anatomy.table.columns.get(fields.timestamp, anatomy.clock)
    if clock and fields.timestamp != NO_TIME and has_other_unit(clock, fields.timestamp_unit):
        unit = f'fields.timestamp_unit, which is "{fields.timestamp_unit}"'
        fault = f"By their size, times in {clock.path!r} do not have {unit}."
        yield Mismatch(fault, {"timestamp_unit": "auto"})


def sample_columns(fields: Fields, table: Survey) -> list[Column]:
    """The columns that the settings read."""
    if fields.channels:
        return [column for path in fields.channels for column in table.under(path)]
    if fields.value == WHOLE:
        return list(table.columns.values())
    return table.under(fields.value) or table.under(fields.values)


def _better_columns(
    fields: Fields, outcome: DryRun, anatomy: Anatomy, now: list[Column]
) -> tuple[list[Column], list[str]]:
    """The columns to read in place of these, and what is wrong with these."""
    measures = anatomy.measures
    numeric = [c for c in now if c in measures.columns or c.path in measures.left_out]
    named = fields.channels or (fields.value, fields.values)
    if absent := [path for path in named if path in outcome.absent]:
        setting = "fields.channels" if fields.channels else "fields.value or fields.values"
        better: list[Column] = []
        for path in named:
            found = [column for column in anatomy.table.under(path) if column in numeric]
            better += _meant(path, anatomy, [*now, *better]) if path in absent else found
        fault = f"No message has {_spoken(absent)}, which {setting} names."
        return better or measures.columns, [fault]
    if not measures.columns:
        return [], [] if outcome.streams else ["No field of the messages holds measurements."]
    where = listed([repr(column.path) for column in measures.columns])
    if not numeric:
        unread = not outcome.streams or _unread_share(outcome) > 0.01 or anatomy.table.readings
        return (measures.columns, [f"The samples are in {where}."]) if unread else ([], [])
    if misread := _misread(numeric, outcome, anatomy):
        rest = [column for column in numeric if column.path not in misread]
        faults = [f"{p!r} is {why}, and is read as a channel." for p, why in misread.items()]
        return rest or measures.columns, faults
    if fields.decimal_scale is None and (coded := [c.path for c in numeric if c.is_base64]):
        return numeric, [f"{_spoken(coded)} holds decimals in base64."]
    if fields.values == anatomy.table.readings:
        return numeric, ["That list is no block of samples."]
    as_blocks = outcome.n_samples > outcome.n_readings or not outcome.streams
    if as_blocks and numeric[0] in measures.samples and numeric[0].path == fields.values:
        fault = f"Each list in {fields.values!r} is one sample: its positions differ in level."
        return numeric, [fault]
    if "channels" in outcome.set_aside:
        return numeric, ["A stream's readings do not all have the same channels."]
    if _rows_with(measures.columns) > 1.01 * _rows_with(numeric):
        return measures.columns, [f"The samples are in {where}."]
    return numeric, []


def _rows_with(columns: list[Column]) -> int:
    return len(np.unique(np.concatenate([column.rows for column in columns])))


def _meant(absent: str, anatomy: Anatomy, taken: list[Column]) -> list[Column]:
    """The column of numbers whose path, or else whose own name, is spelled nearly so."""
    measures = anatomy.measures
    others = [anatomy.table.columns[path] for path in measures.left_out]
    free = [column for column in [*others, *measures.columns] if column not in taken]
    for spellings in (
        {column.path.casefold(): column for column in free},
        {column.path.rpartition(".")[2].casefold(): column for column in free},
    ):
        if close := difflib.get_close_matches(absent.casefold(), spellings, 1, 0.75):
            return [spellings[close[0]]]
    return []


def _misread(columns: list[Column], outcome: DryRun, anatomy: Anatomy) -> dict[str, str]:
    """The channels that would give false change points, each with what it really is."""
    reasons = {column.path: anatomy.measures.left_out.get(column.path, "") for column in columns}
    if set(reasons.values()) == {COUNTER}:  # Then they were chosen as such.
        return {}
    # The decoder sets apart most times by itself.
    read = {name for x in outcome.streams for name in (*x.channels, x.name.rpartition("/")[2])}
    misread = {
        path: why
        for path, why in reasons.items()
        if why in (SEQUENCE, COUNTER)
        or (why == TIME and (len(columns) == 1 or any(path.endswith(name) for name in read)))
    }
    rest = [column for column in columns if column.path not in misread]
    if rest and misread and anatomy.stand_ins(rest):
        # Those that are all that their readings have can only be read, or be set aside.
        served = np.concatenate([column.rows for column in rest])
        alone = {c.path for c in columns if not np.isin(c.rows, served).any()}
        return {path: why for path, why in misread.items() if path not in alone}
    return misread
