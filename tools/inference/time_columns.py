"""Finds the column that has the time of measurement."""

from collections.abc import Sequence

import numpy as np

from ...operators.formats import field_names as names
from ..tables.table import METADATA, SENT, as_texts, key, matching
from ..tables.times import are_digit_dates, unit_in
from .preview import Preview, is_linear

_DAY = 86_400e6


def is_calendar(name: str) -> bool:
    """Whether it may be a part of a date."""
    return names.CALENDAR.fits(name) or names.SHORT_CALENDAR.fits(name)


def is_duration(preview: Preview, name: str) -> bool:
    """Whether its numbers go up and down and get nowhere, as a latency does and no clock."""
    known = preview.known(name)
    steps = np.diff(known)
    if len(steps) < 20 or min(np.mean(steps < 0), np.mean(steps > 0)) < 0.25:
        return False
    rising = [np.mean(known[lag:] > known[:-lag]) for lag in (len(known) // 10, len(known) // 3)]
    return not preview.is_epoch(name) and bool(min(rising) < 0.85 and max(rising) > 0.15)


def find_time(
    preview: Preview, free: list[str], picked: list[str], stream: Sequence[str] = ()
) -> list[str]:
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
    elapsed = [name for name in numbers if names.TIME.fits(name) and not is_duration(preview, name)]
    elapsed += [name for name in filled if _is_elapsed(preview, name, name == filled[0])]

    def rank(name: str) -> tuple[bool, ...]:
        """What speaks against it, the gravest first. Kafka's time is better than a bad one."""
        is_relayed = names.RELAY_TIME.fits(name) or preview.table.aside.get(name) == METADATA
        n_moments = preview.groups([*stream, name]).max() if stream else len(preview.table)
        return (
            preview.is_constant(name) and (SENT in free or not names.TIME.fits(name)),
            name not in dates + epochs,
            SENT in free and preview.filled(name).mean() < 0.5,
            name == SENT,
            bool(names.RADIO.holder(name)),
            is_relayed,
            2 * n_moments < len(preview.table),
            name not in preview.table.inner,
            name not in dates + clocks,
            not names.TIME.fits(name),
        )

    if dates and clocks:
        day = min(dates, key=lambda name: not names.TIME.fits(name))
        if not matching(as_texts(preview.table.column(day)[:100]), ":").any():
            return [day, min(clocks, key=lambda name: not names.TIME.fits(name))]
    found = dates + clocks + epochs + elapsed
    found = sorted(found, key=rank) if len(found) > 1 else found
    return (found + [name for name in texts if names.TIME.fits(name)])[:1]


def _is_epoch_time(preview: Preview, name: str) -> bool:
    if not (preview.is_epoch(name) or are_digit_dates(as_texts(preview.table.column(name)[:99]))):
        return False
    if names.TIME.fits(name) or "time" in names.hint_of(name):
        return True
    sent = preview.times([SENT]) if SENT in preview.table.columns else None
    own = None if sent is None else preview.times([name])
    if own is not None and sent is not None and np.mean(np.abs(own - sent) < _DAY) > 0.8:
        return True
    if any(n.fits(name) for n in (names.TOTAL, names.COUNTER, names.IDENTIFIER, names.DEVICE)):
        return False
    steps = np.diff(preview.known(name))
    return bool(steps.any() and np.mean(steps >= 0) > 0.95)


def _is_elapsed(preview: Preview, name: str, is_first: bool) -> bool:
    steps = np.diff(preview.known(name))
    if names.ELAPSED.fits(name):
        return bool(np.mean(steps >= 0) > 0.99 and steps.any()) if len(steps) else False
    if not is_first or not is_linear(steps):
        return False
    # With no name, an even axis in the first column is an oscilloscope's.
    is_axis = (name.isdigit() or key(name) == "x") and not preview.is_whole(name)
    return is_axis or bool(unit_in(preview.table.remarks.get(name, "")))
