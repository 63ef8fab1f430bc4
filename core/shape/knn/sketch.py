"""A *sketch* is a rounded copy of some adjacent rows, with what the sweep needs to know of each.

Its samples are moved and scaled to lie between -1 and 1. So float32 can hold any signal, and
rounding error has a bound that depends on the width alone. A sketch lives in scratch, and nothing
is kept of it.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.jit import Floats, called, inline
from ...kernels.lanes import (
    LANES,
    Lanes,
    fill,
    fill_like,
    greatest,
    highest,
    last,
    least,
    load,
    lowest,
    multiply_add,
    running_total,
    shift_in,
    store,
)
from .similarity import DISTANCE_NOISE, PEARSON, is_distance

# The most rows in a sketch.
CHUNK = 512
# A size is never 0, since an infinite bar times 0 would be no number.
_LEAST_SIZE = 1e-15

Rounded = NDArray[np.floating[Any]]


class Sketch(NamedTuple):
    """Arrays of float32 or float64, by row. Row 0 is the one before those that are compared."""

    samples: Rounded
    sums: Rounded  # Of each row's samples.
    # What a similarity is relative to: the norm for Pearson, and otherwise half the energy. For a
    # distance, that is the energy about 0.
    sizes: Rounded
    bars: Rounded
    dots: Rounded  # With row 0 of the other sketch, and with the margin added.


class Frame(NamedTuple):
    """A sketch holds ``(sample - centre) * scale``."""

    centre: float
    scale: float


@inline
def sketch_length(width: int) -> int:
    """The elements of one sketch's arrays, in all."""
    return 5 * ((CHUNK + width) // LANES + 3) * LANES


@inline
def sketch_in(space: Rounded, number: int, width: int) -> Sketch:
    """Lay out one of several sketches."""
    n = sketch_length(width) // 5
    own = space[5 * n * number :]
    return Sketch(own[:n], own[n : 2 * n], own[2 * n : 3 * n], own[3 * n : 4 * n], own[4 * n :])


@inline
def margin_of(sketch: Sketch, width: int) -> float:
    """A bound on the rounding error of all the terms in the sweep's test of a pair.

    In units of one rounding, a dot product is off by at most width²/2 at first, and by a width
    more for each lane. The rest is for the sums, which are differences of running totals.
    """
    unit = 2.0**-24 if sketch.samples.itemsize == 4 else 2.0**-50
    return unit * (width * (width + 128) + 16 * CHUNK)


@called
def extent(samples: Floats, start: int, stop: int) -> tuple[float, float]:
    """The lowest and the highest of some samples."""
    lows = highs = fill(samples[start])
    for slot in range(start, stop, LANES) if stop - start >= LANES else range(0):
        some = load(samples, min(slot, stop - LANES))
        lows, highs = least(lows, some), greatest(highs, some)
    for slot in range(start, stop) if stop - start < LANES else range(0):
        lows, highs = least(lows, samples[slot]), greatest(highs, samples[slot])
    return lowest(lows), highest(highs)


@inline
def frames_of(
    old: tuple[float, float], new: tuple[float, float], similarity: int
) -> tuple[Frame, Frame]:
    """For two extents. The frames share their scale, and for a distance also their centre."""
    if is_distance(similarity):
        old = new = min(old[0], new[0]), max(old[1], new[1])
    scale = 2 / max(old[1] - old[0], new[1] - new[0], 1e-150)
    return Frame((old[0] + old[1]) / 2, scale), Frame((new[0] + new[1]) / 2, scale)


@called
def draw(
    sketch: Sketch, samples: Floats, flat: NDArray[np.bool_], frame: Frame, similarity: int
) -> None:
    """Fill in the samples, sums and sizes of the rows that have an element in ``flat``."""
    rows, width = len(flat), len(samples) - len(flat) + 1
    for slot in range(len(samples)):
        sketch.samples[slot] = (samples[slot] - frame.centre) * frame.scale
    _sum_rows(sketch, rows, width)
    sums, sizes, number = sketch.sums, sketch.sizes, sketch.sizes.dtype.type
    share, margin, floor = number(1 / width), number(margin_of(sketch, width)), number(_LEAST_SIZE)
    if is_distance(similarity):
        for row in range(rows):
            sizes[row] *= number(0.5 - DISTANCE_NOISE)
    elif similarity == PEARSON:
        for row in range(rows):
            norm = np.sqrt(max(sizes[row] - sums[row] * sums[row] * share - margin, floor * floor))
            sizes[row] = number(np.inf) if flat[row] else norm
    else:
        for row in range(rows):
            half = max((sizes[row] - sums[row] * sums[row] * share) * number(0.5), floor)
            sizes[row] = number(np.inf) if flat[row] else half


@inline
def _sum_rows(sketch: Sketch, rows: int, width: int) -> None:
    """Put each row's sum into ``sums``, and its sum of squares into ``sizes``."""
    samples, sums, squares, _, _ = sketch
    before = squares_before = fill_like(load(samples, 0), 0)
    for slot in range(0, rows + width, LANES):
        some = load(samples, slot)
        totals, square_totals = running_total(some), running_total(some * some)
        store(sums, slot, shift_in(0, totals) + before)
        store(squares, slot, shift_in(0, square_totals) + squares_before)
        before, squares_before = before + last(totals), squares_before + last(square_totals)
    for row in range(0, rows, LANES):
        store(sums, row, load(sums, row + width) - load(sums, row))
        store(squares, row, load(squares, row + width) - load(squares, row))


@inline
def dots_with(sketch: Sketch, row: int, other: Sketch, width: int) -> Lanes:
    """The dot products of ``LANES`` rows with the other sketch's row 0, plus the margin."""
    dots = fill_like(load(sketch.samples, row), margin_of(sketch, width))
    for step in range(width):
        dots = multiply_add(load(sketch.samples, row + step), other.samples[np.uint64(step)], dots)
    return dots
