"""Whether rows can tell their own segment from another, which is CLaP's test for two states.

Each of the two segments has two excerpts. Rows from all four seek their nearest neighbour, by
correlation, in each of the other three. If both segments are one regime, a row finds as near a
neighbour in the other segment as in the far half of its own. No threshold on the distance is
needed, and a regime that drifts is allowed as much as it drifts between its own halves.

That fails for a wave whose period is a whole number of samples, such as mains hum. Within a segment
it is sampled at the same phases in every cycle, and in the next segment at others. It shows in the
*asymmetry* of a match: half the difference between the correlations one sample to its left and
right. Such a phase-locked wave has little of that at home, in its own segment, so its distances to
the other segment are corrected for the asymmetry that they have.

The rows have fixed widths, since the detector's changes, and a prototype outlives it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..kernels.jit import called, kernel
from ..kernels.scratch import scratch_of
from ..kernels.vectors import MANY, REGISTER, fill_like, highest, load_many, store
from .prototype import Excerpts


class RowChoice(NamedTuple):
    """The rows that are taken from each excerpt."""

    width: int
    number: int


class _Tally(NamedTuple):
    """Sums over the rows of one segment."""

    plain: float  # Of the log ratios,
    corrected: float  # and of those with the asymmetry corrected.
    # From here on, only good matches count.
    asymmetry: float  # That at home, divided by that in the other segment.
    good: float
    errors: float  # The logarithms of their squared errors at home,
    squares: float  # and the squares of those.


NARROW, WIDE = RowChoice(32, 24), RowChoice(96, 12)
_LEAST_WIDTH = 3
_NEAR = 1e-4  # Correlations within about this of 1 are as good as each other.
_CLIP = 2.0  # No row counts for more than this log ratio.
# Between these ratios of the asymmetry at home to that away, a wave goes from locked to free.
_LOCKED, _FREE = 0.3, 0.6
# Noise adds asymmetry too. So any excess counts, by this factor, if good matches differ by even
# noise alone: the logarithms of their errors then scatter by about the first of these two figures.
_EXCESS, _GOOD, _EVEN, _UNEVEN = 3.0, 0.25, 0.25, 0.33
_ENOUGH = 0.4  # A locked wave has good matches for over this share of its rows.
_MOST_CORRECTED = 0.5  # No row is corrected to under this share of its distance at home.
_BLOCK = MANY * REGISTER // 4  # The rows that are tried at once.

_Float32s = NDArray[np.float32]


class _Work(NamedTuple):
    """Scratch. The first two have a line for each of the four excerpts."""

    samples: _Float32s
    weights: _Float32s
    scores: _Float32s
    row: _Float32s


def shape_test(one: Excerpts, other: Excerpts, rows: RowChoice) -> float:
    """How much further rows must go to the other side: 0 if not at all. Each has shape (2, n)."""
    length = min(one.shape[1], other.shape[1])
    width = min(rows.width, length // 4)
    if width < _LEAST_WIDTH:
        return 0.0
    slots = length + _BLOCK + length % 2
    space = scratch_of(5 * slots).view(np.float32).reshape(10, slots)
    return _shape_test(one, other, length, rows.number, width, space)


@kernel
def _shape_test(
    one: Excerpts, other: Excerpts, length: int, n_rows: int, width: int, space: _Float32s
) -> float:
    """The mean log ratio of the two distances."""
    work = _Work(space[:4], space[4:8], space[8], space[9, :width])
    for excerpt in range(4):
        source = (one if excerpt < 2 else other)[excerpt % 2]
        middle = source[(len(source) - length) // 2 :][:length]
        _unpack(middle, width, work.samples[excerpt], work.weights[excerpt])
    count = length - width + 1
    first, second = _match_rows(0, count, n_rows, work), _match_rows(1, count, n_rows, work)
    good, even = first.good + second.good, 0.0
    if good > n_rows:
        mean = (first.errors + second.errors) / good
        scatter = math.sqrt(max((first.squares + second.squares) / good - mean * mean, 0.0))
        even = _share((_UNEVEN - scatter) / (_UNEVEN - _EVEN))
    total = 0.0
    for side in (first, second):
        lock = _share((_FREE - side.asymmetry) / (_FREE - _LOCKED))
        lock = max(lock, even * _share(_EXCESS * (1 - side.asymmetry)))
        total += side.plain + lock * (side.corrected - side.plain)
    return total / (8 * n_rows)


@called
def _match_rows(side: int, count: int, n_rows: int, work: _Work) -> _Tally:
    """Let the rows of one segment seek their neighbours."""
    samples, weights, scores, row = work
    plain = corrected = home_sum = away_sum = good = errors = squares = 0.0
    for own in range(2 * side, 2 * side + 2):
        for number in range(n_rows):
            start, mean = number * (count - 1) // (n_rows - 1), 0.0
            for i in range(len(row)):
                mean += samples[own, start + i] / len(row)
            for i in range(len(row)):
                row[i] = (samples[own, start + i] - mean) * weights[own, start]
            home, asymmetry = _nearest(row, samples[own ^ 1], weights[own ^ 1], count, scores)
            if home < _GOOD:
                error = math.log(home) - 2 * math.log(float(weights[own, start]))
                good, errors, squares = good + 1, errors + error, squares + error * error
                home_sum += 2 * asymmetry
            for rival in (own ^ 2, own ^ 3):
                away, asymmetry = _nearest(row, samples[rival], weights[rival], count, scores)
                away_sum += asymmetry * (home < _GOOD)
                plain += _clipped_log(away / home)
                nearer = max(away - asymmetry, min(away, _MOST_CORRECTED * home))
                corrected += _clipped_log(nearer / home)
    ratio = home_sum / (away_sum + 1e-12) if good > _ENOUGH * 2 * n_rows else 1.0
    return _Tally(plain, corrected, ratio, good, errors, squares)


@called
def _unpack(excerpt: Excerpts, width: int, samples: _Float32s, weights: _Float32s) -> None:
    """A row's weight is 1 over its centred norm. It is 0 for a flat row, and in the padding."""
    samples[:], weights[:] = 0, 0
    total = squares = np.int64(0)
    for i in range(len(excerpt)):
        new, old = np.int64(excerpt[i]), np.int64(excerpt[i - width] if i >= width else 0)
        samples[i] = new
        total, squares = total + new - old, squares + new * new - old * old
        variation = squares * width - total * total
        if i >= width - 1 and variation:
            weights[i - width + 1] = math.sqrt(width / variation)


@called
def _nearest(
    row: _Float32s, samples: _Float32s, weights: _Float32s, count: int, scores: _Float32s
) -> tuple[float, float]:
    """1 less the highest correlation of a centred row of norm 1, and that match's asymmetry."""
    best, place, zero = 0.0, 0, fill_like(load_many(samples, 0), 0)
    for start in range(0, count, _BLOCK):
        products = zero
        for i in range(len(row)):
            # Not fused, so that every machine rounds alike.
            products = products + load_many(samples, start + i) * row[i]
        products = products * load_many(weights, start)
        store(scores, start, products)
        if highest(products) > best:
            best, place = float(highest(products)), start
    if not best:
        return 1.0 + _NEAR, 0.0
    while scores[place] != best:
        place += 1
    left, right = scores[max(place - 1, 0)], scores[min(place + 1, count - 1)]
    asymmetry = abs(float(right) - float(left)) / 2 if 0 < place < count - 1 else 0.0
    return max(1.0 - best, 0.0) + _NEAR, asymmetry


@called
def _clipped_log(ratio: float) -> float:
    return min(max(math.log(ratio), -_CLIP), _CLIP)


@called
def _share(number: float) -> float:
    return min(max(number, 0.0), 1.0)
