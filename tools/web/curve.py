"""From any number of samples to a line of a fixed number of points."""

import numpy as np
from numpy.typing import NDArray

from .series import Floats

COLUMNS = 700
"""A line has the lowest and the highest sample of at most so many stretches of time."""
# A step of this many usual ones breaks the line.
_GAP = 8
# A pause this many times as long as all the samples take would leave no room for them.
_PAUSE = 4
_CLOCK_VOTES = 5


def present(times: Floats) -> float:
    """A time of the newest arrivals that one wrong clock does not move."""
    newest = np.sort(times[-_CLOCK_VOTES:])
    return float(newest[len(newest) // 2])


def in_order(times: Floats) -> tuple[Floats, NDArray[np.intp] | slice]:
    """The times sorted, and where each was. Those that are equal are spread up to the next."""
    steps = np.diff(times)
    order: NDArray[np.intp] | slice = slice(None)
    if (steps < 0).any():
        times = times[order := np.argsort(times, kind="stable")]
        steps = np.diff(times)
    if steps.all():
        return times, order
    firsts = np.flatnonzero(np.concatenate(([True], steps > 0)))
    lengths, room = np.diff(firsts, append=len(times)), steps[steps > 0]
    usual = float(np.median(room)) if len(room) else float(len(times))
    room = np.append(np.where(room > _GAP * usual, usual, room), usual)
    ranks = np.arange(len(times)) - np.repeat(firsts, lengths)
    return times + ranks * np.repeat(room / lengths, lengths), order


def unbroken_span(times: Floats, moment: float) -> slice:
    """The sorted times around this one, as far as a long silence or a leap of the clock."""
    steps = np.diff(times)
    if not len(steps):
        return slice(0, len(times))
    cuts = np.flatnonzero(steps > _PAUSE * max(len(times), 100) * _usual(steps)) + 1
    edges = np.concatenate(([0], cuts, [len(times)]))
    which = int(np.searchsorted(times[cuts], moment, side="right"))
    return slice(int(edges[which]), int(edges[which + 1]))


def reduced(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The points of a line that loses no spike. A value of NaN breaks it."""
    if not (known := np.isfinite(values)).all():
        times, values = times[known], values[known]
    if len(times) < 2:
        return times, values
    column = (times[-1] - times[0]) / COLUMNS
    gap = max(_GAP * _usual(np.diff(times)), 2 * column)
    if len(times) > 2 * COLUMNS:
        firsts = np.unique(np.searchsorted(times, times[0] + column * np.arange(COLUMNS)))
        lasts = np.append(firsts[1:], len(times)) - 1
        low, high = np.minimum.reduceat(values, firsts), np.maximum.reduceat(values, firsts)
        rises = values[firsts] <= values[lasts]
        times = np.column_stack([times[firsts], times[lasts]]).ravel()
        values = np.column_stack([np.where(rises, low, high), np.where(rises, high, low)]).ravel()
    breaks = np.flatnonzero(np.diff(times) > gap) + 1
    return np.insert(times, breaks, times[breaks - 1]), np.insert(values, breaks, np.nan)


def _usual(steps: Floats) -> float:
    # Not the median: readings that come in bursts have mostly tiny steps.
    return float(np.quantile(steps[-5000:], 0.9, method="lower"))
