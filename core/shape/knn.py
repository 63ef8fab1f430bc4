"""The exact streaming k-NN of the paper's Algorithm 2, in O(window) per sample.

New rows arrive a stride at a time. In the *sweep*, each *tile* of ``LANES`` older rows is loaded
once and meets all the new rows, while its covariances move one lane along their diagonals for each.

A row's *list* holds its k best neighbours, and its *bar* is the similarity that a pair must exceed
to enter that list. A pair that passes the bar of either row is a *hit*. Hits are rare, and only
they leave the registers. docs/architecture.md has a diagram.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..engine.window import STRIDE
from ..kernels.jit import Floats, inline, kernel
from ..kernels.lanes import (
    LANES,
    Lanes,
    above,
    fill,
    front,
    greatest,
    last,
    least,
    load,
    lowest_bit,
    shift_in,
    store,
)
from .rows import RowStatistics, covariance, describe, mark_collapse, new_row_statistics
from .votes import Geometry, Votes, new_votes, tally, tally_row

PEARSON, EUCLIDEAN, CID, CONCORDANCE = range(4)
SIMILARITIES = {"pearson": PEARSON, "euclidean": EUCLIDEAN, "cid": CID, "concordance": CONCORDANCE}
# Covariances are recomputed at multiples of this position, so that rounding error stays bounded.
REFRESH = 16384
# Distances within this share of the rows' energy are rounding error, and count as zero.
_DISTANCE_NOISE = 1e-10


class Knn(NamedTuple):
    """Arrays by slot, and the sweep's scratch, which is by new row."""

    rows: RowStatistics
    votes: Votes
    covariances: Floats  # Between each row and the newest.
    # k per row, the best first. They are float32, so that those within rounding error are ties.
    similarities: NDArray[np.float32]
    bars: Floats
    # Shape (STRIDE,). A diagonal that leaves a tile's last lane goes on in the next tile's first.
    # Element i is the covariance of new row i - 1 with the row just before that next tile.
    carry: Floats
    hits: NDArray[np.int64]  # Shape (STRIDE,): a bit for each lane of the tile that is a hit.
    hit_values: Floats  # Shape (STRIDE * LANES,): the similarities of those lanes.


def new_knn(samples: Floats, k: int) -> Knn:
    """An empty k-NN over a buffer of samples."""
    capacity = len(samples)
    return Knn(
        rows=new_row_statistics(samples),
        votes=new_votes(capacity, k),
        covariances=np.zeros(capacity),
        similarities=np.zeros(capacity * k, np.float32),
        bars=np.zeros(capacity),
        carry=np.zeros(STRIDE),
        hits=np.zeros(STRIDE, np.int64),
        hit_values=np.zeros(STRIDE * LANES),
    )


def with_own_scratch(knn: Knn) -> Knn:
    """The same k-NN, for another thread to add rows to other channels."""
    return knn._replace(
        carry=knn.carry.copy(), hits=knn.hits.copy(), hit_values=knn.hit_values.copy()
    )


@inline
def advance(knn: Knn, geometry: Geometry, start: int, first: int, stop: int, offset: int) -> None:
    """Add the rows from ``first`` to ``stop``, at most ``STRIDE`` of them.

    Rows are slots, and slot 0 would hold position ``offset``. ``start`` is the oldest row in use
    before the call. Rows that leave the window take their votes with them.
    """
    width, exclusion, span, _, similarity, _, _ = geometry
    if first == start:
        describe(knn.rows, start - 1, width, similarity == CID)
        knn.rows.peak[start - 1] = knn.rows.energy[start - 1]
    afresh = 0  # A bit for each new row whose covariances are computed from the samples.
    for row in range(first, stop):
        describe(knn.rows, row, width, similarity == CID)
        mark_collapse(knn.rows, row)
        if knn.rows.collapsed[row] or (offset + row) % REFRESH == 0:
            afresh |= 1 << (row - first)
        knn.carry[row - first] = covariance(knn.rows, row - 1, start - 1, width)
        _open_list(knn, geometry, row, first, start)
    for tile in range(start, stop - exclusion, LANES):
        # A constant similarity gives each one a loop of its own, with no branch in it.
        if similarity == PEARSON:
            hit_rows = _sweep(knn, width, PEARSON, tile, first, stop, afresh)
        elif similarity == EUCLIDEAN:
            hit_rows = _sweep(knn, width, EUCLIDEAN, tile, first, stop, afresh)
        elif similarity == CONCORDANCE:
            hit_rows = _sweep(knn, width, CONCORDANCE, tile, first, stop, afresh)
        else:
            hit_rows = _sweep(knn, width, CID, tile, first, stop, afresh)
        if hit_rows:
            _settle_hits(knn, geometry, tile, first, hit_rows)
    for row in range(first, stop):
        tally_row(knn.votes, geometry, row, 1)
        _reset_bar(knn, geometry, row)  # The guess goes, so that a restore finds the same bar.
    for row in range(start, stop - span):
        tally_row(knn.votes, geometry, row, -1)


