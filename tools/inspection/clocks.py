"""Finds the field that has the time of measurement, and sees whether that is a local time."""

from __future__ import annotations

import re
from datetime import datetime

import numpy as np

from ...operators.formats.timestamps import TimeReader, is_date_list
from ...operators.messages import Rejection
from ...operators.settings import TimestampUnit
from .. import naming
from ..tables.table import Floats
from .survey import Codes, Column, Survey, as_number, as_time, glance

_NO_OFFSET = re.compile(r".*\d:\d\d(:\d\d([.,]\d+)?)?|(19|20)\d{6}T?\d{4,9}")
_HOUR = 3600 * 10**6
_OFFSETS = (*range(-12, 15), -9.5, -3.5, -2.5, 3.5, 4.5, 5.5, 5.75, 6.5, 9.5, 10.5, 12.75, 13.75)
_DRIFT = 0.05
"""The hours by which a device's clock, and the way to Kafka, may add to a zone's offset."""


def find_clock(table: Survey, streams: Codes | None = None) -> Column | None:
    """Once the streams are known, a time that stands still in them is seen to be something else."""
    clocks = [c for c in table.columns.values() if c.is_time or c.lists_times]
    clocks = [c for c in clocks if len(c.cells) >= 0.8 * len(table)]
    stalls = {c: 0.0 if streams is None else _stalls(c, streams) for c in clocks}
    return min(
        (clock for clock in clocks if stalls[clock] < 0.995),
        key=lambda clock: (
            round(stalls[clock], 1),
            not _advances(clock),
            naming.RELAY_TIME.fits(clock.path) or bool(naming.WRAPPING.holder(clock.path)),
            clock.path not in table.inner,
            not naming.TIME.fits(clock.path),
            clock.path.count("."),
        ),
        default=None,
    )


def row_times(table: Survey, clock: Column | None) -> Floats:
    """Each row's time in epoch microseconds: its own, or else Kafka's."""
    own = clock.spread(clock.times, len(table)) if clock else table.sent
    return np.where(np.isnan(own), table.sent, own)


def zone_hint(table: Survey, clock: Column) -> str | None:
    """Advice for times that have no offset, unless Kafka's show them to be UTC."""
    if not clock.is_time or not all(map(_lacks_offset, glance(clock.cells))):
        return None
    leads = (row_times(table, clock) - table.sent)[clock.rows] / _HOUR
    usual = float(np.median(leads))
    hours = min(_OFFSETS, key=lambda offset: abs(offset - usual))
    if abs(usual) < _DRIFT:
        return None
    evidence = "If they are local times"
    # A history that is sent in one burst lags by every amount, and so also by some zone's offset.
    if np.mean(np.abs(leads - hours) < _DRIFT) > 0.9:
        side = "ahead of" if hours > 0 else "behind"
        evidence = f"They are {abs(hours):g} h {side} Kafka's, so they are local times"
    return (
        f"The times in {clock.path!r} have no offset, and are read as UTC. {evidence}: name the "
        "zone with --set fields.timezone=Area/City, or readings are late when the clocks go back."
    )


def has_other_unit(clock: Column, unit: TimestampUnit) -> bool:
    """Whether its numbers are times of this century by their size, but not in this unit."""
    if unit == "auto" or not (clock.is_time or clock.lists_times):
        return False
    read = TimeReader(unit).read

    def differs(cell: object) -> bool:
        if np.isnan(as_number(cell)) or np.isnan(by_size := as_time(cell)):
            return False
        try:
            return abs(read(cell) - by_size) > _HOUR
        except Rejection:
            return True

    some = [cell[0] if clock.lists_times and cell else cell for cell in glance(clock.cells)]
    return sum(map(differs, some)) > 0.01 * len(some)


def _lacks_offset(cell: object) -> bool:
    if isinstance(cell, datetime):
        return cell.tzinfo is None
    if isinstance(cell, list):
        return is_date_list(cell)
    text = str(cell)
    return bool(_NO_OFFSET.fullmatch(text)) and not re.search(r":\d\d[.,\d]* ?[+-]\d", text)


def _advances(clock: Column) -> bool:
    lag = max(len(clock.cells) // 3, 1)
    return len(clock.cells) > 1 and bool(np.mean(clock.times[lag:] > clock.times[:-lag]) > 0.8)


def _stalls(clock: Column, streams: Codes) -> float:
    """The share of a stream's rows that have the time of the one before."""
    own = streams[clock.rows]
    order = np.lexsort((clock.times, own))
    steps = np.diff(clock.times[order])[np.diff(own[order]) == 0]
    return float(np.mean(steps == 0)) if len(steps) else 0.0
