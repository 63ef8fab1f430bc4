"""When a departure from the baseline began or ended, and which plain change explains it best.

All series here have the newest hour first.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ..change_point import Deviation
from ..kernels.jit import Floats, Ints
from .forecast import DAY

# A change that can take more forms must explain more: the squares of so many hours, and for each
# of those this share of all that it explains.
_FREEDOM: dict[Deviation, float] = {"shift": 0, "gain": 2, "drift": 2, "schedule": 2, "hours": 6}
_PER_FREEDOM = 0.005
_LAGS = (*range(-8, 0), *range(1, 9))
_LENGTHS = (3, 4, 5, 6, 8, 10, 12, 14)
# Each run of hours of the day with such a length, as a row of 24.
_RUNS = np.array([(np.arange(DAY) - first) % DAY < n for n in _LENGTHS for first in range(DAY)])
# The days that gave the forecast count as so many hours with no residual.
_PRIOR = 6 * DAY
# At most this much of a residual is taken to carry into the next hour.
_MEMORY = 0.4
# This share of the mean variance is added to each hour's, so that no quiet hour decides alone.
_EVEN = 0.1
# A day is normal again if its residuals have at most this share of the change's squares.
_NORMAL = 1 / 9
_WEEKEND = 3 * DAY


class Fit(NamedTuple):
    """A change, as fitted to some hours."""

    deviation: Deviation
    age: int  # Of its first hour.
    effect: Floats  # What it adds to each hour.
    hours: tuple[int, ...]  # Those of the day that it concerns, if it concerns only some.
    evidence: float  # The squares that it explains, in multiples of one hour's noise.


def fit(
    residuals: Floats, expected: Floats, hour: int, oldest: int, choices: Collection[Deviation]
) -> Fit:
    """The best change, by generalised least squares.

    Args:
        residuals: How far the hours lie from what was expected. Those that go back further than
            ``expected`` only show the noise.
        expected: The forecast.
        hour: The newest hour of the day.
        oldest: The greatest age at which a sudden change may begin.
        choices: What it may be.
    """
    residuals, past = np.split(residuals, [len(expected)])
    known, ages = ~np.isnan(residuals), np.arange(len(residuals))
    of_day, (weights, memory, noise) = (hour - ages) % DAY, _noise(past)
    weights = np.where(known, weights[(ages - len(ages)) % DAY], 0)
    carried = memory * np.r_[known[1:], False]

    def whitened(rows: Floats) -> Floats:
        return np.asarray((rows - carried * np.roll(rows, -1, axis=-1)) * weights)

    # One odd hour or two must not draw the change to themselves.
    bound = np.sort(abs(residuals[known]))[-3:][0]
    values = whitened(np.where(known, residuals.clip(-bound, bound), 0))
    ones = whitened(np.ones(len(ages)))
    count = ones @ ones * (1 + _PRIOR / known.sum())
    total = values @ values - (values @ ones) ** 2 / count
    values = values - ones * (values @ ones) / count
    fits, scores = [], []
    for deviation, given in _shapes(expected, of_day):
        if deviation not in choices:
            continue
        shapes = np.where(known, np.nan_to_num(given), 0)
        # A change's first hour has none before it from which anything could carry.
        later, first = whitened(shapes), shapes * weights
        sums, squares, products = (
            np.cumsum(later * a, axis=1) - later * a + first * b
            for a, b in ((ones, ones), (later, first), (values, values))
        )
        norms = squares - sums**2 / count
        slopes = products / np.where(norms > 0, norms, np.inf)
        if deviation == "schedule":
            slopes = slopes.clip(0, 1)
        gains = np.where(known, slopes * (2 * products - slopes * norms), -np.inf)
        if deviation == "drift":  # Each of its rows has a start of its own, as it shows late.
            gains[given[:, :1] != ages + 1] = -np.inf
        else:
            gains[:, oldest + 1 :] = -np.inf
        gains[:, :2] = -np.inf
        row, age = map(int, np.unravel_index(gains.argmax(), gains.shape))
        effect = slopes[row, age] * shapes[row] * (ages <= age)
        sizes = np.bincount(of_day, abs(effect)) / np.bincount(of_day, ages <= age).clip(1)
        hours = np.flatnonzero(2 * sizes > sizes.max()).tolist() if deviation == "hours" else []
        gain = gains[row, age]
        if deviation != "drift" and effect.any():  # It begins when it first shows.
            age = int(np.flatnonzero(3 * abs(effect) > abs(effect).max())[-1])
        left = (total - gain) / known.sum()
        evidence = gain / (max(noise, left / 2) + 1e-100) if gain > 0 else 0
        fits.append(Fit(deviation, age, effect, tuple(hours), float(evidence)))
        scores.append(gain - _FREEDOM[deviation] * (left + _PER_FREEDOM * gain) if gain > 0 else -1)
    return fits[int(np.argmax(scores))]


def end_of(residuals: Floats, expected: Floats, *, sure: bool) -> int | None:
    """The age of the first hour that was normal again, if a change's hours end with a normal day.

    That day must be like one on which the change showed, or a closed building would recover on
    each weekend. And a change that comes and goes must stay away for longer than a weekend, unless
    it is ``sure`` that something has changed again. ``expected`` goes back by whole days.
    """
    if 2 * np.isfinite(residuals[:DAY]).sum() <= np.isfinite(residuals[-DAY:]).sum():
        return None
    usual = expected.reshape(-1, DAY)
    days = np.r_[residuals, np.zeros(len(expected) - len(residuals))].reshape(-1, DAY)
    newest, *sizes = np.nansum(days**2, axis=1)
    shown = np.minimum(sizes, np.nansum(residuals[-DAY:] ** 2))
    unlike = np.nansum((usual[1:] - usual[0]) ** 2, axis=1)
    # A change that showed in every hour would show on any day.
    first = np.sort(residuals[-DAY:][~np.isnan(residuals[-DAY:])] ** 2)
    always = len(first) > 2 and newest < _NORMAL * first[2] * len(first)
    if not (always or ((newest < _NORMAL * shown) & (4 * unlike < shown)).any()):
        return None
    least = shown.max() / DAY / 3
    excess = residuals**2 - least
    age = max(len(residuals) - 2 - int(np.nancumsum(excess[::-1]).argmax()), 0)
    shows, known = excess[age + 1 :] > 0, ~np.isnan(excess[age + 1 :])
    if 4 * shows.sum() > 3 * known.sum() or not shows.any():
        return age
    # It has ended with the first hour in which it should have shown.
    typical = np.nanmedian(expected[age + 1 : len(residuals)][shows])
    like = np.flatnonzero((expected[: age + 1] - typical) ** 2 < least)
    return int(like[-1] if len(like) else age) if sure or age >= _WEEKEND else None


def _noise(past: Floats) -> tuple[Floats, float, float]:
    """A weight for each hour of the day, the share of a residual that carries into the next hour,
    and the variance of what is new in a weighted hour."""
    past = past[: len(past) // DAY * DAY]
    known = ~np.isnan(past)
    if not known.any() or not (bound := np.quantile(abs(past[known]), 0.99)) > 0:
        return np.ones(DAY), 0.0, 0.0
    scaled = np.nan_to_num(past).clip(-bound, bound) / bound
    memory = float(np.clip(scaled[1:] @ scaled[:-1] / (scaled @ scaled), 0, _MEMORY))
    squares = ((scaled - memory * np.roll(scaled, -1)) ** 2 * known).reshape(-1, DAY)
    variances = squares.sum(axis=0) / known.reshape(-1, DAY).sum(axis=0).clip(1)
    weights = 1 / (variances / variances.mean() + _EVEN)
    return np.sqrt(weights), memory, float((squares * weights).sum() / known.sum() * bound**2)


def _shapes(expected: Floats, of_day: Ints) -> list[tuple[Deviation, Floats]]:
    """What each change may add to the hours, up to a factor. Each way is a row."""
    ages = np.arange(len(expected))
    low, middle, busy = np.nanmin(expected), np.nanmean(expected), np.nanquantile(expected, 0.75)
    # Beyond the ends, the next day inward stands in.
    padded = np.r_[expected[:DAY], expected, expected[-DAY:]]
    starts = np.r_[0, ages[2 * DAY :: 6]][:, None]
    return [
        ("shift", np.ones((1, len(ages)))),
        ("gain", np.array([expected, expected - middle, expected - low])),
        ("drift", np.maximum(starts + 1.0 - ages, 0)),
        ("schedule", np.array([padded[DAY + lag + ages] for lag in _LAGS]) - expected),
        ("hours", np.r_[_RUNS[:, of_day], [np.maximum(busy - expected, 0)]]),
    ]