@kernel
def rebuild(knn: Knn, geometry: Geometry, start: int, stop: int) -> None:
    """Derive the statistics and bars of stored rows from their samples and lists."""
    for row in range(start - 1, stop):
        describe(knn.rows, row, geometry.width, geometry.similarity == CID)
        _reset_bar(knn, geometry, row)


@inline
def _sweep(
    knn: Knn, width: int, similarity: int, tile: int, first: int, stop: int, afresh: int
) -> int:
    """Compare a tile with each new row. Returns a bit for each new row that had a hit."""
    rows = knn.rows
    if above(load(rows.collapsed, tile), fill(0.0)) & ((1 << min(LANES, stop - tile)) - 1):
        afresh = -1
    df, dg, bars = load(rows.df, tile), load(rows.dg, tile), load(knn.bars, tile)
    terms = _terms(rows, similarity, tile)
    covariances = load(knn.covariances, tile)
    hit_rows = 0
    for count in range(stop - first):
        step, row = np.uint64(count), np.uint64(first + count)  # Unsigned: no wrap-around checks.
        entering = knn.carry[step]
        knn.carry[step] = last(covariances)
        if afresh >> count & 1:
            covariances = _covariances(rows, first + count, tile, width)
        else:
            change = df * fill(rows.dg[row]) + dg * fill(rows.df[row])
            covariances = shift_in(entering, covariances) + change
        limits = least(bars, fill(knn.bars[row]))
        values = _compare(rows, width, similarity, row, terms, covariances)
        if similarity == CONCORDANCE:  # The division is then only made after a hit.
            hits = above(covariances, limits * (terms[0] + fill(rows.half_energy[row])))
        else:
            hits = above(values, limits)
        if hits:
            hit_rows |= 1 << count
            knn.hits[step] = hits
            store(knn.hit_values, count * LANES, values)
    store(knn.covariances, tile, covariances)
    return hit_rows


@inline
def _covariances(rows: RowStatistics, row: int, tile: int, width: int) -> Lanes:
    """The covariances of a row with a tile, from their samples."""
    samples = rows.samples
    firsts, centres = load(samples, tile), load(rows.centre, tile)
    sums = fill(0.0)
    for step in range(width):
        deviation = samples[row + step] - samples[row] - rows.centre[row]
        sums = sums + (load(samples, tile + step) - firsts - centres) * fill(deviation)
    return sums


