"""How large a test's result must be to count: several times what the channel usually shows.

Real residuals have heavy tails, and wander with the weather, so no distribution is assumed.
"""

import numpy as np

from ..kernels.jit import Floats
from .figures import FIGURES, SPANS, SWING

# The tests are the gross change, the stuck value, and then each figure of each span.
GROSS, STUCK, _FIRST_GAP = range(3)
_SPAN = np.r_[1, 1, np.repeat(SPANS, FIGURES)]
_DAYS = 90
# A test's usual result is one that a whole day stays under, on this share of all days.
_USUAL = 0.85
# That takes at least so many days. From n days, it is raised by _DOUBT / n of itself.
_FEWEST, _DOUBT = 4, 8
# A result must be so many times the usual one, and so large. The figures are in their order.
_TIMES = np.r_[3.0, 4.0, np.tile([3.8, 2.7, 4.4, 6.0, 5.5, 3.0, 3.6, 1.8], len(SPANS))]
_LEAST = np.r_[2.0, 6.0, np.tile([0.4, 0.4, 0.4, 0.6, 0.7, 0.33, 0.33, 0.25], len(SPANS))]
# These least sizes count in standard deviations of the channel.
_IN_UNITS = np.r_[True, False, np.tile(np.arange(FIGURES) < SWING, len(SPANS))]
# One day or two may just be odd, so those spans need more.
_FOR_SPAN = np.array([1.5, 1.1, 1, 1, 1])
# They, and the tests of hours, must also exceed all that the channel has shown, by this factor.
_UNSEEN = 1.25
# The share with which a span's other figures add to its strongest, as squares.
_OTHERS = 0.6


class Limits:
    """What one channel's tests have given, and must give.

    Attributes:
        highest: Each test's highest result on each recent day, with the newest day first.
        bounds: What a result must reach, and what it must exceed to be new. They hold for a day.
    """

    def __init__(self) -> None:
        self.highest = np.full((_DAYS, len(_SPAN)), np.nan, np.float32)
        self.bounds = np.full((2, len(_SPAN)), np.inf)

    def next_day(self, day: int, spread: float) -> None:
        """Begin the channel's day of this number, on which it has this standard deviation."""
        self.highest[1:], self.highest[0] = self.highest[:-1], np.nan
        # The first week's results came before the weekdays were known, and go as soon as they can.
        ages = np.arange(min(max(day - 7, 8), _DAYS))[:, None]
        # A change that is still gathering evidence must not raise its own limit.
        past = np.sort(np.where(ages > np.minimum(_SPAN, 3), self.highest[: len(ages)], np.nan), 0)
        counts, tests = np.count_nonzero(~np.isnan(past), axis=0), np.arange(len(_SPAN))
        usual = past[(_USUAL * (counts - 1)).astype(int), tests] * (1 + _DOUBT / counts.clip(1))
        least = _LEAST * np.where(_IN_UNITS, spread, 1)
        limits = np.where(counts < _FEWEST, np.inf, np.hypot(_TIMES * usual, least))
        if counts[GROSS] < _FEWEST:
            limits[GROSS] = 4 * least[GROSS]
        seen = np.where((_SPAN <= 2) & (counts > 0), past[counts - 1, tests], 0)
        # A channel that never moved has no spread, and any move is far beyond its limit.
        self.bounds = np.array([np.fmin(limits, np.inf) + 1e-100, _UNSEEN * seen])

    def judge(self, test: int, result: float) -> float:
        """Note the result of a test of hours, and return it as a multiple of its limit."""
        if not result >= 0:
            return 0.0
        if not self.highest[0, test] >= result:
            self.highest[0, test] = result
        return float(result / self.bounds[0, test]) if result > self.bounds[1, test] else 0.0

    def note(self, gaps: Floats) -> None:
        """Note the gaps, by span and figure."""
        today = self.highest[0, _FIRST_GAP:]
        np.fmax(today, gaps.ravel(), out=today)

    def strengths(self, gaps: Floats) -> tuple[Floats, Floats]:
        """The gaps as multiples of their limits: all figures of each span together, and each."""
        limits, seen = self.bounds[:, _FIRST_GAP:].reshape(2, *gaps.shape)
        squares = np.where(gaps > seen, gaps / limits, 0) ** 2
        spans = _OTHERS * squares.sum(axis=1) + (1 - _OTHERS) * squares.max(axis=1)
        return np.sqrt(spans) / _FOR_SPAN, squares

    def discount(self, days: int) -> None:
        """The newest days held a lasting change, which must not make the next one seem known."""
        self.highest[:days] = np.minimum(self.highest[:days], self.bounds[0] / 2)
