"""Picks the few channels that may tell most about each one, by their partial correlations."""

import numpy as np

from ..kernels.jit import Floats, Ints, called, kernel
from ..kernels.vectors import LANES, load, total

MOST_PARTNERS = 4
# A partner must explain this share of what the others have left.
_LEAST_SHARE = 0.02
# With less of its variance left, a channel is a copy of those that explain it.
ROUNDING = 1e-10


def candidates_of(samples: Floats, group: int) -> Ints:
    """A row for each channel, best first and ending in -1s. The samples are centred, or NaN.

    Levels and differences count alike. Levels alone mislead among random walks, and differences
    alone miss a slow signal under noise. Channels of one ``group`` in a row are never partners.
    """
    channels, count = samples.shape
    both = np.zeros((channels, 2, count))
    both[:, 0], both[:, 1, 1:] = samples, np.diff(samples)
    candidates = np.full((channels, MOST_PARTNERS), -1)
    work = np.empty((MOST_PARTNERS + 2, channels))
    _select(both, group, np.empty((channels, channels)), work, candidates)
    return candidates


@called
def dot(one: Floats, other: Floats) -> float:
    """Their length is a multiple of ``LANES``. Unlike BLAS, it rounds alike on every machine."""
    sums = load(one, 0) * load(other, 0)
    for i in range(LANES, len(one), LANES):
        sums = sums + load(one, i) * load(other, i)
    return float(total(sums))


@kernel
def _select(both: Floats, group: int, correlations: Floats, work: Floats, candidates: Ints) -> None:
    for j in range(len(both)):
        _normalise(both[j, 0])
        _normalise(both[j, 1])
        for k in range(j + 1):
            mean = (dot(both[j, 0], both[k, 0]) + dot(both[j, 1], both[k, 1])) / 2
            correlations[j, k] = correlations[k, j] = mean
    for j in range(len(both)):
        _select_for(j, group, correlations, work, candidates[j])


@called
def _normalise(values: Floats) -> None:
    for i in range(len(values)):
        values[i] = 0.0 if np.isnan(values[i]) else values[i]
    squares = dot(values, values)
    factor = 1 / np.sqrt(squares) if squares > 0 else 0.0
    for i in range(len(values)):
        values[i] *= factor


@called
def _select_for(target: int, group: int, correlations: Floats, work: Floats, chosen: Ints) -> None:
    """Forward selection, as a Cholesky decomposition that pivots on the best partner."""
    channels, variances, covariances = len(correlations), work[MOST_PARTNERS], work[-1]
    for k in range(channels):
        variances[k], covariances[k] = correlations[k, k], correlations[k, target]
        # The first of two copies must look further, or nothing would tie both to the others.
        is_copy = k > target and abs(covariances[k]) > 1 - ROUNDING
        if is_copy or k // group == target // group:
            variances[k] = 0.0
    for step in range(len(chosen)):
        most = max(_LEAST_SHARE * covariances[target], ROUNDING)
        for k in range(channels):
            if variances[k] > ROUNDING and covariances[k] ** 2 > most * variances[k]:
                chosen[step] = k
                most = covariances[k] ** 2 / variances[k]
        best = chosen[step]
        if best < 0:
            return
        spread = np.sqrt(variances[best])
        for k in range(channels):
            left = correlations[k, best]
            for earlier in range(step):
                left -= work[earlier, k] * work[earlier, best]
            work[step, k] = left / spread
        for k in range(channels):
            variances[k] -= work[step, k] ** 2
            covariances[k] -= work[step, k] * work[step, target]
