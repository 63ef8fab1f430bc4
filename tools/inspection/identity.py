"""Finds the fields that tell one sensor's readings from another's.

A *label* is a field, or the Kafka key, whose values repeat. Some labels name sensors, and others
are states that a sensor passes through. They differ in what happens to the rows that are grouped
by them: one sensor's rows come at a steady pace, one at a time, with values that are alike.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...operators.formats.paths import KEY
from .. import naming
from ..tables.table import Floats, combined
from .survey import Codes, Column, Survey

_MOST_LABELS = 12
_MOST_WITNESSES = 4
_MOST_STATES = 10


@dataclass(eq=False)
class Label:
    """A number for each row, which is 0 where the field is absent."""

    path: str
    codes: Codes
    is_text: bool = True

    @property
    def n_values(self) -> int:
        return int(self.codes.max()) + int(self.codes.min() == 0)

    @property
    def rank(self) -> int:
        """How strongly the name says that this is an id, from 0 to 4."""
        if naming.DEVICE.fits(self.path):
            return 4
        if self.path == KEY or naming.TAGS.holder(self.path):
            return 3
        if naming.PASSING.fits(self.path):
            return 0
        return 2 if naming.MAYBE_DEVICE.fits(self.path) else 1


class Rhythm(NamedTuple):
    """How much groups of rows look like single sensors, over each row and the next in its group.

    Attributes:
        steady: The share of intervals that are about as long as the one before.
        n_steady: Their number, which also falls when groups become too small to have any.
        clashes: The share that are 0.
        jumps: The mean step in each of some columns of numbers.
        order: The rows, group after group.
        paired: Whether each row in that order is in the group of the one before it.
    """

    steady: float
    n_steady: int
    clashes: float
    jumps: Floats
    order: Codes
    paired: Codes


def label_of(column: Column, n_rows: int) -> Label:
    cells = column.cells if column.types <= {str, int} else map(str, column.cells)
    return Label(column.path, column.spread(_codes(cells), n_rows, 0), str in column.types)


def key_label(table: Survey) -> Label:
    keyed = np.array([bool(record.key) for record in table.records])
    codes = np.zeros(len(table), np.int64)
    codes[keyed] = _codes(record.key for record in table.records if record.key)
    return Label(KEY, codes)


def group(labels: Iterable[Label], n_rows: int) -> Codes:
    """A number from 0 for each row, which is the same where all the labels are."""
    return combined((label.codes for label in labels), n_rows)


def find_identity(table: Survey, times: Floats) -> list[Label]:
    """The fewest labels that keep the sensors apart, in the order of the message."""
    labels = _candidates(table)
    # The least likely first. Of two that are alike, that is the later in the message.
    varied = sorted((x for x in labels[::-1] if x.n_values > 1), key=lambda x: (x.rank, x.n_values))
    judge = _Judge(table, times, {label.path for label in labels})
    kept = _without_repeats(varied, len(table))[-_MOST_LABELS:]
    # A state upsets the rhythm by which the others are judged, so the worst goes first.
    while kept:
        whole = judge.rhythm(kept)
        without = {label: judge.rhythm([x for x in kept if x is not label]) for label in kept}
        needless = [x for x in kept if not _names_sensors(x, whole, without[x])]
        if not needless:
            break
        kept.remove(max(needless, key=lambda x: (round(without[x].steady, 1), -x.rank)))
    # An id that has had one value so far will have others.
    constant = sorted((x for x in labels if x.n_values == 1), key=lambda x: -x.rank)
    lone = {naming.QUANTITY.fits(x.path): x for x in constant[::-1] if x.rank == 4 and x.is_text}
    chosen = [*kept, *lone.values()]
    if all(x.path in table.inner or naming.QUANTITY.fits(x.path) for x in chosen):
        chosen += [x for x in constant if x.path == KEY]
    return [label for label in labels if label in (chosen or constant[:1])]


def is_convincing(identity: list[Label], table: Survey, times: Floats) -> bool:
    if any(label.rank == 4 and not naming.QUANTITY.fits(label.path) for label in identity):
        return True
    varies = any(label.n_values > 1 for label in identity)
    return varies and _Judge(table, times, set()).rhythm(identity).steady > 0.7


def _codes(cells: Iterable[Hashable]) -> Codes:
    known: dict[Hashable, int] = {}
    return np.array([known.setdefault(cell, len(known) + 1) for cell in cells], np.int64)


def _candidates(table: Survey) -> list[Label]:
    n_messages = len(set(map(id, table.records)))
    labels = [key_label(table)] if any(record.key for record in table.records) else []
    for path, column in table.columns.items():
        common = 2 * len(column.cells) > len(table) or naming.TAGS.holder(path)
        if not common or not column.types <= {str, int} or column.is_time or column.is_base64:
            continue
        label = label_of(column, len(table))
        if column.numeric_share > 0.2 and label.rank < 3:
            whole = column.numeric_share == 1 and (column.numbers == column.numbers.round()).all()
            counts = naming.SEQUENCE.fits(path) and not naming.MAYBE_DEVICE.fits(path)
            if not whole or counts or naming.VALUE.fits(path) or label.rank == 0:
                continue
            label.is_text = False
        labels.append(label)

    def repeats(label: Label) -> bool:
        most = len(table) if label.path in table.inner else n_messages
        return label.rank == 4 or label.n_values <= max(0.6 * most, 1)

    return list(filter(repeats, labels))


def _without_repeats(labels: list[Label], n_rows: int) -> list[Label]:
    """Without each label that follows from one with a better name, as a site does from a device."""

    def follows(label: Label, other: Label) -> bool:
        enough = other.n_values >= label.n_values and other.rank >= 2
        return enough and group([other, label], n_rows).max() + 1 == other.n_values

    labels = labels[-3 * _MOST_LABELS :]
    return [x for i, x in enumerate(labels) if not any(follows(x, y) for y in labels[i + 1 :])]


class _Judge:
    def __init__(self, table: Survey, times: Floats, labels: set[str]) -> None:
        self._times, self._by_time = times, np.argsort(times, kind="stable")
        numeric = [c for c in table.columns.values() if c.numeric_share > 0.5 and not c.is_time]
        numeric = [c for c in numeric if not naming.SEQUENCE.fits(c.path)]
        numeric.sort(key=lambda c: (c.path in labels, -len(c.cells)))
        self._witnesses = {
            c.path: c.spread(c.numbers, len(table)) for c in numeric[:_MOST_WITNESSES]
        }

    def rhythm(self, labels: Sequence[Label]) -> Rhythm:
        codes = group(labels, len(self._times))
        order = self._by_time[np.argsort(codes[self._by_time], kind="stable")]
        paired = np.diff(codes[order]) == 0
        steps = np.diff(self._times[order])
        alike = (np.abs(np.diff(steps)) <= 0.2 * steps[1:]) & (steps[1:] > 0)
        with np.errstate(all="ignore"):
            jumps = [_mean(np.abs(np.diff(v[order]))[paired]) for v in self._witnesses.values()]
        alike, clashes = alike[paired[1:] & paired[:-1]], _mean(steps[paired] == 0)
        return Rhythm(_mean(alike), int(alike.sum()), clashes, np.array(jumps), order, paired)


def _mean(values: Floats) -> float:
    values = values[np.isfinite(values)]
    return float(values.mean()) if len(values) else 0.0


def _names_sensors(label: Label, split: Rhythm, merged: Rhythm) -> bool:
    """Whether the rows need this label, given their rhythm with it and without."""
    turns = _mean((np.diff(label.codes[merged.order]) != 0)[merged.paired])
    if not turns:
        return False
    if label.rank == 4:
        return True
    # A whole number is a witness to itself, and then has no jumps at all.
    calms = turns > 0.2 and bool(((split.jumps > 0) & (2 * split.jumps < merged.jumps)).any())
    upsets = merged.steady > 0.7 and split.n_steady < 0.8 * merged.n_steady
    if upsets and merged.clashes < 0.05:
        # A state can sort values too, as on and off do, but there are few of those.
        return calms and label.is_text and label.n_values > _MOST_STATES
    unclashes = merged.clashes > 0.02 and split.clashes < merged.clashes / 10
    # A number that counts round and round divides any steady stream into steady ones.
    steadies = turns > 0.2 and split.steady > 0.7 and (label.is_text or merged.steady <= 0.7)
    if label.rank >= 2:
        return label.is_text or unclashes or steadies or calms
    if label.is_text:
        return unclashes or (label.rank == 1 and (steadies or calms))
    return split.steady > 0.7 and (calms or (steadies and unclashes))
