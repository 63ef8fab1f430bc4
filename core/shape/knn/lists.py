"""Each row's *list* of its k best neighbours, and the votes that follow from it.

A row's *bar* is the similarity that a pair must exceed to enter its list.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.jit import Floats, inline
from ..votes import Geometry, Votes, tally, tally_row, votes_in
from .similarity import compare, is_distance, is_flat


class Knn(NamedTuple):
    """Arrays by channel and slot, or in one channel by slot alone."""

    samples: Floats
    flat: NDArray[np.bool_]
    similarities: NDArray[np.float32]  # Those of ``votes.neighbours``, in the same shape.
    votes: Votes


@inline
def knn_in(knn: Knn, channel: int) -> Knn:
    """The arrays of one channel."""
    votes = votes_in(knn.votes, channel)
    return Knn(knn.samples[channel], knn.flat[channel], knn.similarities[channel], votes)


@inline
def similarity_of(knn: Knn, geometry: Geometry, row: int, other: int) -> np.float32:
    """The similarity of two rows, as the lists hold it."""
    value = compare(knn.samples, row, other, geometry.width, geometry.similarity)
    return min(value, np.float32(geometry.ceiling))


@inline
def top_of(geometry: Geometry) -> np.float32:
    """No pair is more alike than this."""
    return np.float32(min(geometry.ceiling, 0.0 if is_distance(geometry.similarity) else 1.0))


@inline
def bar_of(knn: Knn, geometry: Geometry, row: int) -> np.float32:
    """The worst similarity in a row's list."""
    bar: np.float32 = knn.similarities[np.uint64(geometry.k - 1), np.uint64(row)]
    return bar


@inline
def open_list(knn: Knn, geometry: Geometry, row: int, start: int) -> None:
    """Give a new row an empty list. ``start`` is the oldest row in use."""
    knn.flat[row] = is_flat(knn.samples, row, geometry.width)
    for rank in range(geometry.k):
        knn.votes.neighbours[rank, row] = start - 1
        knn.similarities[rank, row] = -np.inf


@inline
def guess_bar(knn: Knn, geometry: Geometry, row: int, first: int, start: int) -> float:
    """A bar that k rows are known to pass: the successors of the neighbours of ``first - 1``."""
    bar = np.inf
    for rank in range(geometry.k):
        guess = knn.votes.neighbours[rank, first - 1]
        other = guess + row - first + 1
        in_reach = row - geometry.span < other <= row - geometry.exclusion
        if first == start or guess < start or not in_reach:
            return -np.inf
        bar = min(bar, float(similarity_of(knn, geometry, row, other)))
    return bar - 2.0**-22 * abs(bar) - 1e-44  # Ties with it must pass too.


@inline
def insert(knn: Knn, geometry: Geometry, row: int, neighbour: int, value: np.float32) -> int:
    """Enter a neighbour that exceeds a row's bar. Returns the one that drops out."""
    similarities, neighbours = knn.similarities, knn.votes.neighbours
    slot, rank, one = np.uint64(row), np.uint64(geometry.k - 1), np.uint64(1)
    dropped = int(neighbours[rank, slot])
    # Ties go to the older row; otherwise an exactly periodic signal splits anywhere.
    while rank and value > similarities[rank - one, slot]:
        similarities[rank, slot] = similarities[rank - one, slot]
        neighbours[rank, slot] = neighbours[rank - one, slot]
        rank -= one
    similarities[rank, slot], neighbours[rank, slot] = value, neighbour
    return dropped


@inline
def insert_counted(
    knn: Knn, geometry: Geometry, row: int, neighbour: int, value: np.float32
) -> None:
    """As :func:`insert`, for a row whose votes are in the histograms."""
    if geometry.majority:
        tally_row(knn.votes, geometry, row, -1)
    dropped = insert(knn, geometry, row, neighbour, value)
    if geometry.majority:
        tally_row(knn.votes, geometry, row, 1)
    else:
        tally(knn.votes, geometry.width, row, dropped, -1)
        tally(knn.votes, geometry.width, row, neighbour, 1)
