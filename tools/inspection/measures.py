"""Finds the fields that hold measurements, among times, counters and housekeeping."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from .. import naming
from ..tables.table import Floats
from .quality import bad_rows
from .survey import Codes, Column, Survey, as_number, as_time, glance

TIME, SEQUENCE, COUNTER = "a time", "a sequence number", "a counter"
"""The reasons for which a channel gives false change points, and not merely none."""
FLAG = "a quality flag"
_SWITCH = "true or false"
HARMLESS = ("seldom there", _SWITCH, "constant")

# What is read, in this order, if there is nothing better.
_LESSER = ("seldom there", _SWITCH, COUNTER, "constant", "housekeeping")
_ENOUGH_STEPS = 20
_MOST_WORDS = 8
_MOST_POSITIONS = 16
_SPELLINGS = {
    "text with a decimal comma": re.compile(r"[-+]?\d[\d. ]*,\d+"),
    "text with a unit": re.compile(r"[-+]?\d+([.,]\d+)? ?(%|°|°?[^\W\d_]{1,4}(/\w{1,3})?)"),
}
_SENTINELS = (-99999, -32768, -9999, -999.9, -999, -127, 9999, 32767, 65535, 99999)


@dataclass(frozen=True)
class Measures:
    """The columns that make good channels, and for each other column of numbers why it does not.

    Attributes:
        misspelled: The same for numbers in text that no setting reads.
        samples: The columns whose lists look like blocks, but are each one sample.
    """

    columns: list[Column]
    left_out: dict[str, str]
    misspelled: dict[str, str]
    samples: list[Column]


def find_measures(table: Survey, streams: Codes, times: Floats, taken: Collection[str]) -> Measures:
    """``streams`` and ``times`` have an entry for each row. ``taken`` paths have other roles."""
    free = [column for path, column in table.columns.items() if path not in taken]
    numeric = list(filter(_holds_numbers, free))
    reasons = {column.path: _objection(column, streams, times) for column in numeric}
    for path in filter(naming.VALUE.fits, reasons):
        # A field named `value` is meant as the measurement, even if it only counts or stands still.
        reasons[path] = None if reasons[path] in _LESSER[:-1] else reasons[path]
    choices = ([c for c in numeric if reasons[c.path] == why] for why in (None, *_LESSER))
    good = next(filter(None, choices), [])
    chosen = _central(good)
    # A door's contact is all that it has to say, even on a topic of thermometers.
    served = np.concatenate([streams[:0], *(streams[column.rows] for column in chosen)])
    switches = (column for column in numeric if reasons[column.path] == _SWITCH)
    chosen += [c for c in switches if not np.isin(streams[c.rows], served).all()]
    left_out = {
        column.path: reasons[column.path] or "beside the measurements"
        for column in numeric
        if column not in chosen
    }
    misspelled = {c.path: why for c in free if c not in numeric and (why := _misspelling(c))}
    # collectd's `dsnames` tells the decoder what the list is, with no setting.
    explained = "dsnames" in table.columns or any(
        naming.PACE.fits(path) or column.lists_times for path, column in table.columns.items()
    )
    samples = [c for c in numeric if not explained and is_block(c) and _has_levels(c, streams)]
    return Measures(chosen, left_out, misspelled, samples)


def find_sentinels(columns: Collection[Column]) -> list[float]:
    """The numbers that devices send for a failed reading, where they lie far from all others."""
    found = set()
    for column in columns:
        numbers = column.numbers[np.isfinite(column.numbers)]
        suspect = np.isin(numbers, _SENTINELS)
        if len(others := numbers[~suspect]) > max(suspect.sum(), _ENOUGH_STEPS):
            low, high = float(others.min()), float(others.max())
            margin = 2 * (high - low)
            found |= {x for x in numbers[suspect].tolist() if not low - margin < x < high + margin}
    return sorted(found)


def find_missing_words(columns: Collection[Column], streams: Codes) -> list[str]:
    """The words that stand where their streams otherwise have numbers."""
    words: Counter[str] = Counter()
    for column in columns:
        if str in column.types:
            own, is_number = streams[column.rows], ~np.isnan(column.numbers)
            has_numbers = np.isin(own, own[is_number])
            cells = (column.cells[i] for i in np.flatnonzero(has_numbers & ~is_number))
            words.update(cell for cell in cells if type(cell) is str and _is_word(cell))
    return sorted(words) if len(words) <= _MOST_WORDS else []


def is_block(column: Column) -> bool:
    """Whether its lists, by name and shape, are successive samples and not one's channels."""
    lists = [cell for cell in glance(column.cells) if type(cell) is list and cell]
    lengths = set(map(len, lists))
    if not lists or (lengths == {2} and not math.isnan(as_time(lists[0][0]))):
        return False
    nested = type(lists[0][0]) is list
    named = naming.BLOCK.fits(column.path) or naming.BLOCK.holder(column.path)
    return bool(nested or named or len(lengths) > 1 or max(lengths) > 6)


