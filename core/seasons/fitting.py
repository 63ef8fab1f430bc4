"""When a departure from the baseline began or ended, and which plain change explains it best.

All series here have the newest hour first.
"""

from typing import NamedTuple

import numpy as np

from ..change_point import Deviation
from ..kernels.jit import Floats, Ints
from .forecast import DAY

# A change that is harder to picture must leave less unexplained, by this factor.
_PENALTY: dict[Deviation, float] = {
    "shift": 1.0,
    "gain": 1.05,
    "drift": 1.1,
    "schedule": 1.1,
    "hours": 1.2,
}
_LAGS = (*range(-8, 0), *range(1, 9))
_LENGTHS = (3, 4, 5, 6, 8, 10, 12, 14)
# Each run of hours of the day with such a length, as a row of 24.
_RUNS = np.array([(np.arange(DAY) - first) % DAY < n for n in _LENGTHS for first in range(DAY)])
# The days that gave the forecast count as so many hours with no residual.
_PRIOR = 2 * DAY
# At most this much of a residual is taken to carry into the next hour.
_MEMORY = 0.85
# This share of the mean variance is added to each hour's, so that no quiet hour decides alone.
_EVEN = 0.3
# A day is normal again if its residuals have at most this share of the change's squares.
_NORMAL = 1 / 9


class Fit(NamedTuple):
    """A change, as fitted to some hours."""

    deviation: Deviation
    age: int  # Of its first hour.
    effect: Floats  # What it adds to each hour.
    hours: tuple[int, ...]  # Those of the day that it concerns, if it concerns only some.


def fit(residuals: Floats, expected: Floats, past: Floats, hour: int, oldest: int) -> Fit:
    """The best change, by generalised least squares.

    Args:
        residuals: The hours' means, less what was expected.
        expected: That expectation.
        past: The residuals of the hours before them, which show the noise.
        hour: The newest hour of the day.
        oldest: The greatest age at which the change may begin.
    """
    known, ages = ~np.isnan(residuals), np.arange(len(residuals))
    of_day, (weights, memory) = (hour - ages) % DAY, _noise(past)
    weights = np.where(known, weights[(ages - len(ages)) % DAY], 0)
    carried = memory * np.r_[known[1:], False]

    def whitened(rows: Floats) -> Floats:
        return np.asarray((rows - carried * np.roll(rows, -1, axis=-1)) * weights)

    # A lone glitch must not draw the change to itself.
    bound = np.sort(abs(residuals[known]))[-2:][0]
    values = whitened(np.where(known, residuals.clip(-bound, bound), 0))
    ones = whitened(np.ones(len(ages)))
    count = ones @ ones * (1 + _PRIOR / known.sum())
    total = values @ values - (values @ ones) ** 2 / count
    values = values - ones * (values @ ones) / count
    fits, costs = [], []
    for deviation, given in _shapes(expected, of_day):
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
        gains = np.where(known, 2 * slopes * products - slopes**2 * norms, -np.inf)
        gains[:, :2] = gains[:, oldest + 1 :] = -np.inf
        if deviation == "drift":  # Each of its rows has a start of its own.
            gains[given[:, :1] != ages + 1] = -np.inf
        row, age = map(int, np.unravel_index(gains.argmax(), gains.shape))
        effect = slopes[row, age] * shapes[row] * (ages <= age)
        sizes = np.bincount(of_day, abs(effect)) / np.bincount(of_day, ages <= age).clip(1)
        hours = np.flatnonzero(2 * sizes > sizes.max()).tolist() if deviation == "hours" else []
        fits.append(Fit(deviation, age, effect, tuple(hours)))
        # Where all fit perfectly, the penalty must still tell them apart.
        costs.append((1.01 * total - gains[row, age]) * _PENALTY[deviation])
    return fits[int(np.argmin(costs))]


def end_of(residuals: Floats, expected: Floats) -> int | None:
    """The age of the first hour that was normal again, if a change's hours end with a normal day.

    That day must be like one on which the change showed, or a closed building would recover on
    each weekend.
    """
    if 2 * np.isfinite(residuals[:DAY]).sum() <= np.isfinite(residuals[-DAY:]).sum():
        return None
    spare = np.full(-len(residuals) % DAY, np.nan)
    days, usual = (np.r_[hours, spare].reshape(-1, DAY) for hours in (residuals, expected))
    newest, *sizes = np.nansum(days**2, axis=1)
    shown = np.minimum(sizes, np.nansum(residuals[-DAY:] ** 2))
    unlike = np.nansum((usual[1:] - usual[0]) ** 2, axis=1)
    if not ((newest < _NORMAL * shown) & (4 * unlike < shown)).any():
        return None
    excess = np.nan_to_num(residuals**2 - shown.max() / DAY / 3)
    return max(len(residuals) - 2 - int(np.cumsum(excess[::-1]).argmax()), 0)


def _noise(past: Floats) -> tuple[Floats, float]:
    """A weight for each hour of the day, and how much of a residual carries into the next hour."""
    known = np.nan_to_num(past[: len(past) // DAY * DAY].astype(float))
    if not (bound := np.quantile(abs(known), 0.95)) > 0:
        return np.ones(DAY), 0.0
    scaled = known.clip(-bound, bound) / bound
    memory = float(np.clip(scaled[1:] @ scaled[:-1] / (scaled @ scaled), 0, _MEMORY))
    variances = ((scaled - memory * np.roll(scaled, -1)).reshape(-1, DAY) ** 2).mean(axis=0)
    return (variances / variances.mean() + _EVEN) ** -0.5, memory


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
