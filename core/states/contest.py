"""Whether rows can tell their own segment from another, which is CLaP's test for two states.

Each of the two segments has two excerpts. Rows from all four seek their nearest neighbour, by
correlation, in each of the other three. If both segments are one regime, a row finds as near a
neighbour in the other segment as in the far half of its own. No threshold on the distance is
needed, and a regime that drifts is allowed as much as it drifts between its own halves.

The rows have a fixed width, since the detector's is revised, and a portrait outlives it.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ..kernels.jit import called, kernel
from ..kernels.lanes import MANY, REGISTER, fill_like, greatest, highest, load_many
from ..kernels.scratch import scratch_of
from .portrait import Excerpts

_WIDTH = 32
_LEAST_WIDTH = 3
_ROWS = 24  # So many are taken from each excerpt.
_NEAR = 1e-4  # Correlations within about this of 1 are as good as each other.
_CLIP = 2.0  # No row counts for more than this log ratio.
_BLOCK = MANY * REGISTER // 4  # The rows that are tried at once.

_Singles = NDArray[np.float32]


def contest(one: Excerpts, other: Excerpts) -> float:
    """How much further rows must go to the other side: 0 if not at all. Each has shape (2, n)."""
    length = min(one.shape[1], other.shape[1])
    width = min(_WIDTH, length // 4)
    if width < _LEAST_WIDTH:
        return 0.0
    slots = length + _BLOCK + length % 2
    work = scratch_of(4 * slots + _WIDTH // 2).view(np.float32)
    samples, weights = work[: 8 * slots].reshape(2, 4, slots)
    return _contest(one, other, length, samples, weights, work[8 * slots :][:width])


@kernel
def _contest(
    one: Excerpts, other: Excerpts, length: int, samples: _Singles, weights: _Singles, row: _Singles
) -> float:
    """The mean log ratio of the two distances. The last three arguments are scratch."""
    width, total = len(row), 0.0
    for excerpt in range(4):
        source = (one if excerpt < 2 else other)[excerpt % 2]
        middle = source[(len(source) - length) // 2 :][:length]
        _unpack(middle, width, samples[excerpt], weights[excerpt])
    count = length - width + 1
    for own in range(4):
        for number in range(_ROWS):
            start, mean = number * (count - 1) // (_ROWS - 1), 0.0
            for i in range(width):
                mean += samples[own, start + i] / width
            for i in range(width):
                row[i] = (samples[own, start + i] - mean) * weights[own, start]
            home = _nearest(row, samples[own ^ 1], weights[own ^ 1], count)
            for rival in (own ^ 2, own ^ 3):
                away = _nearest(row, samples[rival], weights[rival], count)
                total += min(max(math.log(away / home), -_CLIP), _CLIP)
    return total / (8 * _ROWS)


@called
def _unpack(excerpt: Excerpts, width: int, samples: _Singles, weights: _Singles) -> None:
    """A row's weight is 1 over its centred norm. It is 0 for a flat row, and in the padding."""
    samples[:], weights[:] = 0, 0
    total = squares = 0
    for i in range(len(excerpt)):
        new, old = np.int64(excerpt[i]), np.int64(excerpt[i - width] if i >= width else 0)
        samples[i] = new
        total, squares = total + new - old, squares + new * new - old * old
        variation = squares * width - total * total
        if i >= width - 1 and variation:
            weights[i - width + 1] = math.sqrt(width / variation)


@called
def _nearest(row: _Singles, samples: _Singles, weights: _Singles, count: int) -> float:
    """1 less the highest correlation of a centred row of norm 1 with any of ``count`` rows."""
    best = zero = fill_like(load_many(samples, 0), 0)
    for start in range(0, count, _BLOCK):
        products = zero
        for i in range(len(row)):
            # Not fused, so that every machine rounds alike.
            products = products + load_many(samples, start + i) * row[i]
        best = greatest(best, products * load_many(weights, start))
    return max(1.0 - float(highest(best)), 0.0) + _NEAR
