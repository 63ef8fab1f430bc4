"""How large a test's result must be to count: several times what the channel usually shows.

Real residuals have heavy tails, and wander with the weather, so no distribution is assumed.
"""

import numpy as np

from ..kernels.jit import Floats, kernel
from .figures import FIGURES, MEAN, PART, SPANS, SWING
from .history import Singles

# The tests are the gross change, the stuck value, and then each figure of each span.
GROSS, STUCK, _FIRST_GAP = range(3)
_SPAN = np.r_[1, 1, np.repeat(SPANS, FIGURES)]
_FIGURE = np.r_[-1, -1, np.tile(range(FIGURES), len(SPANS))]
_DAYS = 84
# A test's usual result is one that a whole day stays under, on this share of all days.
_USUAL = 0.85
# That takes at least so many days. From n days, it is raised by _DOUBT / n of itself.
_FEWEST, _DOUBT = 4, 8
# The results of so many newest days are not yet usual.
_RECENT = 7
# Those of a lasting change count as at most so many times the usual one.
_CAP = 2.5
# A result must be so many times the usual one: by figure, and more in a span that one or two odd
# days can fill. It must also have a least size.
_TIMES = np.r_[
    3, 6, np.outer([1.8, 1.4, 1, 1, 1], [2.3, 2.7, 6.0, 6, 4.5, 3.3, 3.6, 1.8, 3.5]).flat
]
_LEAST = np.r_[2, 6, np.tile([0.35, 0.35, 0.35, 0.6, 0.7, 0.23, 0.23, 0.15, 6], len(SPANS))]
# These least sizes count in standard deviations of the channel.
_IN_UNITS = (_FIGURE < SWING) & (np.arange(len(_SPAN)) != STUCK)
# A mean may also change by this share of itself, down to so many standard deviations.
_SHARE, _SMALLEST = 0.08, 0.1
# Chance alone must not reach a limit: it is at least so many usual results of a single day,
# over the root of the span's days.
_CHANCE = 2.0
# A test of up to two days must exceed all that the channel has shown in it, by this factor.
_UNSEEN = 1.25
# The share with which a span's other figures add to its strongest, as squares.
_OTHERS = 0.6


class Limits:
    """What one channel's tests have given, and must give.

    Attributes:
        highest: Each test's highest result on each recent day, with the newest day first.
        bounds: What a result must reach, what it must exceed to be new, and the usual one.
    """

    def __init__(self) -> None:
        self.highest = np.full((_DAYS, len(_SPAN)), np.nan, np.float32)
        self.bounds = np.full((3, len(_SPAN)), np.inf)

    def next_day(self) -> None:
        """Begin a day."""
        self.highest[1:], self.highest[0] = self.highest[:-1], np.nan

    def update(self, day: int, mean: float, spread: float) -> None:
        """Set the bounds for the channel's day of this number, and its mean and its spread."""
        # The first week's results came before the weekdays were known, and go as soon as they can.
        ages = np.arange(min(max(day - 7, 8), _DAYS))[:, None]
        # A change that is still gathering evidence must not raise its own limit.
        recent = np.maximum(np.minimum(_SPAN, 3), min(len(ages) // 4, _RECENT))
        past = np.sort(np.where(ages > recent, self.highest[: len(ages)], np.nan), axis=0)
        counts, tests = np.count_nonzero(~np.isnan(past), axis=0), np.arange(len(_SPAN))
        usual = past[(_USUAL * (counts - 1)).astype(int), tests] * (1 + _DOUBT / counts.clip(1))
        least = _LEAST * np.where(_IN_UNITS, spread, 1)
        least[_FIGURE == MEAN] = min(least[_FIRST_GAP], max(_SHARE * abs(mean), _SMALLEST * spread))
        chance = _CHANCE * usual[_FIRST_GAP + _FIGURE] / np.sqrt(_SPAN)
        chance[(_FIGURE < 0) | (_FIGURE == PART)] = 0
        limits = np.hypot(np.fmax(_TIMES * usual, chance), least)
        limits[counts < _FEWEST] = np.inf
        if counts[GROSS] < _FEWEST:
            limits[GROSS] = 4 * least[GROSS]
        seen = np.where((ages > _SPAN) & (_SPAN <= 2), self.highest[: len(ages)], 0)
        # A channel that never moved has no spread, and any move is far beyond its limit.
        limits = np.fmin(limits, np.inf) + 1e-100
        self.bounds = np.array([limits, _UNSEEN * np.fmax.reduce(seen), np.fmin(usual, np.inf)])

    def judge(self, test: int, result: float) -> float:
        """Note the result of a test of hours, and return it as a multiple of its limit."""
        if not result >= 0:
            return 0.0
        if not self.highest[0, test] >= result:
            self.highest[0, test] = result
        return float(result / self.bounds[0, test]) if result > self.bounds[1, test] else 0.0

    def judge_gaps(self, gaps: Floats) -> Floats:
        """Note the gaps, and return each span's as one multiple of the limits."""
        out = np.empty(len(SPANS))
        _combine(gaps, self.bounds, self.highest, out)
        return out

    def remember_stuck(self) -> None:
        """An odd day is over, so the hours that the value stood still count as shown at once."""
        longest = self.highest[2, STUCK] = np.fmax.reduce(self.highest[:3, STUCK])
        self.bounds[1, STUCK] = np.fmax(self.bounds[1, STUCK], _UNSEEN * longest)

    def discount(self, days: int) -> None:
        """The newest days held a lasting change, which must not raise the limits for the next."""
        self.highest[:days] = np.minimum(self.highest[:days], self.bounds[2] * _CAP)


@kernel
def _combine(gaps: Floats, bounds: Floats, highest: Singles, out: Floats) -> None:
    for span in range(len(SPANS)):
        most = total = 0.0
        for figure, gap in enumerate(gaps[span]):
            test = _FIRST_GAP + span * FIGURES + figure
            highest[0, test] = np.fmax(highest[0, test], gap)
            if gap > bounds[1, test]:
                square = (gap / bounds[0, test]) ** 2
                most, total = max(most, square), total + square
        out[span] = np.sqrt(_OTHERS * total + (1 - _OTHERS) * most)
