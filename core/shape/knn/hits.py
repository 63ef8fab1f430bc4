"""From the sweep's hits to the lists.

Hits are taken a batch at a time. Their exact comparisons then wait for no branch, and overlap.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...engine.window import STRIDE
from ...kernels.jit import Floats, inline
from ...kernels.lanes import LANES, load, lowest_bit, nonzero, unweave_bits
from ..votes import Geometry
from .lists import Knn, bar_of, insert, insert_counted, similarity_of
from .sketch import CHUNK, Extent

# The sweep takes older rows in *groups* of this many, and ends a batch after the group that brings
# it to about so many hits. More would leave the new rows' bars too low for too long.
GROUP, BATCH = 8, 16
_MOST_HITS = GROUP * (BATCH + STRIDE)
ARRIVALS_LENGTH = STRIDE + CHUNK + 3 * _MOST_HITS

Bits = NDArray[np.uint32]


class Arrivals(NamedTuple):
    """The new rows, and their batch of hits. The arrays are scratch."""

    first: int
    stop: int
    extent: Extent
    bars: Floats  # By lane: what a pair must exceed to stay in that row's list.
    hits: Bits  # By row of the chunk: a woven bit for each lane that is one.
    lanes: NDArray[np.int64]  # These three are by hit.
    others: NDArray[np.int64]
    values: Floats


@inline
def arrivals_in(space: Floats, first: int, stop: int, extent: Extent) -> Arrivals:
    """Lay out the arrays in ``ARRIVALS_LENGTH`` floats."""
    bars, hits = space[:STRIDE], space[STRIDE : STRIDE + CHUNK].view(np.uint32)
    by_hit = space[STRIDE + CHUNK : ARRIVALS_LENGTH].reshape(3, _MOST_HITS)
    lanes, others = by_hit[0].view(np.int64), by_hit[1].view(np.int64)
    return Arrivals(first, stop, extent, bars, hits, lanes, others, by_hit[2])


@inline
def list_hits(geometry: Geometry, arrivals: Arrivals, chunk: int, start: int, stop: int) -> int:
    """List the hits of some rows of the chunk that begins at slot ``chunk``, and count them."""
    count = 0
    for block in range(start, stop, LANES):
        rows = nonzero(load(arrivals.hits, block)) & (1 << min(stop - block, LANES)) - 1
        while rows:
            row = block + lowest_bit(rows)
            rows &= rows - 1
            lanes = unweave_bits(arrivals.hits[np.uint64(row)])
            while lanes:
                lane, hit = lowest_bit(lanes), np.uint64(count)
                lanes &= lanes - 1
                arrivals.lanes[hit], arrivals.others[hit] = lane, chunk + row
                apart = arrivals.first + lane - (chunk + row)
                count += (geometry.exclusion <= apart) & (apart < geometry.span)
    return count


@inline
def compare_hits(knn: Knn, geometry: Geometry, arrivals: Arrivals, count: int) -> None:
    """Find the exact similarities of the listed hits."""
    for hit in range(count):
        row = arrivals.first + arrivals.lanes[hit]
        arrivals.values[hit] = similarity_of(knn, geometry, row, arrivals.others[hit])


@inline
def enter_hit(knn: Knn, geometry: Geometry, arrivals: Arrivals, hit: int) -> None:
    """Enter a pair in the list of each of its rows whose bar it exceeds."""
    lane, other, value = arrivals.lanes[hit], arrivals.others[hit], np.float32(arrivals.values[hit])
    row, own = arrivals.first + lane, np.uint64(lane)
    if value > arrivals.bars[own]:
        insert(knn, geometry, row, other, value)
        arrivals.bars[own] = max(arrivals.bars[own], bar_of(knn, geometry, row))
    if not value > bar_of(knn, geometry, other):
        return
    if other < arrivals.first:
        insert_counted(knn, geometry, other, row, value)
    else:
        insert(knn, geometry, other, row, value)
