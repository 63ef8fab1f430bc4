"""A rounded copy of some adjacent rows, with what the sweep needs to know of each.

Its samples are moved and scaled to lie between -1 and 1. So float32 can hold any signal, and
rounding error has a bound that depends on the width alone. The copy lives in scratch, so a stream
keeps nothing of it.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.jit import Floats, called, inline, kernel
from ...kernels.vectors import (
    LANES,
    MANY,
    REGISTER,
    Vector,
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

# The most rows in a copy.
CHUNK = 512
_SHORT = CHUNK + 2 * LANES  # Holds them, and what a vector reaches past them.
# A size is never 0, since an infinite threshold times 0 would be no number.
_LEAST_SIZE = 1e-15

AnyFloats = NDArray[np.floating[Any]]


class RowCopy(NamedTuple):
    """Arrays of float32 or float64, by row. Row 0 is the one before those that are compared."""

    df: AnyFloats  # These two are the terms of Zimmerman et al.'s recurrence.
    dg: AnyFloats
    thresholds: AnyFloats  # These begin with row 1.
    covariances: AnyFloats  # With row 0 of the other copy, and with the error bound added.
    # What a similarity is relative to: the norm for Pearson, and otherwise half the energy.
    sizes: AnyFloats
    means: AnyFloats  # 0 for a distance, which is the same about any centre.
    samples: AnyFloats
    complexities: AnyFloats  # The sum of squared steps, at most. Only CID has it, and its inverse.
    inverses: AnyFloats


class Extent(NamedTuple):
    """The lowest and the highest of some samples."""

    low: float
    high: float


class Scaling(NamedTuple):
    """A copy holds ``(sample - centre) / reach``."""

    centre: float
    reach: float


@kernel
def copy_length(width: int) -> int:
    """The elements of one copy's arrays, in all."""
    return 4 * _SHORT + 5 * (_SHORT + (width // LANES + 1) * LANES)


@inline
def copy_in(space: AnyFloats, width: int) -> RowCopy:
    """Lay out a copy. What the sweep reads comes first, where one pointer finds it all."""
    length = (copy_length(width) - 4 * _SHORT) // 5
    front = space[: 4 * _SHORT].reshape(4, _SHORT)
    back = space[4 * _SHORT : 4 * _SHORT + 5 * length].reshape(5, length)
    df, dg, thresholds, covariances = front[0], front[1], front[2], front[3]
    return RowCopy(df, dg, thresholds, covariances, back[0], back[1], back[2], back[3], back[4])


@inline
def error_bound(copy: RowCopy, width: int) -> float:
    """A bound on the rounding error of all the terms in the sweep's test of a pair.

    In units of one rounding, a covariance is off by at most width²/2 at first, and by a width more
    for each lane. A row's sums are differences of running totals over the chunk. They are off by a
    few chunks, and so are the sizes. The means are off by that over the width, in every lane.
    """
    unit = 2.0**-24 if copy.samples.itemsize == 4 else 2.0**-50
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
def scaling_of(extent: Extent) -> Scaling:
    """The narrowest that holds it."""
    centre = (extent.low + extent.high) / 2
    return Scaling(centre, max(extent.high - centre, centre - extent.low, 1e-150))


@inline
def old_scaling(old: Extent, new: Extent, similarity: int) -> Scaling:
    """The narrowest for a chunk. It shares with the new rows whatever the similarity can see."""
    if is_distance(similarity):
        return scaling_of(Extent(min(old.low, new.low), max(old.high, new.high)))
    centre, reach = scaling_of(old)
    return Scaling(centre, reach if similarity == PEARSON else max(reach, scaling_of(new).reach))


@inline
def new_scaling(new: Extent, old: Scaling, similarity: int) -> Scaling:
    """That of the new rows, beside a chunk's."""
    if is_distance(similarity):
        return old
    centre, reach = scaling_of(new)
    return Scaling(centre, reach if similarity == PEARSON else old.reach)


@called
def prepare(
    copy: RowCopy, samples: Floats, flat: NDArray[np.bool_], scaling: Scaling, similarity: int
) -> None:
    """Fill in all but the thresholds and covariances. ``flat`` has an element for each row."""
    rows, width = len(flat), len(samples) - len(flat) + 1
    rounded, means, sizes = copy.samples, copy.means, copy.sizes
    for slot in range(len(samples)):
        rounded[slot] = (samples[slot] - scaling.centre) * (1 / scaling.reach)
    _total_before(rounded, rows + width, means, sizes)
    share = 0.0 if is_distance(similarity) else 1 / width
    for row in range(0, rows, LANES):
        sums = load(means, row + width) - load(means, row)
        energies = load(sizes, row + width) - load(sizes, row) - sums * sums * share
        store(means, row, sums * share)
        if similarity == PEARSON:
            store(sizes, row, root(greatest(energies - error_bound(copy, width), _LEAST_SIZE**2)))
        else:
            store(sizes, row, greatest(energies * (0.5 - DISTANCE_NOISE), _LEAST_SIZE))
    for row in range(1, rows, LANES):
        leaving, entering = load(rounded, row - 1), load(rounded, row + width - 1)
        store(copy.df, row, (entering - leaving) * 0.5)
        store(copy.dg, row, (entering - load(means, row)) + (leaving - load(means, row - 1)))
    if similarity == CID:
        _prepare_complexities(copy, flat, width)
    elif not is_distance(similarity):
        _make_infinite(sizes, flat)  # Only a threshold below 0 can then be passed.


@inline
def _prepare_complexities(copy: RowCopy, flat: NDArray[np.bool_], width: int) -> None:
    """Both err upwards, so that no ratio of two complexities seems further from 1 than it is."""
    rounded, totals, rises = copy.samples, copy.complexities, copy.inverses
    rows, error = len(flat), 4 * error_bound(copy, width)  # A step reaches 2.
    for slot in range(0, rows + width, LANES):
        store(rises, slot, load(rounded, slot + 1) - load(rounded, slot))
    _total_before(rises, rows + width, totals, totals)  # The squares overwrite the sums.
    for row in range(0, rows, LANES):
        complexities = load(totals, row + width - 1) - load(totals, row)
        inverses = fill_like(complexities, 1) / greatest(complexities - error, _LEAST_SIZE)
        store(copy.complexities, row, complexities + error)
        store(copy.inverses, row, inverses)
    _make_infinite(copy.complexities, flat)
    _make_infinite(copy.inverses, flat)


@inline
def _total_before(values: AnyFloats, count: int, sums: AnyFloats, squares: AnyFloats) -> None:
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
def _make_infinite(values: AnyFloats, where: NDArray[np.bool_]) -> None:
    for row in range(len(where)):
        if where[row]:
            values[row] = np.inf


@inline
def first_covariances(new: RowCopy, old: RowCopy, width: int) -> Vector:
    """Those of the new rows with the old copy's row 0, plus the error bound."""
    sums = load(new.means, 1) * (-width * old.means[0]) + error_bound(new, width)
    for step in range(width):
        sums = multiply_add(load(new.samples, 1 + step), old.samples[np.uint64(step)], sums)
    return sums


@inline
def prepare_covariances(old: RowCopy, rows: int, new: RowCopy, width: int) -> None:
    """Fill in those of some old rows."""
    register = REGISTER // old.samples.itemsize
    for row in range(0, rows, MANY * register):
        sums = load_many(old.means, row) * (-width * new.means[0]) + error_bound(old, width)
        # Steps that are a register apart need nearly the same samples, which saves most loads.
        for first in range(min(register, width)):
            some = load_many(old.samples, row + first)
            sums = multiply_add(some, new.samples[np.uint64(first)], sums)
            for step in range(first + register, width, register):
                some = slide(some, old.samples, row + step)
                sums = multiply_add(some, new.samples[np.uint64(step)], sums)
        store(old.covariances, row, sums)
