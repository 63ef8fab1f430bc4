"""How alike two rows are, from their samples alone.

Row i is the ``width`` samples from slot i on. Each row is taken relative to its first sample, so an
offset costs no precision. The sums have a fixed order, so every machine gets the same bits.
"""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Floats, called, inline
from ...kernels.vectors import FEW, Vector, fill_like, head, load_few, total
from ...samples import FLAT

PEARSON, EUCLIDEAN, CID, CONCORDANCE = range(4)
SIMILARITIES = {"pearson": PEARSON, "euclidean": EUCLIDEAN, "cid": CID, "concordance": CONCORDANCE}
# Distances within this share of the rows' energy are rounding error, and count as zero.
DISTANCE_NOISE = 1e-10


class _Moments(NamedTuple):
    """Of a pair of rows."""

    energy: float  # The sum of squared deviations from the mean.
    other_energy: float
    covariance: float  # The dot product of the deviations.
    apart: float  # The difference of the means.


@inline
def is_distance(similarity: int) -> bool:
    """Whether it is a squared distance negated, which reaches 0. The others reach 1."""
    return similarity in (EUCLIDEAN, CID)


@called
def compare(samples: Floats, row: int, other: int, width: int, similarity: int) -> np.float32:
    """Higher is more alike. It is a float32, so that values within rounding error are ties."""
    row, other = min(row, other), max(row, other)
    energy, other_energy, covariance, apart = _moments(samples, row, other, width)
    flat = _is_noise(energy, samples[np.uint64(row)], width)
    other_flat = _is_noise(other_energy, samples[np.uint64(other)], width)
    if not is_distance(similarity):
        if flat or other_flat:
            return np.float32(0)
        if similarity == PEARSON:  # Equation 4.
            return np.float32(covariance / (math.sqrt(energy) * math.sqrt(other_energy)))
        return np.float32(2 * covariance / (energy + other_energy))
    energies = (energy + other_energy) * (1 - DISTANCE_NOISE)
    # The first bound keeps rounding error from ranking flat rows.
    value = min(max(2 * covariance, -energies) - energies - apart * apart * width, 0.0)
    if similarity == CID:
        own, others = _complexity(samples, row, width), _complexity(samples, other, width)
        value *= max(0.0 if flat else others / own, 0.0 if other_flat else own / others, 1.0)
    return np.float32(value)


@inline
def is_flat(samples: Floats, row: int, width: int) -> bool:
    """Whether a row has no shape. Its correlation with any other is then 0."""
    rise = samples[np.uint64(row + 1)] - samples[np.uint64(row)]
    if not _is_noise(rise * rise / 4, samples[np.uint64(row)], width):
        return False  # The energy is at least twice that.
    return _is_noise(_moments(samples, row, row, width).energy, samples[np.uint64(row)], width)


@inline
def _is_noise(energy: float, sample: float, width: int) -> bool:
    return energy <= width * (FLAT * sample) ** 2 or energy < 1e-290


@inline
def _moments(samples: Floats, row: int, other: int, width: int) -> _Moments:
    first, other_first = samples[np.uint64(row)], samples[np.uint64(other)]
    sums = other_sums = squares = other_squares = products = _zeros(samples)
    for step in range(0, width, FEW):
        own = load_few(samples, row + step) - first
        others = load_few(samples, other + step) - other_first
        if width - step < FEW:
            own, others = head(own, width - step), head(others, width - step)
        sums, other_sums = sums + own, other_sums + others
        squares, other_squares = squares + own * own, other_squares + others * others
        products = products + own * others
    centre, other_centre = total(sums) * (1 / width), total(other_sums) * (1 / width)
    return _Moments(
        energy=total(squares) - centre * total(sums),
        other_energy=total(other_squares) - other_centre * total(other_sums),
        covariance=total(products) - centre * total(other_sums),
        apart=(first - other_first) + (centre - other_centre),
    )


@inline
def _complexity(samples: Floats, row: int, width: int) -> float:
    """The sum of a row's squared steps."""
    squares = _zeros(samples)
    for step in range(0, width - 1, FEW):
        rise = load_few(samples, row + step + 1) - load_few(samples, row + step)
        squares = squares + head(rise * rise, width - 1 - step)
    return float(total(squares))


@inline
def _zeros(samples: Floats) -> Vector:
    return fill_like(load_few(samples, 0), 0)
