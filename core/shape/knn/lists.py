"""Each row's list of its k best neighbours, and the votes that follow from it.

A row's threshold is the similarity that a pair must exceed to enter its list.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.jit import Floats, inline
from ..votes import KnnConfig, Votes, tally, tally_row, votes_in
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
def similarity_of(knn: Knn, config: KnnConfig, row: int, other: int) -> np.float32:
    """The similarity of two rows, as the lists hold it."""
    value = compare(knn.samples, row, other, config.width, config.similarity)
    return min(value, np.float32(config.ceiling))


@inline
def top_of(config: KnnConfig) -> np.float32:
    """No pair is more alike than this."""
    return np.float32(min(config.ceiling, 0.0 if is_distance(config.similarity) else 1.0))


@inline
def threshold_of(knn: Knn, config: KnnConfig, row: int) -> np.float32:
    """The worst similarity in a row's list."""
    threshold: np.float32 = knn.similarities[np.uint64(config.k - 1), np.uint64(row)]
    return threshold


@inline
def open_list(knn: Knn, config: KnnConfig, row: int, start: int) -> None:
    """Give a new row an empty list. ``start`` is the oldest row in use."""
    knn.flat[row] = is_flat(knn.samples, row, config.width)
    for rank in range(config.k):
        knn.votes.neighbours[rank, row] = start - 1
        knn.similarities[rank, row] = -np.inf


@inline
def guess_threshold(knn: Knn, config: KnnConfig, row: int, first: int, start: int) -> float:
    """One that k rows are known to pass: the successors of the neighbours of ``first - 1``."""
    threshold = np.inf
    for rank in range(config.k):
        guess = knn.votes.neighbours[rank, first - 1]
        other = guess + row - first + 1
        in_reach = row - config.span < other <= row - config.exclusion
        if first == start or guess < start or not in_reach:
            return -np.inf
        threshold = min(threshold, float(similarity_of(knn, config, row, other)))
    return threshold - 2.0**-22 * abs(threshold) - 1e-44  # Ties with it must pass too.


@inline
def insert(knn: Knn, config: KnnConfig, row: int, neighbour: int, value: np.float32) -> int:
    """Enter a neighbour that exceeds a row's threshold. Returns the one that drops out."""
    similarities, neighbours = knn.similarities, knn.votes.neighbours
    slot, rank, one = np.uint64(row), np.uint64(config.k - 1), np.uint64(1)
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
    knn: Knn, config: KnnConfig, row: int, neighbour: int, value: np.float32
) -> None:
    """As :func:`insert`, for a row whose votes are in the histograms."""
    if config.majority:
        tally_row(knn.votes, config, row, -1)
    dropped = insert(knn, config, row, neighbour, value)
    if config.majority:
        tally_row(knn.votes, config, row, 1)
    else:
        tally(knn.votes, config.width, row, dropped, -1)
        tally(knn.votes, config.width, row, neighbour, 1)
