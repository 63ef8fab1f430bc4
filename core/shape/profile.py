"""The classification score profile, and the search for its peak."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..kernels.jit import Floats, inline, kernel
from .significance import NONE, RANDOM, Confusion, Test, rank_sum
from .votes import Votes

F1, ACCURACY = range(2)
SCORES = {"f1": F1, "accuracy": ACCURACY}
# A *stretch* is this many splits, which share one upper bound on their score.
STRETCH = 64


class Scope(NamedTuple):
    """The votes to score: those of some adjacent channels, pooled, on a range of rows."""

    channel: int  # The first.
    channels: int
    start: int
    stop: int
    width: int
    margin: int  # The fewest rows on either side of a split.
    score: int
    votes: int  # On each row, over all the channels.


@inline
def score_of(confusion: Confusion, score: int) -> float:
    """Macro F1 or macro accuracy. Either rises with correct votes and falls with wrong ones."""
    left, left_wrong, right, right_wrong = confusion
    if score == ACCURACY:
        return (left / (left + left_wrong) + right / (right + right_wrong)) / 2
    wrong = left_wrong + right_wrong
    return left / (2 * left + wrong) + right / (2 * right + wrong)


@inline
def _count(votes: Votes, scope: Scope, low: int, length: int) -> tuple[int, int, int]:
    """Over some slots, the sums of ``agrees``, of ``strays``, and of its negative counts alone."""
    number = votes.agrees.dtype.type  # The narrower the sums, the more fit in a register.
    agreeing = straying = falling = 0
    for channel in range(scope.channel, scope.channel + scope.channels):
        agrees, strays = votes.agrees[np.uint64(channel)], votes.strays[np.uint64(channel)]
        agreed = strayed = fallen = number(0)
        for step in range(length):
            slot = np.uint64(low + step)
            agreed, strayed = number(agreed + agrees[slot]), number(strayed + strays[slot])
            fallen = number(fallen + min(strays[slot], number(0)))
        agreeing, straying = agreeing + int(agreed), straying + int(strayed)
        falling += int(fallen)
    return agreeing, straying, falling


@inline
def _confusion(scope: Scope, split: int, agreeing: float, straying: float) -> Confusion:
    n_left = (split - scope.start) * scope.votes
    n_right = (scope.stop - split - scope.width) * scope.votes
    return Confusion(agreeing, n_left - agreeing, n_right - straying, straying)


@inline
def confusion_at(votes: Votes, scope: Scope, split: int) -> Confusion:
    """The confusion matrix of one split."""
    agreeing, straying, _ = _count(votes, scope, 0, split)
    return _confusion(scope, split, float(agreeing), float(straying))


@inline
def _scan(
    votes: Votes, scope: Scope, low: int, high: int, agreeing: float, straying: float, out: Floats
) -> None:
    """Score the splits from ``low`` to ``high``, given the counts at ``low``."""
    for split in range(low, high):
        out[split - low] = score_of(_confusion(scope, split, agreeing, straying), scope.score)
        for channel in range(scope.channel, scope.channel + scope.channels):
            agreeing += votes.agrees[channel, split]
            straying += votes.strays[channel, split]


@kernel
def fill_profile(votes: Votes, scope: Scope, out: Floats) -> None:
    """Score every split that leaves the margin on both sides."""
    low = scope.start + scope.margin
    confusion = confusion_at(votes, scope, low)
    _scan(votes, scope, low, low + len(out), confusion.left_correct, confusion.right_wrong, out)


@kernel
def profile_scratch(span: int) -> int:
    """How many floats :func:`best_split` works in, for so many rows. They fill cache lines."""
    return 8 * (span // (2 * STRETCH) + 2) + STRETCH


@kernel
def best_split(
    votes: Votes, scope: Scope, test: Test, least_z: float, recent: int, scratch: Floats
) -> int:
    """The first split with the top score, or -1 if no split's statistic can reach ``least_z``.

    Counts at the ends of each stretch of splits bound the scores and statistics inside it, so
    only the stretches that could hold the peak are scored split by split.
    """
    low, high = scope.start + scope.margin, scope.stop - scope.width - scope.margin + 1
    stretches = (high - low + STRETCH - 1) // STRETCH
    n = stretches + 1
    agrees, strays, falls = scratch[:n], scratch[n : 2 * n], scratch[2 * n : 3 * n]
    bounds, scores = scratch[3 * n : 4 * n], scratch[4 * n :]
    counted = agreeing = straying = 0
    for stretch in range(n):
        split = min(low + stretch * STRETCH, high)
        if split - counted == STRETCH:  # A constant length needs no loop.
            agreed, strayed, falls[stretch] = _count(votes, scope, counted, STRETCH)
        else:
            agreed, strayed, falls[stretch] = _count(votes, scope, counted, split - counted)
        agrees[stretch] = agreeing = agreeing + agreed
        strays[stretch] = straying = straying + strayed
        counted = split

    n_rows = (scope.stop - scope.start - scope.width) * scope.votes
    unit = 1.0 if test.resampling == NONE else test.sample_size / n_rows
    reachable, attained = test.resampling == RANDOM, 0.0
    for stretch in range(stretches):
        split = low + stretch * STRETCH
        here = _confusion(scope, split, agrees[stretch], strays[stretch])
        n_left = here.left_correct + here.left_wrong
        most, fewest = agrees[stretch + 1], max(strays[stretch] + falls[stretch + 1], 0.0)
        hope = Confusion(most, max(n_left - most, 0.0), n_rows - n_left - fewest, fewest)
        bounds[stretch] = score_of(hope, scope.score)
        attained = max(attained, score_of(here, scope.score))
        difference = min(most / n_left, 1.0) - fewest / (n_rows - n_left)
        evenest = min(max(n_rows / 2, n_left), n_left + STRETCH * scope.votes)
        shortest = n_rows - n_left - STRETCH * scope.votes
        if test.resampling != NONE and max(2 * shortest, 0) < recent < n_rows:
            evenest = n_rows * max(1 - (n_rows - n_left) / recent, 0.5)
        if rank_sum(difference, evenest * unit, (n_rows - evenest) * unit) >= least_z - 1e-9:
            reachable = True
    if not reachable:
        return -1

    best, top = -1, -1.0
    for stretch in range(stretches):
        if bounds[stretch] >= max(attained, top) - 1e-12:
            split = low + stretch * STRETCH
            end = min(split + STRETCH, high)
            _scan(votes, scope, split, end, agrees[stretch], strays[stretch], scores)
            for step in range(end - split):
                if scores[step] > top:
                    best, top = split + step, scores[step]
    return best


@kernel
def separation(votes: Votes, scope: Scope, split: int) -> float:
    """How much more often left rows are voted left than right rows are."""
    left, left_wrong, right, right_wrong = confusion_at(votes, scope, split)
    return left / (left + left_wrong) - right_wrong / (right + right_wrong)
