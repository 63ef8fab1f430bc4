"""The *sweep* compares a stride of new rows with all the older ones, a chunk of them at a time.

Each new row has a lane of a vector, which holds its covariance with one older row. From one older
row to the next, the covariances move up one lane along their diagonals, at the same cost for any
width. They come from rounded copies and have the error bound added, so they only say which pairs
*might* pass the threshold of either row. Such candidates are rare, and each is compared exactly, so
no list depends on how the sweep rounds. docs/kernels.md has a diagram.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.jit import Floats, called, inline
from ...kernels.vectors import (
    LANES,
    Vector,
    above,
    count_bits,
    interleave,
    least,
    least_by_bits,
    load,
    multiply_add,
    shift_in_interleaved,
)
from ..votes import KnnConfig, tally_row
from .cache import cached_copy, entry_for, entry_length
from .candidates import (
    BATCH,
    GROUP,
    NEW_ROWS_LENGTH,
    Bits,
    NewRows,
    compare_pairs,
    enter_pair,
    list_pairs,
    new_rows_in,
)
from .lists import Knn, guess_threshold, open_list, top_of
from .rounded import (
    CHUNK,
    AnyFloats,
    RowCopy,
    copy_in,
    extent_of,
    first_covariances,
    new_scaling,
    prepare,
    prepare_covariances,
)
from .similarity import CID, CONCORDANCE, EUCLIDEAN, PEARSON, is_distance

# After so many candidates in a chunk that only the error bound made, its copy is too coarse.
_MOST_MISSES = 96
# A cache of more floats than this would not stay in the processor's cache.
_MOST_CACHED = 2**19


class _Space(NamedTuple):
    """For two copies, as float32 or as float64."""

    key: Floats
    old: AnyFloats
    new: AnyFloats


def sweep_scratch(width: int, reused_rows: int) -> tuple[int, slice]:
    """How many floats :func:`advance` works in, and those that must be 0 when a call begins.

    If the call takes several strides, ``reused_rows`` is how many older rows each of them meets.
    """
    length, entries = entry_length(width), reused_rows // CHUNK + 3
    if not reused_rows or entries * length > _MOST_CACHED:
        entries = 1
    total = NEW_ROWS_LENGTH + (1 + entries) * length
    return total, slice(NEW_ROWS_LENGTH + length, total, length)


@inline
def advance(
    knn: Knn, config: KnnConfig, start: int, first: int, stop: int, scratch: Floats
) -> None:
    """Add one channel's rows from ``first`` to ``stop``, at most ``STRIDE`` of them.

    Rows are slots. ``start`` is the oldest row in use before the call. Rows that leave the window
    take their votes with them.
    """
    extent = extent_of(_rows(knn, first, stop, config.width)[0])
    new_rows, length = new_rows_in(scratch, first, stop, extent), entry_length(config.width)
    own, cache = scratch[NEW_ROWS_LENGTH:][:length], scratch[NEW_ROWS_LENGTH + length :]
    for row in range(first, stop):
        open_list(knn, config, row, start)
        new_rows.thresholds[row - first] = guess_threshold(knn, config, row, first, start)
    # Where float32 has been too coarse, as on a very clean wave, float64 does the rest.
    other, end, coarse = start, stop - config.exclusion, False
    while other < end:
        until = min((other // CHUNK + 1) * CHUNK, end)
        key, entry = entry_for(cache, knn.samples, other, config.width)
        singles = _Space(key, entry.view(np.float32), own.view(np.float32))
        doubles = _Space(key, entry, own)
        if not coarse:
            other = _sweep(knn, config, new_rows, other, until, singles)
            coarse = other < until
        if other < until:
            other = _sweep(knn, config, new_rows, other, until, doubles)
        while other < until:  # A glitch dwarfs the other samples. Short chunks leave it out.
            other = _sweep(knn, config, new_rows, other, min(other + LANES, until), doubles)
    for row in range(first, stop):
        tally_row(knn.votes, config, row, 1)
    for row in range(start, stop - config.span):
        tally_row(knn.votes, config, row, -1)


@called
def _sweep(
    knn: Knn, config: KnnConfig, new_rows: NewRows, start: int, stop: int, space: _Space
) -> int:
    """Compare the new rows with a chunk. Returns how far it got before too many misses."""
    width, similarity = config.width, config.similarity
    old, new, unit = _copies(knn, config, new_rows, start, stop, space)
    covariances = interleave(first_covariances(new, old, width))
    row, rows, misses = 0, stop - start, 0
    while row < rows and (misses < _MOST_MISSES or rows <= LANES):
        _set_thresholds(new, new_rows.thresholds, config, unit)
        begun = row
        row, covariances = _find_pairs(old, new, similarity, row, rows, covariances, new_rows.pairs)
        count = list_pairs(config, new_rows, start, begun, row)
        compare_pairs(knn, config, new_rows, count)
        for pair in range(count):
            own, other = np.uint64(new_rows.lanes[pair]), np.uint64(new_rows.others[pair] - start)
            misses += new_rows.values[pair] * unit < min(new.thresholds[own], old.thresholds[other])
            enter_pair(knn, config, new_rows, pair)
    return start + row


@inline
def _copies(
    knn: Knn, config: KnnConfig, new_rows: NewRows, start: int, stop: int, space: _Space
) -> tuple[RowCopy, RowCopy, float]:
    """Of a chunk and of the new rows. Also returns a similarity of 1 in their thresholds' unit."""
    width, similarity = config.width, config.similarity
    old, new = copy_in(space.old, width), copy_in(space.new, width)
    samples, flat = _rows(knn, start, stop, width)
    scaling = cached_copy(old, space.key, samples, flat, new_rows.extent, similarity)
    samples, flat = _rows(knn, new_rows.first, new_rows.stop, width)
    prepare(new, samples, flat, new_scaling(new_rows.extent, scaling, similarity), similarity)
    for lane in range(new_rows.stop - new_rows.first, LANES):
        new.sizes[1 + lane] = np.nan  # A lane without a row has no candidates.
    prepare_covariances(old, stop - start, new, width)
    unit = 0.5 / scaling.reach**2 if is_distance(similarity) else 1.0
    _set_thresholds(old, knn.similarities[config.k - 1][start:stop], config, unit)
    return old, new, unit


