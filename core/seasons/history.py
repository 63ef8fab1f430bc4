"""One channel's last five weeks, hour by hour, with the newest first."""

import math

import numpy as np
from numpy.typing import NDArray

from ..kernels.jit import Floats, inline, kernel
from .forecast import DAY, WEEK, WEEKS, WORK, predict

# The longest test spans a week, and the weeks before it give its forecast.
DAYS = 7 * (1 + WEEKS)
HOURS = DAY * DAYS
# Hours this far apart in the day count as the same time, since schedules are not kept exactly.
LEEWAY = 3
# A week has a cycle if the forecast leaves at most this share of how its hours differ.
_UNEXPLAINED = 0.7

Singles = NDArray[np.float32]


class History:
    """An hour with no samples has what was expected as its mean, and a spread of NaN.

    Attributes:
        means: The mean of each hour's samples.
        spreads: Their standard deviation.
        residuals: The mean less what was expected at the time.
    """

    def __init__(self) -> None:
        self.means = np.full(HOURS, np.nan)
        self.spreads = np.full(HOURS, np.nan, np.float32)
        self.residuals = np.full(HOURS, np.nan, np.float32)

    @property
    def expected(self) -> Floats:
        """The forecast of each hour, as it was made at the time."""
        return np.asarray(self.means - self.residuals)

    def add(self, mean: float, spread: float, source: int, weeks: int) -> float:
        """Take the next hour, and return its forecast from the weeks before age ``source``."""
        work = np.empty(DAYS + WORK + 7)
        return _add(self.means, self.spreads, self.residuals, mean, spread, source, weeks, work)

    def forecast(self, newest: int, stop: int, source: int, weeks: int) -> Floats:
        """The same for the ages from ``newest`` up to ``stop``."""
        out, work = np.empty(stop - newest), np.empty(DAYS + WORK + 7)
        _forecast(self.means, self.spreads, newest, source, weeks, work, out)
        return out

    def measured(self, hours: int) -> Floats:
        """The newest means, with NaN for the hours that had no samples."""
        return np.where(np.isnan(self.spreads[:hours]), np.nan, self.means[:hours])

    def erase(self, newest: int, stop: int) -> None:
        """Treat these hours as if they had had no samples."""
        ages = slice(newest, stop)
        self.means[ages] -= self.residuals[ages]
        self.spreads[ages], self.residuals[ages] = np.nan, 0

    def spread(self, hours: int) -> float:
        """The standard deviation of the samples in the newest hours, but for a few glitches."""
        known = ~np.isnan(self.spreads[:hours])
        if not (count := np.count_nonzero(known)):
            return math.nan
        ends = [count // 50, count - 1 - count // 50]
        means, spreads = np.sort(self.means[:hours][known]), np.sort(self.spreads[:hours][known])
        within = np.minimum(spreads, spreads[ends[1]], dtype=float)
        return math.sqrt(means.clip(*means[ends]).var() + within @ within / count)

    def moments(self, newest: int, stop: int) -> tuple[float, float]:
        """The mean and the standard deviation of the samples at these ages."""
        known = newest + np.flatnonzero(~np.isnan(self.spreads[newest:stop]))
        if not len(known):
            return math.nan, math.nan
        # Counted from one of them, the means of a stuck value stay exact.
        origin, spreads = self.means[known[0]], self.spreads[known].astype(float)
        means = self.means[known] - origin
        return float(origin + means.mean()), math.sqrt(means.var() + spreads @ spreads / len(known))

    def noise(self) -> Floats:
        """A figure for how noisy each hour is. As a root, it is not swayed by a few of them."""
        bends = np.nan_to_num(abs(np.diff(self.measured(HOURS), 2)))
        return np.asarray(np.sqrt(bends + 2 * self.spreads[:-2]))

    def is_cyclic(self) -> bool:
        """Whether, in any recent week, the forecast has told how the hours differ."""
        for start in range(0, WEEKS * WEEK, WEEK):
            ages = slice(start, start + WEEK)
            known = start + np.flatnonzero(~np.isnan(self.spreads[ages] + self.residuals[ages]))
            # With few samples a day, neighbours lie far enough apart.
            lag = LEEWAY if len(known) > DAY else 1
            if len(known) >= 7 and known[-1] - known[0] >= DAY:
                whole, left = (
                    x[known[lag:]] - x[known[:-lag]] for x in (self.means, self.residuals)
                )
                # A glitch makes two large differences, which must not outweigh all the others.
                bound = np.sort(abs(whole))[-1 - min(len(whole) // DAY, 4)]
                whole, left = (x.astype(float).clip(-bound, bound) for x in (whole, left))
                if left @ left < _UNEXPLAINED * whole @ whole:
                    return True
        return False

    def drop(self, hours: int) -> None:
        """Forget the newest hours, so that the others are as much younger."""
        for series in (self.means, self.spreads, self.residuals):
            series[:-hours], series[-hours:] = series[hours:], np.nan


@kernel
def _add(
    means: Floats,
    spreads: Singles,
    residuals: Singles,
    mean: float,
    spread: float,
    source: int,
    weeks: int,
    work: Floats,
) -> float:
    for age in range(HOURS - 1, 0, -1):
        means[age] = means[age - 1]
        spreads[age] = spreads[age - 1]
        residuals[age] = residuals[age - 1]
    expected = _expected(means, spreads, 0, max(source, 1), weeks, work)
    means[0], spreads[0] = expected if math.isnan(spread) else mean, spread
    residuals[0] = means[0] - expected
    return expected


@kernel
def _forecast(
    means: Floats, spreads: Singles, newest: int, source: int, weeks: int, work: Floats, out: Floats
) -> None:
    for slot in range(len(out)):
        out[slot] = _expected(means, spreads, newest + slot, source, weeks, work)


@inline
def _expected(
    means: Floats, spreads: Singles, age: int, source: int, weeks: int, work: Floats
) -> float:
    """Of one hour, from the same hour of the day at the ages from ``source`` on."""
    back = -((age - source) // DAY)
    count = 0
    for earlier in range(age + DAY * back, HOURS, DAY):
        work[count] = math.nan if math.isnan(spreads[earlier]) else means[earlier]
        count += 1
    if count < 7:
        return math.nan
    usual = work[DAYS + WORK :]
    predict(work[:count], weeks, work[DAYS:], usual)
    return float(usual[-back % 7])
