"""Tells the columns that hold a sensor's samples from counters, ids, more times and the like."""

from collections.abc import Mapping

import numpy as np

from ...operators.formats import field_names as names
from ..tables.table import METADATA, SWITCH, Floats, Mask, Rows, key
from .preview import Preview, is_linear, steps_within
from .sampling import is_register, only_rises
from .time_columns import is_calendar, is_duration

MORE_TIMES, COUNTER, ROW_NUMBERS = "more times", "a counter", "row numbers"
"""The reasons for which a channel gives false change points, and not merely none."""
SPARSE, _FLAG = "nearly empty", "a quality flag"

_OPC_GOOD = 192
# In OPC UA, one of a status code's top two bits is set unless all is well.
_UA_NOT_GOOD = 1 << 30
_ENOUGH_STEPS = 20


def find_channels(
    preview: Preview, free: list[str], streams: Rows
) -> tuple[list[str], dict[str, str]]:
    """The columns of samples, and for each other one what it is."""
    numeric = [name for name in free if _holds_numbers(preview, name, streams)]
    fullest = np.zeros(int(streams.max()) + 1)
    for name in numeric:
        fullest = np.maximum(fullest, _filled(preview, name, streams))
    reasons: dict[str, str | None] = {}
    for name in free:
        if name not in numeric:
            content = preview.content(name)
            reasons[name] = MORE_TIMES if content in ("time", "clock") else content
        elif _is_flag(preview, name):
            reasons[name] = _FLAG
        elif _is_sparse(preview, name, _filled(preview, name, streams), fullest):
            reasons[name] = SPARSE
        else:
            reasons[name] = preview.table.aside.get(name) or objection(preview, name, streams)
    values = [name for name in numeric if reasons[name] is None]
    # A meter's only number is a counter, and a door's its contact.
    values = values or registers(preview, reasons, streams)
    for lesser in (COUNTER, SWITCH):
        values = values or [name for name in numeric if reasons[name] == lesser]
    values = values or numeric
    return values, {name: why for name, why in reasons.items() if why and name not in values}


def registers(preview: Preview, reasons: Mapping[str, str | None], streams: Rows) -> list[str]:
    """Those of the counters that have a rate worth watching."""
    counters = (name for name, why in reasons.items() if why == COUNTER)
    return [n for n in counters if is_register(n, steps_within(preview.numbers(n), streams))]


def bad_rows(preview: Preview, name: str) -> Mask:
    """The rows that the column marks as bad, which are none if it is no quality flag."""
    if _is_flag(preview, name):
        numbers = preview.numbers(name)
        good = np.median(preview.known(name))
        return np.asarray(numbers >= _UA_NOT_GOOD if _is_status(name) else numbers < good)
    if not (_is_status(name) or names.QUALITY.fits(name)):
        return np.zeros(len(preview.table), bool)
    cells, codes = preview.spellings(name)
    return np.array([cell.lower().startswith(("bad", "uncertain")) for cell in cells])[codes]


def _is_status(name: str) -> bool:
    return names.STATUS.fits(name) or names.STATUS.fits(name.rpartition(".")[0])


def _is_flag(preview: Preview, name: str) -> bool:
    """Whether it holds OPC's codes, or true and false, under a name for a reading's quality."""
    if not (_is_status(name) or names.QUALITY.fits(name)) or not preview.is_whole(name):
        return False
    if not len(known := preview.known(name)):
        return False
    if _is_status(name):
        is_code = "code" in name.lower() or known.any()
        return bool(is_code and ((known == 0) | (known >= _UA_NOT_GOOD)).all())
    return bool(np.median(known) == _OPC_GOOD or np.median(known) == known.max() == 1)


def _filled(preview: Preview, name: str, streams: Rows) -> Floats:
    return np.bincount(streams, ~np.isnan(preview.numbers(name))).astype(float)


def _holds_numbers(preview: Preview, name: str, streams: Rows) -> bool:
    """Where one column holds every entity's state, most of those may be words."""
    is_shared = streams.any() and (names.VALUE.fits(name) or _last_word(name) == "state")
    if is_shared and preview.content(name) in ("text", "time"):
        return bool((2 * _filled(preview, name, streams) > np.bincount(streams)).any())
    return preview.content(name) == "number"


def _is_sparse(preview: Preview, name: str, filled: Floats, fullest: Floats) -> bool:
    rows = np.flatnonzero(~np.isnan(preview.numbers(name)))
    if not len(rows) or (20 * filled >= fullest)[filled > 0].any():
        return False
    # A sensor may start late, stop early, or be slower than its neighbours.
    gaps = np.diff(rows)
    keeps_pace = len(rows) >= 8 and 1 < np.median(gaps) >= 0.8 * gaps.max()
    return not (keeps_pace or len(rows) >= 50)


def objection(preview: Preview, name: str, streams: Rows) -> str | None:
    """What a column of numbers is, if it is no sensor."""
    known = preview.known(name)
    if names.LABEL.matches(name):
        return "labels"
    is_time = names.TIME.matches(name) or (names.TIME.fits(name) and preview.is_epoch(name))
    if is_time and not is_duration(preview, name):
        return MORE_TIMES
    if names.RADIO.holder(name) or names.ABOUT.holder(name):
        return METADATA
    if key(name) in ("value", "values") or not len(known):
        return None
    is_whole = preview.is_whole(name)
    if names.ROW_NUMBER.matches(name) and len(known) > 2 and (np.diff(known) == 1).all():
        return ROW_NUMBERS
    if is_whole and (_is_identifier(name, known) or _are_long_ids(known)):
        return "an id"
    is_timely = "time" in names.hint_of(name) or names.ELAPSED.matches(name)
    if (is_timely and preview.is_epoch(name)) or (is_whole and _is_part_of_date(preview, name)):
        return MORE_TIMES
    if names.MEASURED.fits(name) and not is_timely:
        return None
    is_named = is_timely or names.TOTAL.fits(name) or (is_whole and names.COUNTER.fits(name))
    for steps in (steps_within(preview.numbers(name), streams), np.diff(known)):
        if only_rises(steps, is_named, is_whole):
            is_axis = not (is_whole or is_named) and is_linear(steps)
            return MORE_TIMES if is_timely or is_axis or preview.is_epoch(name) else COUNTER
    return None


def _is_part_of_date(preview: Preview, name: str) -> bool:
    known = preview.known(name)
    if is_calendar(name) and known.min() >= 0 and known.max() < 2400:
        n_parts = sum(map(is_calendar, preview.table.columns))
        return n_parts > 2 or names.CALENDAR.matches(name)
    return names.FRACTION.fits(name)


def _is_identifier(name: str, known: Floats) -> bool:
    """Id is also a motor's current, and port a ship's side. Those wander over many values."""
    if _last_word(name) == "id" or _last_word(name).endswith("port"):
        n_values, steps = len(np.unique(known)), np.diff(known)
        if 4 < n_values < 0.9 * len(known) and min(np.mean(steps < 0), np.mean(steps > 0)) > 0.2:
            return False
    return names.IDENTIFIER.fits(name)


def _are_long_ids(known: Floats) -> bool:
    """Twelve digits or more, all the same or all over the place."""
    jumps = np.abs(np.diff(known))
    if len(jumps) < _ENOUGH_STEPS or not 1e11 < np.median(known) < 2e19:
        return False
    return not jumps.any() or bool(np.median(jumps) > 0.2 * np.median(known))


def _last_word(name: str) -> str:
    return key(name.rpartition(".")[2])
