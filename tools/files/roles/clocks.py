"""Finds the column that has the time of measurement."""

import numpy as np

from ....operators.formats.names import hint_of
from ...naming import DEVICE, RELAY_TIME, TOTAL
from ...tables.table import METADATA, as_texts, matching
from ...tables.times import are_digit_dates, unit_in
from . import names
from .preview import Preview, is_linear

SENT = "$time"
"""The column for Kafka's own timestamp."""


def is_named_time(name: str) -> bool:
    return bool(names.TIME.fullmatch(names.word(name)))


def is_duration(preview: Preview, name: str) -> bool:
    """Whether its numbers go up and down and get nowhere, as a latency does and no clock."""
    known = preview.known(name)
    steps = np.diff(known)
    if len(steps) < 20 or min(np.mean(steps < 0), np.mean(steps > 0)) < 0.25:
        return False
    rising = [np.mean(known[lag:] > known[:-lag]) for lag in (len(known) // 10, len(known) // 3)]
    return not preview.is_epoch(name) and bool(min(rising) < 0.85 and max(rising) > 0.15)


def find_time(preview: Preview, free: list[str], picked: list[str]) -> list[str]:
    """No column, one, or a date and a time of day."""
    dates, clocks, numbers, texts = (
        [name for name in free if preview.content(name) == content]
        for content in ("time", "clock", "number", "text")
    )
    # A lone column of numbers is the samples, unless text holds some too.
    if len(numbers + picked) < 2 and not any(names.ENCODED.fits(n) or n == "state" for n in texts):
        numbers = []
    epochs = [name for name in numbers if _is_epoch_time(preview, name)]
    filled = [name for name in numbers if 2 * len(preview.known(name)) > len(preview.table)]
    elapsed = [name for name in numbers if is_named_time(name) and not is_duration(preview, name)]
    elapsed += [name for name in filled if _is_elapsed(preview, name, name == filled[0])]

    def rank(name: str) -> tuple[bool, ...]:
        is_relayed = RELAY_TIME.fits(name) or preview.table.aside.get(name) == METADATA
        return (
            preview.is_constant(name) and not is_named_time(name),
            name not in dates + epochs,
            name == SENT,
            bool(names.RADIO.holder(name)),
            is_relayed,
            name not in dates + clocks,
            not is_named_time(name),
        )

    if dates and clocks:
        day = min(dates, key=lambda name: not is_named_time(name))
        if not matching(as_texts(preview.table.column(day)[:100]), ":").any():
            return [day, min(clocks, key=lambda name: not is_named_time(name))]
    found = sorted(dates + clocks + epochs + elapsed, key=rank)
    return (found + [name for name in texts if is_named_time(name)])[:1]


def _is_epoch_time(preview: Preview, name: str) -> bool:
    if not (preview.is_epoch(name) or are_digit_dates(as_texts(preview.table.column(name)[:99]))):
        return False
    if is_named_time(name) or "time" in hint_of(name):
        return True
    steps = np.diff(preview.known(name))
    counts = TOTAL.fits(name) or names.COUNTER.fits(name) or names.IDENTIFIER.fits(name)
    return not (counts or DEVICE.fits(name)) and bool(steps.any() and np.mean(steps >= 0) > 0.95)


def _is_elapsed(preview: Preview, name: str, is_first: bool) -> bool:
    steps = np.diff(preview.known(name))
    if names.MAYBE_TIME.fullmatch(names.word(name)):
        return bool(np.mean(steps >= 0) > 0.99 and steps.any()) if len(steps) else False
    if not is_first or not is_linear(steps):
        return False
    # With no name, an even axis in the first column is an oscilloscope's.
    is_axis = (name.isdigit() or names.word(name) == "x") and not preview.is_whole(name)
    return is_axis or bool(unit_in(preview.table.remarks.get(name, "")))