def _has_levels(column: Column, streams: Codes) -> bool:
    """Whether each position in its lists keeps to a level of its own, as channels do."""
    lists: dict[int, list[list[float]]] = {}
    for stream, cell in zip(streams[column.rows].tolist(), column.cells, strict=True):
        if type(cell) is not list or len(cell) > _MOST_POSITIONS:
            return False
        lists.setdefault(stream, []).append([as_number(each) for each in cell])
    if any(len(set(map(len, rows))) > 1 for rows in lists.values()):
        return False
    votes = []
    for rows in map(np.array, lists.values()):
        rows = rows[np.isfinite(rows).all(axis=1)]
        if len(rows) > 4 and rows.shape[1] > 1:
            # In a block, a sample is no further from the next than from one in the next block.
            with np.errstate(all="ignore"):
                across = np.median(np.abs(np.diff(rows, axis=1)), axis=0).max()
                along = np.median(np.abs(np.diff(rows, axis=0)), axis=0).max()
                votes.append(bool(across > 4 * along))
    return 2 * sum(votes) > len(votes)


def _misspelling(column: Column) -> str | None:
    """Why the job cannot read it, if it is text that spells a varying number."""
    some = glance(column.cells)
    texts = [cell.strip() for cell in some if type(cell) is str and len(cell) < 40]
    for why, spelling in _SPELLINGS.items():
        fitting = list(filter(spelling.fullmatch, texts))
        if 2 * len(fitting) >= len(some) and len(set(fitting)) > 1:
            return why
    return None


def _is_word(text: str) -> bool:
    """Whether it is a stand-in. Some words are read anyway, and "21 C" is a measurement."""
    read = text.lower() in ("nan", "on", "off", "true", "false")
    return not read and text.isprintable() and len(text) < 32 and not any(map(str.isdigit, text))


def _holds_numbers(column: Column) -> bool:
    if column.types == {list}:
        last = [cell[-1] for cell in glance(column.cells) if cell]
        last = [each[-1] if type(each) is list and each else each for each in last]
        return 2 * sum(not math.isnan(as_number(each)) for each in last) > len(last)
    # Where one field holds every entity's state, most of those may be words.
    shared = naming.VALUE.fits(column.path) or column.path.endswith("state")
    return column.numeric_share > (0.02 if shared else 0.5)


def _objection(column: Column, streams: Codes, times: Floats) -> str | None:
    path = column.path
    if column.is_time or column.lists_times:
        return TIME
    if len(bad_rows(column)):
        return FLAG
    if naming.WRAPPING.holder(path) or naming.INTERVAL.fits(path):
        return "housekeeping"
    if column.types == {list}:
        return None
    known = np.flatnonzero(np.isfinite(column.numbers))
    rows = column.rows[known]
    order = np.lexsort((times[rows], streams[rows]))
    with np.errstate(all="ignore"):
        steps = np.diff(column.numbers[known][order])[np.diff(streams[rows][order]) == 0]
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    if rises >= 4 * falls and (rises or not len(steps)):
        if naming.TIME.fits(path):
            return TIME
        if naming.SEQUENCE.fits(path):
            return SEQUENCE
    if len(steps) >= _ENOUGH_STEPS:
        if (steps == 1).mean() > 0.8:
            return SEQUENCE
        # A temperature too may rise for a while, but seldom in whole numbers.
        counts = naming.TOTAL.fits(path) or (steps == steps.round()).all()
        if rises >= max(_ENOUGH_STEPS * (1 if counts else 20), len(steps) / 10, 50 * falls):
            return COUNTER
    if naming.HOUSEKEEPING.fits(path):
        return "housekeeping"
    if 20 * len(column.cells) < np.bincount(streams)[np.unique(streams[column.rows])].sum():
        return "seldom there"
    if column.types == {bool}:
        return _SWITCH
    return "constant" if len(steps) >= _ENOUGH_STEPS and not rises + falls else None


def _central(columns: list[Column]) -> list[Column]:
    """Those that the layout marks as the measurements, or all if it marks none."""
    scalars = [column for column in columns if column.types != {list}]
    columns = list(filter(is_block, columns)) or scalars or columns
    holders = {column.path: naming.PAYLOAD.holder(column.path) for column in columns}
    columns = [column for column in columns if holders[column.path]] or columns
    # Beside a field named `value` lie its limits, its quality and such. Telegraf's are its peers.
    parents = {
        column.parent
        for column in columns
        if naming.VALUE.fits(column.path) and holders[column.path] != column.parent
    }
    return [c for c in columns if naming.VALUE.fits(c.path) or c.parent not in parents]