@inline
def _rows(knn: Knn, start: int, stop: int, width: int) -> tuple[Floats, NDArray[np.bool_]]:
    """What :func:`prepare` takes, for some rows and the one before them."""
    return knn.samples[start - 1 : stop + width - 1], knn.flat[start - 1 : stop]


@inline
def _set_thresholds(copy: RowCopy, thresholds: AnyFloats, config: KnnConfig, unit: float) -> None:
    """A list that nothing can beat is closed, or a flat signal would be all candidates."""
    number, top = copy.thresholds.dtype.type, top_of(config)
    if is_distance(config.similarity):
        for row in range(len(thresholds)):
            copy.thresholds[row] = np.inf if thresholds[row] >= top else thresholds[row] * unit
    else:
        # Sizes may be too small, which is safe only for a threshold from 0 up. So a lower one lets
        # all pass, and is then the only value with a minus sign, as `least_by_bits` needs.
        for row in range(len(thresholds)):
            threshold = number(-np.inf) if thresholds[row] < 0 else abs(number(thresholds[row]))
            copy.thresholds[row] = number(np.inf) if thresholds[row] >= top else threshold


@inline
def _find_pairs(
    old: RowCopy, new: RowCopy, similarity: int, row: int, rows: int, covariances: Vector, out: Bits
) -> tuple[int, Vector]:
    """A constant similarity gives each one a loop of its own, with no branch in it."""
    if similarity == CONCORDANCE:
        return _walk(old, new, CONCORDANCE, row, rows, covariances, out)
    if similarity == PEARSON:
        return _walk(old, new, PEARSON, row, rows, covariances, out)
    if similarity == EUCLIDEAN:
        return _walk(old, new, EUCLIDEAN, row, rows, covariances, out)
    return _walk(old, new, CID, row, rows, covariances, out)


@inline
def _walk(
    old: RowCopy, new: RowCopy, similarity: int, row: int, rows: int, covariances: Vector, out: Bits
) -> tuple[int, Vector]:
    """Mark a batch of candidates among the chunk's rows. Returns where to go on from."""
    df, dg = interleave(load(new.df, 1)), interleave(load(new.dg, 1))
    sizes, thresholds = interleave(load(new.sizes, 1)), interleave(load(new.thresholds, 0))
    complexities = interleave(load(new.complexities, 1))
    inverses = interleave(load(new.inverses, 1))
    found = 0
    while row < rows and found < BATCH:
        lanes = 0
        for step in range(GROUP):
            before = np.uint64(row + step)  # Unsigned: no wrap-around checks.
            here = before + np.uint64(1)
            change = multiply_add(df, old.dg[here], dg * old.df[here])
            covariances = shift_in_interleaved(old.covariances[before], covariances) + change
            size, threshold = old.sizes[here], old.thresholds[before]
            if similarity == CONCORDANCE:
                needed = (sizes + size) * least_by_bits(thresholds, threshold)
            elif similarity == PEARSON:
                needed = sizes * size * least_by_bits(thresholds, threshold)
            elif similarity == EUCLIDEAN:
                needed = sizes + size + least(thresholds, threshold)
            else:
                ratio = least(complexities * old.inverses[here], inverses * old.complexities[here])
                needed = sizes + size + least(thresholds, threshold) * least(ratio, 1)
            out[before] = marked = above(covariances, needed)
            lanes |= marked
        row, found = row + GROUP, found + count_bits(lanes)
    return min(row, rows), covariances
