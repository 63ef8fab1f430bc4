"""The *sweep* compares a stride of new rows with all the older ones.

Each new row has a lane, which holds its dot product with one older row. From one older row to the
next, the products move up one lane along their diagonals, at the same cost for any width. They come
from sketches and have a margin added, so they only say which pairs *might* pass the bar of either
row. Such a pair is a *hit*. Hits are rare, and each is compared exactly, so no list depends on how
the sweep rounds. docs/architecture.md has a diagram.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...engine.window import STRIDE
from ...kernels.jit import Floats, inline
from ...kernels.lanes import (
    LANES,
    Lanes,
    above,
    least,
    load,
    lowest_bit,
    multiply_add,
    shift_in,
    store,
)
from ..votes import Geometry, tally_row
from .lists import Knn, bar_of, guess_bar, insert, insert_counted, open_list, similarity_of, top_of
from .similarity import CONCORDANCE, EUCLIDEAN, PEARSON, is_distance
from .sketch import (
    CHUNK,
    Rounded,
    Sketch,
    dots_with,
    draw,
    extent,
    frames_of,
    sketch_in,
    sketch_length,
)

# After so many hits in one chunk that enter no list, float32 is too coarse for the signal.
_PATIENCE = 128


class _Arrivals(NamedTuple):
    """The new rows."""

    first: int
    stop: int
    guesses: Floats  # For each, a bar that its list is known to reach.
    extent: tuple[float, float]  # Of their samples.


def sweep_scratch(width: int) -> int:
    """How many floats :func:`advance` works in."""
    return STRIDE + 10 * (CHUNK + width + 3 * LANES)


@inline
def advance(
    knn: Knn, geometry: Geometry, start: int, first: int, stop: int, scratch: Floats
) -> None:
    """Add one channel's rows from ``first`` to ``stop``, at most ``STRIDE`` of them.

    Rows are slots. ``start`` is the oldest row in use before the call. Rows that leave the window
    take their votes with them.
    """
    width, guesses, space = geometry.width, scratch[:STRIDE], scratch[STRIDE:]
    for row in range(first, stop):
        open_list(knn, geometry, row, start)
        guesses[row - first] = guess_bar(knn, geometry, row, first, start)
    arrivals = _Arrivals(first, stop, guesses, extent(knn.samples, first - 1, stop + width - 1))
    singles = space[: sketch_length(width)].view(np.float32)
    other, end = start, stop - geometry.exclusion
    patient = True
    while other < end:
        until = min(other + CHUNK, end)
        if patient:
            other = _sweep(knn, geometry, arrivals, other, until, singles, _PATIENCE)
            patient = other == until
        else:
            other = _sweep(knn, geometry, arrivals, other, until, space, CHUNK * STRIDE)
    for row in range(first, stop):
        tally_row(knn.votes, geometry, row, 1)
    for row in range(start, stop - geometry.span):
        tally_row(knn.votes, geometry, row, -1)


@inline
def _sweep(
    knn: Knn,
    geometry: Geometry,
    arrivals: _Arrivals,
    start: int,
    stop: int,
    space: Rounded,
    patience: int,
) -> int:
    """Compare the new rows with a *chunk* of older ones. Returns how far its patience lasted."""
    width, similarity = geometry.width, geometry.similarity
    old, new = sketch_in(space, 0, width), sketch_in(space, 1, width)
    unit = _draw_both(knn, geometry, arrivals, start, stop, old, new)
    dots, row, rows = dots_with(new, 1, old, width), 0, stop - start
    while row < rows and patience >= 0:
        # A constant similarity gives each one a loop of its own, with no branch in it.
        if similarity == CONCORDANCE:
            row, dots, hits = _next_hits(old, new, width, CONCORDANCE, row, rows, dots)
        elif similarity == PEARSON:
            row, dots, hits = _next_hits(old, new, width, PEARSON, row, rows, dots)
        else:  # CID is never above this.
            row, dots, hits = _next_hits(old, new, width, EUCLIDEAN, row, rows, dots)
        patience -= _settle(knn, geometry, arrivals, start + row - 1, hits, new, unit)
    return start + row


@inline
def _draw_both(
    knn: Knn,
    geometry: Geometry,
    arrivals: _Arrivals,
    start: int,
    stop: int,
    old: Sketch,
    new: Sketch,
) -> float:
    """Sketch a chunk and the new rows. Returns what a similarity of 1 is in their bars."""
    width, similarity, first, end = geometry.width, geometry.similarity, arrivals[0], arrivals[1]
    samples, flat, top = knn.samples, knn.flat, top_of(geometry)
    old_extent = extent(samples, start - 1, stop + width - 1)
    old_frame, new_frame = frames_of(old_extent, arrivals.extent, similarity)
    draw(old, samples[start - 1 : stop + width - 1], flat[start - 1 : stop], old_frame, similarity)
    draw(new, samples[first - 1 : end + width - 1], flat[first - 1 : end], new_frame, similarity)
    unit = old_frame.scale**2 / 2 if is_distance(similarity) else 1.0
    bars, drawn = knn.similarities[geometry.k - 1][start:stop], old.bars[1:]
    for row in range(len(bars)):
        drawn[row] = _rounded_bar(bars[row], top, unit)
    for lane in range(end - first):
        bar = max(bar_of(knn, geometry, first + lane), arrivals.guesses[lane])
        new.bars[lane + 1] = _rounded_bar(bar, top, unit)
    for lane in range(end - first, LANES):
        new.sizes[lane + 1] = np.nan  # A lane without a row has no hits.
    for row in range(0, stop - start, LANES):
        store(old.dots, row, dots_with(old, row, new, width))
    return unit


@inline
def _rounded_bar(bar: float, top: np.float32, unit: float) -> float:
    if bar >= top:
        return np.inf
    # Sizes may be too small, which is the safe side only of a correlation above 0.
    return -np.inf if bar < 0 < top else bar * unit


@inline
def _next_hits(
    old: Sketch, new: Sketch, width: int, similarity: int, row: int, rows: int, dots: Lanes
) -> tuple[int, Lanes, int]:
    """Go on from an older row to the next with hits. Returns it, its dots, and a bit a hit."""
    leaving, entering = load(new.samples, 0) * -1, load(new.samples, width)
    means, sizes, bars = load(new.sums, 1) * (1 / width), load(new.sizes, 1), load(new.bars, 1)
    hits = 0
    while row < rows and not hits:
        before, here = np.uint64(row), np.uint64(row + 1)  # Unsigned: no wrap-around checks.
        change = leaving * old.samples[before]
        change = multiply_add(entering, old.samples[np.uint64(row + width)], change)
        dots = shift_in(old.dots[before], dots) + change
        bar = least(bars, old.bars[here])
        if similarity == CONCORDANCE:
            needed = multiply_add(sizes + old.sizes[here], bar, means * old.sums[here])
        elif similarity == PEARSON:
            needed = multiply_add(sizes * old.sizes[here], bar, means * old.sums[here])
        else:
            needed = sizes + old.sizes[here] + bar
        hits = above(dots, needed)
        row += 1
    return row, dots, hits


@inline
def _settle(
    knn: Knn,
    geometry: Geometry,
    arrivals: _Arrivals,
    other: int,
    hits: int,
    new: Sketch,
    unit: float,
) -> int:
    """Enter an older row's hits in the lists whose bars they pass. Returns how many pass none."""
    misses = 0
    while hits:
        lane = lowest_bit(hits)
        hits &= hits - 1
        row, guess = arrivals.first + lane, arrivals.guesses[np.uint64(lane)]
        if not geometry.exclusion <= row - other < geometry.span:
            continue
        value, missed = similarity_of(knn, geometry, row, other), True
        if value > max(bar_of(knn, geometry, row), guess):
            insert(knn, geometry, row, other, value)
            bar, missed = max(bar_of(knn, geometry, row), guess), False
            new.bars[np.uint64(lane + 1)] = _rounded_bar(bar, top_of(geometry), unit)
        if not value > bar_of(knn, geometry, other):
            misses += missed
        elif other < arrivals.first:
            insert_counted(knn, geometry, other, row, value)
        else:
            insert(knn, geometry, other, row, value)
    return misses