@inline
def _terms(rows: RowStatistics, similarity: int, tile: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """What :func:`_compare` needs of a tile, loaded once for the whole stride."""
    sizes = rows.energy
    if similarity == PEARSON:
        sizes = rows.inverse_norm
    elif similarity == CONCORDANCE:
        sizes = rows.half_energy
    return (
        load(sizes, tile),
        load(rows.samples, tile) + load(rows.centre, tile),
        load(rows.complexity, tile),
        load(rows.inverse_complexity, tile),
    )


@inline
def _compare(
    rows: RowStatistics,
    width: int,
    similarity: int,
    row: int | np.uint64,
    terms: tuple[Lanes, Lanes, Lanes, Lanes],
    covariances: Lanes,
) -> Lanes:
    """A correlation (Equation 4), or a squared distance negated: higher is more alike."""
    sizes, means, complexities, inverse_complexities = terms
    if similarity == PEARSON:
        return covariances * sizes * fill(rows.inverse_norm[row])
    if similarity == CONCORDANCE:
        return covariances / (sizes + fill(rows.half_energy[row]))
    apart = means - fill(rows.samples[row] + rows.centre[row])
    energy = (sizes + fill(rows.energy[row])) * fill(1 - _DISTANCE_NOISE)
    # The first bound keeps rounding error from ranking flat rows.
    doubled = greatest(covariances + covariances, fill(0.0) - energy)
    values = least(doubled - energy - apart * apart * fill(width), fill(0.0))
    if similarity == EUCLIDEAN:
        return values
    ratio = greatest(
        complexities * fill(rows.inverse_complexity[row]),
        inverse_complexities * fill(rows.complexity[row]),
    )
    return values * greatest(ratio, fill(1.0))


@inline
def _open_list(knn: Knn, geometry: Geometry, row: int, first: int, start: int) -> None:
    """Give a new row an empty list, and a bar that k rows are known to pass.

    Those are the successors of the neighbours of the row before the stride.
    """
    width, exclusion, span, k, similarity, _, ceiling = geometry
    bar = ceiling - 1e-5
    for entry in range(k):
        knn.votes.neighbours[row * k + entry] = start - 1
        knn.similarities[row * k + entry] = -np.inf
        guess = knn.votes.neighbours[(first - 1) * k + entry]
        other = guess + row - first + 1
        if first == start or guess < start or not row - span < other <= row - exclusion:
            bar = -np.inf
        elif bar > -np.inf:
            product = fill(covariance(knn.rows, row, other, width))
            terms = _terms(knn.rows, similarity, other)
            value = front(_compare(knn.rows, width, similarity, row, terms, product))
            # The sweep reaches the same value by another route, and may round it lower.
            error = (
                1.0 if similarity in (PEARSON, CONCORDANCE) else abs(value) + knn.rows.energy[row]
            )
            bar = min(bar, value - 1e-5 * error - 1e-300)
    knn.bars[row] = bar


@inline
def _settle_hits(knn: Knn, geometry: Geometry, tile: int, first: int, hit_rows: int) -> None:
    """Enter each pair that passed a bar in the lists of both its rows."""
    width, exclusion, span, _, _, majority, _ = geometry
    while hit_rows:
        step = lowest_bit(hit_rows)
        hit_rows &= hit_rows - 1
        row = first + step
        too_old = max(row - span + 1 - tile, 0)
        far_enough = min(max(row - exclusion + 1 - tile, 0), LANES)
        hits = knn.hits[step] >> too_old << too_old & (1 << far_enough) - 1
        while hits:
            lane = lowest_bit(hits)
            hits &= hits - 1
            other, value = tile + lane, knn.hit_values[step * LANES + lane]
            if value > knn.bars[row]:
                _insert(knn, geometry, row, other, value)
            if not value > knn.bars[other]:
                continue
            if other >= first:  # Its votes are not counted yet.
                _insert(knn, geometry, other, row, value)
            elif majority:
                tally_row(knn.votes, geometry, other, -1)
                _insert(knn, geometry, other, row, value)
                tally_row(knn.votes, geometry, other, 1)
            else:
                tally(knn.votes, width, other, _insert(knn, geometry, other, row, value), -1)
                tally(knn.votes, width, other, row, 1)


@inline
def _insert(knn: Knn, geometry: Geometry, row: int, neighbour: int, value: float) -> int:
    """Offer a neighbour to a row's list. Returns the one that drops out, which may be itself."""
    similarities, neighbours = knn.similarities, knn.votes.neighbours
    k, ceiling = geometry.k, np.float32(geometry.ceiling)
    rounded, one = min(np.float32(value), ceiling), np.uint64(1)
    best = np.uint64(row * k)
    worst = entry = np.uint64(row * k + k - 1)
    # Ties go to the older row; otherwise an exactly periodic signal splits anywhere.
    if rounded <= similarities[worst]:
        return neighbour
    dropped = int(neighbours[worst])
    while entry > best and rounded > similarities[entry - one]:
        similarities[entry], neighbours[entry] = similarities[entry - one], neighbours[entry - one]
        entry -= one
    similarities[entry], neighbours[entry] = rounded, neighbour
    knn.bars[np.uint64(row)] = max(knn.bars[np.uint64(row)], _bar(similarities[worst], ceiling))
    return dropped


@inline
def _reset_bar(knn: Knn, geometry: Geometry, row: int) -> None:
    worst = knn.similarities[(row + 1) * geometry.k - 1]
    knn.bars[row] = _bar(worst, np.float32(geometry.ceiling))


@inline
def _bar(worst: np.float32, ceiling: np.float32) -> float:
    """Just under half a float32 step above a list's worst entry, so that ties are no hits."""
    if worst >= ceiling:
        return np.inf
    return float(np.float64(worst) * (1 + 2.0**-25 if worst > 0 else 1 - 2.0**-25))
