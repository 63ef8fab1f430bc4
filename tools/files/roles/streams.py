"""Finds the columns that tell one sensor's rows from another's.

A *label* is a column whose cells repeat. Some labels name sensors, and others are states that one
sensor passes through. Sensors overlap in time, or take turns at a pace and a level of their own.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from ....operators.formats.paths import KEY, TOPIC
from ...naming import DEVICE, MAYBE_DEVICE, PASSING, TAGS, VALUE
from ...tables.options import AmbiguityError, ReadOptions
from ...tables.table import METADATA, Floats, Rows, Table, as_texts, combined, flags
from . import names
from .preview import Preview, steps_within

_MOST_LABELS = 20
_MOST_WITNESSES = 4
_HOUR = 3.6e9


def find_streams(
    preview: Preview, free: list[str], picked: list[str], times: Floats | None
) -> tuple[list[str], list[str]]:
    """The columns that name the streams, and those that may yet prove to."""
    aside = preview.table.aside
    free = [n for n in free if aside.get(n) != METADATA and not names.RADIO.holder(n)]
    free = [name for name in free if not _is_remark(preview, name)]
    named = list(_by_name(preview, free))
    if named and names.word(named[-1]) == "stream":
        return named[-1:], []
    labels = [name for name in free if name not in named and _is_label(preview, name)]
    if KEY in labels and not named:
        named = [KEY]
    found = _telling(preview, named, labels, picked + free, times)
    if not all(map(_is_id, found)):
        raise _question(named, found)
    rest = [name for name in labels if name not in named + found]
    return named + found, [name for name in rest if preview.is_constant(name) or _is_id(name)]


class Lookout:
    """Refuses a table in which a label that told nothing at first tells sensors apart."""

    def __init__(self, stream: list[str], suspects: list[str], values: list[str]) -> None:
        self._stream, self._suspects = stream, suspects
        self._witnesses = [name for name in values if name not in suspects][:_MOST_WITNESSES]
        self._tail: tuple[Table, float | None] | None = None

    def check(self, table: Table, times: Floats | None, follows: bool = True) -> None:
        """`follows` says that the table goes on from the one that was checked last."""
        if not self._suspects:
            return
        wanted = [*self._stream, *self._suspects, *self._witnesses]
        columns = {name: as_texts(table.column(name)) for name in wanted}
        tail = Table({name: cells[-1:] for name, cells in columns.items()}, [0])
        previous, self._tail = self._tail, (tail, None if times is None else float(times[-1]))
        if follows and previous and (times is None) == (previous[1] is None):
            columns = {n: pa.concat_arrays([previous[0].column(n), c]) for n, c in columns.items()}
            times = None if times is None else np.append(previous[1] or 0, times)
        preview = Preview(Table(columns, range(len(columns[wanted[0]]))), ReadOptions())
        labels = [name for name in self._suspects if _is_label(preview, name)]
        if found := _telling(preview, self._stream, labels, self._witnesses, times):
            raise _question(self._stream, found)


def _question(named: list[str], found: list[str]) -> AmbiguityError:
    return AmbiguityError(
        f"the rows seem to be of several sensors, which differ in {' and '.join(found)}; say "
        f"{flags('--stream-column', named + found)}, or, if they are not, "
        + (flags("--stream-column", named) or "--stream-column none")
    )


def _is_remark(preview: Preview, name: str) -> bool:
    """One value on a few rows, as some loggers write their serial number."""
    if preview.content(name) not in ("text", "number") or not _is_id(name):
        return False
    cells, codes = preview.spellings(name)
    return len(cells) == 2 and "" in cells and bool(np.mean(codes == cells.index("")) > 0.9)


def _by_name(preview: Preview, free: list[str]) -> Iterator[str]:
    for name in free:
        word, content = names.word(name), preview.content(name)
        if word == "stream" and content != "empty":
            yield name
            return
        if content == "text" and names.MAYBE_STREAM.fullmatch(word):
            # An id that is new on every row belongs to the record, not to a stream.
            if name != KEY and 2 * len(preview.spellings(name)[0]) <= len(preview.table) + 1:
                yield name
        elif content in ("text", "number") and names.STREAM.fullmatch(word):
            yield name


def _is_id(name: str) -> bool:
    if name in (KEY, TOPIC) or TAGS.holder(name):
        return True
    fits = DEVICE.fits(name) or MAYBE_DEVICE.fits(name) or names.PLACE.fits(name)
    return bool(fits or names.MAYBE_STREAM.fullmatch(names.word(name))) and not PASSING.fits(name)


def _is_label(preview: Preview, name: str) -> bool:
    if VALUE.fits(name) or names.is_calendar(name):
        return False
    is_text = preview.content(name) == "text"
    if not is_text and (not preview.is_whole(name) or names.COUNTER.fits(name)):
        return False
    n_values = len(preview.spellings(name)[0])
    return n_values == 1 or (2 if is_text else 3) * n_values <= len(preview.table)


def _telling(
    preview: Preview, named: list[str], labels: list[str], others: list[str], times: Floats | None
) -> list[str]:
    """The labels that divide the streams further, the likeliest first."""
    labels = [name for name in labels if not preview.is_constant(name)]
    labels.sort(key=lambda n: (not DEVICE.fits(n), not _is_id(n), preview.content(n) != "text"))
    numeric = [name for name in others if VALUE.fits(name) or preview.content(name) == "number"]
    witnesses = sorted(numeric, key=preview.is_whole)[: _MOST_WITNESSES + 1] if labels else []
    clock = np.arange(float(len(preview.table))) if times is None else times
    found: list[str] = []
    while True:
        streams = combined(map(preview.codes, named + found), len(preview.table))
        for name in labels[:_MOST_LABELS]:
            seen = [preview.numbers(other) for other in witnesses if other != name]
            if name not in found and _tells_apart(preview, name, streams, clock, seen):
                found.append(name)
                break
        else:
            return found


def _tells_apart(
    preview: Preview, name: str, streams: Rows, times: Floats, witnesses: list[Floats]
) -> bool:
    label, is_text = preview.codes(name), preview.content(name) == "text"
    split = combined([streams, label], len(label))
    order = np.argsort(streams, kind="stable")
    paired = np.diff(streams[order]) == 0
    changes = (np.diff(label[order]) != 0)[paired]
    if not changes.any():
        return False
    is_sure = DEVICE.fits(name) or TAGS.holder(name) or name == KEY
    if is_sure and _is_id(name) and (is_text or names.IDENTIFIER.fits(name)):
        return True
    steps = np.diff(times[order])[paired]
    # Some exports have the newest row first.
    stalls = steps >= 0 if np.mean(steps < 0) > 2 * np.mean(steps > 0) else steps <= 0
    overlaps = stalls.any() and changes[stalls].mean() > 0.9 and stalls[changes].mean() > 0.4
    turns, together, apart = changes.mean(), _steadiness(times, streams), _steadiness(times, split)
    keeps_pace = apart > max(0.7, together - 0.05)
    calms = turns > 0.05 and any(
        _is_calmer(steps_within(values, split), np.diff(values[order])[paired][changes])
        for values in witnesses
    )
    is_irregular = together < 0.5 and turns > 0.3 and not PASSING.fits(name)
    if is_text:
        steadies = turns > 0.05 and keeps_pace and together < 0.5
        # Shifts and weekdays take strict turns too, but slowly.
        alternates = turns > 0.9 and keeps_pace and np.nanmedian(np.abs(steps)) < _HOUR
        mingles = alternates or (_is_id(name) and turns > 0.3)
        return bool(overlaps or steadies or mingles or (calms and (keeps_pace or is_irregular)))
    # Numbers must show more, since they may be a coarse sensor's, or count round and round.
    sizes = np.bincount(label)
    are_peers = len(sizes) <= _MOST_LABELS and 2 * sizes.min() > sizes.max()
    is_even = keeps_pace or (are_peers and names.IDENTIFIER.fits(name))
    if _is_id(name) and is_even and (overlaps or calms or turns > 0.3):
        return True
    at_once = np.mean(np.abs(steps) <= np.nanmean(np.abs(steps)) / 10) > 0.95 - 1 / len(sizes)
    coincides = (overlaps and turns < 0.05) or (turns > 0.4 and at_once)
    return bool((keeps_pace and (calms or coincides)) or (calms and is_irregular and are_peers))


def _steadiness(times: Floats, streams: Rows) -> float:
    """The share of a stream's intervals that are about as long as the one before."""
    order = np.argsort(streams, kind="stable")
    steps, paired = np.abs(np.diff(times[order])), np.diff(streams[order]) == 0
    alike = ((np.abs(np.diff(steps)) <= 0.2 * steps[1:]) & (steps[1:] > 0))[
        paired[1:] & paired[:-1]
    ]
    return float(alike.mean()) if len(alike) else 0.0


def _is_calmer(within: Floats, across: Floats) -> bool:
    """Whether values jump far less within the groups than from one group to another."""
    within, across = np.sort(np.abs(within)), np.abs(across[~np.isnan(across)])
    if not len(within) or not len(across):
        return False
    # A mean without the largest, since most jumps of a coarse sensor are 0.
    return bool(0 < 3 * within[: int(np.ceil(0.9 * len(within)))].mean() < np.median(across))
