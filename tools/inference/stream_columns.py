"""Finds the columns that tell one sensor's rows from another's.

A *label* is a column whose cells repeat. Some labels name sensors, and others are states that one
sensor passes through. Sensors overlap in time, or take turns at a pace and a level of their own.
"""

from collections.abc import Iterator

import numpy as np

from ...operators.formats import field_names as names
from ...operators.formats.field_names import DEVICE, PASSING, TAGS, VALUE
from ...operators.formats.paths import KEY, TOPIC
from ..tables.table import METADATA, SWITCH, Floats, Rows, combined, key
from .preview import Preview, steps_within
from .time_columns import is_calendar

MOST_COMPARED = 4
"""So many columns of numbers show whether a label's groups have levels of their own."""
_MOST_LABELS, _MOST_STATES = 20, 10
_HOUR = 3.6e9


def find_streams(
    preview: Preview, free: list[str], picked: list[str], times: Floats | None
) -> tuple[list[str], list[str]]:
    """The columns that name the streams, and those that may yet prove to."""
    aside = preview.table.aside
    free = [n for n in free if aside.get(n) not in (METADATA, SWITCH) and not names.RADIO.holder(n)]
    free = [name for name in free if not _is_remark(preview, name)]
    named = list(_by_name(preview, free))
    if named and _is_stream(named[-1]):
        # It has the last word, unless its readings come several at a time and have more ids.
        named = named[-1:]
        steps = np.ones(1) if times is None else steps_within(times, preview.groups(named))
        is_shared = (steps == 0).sum() > 0.3 * len(steps)
        ids = [n for n in free if is_shared and DEVICE.fits(n) and is_label(preview, n)]
        return named + telling_labels(preview, named, ids, picked + free, times), []
    labels = [name for name in free if name not in named and is_label(preview, name)]
    if KEY in labels and not named:
        named = [KEY]
    stream = named + telling_labels(preview, named, labels, picked + free, times)
    rest = [name for name in labels if name not in stream]
    return stream, [name for name in rest if preview.is_constant(name) or is_id(name)]


def _is_stream(name: str) -> bool:
    return key(name.rpartition(".")[2]) == "stream"


def _is_remark(preview: Preview, name: str) -> bool:
    """One value on a few rows, as some loggers write their serial number."""
    if preview.content(name) not in ("text", "number") or not is_id(name):
        return False
    cells, codes = preview.spellings(name)
    return len(cells) == 2 and "" in cells and bool(np.mean(codes == cells.index("")) > 0.9)


def _by_name(preview: Preview, free: list[str]) -> Iterator[str]:
    for name in free:
        content = preview.content(name)
        if _is_stream(name) and content != "empty":
            yield name
            return
        if content == "text" and names.MAYBE_STREAM.fits(name):
            # An id that is new on every row belongs to the record, not to a stream.
            if name != KEY and 2 * len(preview.spellings(name)[0]) <= len(preview.table) + 1:
                yield name
        elif content in ("text", "number") and names.STREAM.fits(name):
            yield name


def is_id(name: str) -> bool:
    """Whether its name allows that it tells sensors apart."""
    if name in (KEY, TOPIC) or TAGS.holder(name):
        return True
    kinds = (DEVICE, names.MAYBE_DEVICE, names.PLACE, names.STREAM, names.MAYBE_STREAM)
    return any(kind.fits(name) for kind in kinds) and not PASSING.fits(name)


def is_label(preview: Preview, name: str) -> bool:
    if VALUE.fits(name) or is_calendar(name):
        return False
    is_text = preview.content(name) == "text"
    if not is_text and (not preview.is_whole(name) or names.COUNTER.fits(name)):
        return False
    n_values = len(preview.spellings(name)[0])
    # A key that is new on every message repeats on the rows of its block.
    if name == KEY and 50 < len(set(preview.table.places)) < 1.5 * n_values:
        return False
    return n_values == 1 or (2 if is_text else 3) * n_values <= len(preview.table)


