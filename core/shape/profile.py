"""The classification score profile, and the search for its peak."""

from typing import NamedTuple

import numpy as np

from ..kernels.jit import Floats, inline, kernel
from .significance import NONE, RANDOM, Confusion, Test, rank_sum
from .votes import KnnConfig, Votes

F1, ACCURACY = range(2)
SCORES = {"f1": F1, "accuracy": ACCURACY}
# A *stretch* is this many splits, which share one upper bound on their score.
STRETCH = 64


class VoteRange(NamedTuple):
    """The votes to score: those of some adjacent channels, pooled, on a range of rows."""

    channel: int  # The first.
    channels: int
    start: int
    stop: int
    width: int
    margin: int  # The fewest rows on either side of a split.
    score: int
    votes: int  # On each row, over all the channels.


@kernel
def vote_range(
    config: KnnConfig, channel: int, count: int, start: int, stop: int, margin: int, score: int
) -> VoteRange:
    """The pooled votes of ``count`` channels, on the rows in these slots."""
    votes = count * (1 if config.majority else config.k)
    return VoteRange(channel, count, start, stop, config.width, margin, score, votes)


@inline
def score_of(confusion: Confusion, score: int) -> float:
    """Macro F1 or macro accuracy. Either rises with correct votes and falls with wrong ones."""
    left, left_wrong, right, right_wrong = confusion
    if score == ACCURACY:
        return (left / (left + left_wrong) + right / (right + right_wrong)) / 2
    wrong = left_wrong + right_wrong
    return left / (2 * left + wrong) + right / (2 * right + wrong)


@inline
def _count(votes: Votes, tested: VoteRange, low: int, length: int) -> tuple[int, int, int]:
    """Over some slots, the sums of both histograms, and of the second's negative counts alone."""
    number = votes.left_correct.dtype.type  # The narrower the sums, the more fit in a register.
    correct = wrong = negative = 0
    for channel in range(tested.channel, tested.channel + tested.channels):
        left, right = votes.left_correct[np.uint64(channel)], votes.right_wrong[np.uint64(channel)]
        lefts = rights = drops = number(0)
        for step in range(length):
            slot = np.uint64(low + step)
            lefts, rights = number(lefts + left[slot]), number(rights + right[slot])
            drops = number(drops + min(right[slot], number(0)))
        correct, wrong = correct + int(lefts), wrong + int(rights)
        negative += int(drops)
    return correct, wrong, negative


@inline
def _confusion(tested: VoteRange, split: int, correct: float, wrong: float) -> Confusion:
    n_left = (split - tested.start) * tested.votes
    n_right = (tested.stop - split - tested.width) * tested.votes
    return Confusion(correct, n_left - correct, n_right - wrong, wrong)


@inline
def confusion_at(votes: Votes, tested: VoteRange, split: int) -> Confusion:
    """The confusion matrix of one split."""
    correct, wrong, _ = _count(votes, tested, 0, split)
    return _confusion(tested, split, float(correct), float(wrong))


@inline
def _scan(
    votes: Votes, tested: VoteRange, low: int, correct: float, wrong: float, out: Floats
) -> None:
    """Fill ``out`` with the scores of the splits from ``low`` on, given the counts there."""
    for split in range(low, low + len(out)):
        out[split - low] = score_of(_confusion(tested, split, correct, wrong), tested.score)
        for channel in range(tested.channel, tested.channel + tested.channels):
            correct += votes.left_correct[channel, split]
            wrong += votes.right_wrong[channel, split]


@kernel
def fill_profile(votes: Votes, tested: VoteRange, out: Floats) -> None:
    """Score every split that leaves the margin on both sides."""
    low = tested.start + tested.margin
    confusion = confusion_at(votes, tested, low)
    _scan(votes, tested, low, confusion.left_correct, confusion.right_wrong, out)


@kernel
def profile_scratch(span: int) -> int:
    """How many floats :func:`best_split` works in, for so many rows. They fill cache lines."""
    return 8 * (span // (2 * STRETCH) + 2) + STRETCH


@kernel
def best_split(
    votes: Votes, tested: VoteRange, test: Test, least_z: float, recent: int, scratch: Floats
) -> int:
    """The first split with the top score, or -1 if no split's statistic can reach ``least_z``.

    Counts at the ends of each stretch of splits bound the scores and statistics inside it, so
    only the stretches that could hold the peak are scored split by split.
    """
    low, high = tested.start + tested.margin, tested.stop - tested.width - tested.margin + 1
    stretches = (high - low + STRETCH - 1) // STRETCH
    n = stretches + 1
    corrects, wrongs, negatives = scratch[:n], scratch[n : 2 * n], scratch[2 * n : 3 * n]
    bounds, scores = scratch[3 * n : 4 * n], scratch[4 * n :]
    counted = correct = wrong = 0
    for stretch in range(n):
        split = min(low + stretch * STRETCH, high)
        if split - counted == STRETCH:  # A constant length needs no loop.
            lefts, rights, negatives[stretch] = _count(votes, tested, counted, STRETCH)
        else:
            lefts, rights, negatives[stretch] = _count(votes, tested, counted, split - counted)
        corrects[stretch] = correct = correct + lefts
        wrongs[stretch] = wrong = wrong + rights
        counted = split

    n_rows = (tested.stop - tested.start - tested.width) * tested.votes
    unit = 1.0 if test.resampling == NONE else test.sample_size / n_rows
    reachable, attained = test.resampling == RANDOM, 0.0
    for stretch in range(stretches):
        split = low + stretch * STRETCH
        here = _confusion(tested, split, corrects[stretch], wrongs[stretch])
        n_left = here.left_correct + here.left_wrong
        most, fewest = corrects[stretch + 1], max(wrongs[stretch] + negatives[stretch + 1], 0.0)
        best_case = Confusion(most, max(n_left - most, 0.0), n_rows - n_left - fewest, fewest)
        bounds[stretch] = score_of(best_case, tested.score)
        attained = max(attained, score_of(here, tested.score))
        difference = min(most / n_left, 1.0) - fewest / (n_rows - n_left)
        evenest = min(max(n_rows / 2, n_left), n_left + STRETCH * tested.votes)
        shortest = n_rows - n_left - STRETCH * tested.votes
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
            _scan(votes, tested, split, corrects[stretch], wrongs[stretch], scores[: end - split])
            for step in range(end - split):
                if scores[step] > top:
                    best, top = split + step, scores[step]
    return best


@kernel
def separation(votes: Votes, tested: VoteRange, split: int) -> float:
    """How much more often left rows are voted left than right rows are."""
    left, left_wrong, right, right_wrong = confusion_at(votes, tested, split)
    return left / (left + left_wrong) - right_wrong / (right + right_wrong)
