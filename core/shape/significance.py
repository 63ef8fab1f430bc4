"""The Wilcoxon rank-sum test on the votes of a split's two sides."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..kernels.jit import inline

EXPECTED, RANDOM, NONE = range(3)
RESAMPLINGS = {"expected": EXPECTED, "random": RANDOM, "none": NONE}


class Confusion(NamedTuple):
    """How the rows on each side of a split were voted."""

    left_correct: float
    left_wrong: float
    right_correct: float
    right_wrong: float


class Test(NamedTuple):
    """How many votes enter the test."""

    resampling: int
    sample_size: int


def critical_z(level: float) -> float:
    """The statistic whose two-sided p-value is ``level``."""
    return -NormalDist().inv_cdf(level / 2)


@inline
def rank_sum(difference: float, n_left: float, n_right: float) -> float:
    """On binary labels the statistic depends only on the two sides' shares of left votes."""
    return difference * math.sqrt(3 * n_left * n_right / (n_left + n_right + 1))


@inline
def left_share(n_left: float, n_right: float, recent: int) -> float:
    """The left side's share of the sample. Beside a short right side, only recent votes weigh.

    Otherwise a change would have to wait the longer, the longer its segment had lasted.
    """
    if 2 * n_right < recent:
        n_left = min(n_left, recent - n_right)
    return n_left / (n_left + n_right)


@inline
def statistic(confusion: Confusion, test: Test, recent: int, seed: int) -> float:
    """The statistic of a split after resampling. ``seed`` only matters to a random draw."""
    n_left = confusion.left_correct + confusion.left_wrong
    n_right = confusion.right_correct + confusion.right_wrong
    left, right = confusion.left_correct / n_left, confusion.right_wrong / n_right
    if test.resampling == NONE:
        return rank_sum(left - right, n_left, n_right)
    share = left_share(n_left, n_right, recent)
    if test.resampling == EXPECTED:
        return rank_sum(left - right, share * test.sample_size, (1 - share) * test.sample_size)
    drawn_left = min(max(round(share * test.sample_size), 1), test.sample_size - 1)
    drawn_right = test.sample_size - drawn_left
    difference = _draw(left, drawn_left, 2 * seed) - _draw(right, drawn_right, 2 * seed + 1)
    return rank_sum(difference, drawn_left, drawn_right)


@inline
def _draw(share: float, count: int, seed: int) -> float:
    """The share of left votes in a draw with replacement, from the SplitMix64 generator."""
    state = np.uint64(seed) * np.uint64(0xD1342543DE82EF95)
    hits = 0
    for _ in range(count):
        state += np.uint64(0x9E3779B97F4A7C15)
        bits = (state ^ state >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
        if (bits >> np.uint64(11)) * 2.0**-53 < share:
            hits += 1
    return hits / count