def telling_labels(
    preview: Preview, named: list[str], labels: list[str], others: list[str], times: Floats | None
) -> list[str]:
    """The labels that divide the streams further, the likeliest first."""
    labels = [name for name in labels if not preview.is_constant(name)]
    labels.sort(key=lambda n: (not DEVICE.fits(n), not is_id(n), preview.content(n) != "text"))
    numeric = [name for name in others if VALUE.fits(name) or preview.content(name) == "number"]
    compared = sorted(numeric, key=preview.is_whole)[: MOST_COMPARED + 1] if labels else []
    clock = np.arange(float(len(preview.table))) if times is None else times
    found: list[str] = []
    while True:
        streams = preview.groups(named + found)
        for name in labels[:_MOST_LABELS]:
            seen = [preview.numbers(other) for other in compared if other != name]
            if name not in found and _tells_apart(preview, name, streams, clock, seen):
                found.append(name)
                break
        else:
            break
    # A building's floor says nothing more, once the devices on it are told apart.
    for name in [name for name in found if not is_id(name)]:
        if preview.groups(named + [n for n in found if n != name]).max() == streams.max():
            found.remove(name)
    return found


def _tells_apart(
    preview: Preview, name: str, streams: Rows, times: Floats, compared: list[Floats]
) -> bool:
    label, is_text = preview.codes(name), preview.content(name) == "text"
    split = combined([streams, label], len(label))
    order = np.argsort(streams, kind="stable")
    paired = np.diff(streams[order]) == 0
    changes = (np.diff(label[order]) != 0)[paired]
    if not changes.any():
        return False
    is_sure = DEVICE.fits(name) or TAGS.holder(name) or name == KEY
    if is_sure and is_id(name) and (is_text or names.IDENTIFIER.fits(name)):
        return True
    if np.isnan(steps := np.diff(times[order])[paired]).all():
        return False
    # Some exports have the newest row first.
    stalls = steps >= 0 if np.mean(steps < 0) > 2 * np.mean(steps > 0) else steps <= 0
    overlaps = stalls.any() and changes[stalls].mean() > 0.9 and stalls[changes].mean() > 0.4
    turns, together, apart = changes.mean(), steadiness(times, streams), steadiness(times, split)
    keeps_pace = apart > max(0.7, together - 0.05)
    calms = turns > 0.05 and any(
        _is_calmer(steps_within(values, split), np.diff(values[order])[paired][changes])
        for values in compared
    )
    is_irregular = together < 0.5 and turns > 0.3 and not PASSING.fits(name)
    if is_text:
        steadies = turns > 0.05 and keeps_pace and together < 0.5
        # Shifts and weekdays take strict turns too, but slowly.
        alternates = turns > 0.9 and keeps_pace and np.nanmedian(np.abs(steps)) < _HOUR
        mingles = alternates or (is_id(name) and turns > 0.3)
        # A state can sort values too, as on and off do, but there are few of those.
        are_many = turns > 0.5 and label.max() >= _MOST_STATES
        has_levels = calms and (keeps_pace or is_irregular or are_many)
        return bool(overlaps or steadies or mingles or has_levels)
    # Numbers must show more, since they may be a coarse sensor's, or count round and round.
    sizes = np.bincount(label)
    are_peers = len(sizes) <= _MOST_LABELS and 2 * sizes.min() > sizes.max()
    is_even = keeps_pace or (are_peers and names.IDENTIFIER.fits(name))
    if is_id(name) and is_even and (overlaps or calms or turns > 0.3):
        return True
    at_once = np.mean(np.abs(steps) <= np.nanmean(np.abs(steps)) / 10) > 0.95 - 1 / len(sizes)
    coincides = (overlaps and turns < 0.05) or (turns > 0.4 and at_once)
    return bool((keeps_pace and (calms or coincides)) or (calms and is_irregular and are_peers))


def steadiness(times: Floats, streams: Rows) -> float:
    """The share of a stream's intervals that are about as long as the one before."""
    order = np.argsort(streams, kind="stable")
    steps, paired = np.abs(np.diff(times[order])), np.diff(streams[order]) == 0
    alike = (np.abs(np.diff(steps)) <= 0.2 * steps[1:]) & (steps[1:] > 0)
    alike = alike[paired[1:] & paired[:-1]]
    return float(alike.mean()) if len(alike) else 0.0


def _is_calmer(within: Floats, across: Floats) -> bool:
    """Whether values jump far less within the groups than from one group to another."""
    within, across = np.sort(np.abs(within)), np.abs(across[~np.isnan(across)])
    if not len(within) or not len(across):
        return False
    # A mean without the largest, since most jumps of a coarse sensor are 0.
    return bool(0 < 3 * within[: int(np.ceil(0.9 * len(within)))].mean() < np.median(across))
