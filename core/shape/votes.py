"""The neighbours' votes, kept as histograms from which every split's confusion matrix follows.

At split s, rows before s are left and rows from s + width on are right. A vote names a row, and
says "left" exactly when that row is below s. So:

- a left row is voted left at every s above max(row, vote);
- a right row is voted left at every s from vote + 1 to row - width.

With odd k, the majority of a row's neighbours votes as their median does. Prefix sums over those
bounds then give the paper's Algorithm 3 without reverse neighbours. docs/kernels.md has a diagram.
"""

from typing import NamedTuple

import numpy as np

from ..kernels.jit import Ints, inline, kernel


class KnnConfig(NamedTuple):
    """Which rows are neighbours, and how they vote."""

    width: int
    exclusion: int  # The least distance between a row and its neighbours.
    span: int  # Rows in a full window.
    k: int
    similarity: int
    majority: bool  # A row has one vote, that of most neighbours, and not one per neighbour.
    ceiling: float  # Similarities above this are ties.


class Votes(NamedTuple):
    """Arrays by channel and slot, or in one channel by slot alone.

    A count at p takes effect at the splits above p.
    """

    # Also by rank, before the slot: the best first. A neighbour before the rows in use has
    # *expired*, and counts as left of every split.
    neighbours: Ints
    left_correct: Ints  # Votes on left rows that start to say left.
    # Votes on right rows that start to say left, less those whose rows stop being right rows.
    right_wrong: Ints


@inline
def votes_in(votes: Votes, channel: int) -> Votes:
    """The arrays of one channel."""
    return Votes(votes.neighbours[channel], votes.left_correct[channel], votes.right_wrong[channel])


@inline
def tally(votes: Votes, width: int, row: int, vote: int, count: int) -> None:
    """Add a vote on one channel's row (count 1), or take it back (count -1)."""
    votes.left_correct[np.uint64(max(row, vote))] += count  # Unsigned: no wrap-around checks.
    if vote < row - width:
        votes.right_wrong[np.uint64(vote)] += count
        votes.right_wrong[np.uint64(row - width)] -= count


@inline
def tally_row(votes: Votes, config: KnnConfig, row: int, count: int) -> None:
    """Add or take back all the votes on one channel's row."""
    neighbours = votes.neighbours[:, np.uint64(row)]
    if config.majority:
        tally(votes, config.width, row, _median(neighbours), count)
    else:
        for rank in range(config.k):
            tally(votes, config.width, row, int(neighbours[rank]), count)


@kernel
def tally_rows(votes: Votes, config: KnnConfig, start: int, stop: int, count: int) -> None:
    """Add or take back the votes on a range of rows, in every channel."""
    for channel in range(len(votes.left_correct)):
        own = votes_in(votes, channel)
        for row in range(start, stop):
            tally_row(own, config, row, count)


@inline
def _median(neighbours: Ints) -> int:
    k = len(neighbours)
    if k == 3:
        a, b, c = neighbours[0], neighbours[1], neighbours[2]
        return int(max(min(a, b), min(max(a, b), c)))
    median = 2**31
    for entry in range(k):
        at_most = 0
        for other in range(k):
            at_most += neighbours[other] <= neighbours[entry]
        if at_most > k // 2:
            median = min(median, neighbours[entry])
    return median
