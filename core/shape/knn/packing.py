"""The lists as stored arrays.

A similarity follows from the samples of its two rows. So it is stored only where the neighbour has
expired, and computed again for the rest.
"""

import numpy as np
from numpy.typing import NDArray

from ...kernels.jit import kernel
from ...stored import Arrays, require
from ..votes import KnnConfig
from .lists import Knn, knn_in, similarity_of
from .similarity import is_flat


def pack(knn: Knn, config: KnnConfig, start: int, stop: int) -> Arrays:
    """The lists of the rows in these slots."""
    # Neighbours are counted from the row before the oldest, which stands for all expired ones.
    neighbours = np.maximum(knn.votes.neighbours[:, :, start:stop] - (start - 1), 0)
    expired = np.empty(neighbours.size + 1, "<f4")
    count = _gather_expired(knn, start, stop, expired)
    return {
        "lists": neighbours.astype("<u2" if config.span < 2**16 else "<u4"),
        "expired": expired[:count],
    }


def unpack(knn: Knn, config: KnnConfig, start: int, stop: int, arrays: Arrays) -> None:
    """Fill the lists of the rows in these slots with what :func:`pack` gave."""
    if "lists" not in arrays:
        arrays = _from_format_1(arrays)
    neighbours, expired = arrays["lists"], arrays["expired"]
    target = knn.votes.neighbours[:, :, start:stop]
    require(neighbours.shape == target.shape, "the lists have the wrong shape")
    inside = neighbours.dtype.kind == "u" and neighbours.max(initial=0) <= stop - start
    require(inside, "a neighbour lies outside the window")
    count = neighbours.size - np.count_nonzero(neighbours)
    require(expired.shape == (count,), "the similarities do not fit the lists")
    target[...] = neighbours
    target += start - 1
    _compare_again(knn, config, start, stop, expired.astype(np.float32))


def _from_format_1(arrays: Arrays) -> Arrays:
    """It has the lists by row and then by rank, and every similarity."""
    neighbours = arrays["neighbours"].transpose(0, 2, 1)
    similarities = arrays["similarities"].transpose(0, 2, 1)
    return {"lists": neighbours, "expired": similarities[neighbours == 0]}


@kernel
def _gather_expired(knn: Knn, start: int, stop: int, out: NDArray[np.float32]) -> int:
    count = 0
    for channel in range(len(knn.samples)):
        for rank in range(knn.similarities.shape[1]):
            neighbours = knn.votes.neighbours[channel, rank][start:stop]
            similarities = knn.similarities[channel, rank][start:stop]
            for row in range(len(neighbours)):
                out[np.uint64(count)] = similarities[row]  # Cheaper than a branch.
                count += neighbours[row] < start
    return count


@kernel
def _compare_again(
    channels: Knn, config: KnnConfig, start: int, stop: int, expired: NDArray[np.float32]
) -> None:
    count = 0
    for channel in range(len(channels.samples)):
        knn = knn_in(channels, channel)
        for rank in range(config.k):
            neighbours, similarities = knn.votes.neighbours[rank], knn.similarities[rank]
            for row in range(start, stop):
                if neighbours[row] >= start:
                    similarities[row] = similarity_of(knn, config, row, neighbours[row])
                else:
                    similarities[row] = expired[count]
                    count += 1
        for row in range(start, stop):
            if knn.similarities[0, row] <= 0:  # No other row can be flat.
                knn.flat[row] = is_flat(knn.samples, row, config.width)
