"""From the sweep's candidate pairs to the lists.

They are taken a batch at a time. Their exact comparisons then wait for no branch, and overlap.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.jit import Floats, inline
from ...kernels.vectors import LANES, deinterleave_bits, load, lowest_bit, nonzero
from ...samples import STRIDE
from ..votes import KnnConfig
from .lists import Knn, insert, insert_counted, similarity_of, threshold_of
from .rounded import CHUNK, Extent

# The sweep takes older rows in groups of this many, and ends a batch after the group that brings
# it to about so many candidates. More would leave the new rows' thresholds too low for too long.
GROUP, BATCH = 8, 16
_MOST_PAIRS = GROUP * (BATCH + STRIDE)
NEW_ROWS_LENGTH = STRIDE + CHUNK + 3 * _MOST_PAIRS

Bits = NDArray[np.uint32]


class NewRows(NamedTuple):
    """The new rows, and their batch of candidates. The arrays are scratch."""

    first: int
    stop: int
    extent: Extent
    thresholds: Floats  # By lane: what a pair must exceed to stay in that row's list.
    pairs: Bits  # By row of the chunk: an interleaved bit for each lane that is a candidate.
    lanes: NDArray[np.int64]  # These three are by candidate.
    others: NDArray[np.int64]
    values: Floats


@inline
def new_rows_in(space: Floats, first: int, stop: int, extent: Extent) -> NewRows:
    """Lay out the arrays in ``NEW_ROWS_LENGTH`` floats."""
    thresholds, pairs = space[:STRIDE], space[STRIDE : STRIDE + CHUNK].view(np.uint32)
    by_pair = space[STRIDE + CHUNK : NEW_ROWS_LENGTH].reshape(3, _MOST_PAIRS)
    lanes, others = by_pair[0].view(np.int64), by_pair[1].view(np.int64)
    return NewRows(first, stop, extent, thresholds, pairs, lanes, others, by_pair[2])


@inline
def list_pairs(config: KnnConfig, new_rows: NewRows, chunk: int, start: int, stop: int) -> int:
    """List and count the candidates of some rows of the chunk that begins at slot ``chunk``."""
    count = 0
    for block in range(start, stop, LANES):
        rows = nonzero(load(new_rows.pairs, block)) & (1 << min(stop - block, LANES)) - 1
        while rows:
            row = block + lowest_bit(rows)
            rows &= rows - 1
            lanes = deinterleave_bits(new_rows.pairs[np.uint64(row)])
            while lanes:
                lane, pair = lowest_bit(lanes), np.uint64(count)
                lanes &= lanes - 1
                new_rows.lanes[pair], new_rows.others[pair] = lane, chunk + row
                apart = new_rows.first + lane - (chunk + row)
                count += (config.exclusion <= apart) & (apart < config.span)
    return count


@inline
def compare_pairs(knn: Knn, config: KnnConfig, new_rows: NewRows, count: int) -> None:
    """Find the exact similarities of the listed candidates."""
    for pair in range(count):
        row = new_rows.first + new_rows.lanes[pair]
        new_rows.values[pair] = similarity_of(knn, config, row, new_rows.others[pair])


@inline
def enter_pair(knn: Knn, config: KnnConfig, new_rows: NewRows, pair: int) -> None:
    """Enter a pair in the list of each of its rows whose threshold it exceeds."""
    lane, other = new_rows.lanes[pair], new_rows.others[pair]
    row, own, value = new_rows.first + lane, np.uint64(lane), np.float32(new_rows.values[pair])
    if value > new_rows.thresholds[own]:
        insert(knn, config, row, other, value)
        new_rows.thresholds[own] = max(new_rows.thresholds[own], threshold_of(knn, config, row))
    if not value > threshold_of(knn, config, other):
        return
    if other < new_rows.first:
        insert_counted(knn, config, other, row, value)
    else:
        insert(knn, config, other, row, value)
