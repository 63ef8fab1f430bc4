"""The `[fields]` that the messages themselves suggest, whatever is set."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...operators.formats.paths import KEY
from ...operators.settings import Fields
from ..naming import INTERVAL, TAGS
from .clocks import find_clock, row_times
from .identity import Label, find_identity, group, is_convincing, label_of
from .measures import HARMLESS, TIME, Measures, find_measures, is_block
from .survey import Codes, Column, Survey

USUAL = Fields()

_TYPED_VALUE = re.compile(r"(double|float|int|long|boolean)(_v|V)alue")
_MOST_LISTED = 40
_FEW_TAGS = 3
_FLOOD = 0.02


@dataclass(frozen=True)
class Anatomy:
    """What the columns of a survey are for.

    Attributes:
        identity: The labels that tell sensors apart.
        is_sure: Whether their names or their rhythm leave little doubt of that. In a compacted
            topic, each sensor has one row, and there is no rhythm to go by.
        streams: The number of each row's sensor.
        clock: The time of measurement, if the messages have it.
    """

    table: Survey
    identity: list[Label]
    is_sure: bool
    streams: Codes
    clock: Column | None
    measures: Measures

    def stream_setting(self) -> str | tuple[str, ...] | None:
        """None if nothing names the streams."""
        paths = list(dict.fromkeys(map(self._with_other_tags, self.identity)))
        # What is measured comes last in Sparkplug's `device/temp`, and first in Influx's.
        paths.sort(key=lambda path: (path != KEY, bool(TAGS.fits(path) or TAGS.holder(path))))
        if paths == [KEY] and USUAL.stream not in self.table.columns:
            return USUAL.stream
        return tuple(paths) if len(paths) > 1 else next(iter(paths), None)

    def stand_ins(self, columns: Sequence[Column]) -> list[Column]:
        """The other numbers to read, lest many rows have no channel and be set aside for ever."""
        bare = np.ones(len(self.table), bool)
        for column in columns:
            bare[column.rows] = False
        reasons = self.measures.left_out
        others = [self.table.columns[path] for path, why in reasons.items() if why != TIME]
        others = [c for c in [*self.measures.columns, *others] if list not in c.types]
        others.sort(key=lambda column: reasons.get(column.path) not in (None, *HARMLESS))
        needed, n_bare = [], bare.sum()
        for column in others:
            if 2 * bare[column.rows].sum() > min(len(column.rows), 2 * _FLOOD * len(bare)):
                needed.append(column)
                bare[column.rows] = False
        return needed if n_bare - bare.sum() > _FLOOD * len(bare) else []

    def sample_settings(self, columns: Sequence[Column], by_name: bool = False) -> dict[str, Any]:
        """The settings that read these columns. It holds all that say where samples are.

        With ``by_name``, several channels are listed even where their object would do.
        """
        usual = {"value": USUAL.value, "values": USUAL.values, "channels": (), "each": False}
        paths = [column.path for column in columns]
        if any(column.is_base64 for column in columns):
            usual["decimal_scale"] = 0
        if blocks := [c for c in columns if is_block(c) and c not in self.measures.samples]:
            together = len(blocks) > 1 and blocks == self.table.under(blocks[0].parent)
            path = blocks[0].parent if together else blocks[0].path
            interval = next(filter(INTERVAL.fits, self.table.columns), USUAL.interval_ms)
            return usual | {"values": path, "interval_ms": interval}
        if set(paths) <= self.table.inner and all(map(_TYPED_VALUE.fullmatch, paths)):
            return usual
        scalars = [column for column in columns if column.types != {list}]
        if stand_ins := scalars and self.stand_ins(scalars):
            scalars = [c for c in self.table.columns.values() if c in scalars or c in stand_ins]
            paths = [column.path for column in scalars]
        if len(scalars) < 2:
            return usual | {"value": (scalars or columns)[0].path}
        holder = scalars[0].parent
        while holder and not all(path.startswith(f"{holder}.") for path in paths):
            holder = holder.rpartition(".")[0]
        inside = self.table.under(holder)
        spare = [self.measures.left_out.get(c.path) for c in inside if c not in scalars]
        many = len(scalars) > _MOST_LISTED
        # In streams of their own, the stand-ins' false change points mislead about nothing else.
        apart = many or bool(stand_ins)
        if holder and (many or (not by_name and (apart or set(spare) <= {None, *HARMLESS}))):
            return usual | {"value": holder, "each": apart or any(map(self._is_patchy, inside))}
        each = apart or any(len(column.cells) < 0.8 * len(self.table) for column in scalars)
        return usual | {"channels": tuple(map(self.table.spelled, scalars)), "each": each}

    def _with_other_tags(self, label: Label) -> str:
        """The object of tags in place of one tag, as long as that gives the same streams."""
        if not (holder := TAGS.holder(label.path)):
            return label.path
        tags = [label_of(column, len(self.table)) for column in self.table.under(holder)]
        # A stream's id must have all its parts, and an object may have any.
        patchy = any(tag.codes.min() == 0 for tag in self.identity if tag.path.startswith(holder))
        flat = all(tag.path.count(".") == holder.count(".") + 1 for tag in tags)
        same = group([*self.identity, *tags], len(self.table)).max() == self.streams.max()
        return holder if flat and (patchy or (same and len(tags) <= _FEW_TAGS)) else label.path

    def _is_patchy(self, column: Column) -> bool:
        """Whether it is a number that its streams have only now and then."""
        expected = np.isin(self.streams, self.streams[column.rows]).sum()
        return column.numeric_share > 0.5 and bool(len(column.cells) < 0.8 * expected)


def find_anatomy(table: Survey) -> Anatomy:
    # The streams are found by their rhythm in time, and the time by its rhythm in the streams.
    guess = find_clock(table)
    identity = find_identity(table, row_times(table, guess))
    if (clock := find_clock(table, group(identity, len(table)))) is not guess:
        identity = find_identity(table, row_times(table, clock))
    streams = group(identity, len(table))
    taken = {label.path for label in identity} | ({clock.path} if clock else set())
    times = row_times(table, clock)
    measures = find_measures(table, streams, times, taken)
    return Anatomy(table, identity, is_convincing(identity, table, times), streams, clock, measures)
