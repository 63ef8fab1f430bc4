"""The neighbours' votes, kept as histograms from which every split's confusion matrix follows.

At split s, rows before s are left and rows from s + width on are right. With odd k, a row is
voted left exactly when the median of its neighbours is below s. So:

- a left row is voted left at every s above max(row, median);
- a right row is voted left at every s from median + 1 to row - width.

Prefix sums over those bounds give the paper's Algorithm 3 without reverse neighbours.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .jit import Ints, inline, kernel


class Votes(NamedTuple):
    """Arrays by position. A count at p takes effect at the splits above p."""

    median: Ints
    agrees: Ints  # Left rows that start to be voted left.
    strays: Ints  # Right rows that start to be voted left.
    returns: Ints  # Strays that stop being right rows.


def new_votes(capacity: int) -> Votes:
    """Histograms with no row in them."""
    return Votes(*np.zeros((len(Votes._fields), capacity), np.int32))


@inline
def tally(votes: Votes, row: int, width: int, count: int) -> None:
    """Add a row's vote (count 1), or take it back (count -1)."""
    median = votes.median[row]
    votes.agrees[max(row, median)] += count
    if median < row - width:
        votes.strays[median] += count
        votes.returns[row - width] += count


@kernel
def tally_rows(votes: Votes, start: int, stop: int, width: int, count: int) -> None:
    """Add or take back the votes of a range of rows."""
    for row in range(start, stop):
        tally(votes, row, width, count)


@inline
def median_of(neighbours: Ints, first: int, k: int) -> int:
    """The median of ``neighbours[first : first + k]``."""
    if k == 3:
        a, b, c = neighbours[first], neighbours[first + 1], neighbours[first + 2]
        return int(max(min(a, b), min(max(a, b), c)))
    median = np.int32(2**31 - 1)
    for slot in range(first, first + k):
        at_most = 0
        for other in range(first, first + k):
            at_most += neighbours[other] <= neighbours[slot]
        if at_most > k // 2:
            median = min(median, neighbours[slot])
    return int(median)
