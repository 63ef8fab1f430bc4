"""A *sketch* is a rounded copy of some adjacent rows, with what the sweep needs to know of each.

Its samples are moved and scaled to lie between -1 and 1. So float32 can hold any signal, and
rounding error has a bound that depends on the width alone. A sketch lives in scratch, so a stream
keeps nothing of it.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.jit import Floats, called, inline, kernel
from ...kernels.lanes import (
    LANES,
    MANY,
    REGISTER,
    Lanes,
    fill,
    fill_like,
    greatest,
    highest,
    last,
    least,
    load,
    load_many,
    lowest,
    multiply_add,
    root,
    running_total,
    slide,
    store,
)
from .similarity import CID, DISTANCE_NOISE, PEARSON, is_distance

# The most rows in a sketch.
CHUNK = 512
_SHORT = CHUNK + 2 * LANES  # Holds them, and what a vector reaches past them.
# A size is never 0, since an infinite bar times 0 would be no number.
_LEAST_SIZE = 1e-15

Rounded = NDArray[np.floating[Any]]


class Sketch(NamedTuple):
    """Arrays of float32 or float64, by row. Row 0 is the one before those that are compared."""

    df: Rounded  # These two are the terms of Zimmerman et al.'s recurrence.
    dg: Rounded
    bars: Rounded  # These begin with row 1.
    covariances: Rounded  # With row 0 of the other sketch, and with the margin added.
    # What a similarity is relative to: the norm for Pearson, and otherwise half the energy.
    sizes: Rounded
    means: Rounded  # 0 for a distance, which is the same about any centre.
    samples: Rounded
    complexities: Rounded  # The sum of squared steps, at most. Only CID has it, and its inverse.
    inverses: Rounded


class Extent(NamedTuple):
    """The lowest and the highest of some samples."""

    low: float
    high: float


class Frame(NamedTuple):
    """A sketch holds ``(sample - centre) / reach``."""

    centre: float
    reach: float


@kernel
def sketch_length(width: int) -> int:
    """The elements of one sketch's arrays, in all."""
    return 4 * _SHORT + 5 * (_SHORT + (width // LANES + 1) * LANES)


@inline
def sketch_in(space: Rounded, width: int) -> Sketch:
    """Lay out a sketch. What the sweep reads comes first, where one pointer finds it all."""
    length = (sketch_length(width) - 4 * _SHORT) // 5
    front = space[: 4 * _SHORT].reshape(4, _SHORT)
    back = space[4 * _SHORT : 4 * _SHORT + 5 * length].reshape(5, length)
    df, dg, bars, covariances = front[0], front[1], front[2], front[3]
    return Sketch(df, dg, bars, covariances, back[0], back[1], back[2], back[3], back[4])


@inline
def margin_of(sketch: Sketch, width: int) -> float:
    """A bound on the rounding error of all the terms in the sweep's test of a pair.

    In units of one rounding, a covariance is off by at most width²/2 at first, and by a width more
    for each lane. A row's sums are differences of running totals over the chunk. They are off by a
    few chunks, and so are the sizes. The means are off by that over the width, in every lane.
    """
    unit = 2.0**-24 if sketch.samples.itemsize == 4 else 2.0**-50
    return unit * (width * (width + 128) + CHUNK * (20 + 384 / width))


@called
def extent_of(samples: Floats) -> Extent:
    """Of one sample or more."""
    lows = highs = fill(samples[0])
    if len(samples) < LANES:
        for sample in samples:
            lows, highs = least(lows, sample), greatest(highs, sample)
    else:
        for slot in range(0, len(samples), LANES):
            some = load(samples, min(slot, len(samples) - LANES))
            lows, highs = least(lows, some), greatest(highs, some)
    return Extent(lowest(lows), highest(highs))


@inline
def frame_around(extent: Extent) -> Frame:
    """The narrowest that holds it."""
    centre = (extent.low + extent.high) / 2
    return Frame(centre, max(extent.high - centre, centre - extent.low, 1e-150))


@inline
def old_frame(old: Extent, new: Extent, similarity: int) -> Frame:
    """The narrowest for a chunk. It shares with the new rows whatever the similarity can see."""
    if is_distance(similarity):
        return frame_around(Extent(min(old.low, new.low), max(old.high, new.high)))
    centre, reach = frame_around(old)
    return Frame(centre, reach if similarity == PEARSON else max(reach, frame_around(new).reach))


@inline
def new_frame(new: Extent, old: Frame, similarity: int) -> Frame:
    """That of the new rows, beside a chunk's."""
    if is_distance(similarity):
        return old
    centre, reach = frame_around(new)
    return Frame(centre, reach if similarity == PEARSON else old.reach)


@called
def draw(
    sketch: Sketch, samples: Floats, flat: NDArray[np.bool_], frame: Frame, similarity: int
) -> None:
    """Fill in all but the bars and covariances, for the rows that have an element in ``flat``."""
    rows, width = len(flat), len(samples) - len(flat) + 1
    rounded, means, sizes = sketch.samples, sketch.means, sketch.sizes
    for slot in range(len(samples)):
        rounded[slot] = (samples[slot] - frame.centre) * (1 / frame.reach)
    _total_before(rounded, rows + width, means, sizes)
    share = 0.0 if is_distance(similarity) else 1 / width
    for row in range(0, rows, LANES):
        sums = load(means, row + width) - load(means, row)
        energies = load(sizes, row + width) - load(sizes, row) - sums * sums * share
        store(means, row, sums * share)
        if similarity == PEARSON:
            store(sizes, row, root(greatest(energies - margin_of(sketch, width), _LEAST_SIZE**2)))
        else:
            store(sizes, row, greatest(energies * (0.5 - DISTANCE_NOISE), _LEAST_SIZE))
    for row in range(1, rows, LANES):
        leaving, entering = load(rounded, row - 1), load(rounded, row + width - 1)
        store(sketch.df, row, (entering - leaving) * 0.5)
        store(sketch.dg, row, (entering - load(means, row)) + (leaving - load(means, row - 1)))
    if similarity == CID:
        _draw_complexities(sketch, flat, width)
    elif not is_distance(similarity):
        _make_infinite(sizes, flat)  # Only a bar below 0 can then be passed.


@inline
def _draw_complexities(sketch: Sketch, flat: NDArray[np.bool_], width: int) -> None:
    """Both err upwards, so that no ratio of two complexities seems further from 1 than it is."""
    rounded, totals, rises = sketch.samples, sketch.complexities, sketch.inverses
    rows, margin = len(flat), 4 * margin_of(sketch, width)  # A step reaches 2.
    for slot in range(0, rows + width, LANES):
        store(rises, slot, load(rounded, slot + 1) - load(rounded, slot))
    _total_before(rises, rows + width, totals, totals)  # The squares overwrite the sums.
    for row in range(0, rows, LANES):
        complexities = load(totals, row + width - 1) - load(totals, row)
        inverses = fill_like(complexities, 1) / greatest(complexities - margin, _LEAST_SIZE)
        store(sketch.complexities, row, complexities + margin)
        store(sketch.inverses, row, inverses)
    _make_infinite(sketch.complexities, flat)
    _make_infinite(sketch.inverses, flat)


@inline
def _total_before(values: Rounded, count: int, sums: Rounded, squares: Rounded) -> None:
    """For each of so many slots, add up the values before it, and their squares."""
    totals = square_totals = fill_like(load(values, 0), 0)
    sums[0] = squares[0] = 0
    for slot in range(0, count - 1, LANES):
        some = load(values, slot)
        totals = running_total(some) + last(totals)
        square_totals = running_total(some * some) + last(square_totals)
        store(sums, slot + 1, totals)
        store(squares, slot + 1, square_totals)


@inline
def _make_infinite(values: Rounded, where: NDArray[np.bool_]) -> None:
    for row in range(len(where)):
        if where[row]:
            values[row] = np.inf


@inline
def first_covariances(new: Sketch, old: Sketch, width: int) -> Lanes:
    """Those of the new rows with the old sketch's row 0, plus the margin."""
    sums = load(new.means, 1) * (-width * old.means[0]) + margin_of(new, width)
    for step in range(width):
        sums = multiply_add(load(new.samples, 1 + step), old.samples[np.uint64(step)], sums)
    return sums


@inline
def draw_covariances(old: Sketch, rows: int, new: Sketch, width: int) -> None:
    """Fill in those of some old rows."""
    register = REGISTER // old.samples.itemsize
    for row in range(0, rows, MANY * register):
        sums = load_many(old.means, row) * (-width * new.means[0]) + margin_of(old, width)
        # Steps that are a register apart need nearly the same samples, which saves most loads.
        for first in range(min(register, width)):
            some = load_many(old.samples, row + first)
            sums = multiply_add(some, new.samples[np.uint64(first)], sums)
            for step in range(first + register, width, register):
                some = slide(some, old.samples, row + step)
                sums = multiply_add(some, new.samples[np.uint64(step)], sums)
        store(old.covariances, row, sums)
