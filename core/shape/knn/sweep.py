"""The *sweep* compares a stride of new rows with all the older ones, a *chunk* at a time.

Each new row has a lane, which holds its covariance with one older row. From one older row to the
next, the covariances move up one lane along their diagonals, at the same cost for any width. They
come from sketches and have a margin added, so they only say which pairs *might* pass the bar of
either row. Such a pair is a *hit*. Hits are rare, and each is compared exactly, so no list depends
on how the sweep rounds. docs/architecture.md has a diagram.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.jit import Floats, called, inline
from ...kernels.lanes import (
    LANES,
    Lanes,
    above,
    count_bits,
    least,
    least_by_bits,
    load,
    multiply_add,
    shift_in_woven,
    weave,
)
from ..votes import Geometry, tally_row
from .hits import (
    ARRIVALS_LENGTH,
    BATCH,
    GROUP,
    Arrivals,
    Bits,
    arrivals_in,
    compare_hits,
    enter_hit,
    list_hits,
)
from .lists import Knn, guess_bar, open_list, top_of
from .shelves import provide, shelf_for, shelf_length
from .similarity import CID, CONCORDANCE, EUCLIDEAN, PEARSON, is_distance
from .sketch import (
    CHUNK,
    Rounded,
    Sketch,
    draw,
    draw_covariances,
    extent_of,
    first_covariances,
    new_frame,
    sketch_in,
)

# After so many hits in a chunk that only the margin made, its sketch is too coarse.
_PATIENCE = 96
# Shelves of more floats than this would not stay in the processor's cache.
_MOST_SHELVED = 2**19


class _Space(NamedTuple):
    """For two sketches, as float32 or as float64."""

    label: Floats
    old: Rounded
    new: Rounded


def sweep_scratch(width: int, reused_rows: int) -> tuple[int, slice]:
    """How many floats :func:`advance` works in, and those that must be 0 when a call begins.

    If the call takes several strides, ``reused_rows`` is how many older rows each of them meets.
    """
    length, shelves = shelf_length(width), reused_rows // CHUNK + 3
    if not reused_rows or shelves * length > _MOST_SHELVED:
        shelves = 1
    total = ARRIVALS_LENGTH + (1 + shelves) * length
    return total, slice(ARRIVALS_LENGTH + length, total, length)


@inline
def advance(
    knn: Knn, geometry: Geometry, start: int, first: int, stop: int, scratch: Floats
) -> None:
    """Add one channel's rows from ``first`` to ``stop``, at most ``STRIDE`` of them.

    Rows are slots. ``start`` is the oldest row in use before the call. Rows that leave the window
    take their votes with them.
    """
    extent = extent_of(_rows(knn, first, stop, geometry.width)[0])
    arrivals, length = arrivals_in(scratch, first, stop, extent), shelf_length(geometry.width)
    own, shelves = scratch[ARRIVALS_LENGTH:][:length], scratch[ARRIVALS_LENGTH + length :]
    for row in range(first, stop):
        open_list(knn, geometry, row, start)
        arrivals.bars[row - first] = guess_bar(knn, geometry, row, first, start)
    # Where float32 has been too coarse, as on a very clean wave, float64 does the rest.
    other, end, coarse = start, stop - geometry.exclusion, False
    while other < end:
        until = min((other // CHUNK + 1) * CHUNK, end)
        label, shelf = shelf_for(shelves, knn.samples, other, geometry.width)
        singles = _Space(label, shelf.view(np.float32), own.view(np.float32))
        doubles = _Space(label, shelf, own)
        if not coarse:
            other = _sweep(knn, geometry, arrivals, other, until, singles)
            coarse = other < until
        if other < until:
            other = _sweep(knn, geometry, arrivals, other, until, doubles)
        while other < until:  # A glitch dwarfs the other samples. Short chunks leave it out.
            other = _sweep(knn, geometry, arrivals, other, min(other + LANES, until), doubles)
    for row in range(first, stop):
        tally_row(knn.votes, geometry, row, 1)
    for row in range(start, stop - geometry.span):
        tally_row(knn.votes, geometry, row, -1)


@called
def _sweep(
    knn: Knn, geometry: Geometry, arrivals: Arrivals, start: int, stop: int, space: _Space
) -> int:
    """Compare the new rows with a chunk. Returns how far it got before it lost patience."""
    width, similarity = geometry.width, geometry.similarity
    old, new, unit = _sketches(knn, geometry, arrivals, start, stop, space)
    covariances = weave(first_covariances(new, old, width))
    row, rows, misses = 0, stop - start, 0
    while row < rows and (misses < _PATIENCE or rows <= LANES):
        _draw_bars(new, arrivals.bars, geometry, unit)
        begun = row
        row, covariances = _find_hits(old, new, similarity, row, rows, covariances, arrivals.hits)
        count = list_hits(geometry, arrivals, start, begun, row)
        compare_hits(knn, geometry, arrivals, count)
        for hit in range(count):
            own, other = np.uint64(arrivals.lanes[hit]), np.uint64(arrivals.others[hit] - start)
            misses += arrivals.values[hit] * unit < min(new.bars[own], old.bars[other])
            enter_hit(knn, geometry, arrivals, hit)
    return start + row


@inline
def _sketches(
    knn: Knn, geometry: Geometry, arrivals: Arrivals, start: int, stop: int, space: _Space
) -> tuple[Sketch, Sketch, float]:
    """Of a chunk and of the new rows. Also returns what a similarity of 1 is in their bars."""
    width, similarity = geometry.width, geometry.similarity
    old, new = sketch_in(space.old, width), sketch_in(space.new, width)
    samples, flat = _rows(knn, start, stop, width)
    frame = provide(old, space.label, samples, flat, arrivals.extent, similarity)
    samples, flat = _rows(knn, arrivals.first, arrivals.stop, width)
    draw(new, samples, flat, new_frame(arrivals.extent, frame, similarity), similarity)
    for lane in range(arrivals.stop - arrivals.first, LANES):
        new.sizes[1 + lane] = np.nan  # A lane without a row has no hits.
    draw_covariances(old, stop - start, new, width)
    unit = 0.5 / frame.reach**2 if is_distance(similarity) else 1.0
    _draw_bars(old, knn.similarities[geometry.k - 1][start:stop], geometry, unit)
    return old, new, unit


@inline
def _rows(knn: Knn, start: int, stop: int, width: int) -> tuple[Floats, NDArray[np.bool_]]:
    """What :func:`draw` takes, for some rows and the one before them."""
    return knn.samples[start - 1 : stop + width - 1], knn.flat[start - 1 : stop]


@inline
def _draw_bars(sketch: Sketch, bars: Rounded, geometry: Geometry, unit: float) -> None:
    """A list that nothing can beat is closed, or a flat signal would be all hits."""
    number, top = sketch.bars.dtype.type, top_of(geometry)
    if is_distance(geometry.similarity):
        for row in range(len(bars)):
            sketch.bars[row] = np.inf if bars[row] >= top else bars[row] * unit
    else:
        # Sizes may be too small, which is the safe side only of a bar from 0 up. So a lower one
        # lets all pass, and is then the only value with a minus sign, as `least_by_bits` needs.
        for row in range(len(bars)):
            bar = number(-np.inf) if bars[row] < 0 else abs(number(bars[row]))
            sketch.bars[row] = number(np.inf) if bars[row] >= top else bar


@inline
def _find_hits(
    old: Sketch, new: Sketch, similarity: int, row: int, rows: int, covariances: Lanes, hits: Bits
) -> tuple[int, Lanes]:
    """A constant similarity gives each one a loop of its own, with no branch in it."""
    if similarity == CONCORDANCE:
        return _walk(old, new, CONCORDANCE, row, rows, covariances, hits)
    if similarity == PEARSON:
        return _walk(old, new, PEARSON, row, rows, covariances, hits)
    if similarity == EUCLIDEAN:
        return _walk(old, new, EUCLIDEAN, row, rows, covariances, hits)
    return _walk(old, new, CID, row, rows, covariances, hits)


@inline
def _walk(
    old: Sketch, new: Sketch, similarity: int, row: int, rows: int, covariances: Lanes, hits: Bits
) -> tuple[int, Lanes]:
    """Mark the hits of the chunk's rows, up to a batch of them. Returns where to go on from."""
    df, dg = weave(load(new.df, 1)), weave(load(new.dg, 1))
    sizes, bars = weave(load(new.sizes, 1)), weave(load(new.bars, 0))
    complexities, inverses = weave(load(new.complexities, 1)), weave(load(new.inverses, 1))
    found = 0
    while row < rows and found < BATCH:
        lanes = 0
        for step in range(GROUP):
            before = np.uint64(row + step)  # Unsigned: no wrap-around checks.
            here = before + np.uint64(1)
            change = multiply_add(df, old.dg[here], dg * old.df[here])
            covariances = shift_in_woven(old.covariances[before], covariances) + change
            if similarity == CONCORDANCE:
                needed = (sizes + old.sizes[here]) * least_by_bits(bars, old.bars[before])
            elif similarity == PEARSON:
                needed = sizes * old.sizes[here] * least_by_bits(bars, old.bars[before])
            elif similarity == EUCLIDEAN:
                needed = sizes + old.sizes[here] + least(bars, old.bars[before])
            else:
                ratio = least(complexities * old.inverses[here], inverses * old.complexities[here])
                needed = sizes + old.sizes[here] + least(bars, old.bars[before]) * least(ratio, 1)
            hits[before] = marked = above(covariances, needed)
            lanes |= marked
        row, found = row + GROUP, found + count_bits(lanes)
    return min(row, rows), covariances
