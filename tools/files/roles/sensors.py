"""Tells the columns that hold a sensor's samples from counters, ids, more times and the like."""

import re

import numpy as np

from ....operators.formats.names import hint_of
from ...naming import HOUSEKEEPING, TOTAL, VALUE
from ...tables.options import AmbiguityError, FileError
from ...tables.table import METADATA, Floats, Rows, key, listed, quote
from . import names
from .clocks import is_duration, is_named_time
from .preview import Preview, is_linear, steps_within

MORE_TIMES, _COUNTER, _SPARSE = "more times", "a counter", "nearly empty"
_ENCODED = re.compile(r"[{[].*|(0x)?[\w+/\\-]{4,}={0,2}|([\da-fA-F]{2} )+[\da-fA-F]{2}", re.DOTALL)
_OPC_GOOD = 192
_ENOUGH_STEPS = 20


def find_sensors(
    preview: Preview, free: list[str], streams: Rows, each: bool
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
        elif _is_sparse(preview, name, _filled(preview, name, streams), fullest, each):
            reasons[name] = _SPARSE
        else:
            reasons[name] = preview.table.aside.get(name) or _objection(preview, name, streams)
    values = [name for name in numeric if reasons[name] is None]
    _refuse_envelope(preview, [name for name in free if reasons[name] == "text"], values)
    # A meter's only number is a counter.
    values = values or [name for name in numeric if reasons[name] == _COUNTER] or numeric
    if not values:
        held = [
            f"{name} ({reasons.get(name) or 'time or stream'})" for name in preview.table.columns
        ]
        raise FileError(f"no column of numbers is left among {listed(held)}")
    return values, {name: why for name, why in reasons.items() if why and name not in values}


def _filled(preview: Preview, name: str, streams: Rows) -> Floats:
    return np.bincount(streams, ~np.isnan(preview.numbers(name))).astype(float)


def _holds_numbers(preview: Preview, name: str, streams: Rows) -> bool:
    """Where one column holds every entity's state, most of those may be words."""
    is_shared = streams.any() and (VALUE.fits(name) or names.word(name) == "state")
    if is_shared and preview.content(name) in ("text", "time"):
        return bool((2 * _filled(preview, name, streams) > np.bincount(streams)).any())
    return preview.content(name) == "number"


def _is_sparse(preview: Preview, name: str, filled: Floats, fullest: Floats, each: bool) -> bool:
    rows = np.flatnonzero(~np.isnan(preview.numbers(name)))
    if not len(rows) or (20 * filled >= fullest)[filled > 0].any():
        return False
    # A sensor may start late or stop early. A slow one does no harm in a stream of its own.
    is_dense = each or 2 * len(rows) > rows[-1] - rows[0]
    return not (is_dense and len(rows) >= 50)


def _objection(preview: Preview, name: str, streams: Rows) -> str | None:
    word, known = key(name), preview.known(name)
    if names.LABEL.fullmatch(word):
        return "labels"
    is_time = names.TIME.fullmatch(word) or (is_named_time(name) and preview.is_epoch(name))
    if is_time and not is_duration(preview, name):
        return MORE_TIMES
    if names.RADIO.holder(name) or names.ABOUT.holder(name):
        return METADATA
    if names.VALUE.fullmatch(word) or not len(known):
        return None
    is_whole = preview.is_whole(name)
    if names.ROW_NUMBER.fullmatch(word) and len(known) > 2 and (np.diff(known) == 1).all():
        return "row numbers"
    if is_whole and (_is_identifier(name, known) or _are_long_ids(known)):
        return "an id"
    is_flag = np.median(known) == _OPC_GOOD or (np.median(known) == known.max() == 1)
    if is_whole and names.OPC_QUALITY.fits(name) and is_flag:
        return "a quality flag"
    is_timely = "time" in hint_of(name) or bool(names.MAYBE_TIME.fullmatch(word))
    if (is_timely and preview.is_epoch(name)) or (is_whole and _is_part_of_date(preview, name)):
        return MORE_TIMES
    if names.MEASURED.fits(name) and not is_timely:
        return None
    is_named = is_timely or bool(TOTAL.fits(name) or (is_whole and names.COUNTER.fits(name)))
    for steps in (steps_within(preview.numbers(name), streams), np.diff(known)):
        if _only_rises(steps, is_named, is_whole):
            is_clock = is_timely or preview.is_epoch(name) or (not is_whole and is_linear(steps))
            return MORE_TIMES if is_clock else _COUNTER
    return None


def _only_rises(steps: Floats, is_named: bool, is_whole: bool) -> bool:
    """Whether they never fall, except to wrap or to start again."""
    rises, falls = steps[steps > 0], -steps[steps < 0]
    if len(rises) < 3:
        return False
    n_resets = int((falls > 2 * np.median(rises)).sum())
    is_regular = is_whole and np.mean(rises == np.median(rises)) > 0.8
    # A few rows may be out of order, but a small fall is more likely a sensor's noise.
    if len(falls) - n_resets > (len(rises) / 50 if is_named or is_regular else 0):
        return False
    if n_resets > len(rises) / (2.5 if is_regular else 20 if is_named or is_whole else 200):
        return False
    if is_named:
        return True
    # A temperature too may rise for a while, but not at almost every sample, or not for long.
    enough = _ENOUGH_STEPS if is_regular or is_linear(steps) else 10 * _ENOUGH_STEPS
    return len(rises) >= max(enough, 0.7 * len(steps))


def _is_part_of_date(preview: Preview, name: str) -> bool:
    known = preview.known(name)
    if names.is_calendar(name) and known.min() >= 0 and known.max() < 2400:
        n_parts = sum(map(names.is_calendar, preview.table.columns))
        return n_parts > 2 or bool(names.CALENDAR.fullmatch(key(name)))
    return bool(names.FRACTION.fullmatch(names.word(name)))


def _is_identifier(name: str, known: Floats) -> bool:
    """Id is also a motor's current, and port a ship's side. Those wander over many values."""
    if names.word(name) == "id" or names.word(name).endswith("port"):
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


def _refuse_envelope(preview: Preview, texts: list[str], values: list[str]) -> None:
    """The numbers around an encoded payload are about its transport, unless they look measured."""
    if any(not preview.is_whole(name) and not HOUSEKEEPING.fits(name) for name in values):
        return
    for name in texts:
        cells = preview.texts(name)
        is_named = names.ENCODED.fits(name) or cells[0].startswith("{")
        is_opened = any("decoded" in value or "object." in value for value in values)
        if not is_named or is_opened or not all(map(_ENCODED.fullmatch, cells)):
            continue
        if any(re.search(r"[\d=]", cell) for cell in cells) and len(set(cells)) > len(cells) / 10:
            way = ", or pick other columns with --column" if values else ""
            raise AmbiguityError(
                f"the samples seem to be encoded in {name}, as in {quote(cells[0])}; save the "
                f"decoded payloads, one a line{way}"
            )
