"""The sample at which a step lies, when blocks have shown that there is one."""

import numpy as np
from numpy.typing import NDArray

from ..kernels.jit import Floats


def place_step(samples: Floats, fewest: int) -> int:
    """The likeliest split into two Gaussians that leaves each so many samples.

    Both are flat, or both have the slope of the quieter half.
    """
    count, samples = len(samples), (samples - samples[0]) / (np.ptp(samples) or 1)
    quieter = min(np.array_split(samples, 2), key=lambda half: np.diff(half).std())
    xs = np.arange(len(quieter)) - (len(quieter) - 1) / 2
    splits = np.arange(fewest, count - fewest + 1)
    costs = [
        _costs(level, splits) + _costs(level[::-1], count - splits)
        for level in (samples, samples - quieter @ xs / (xs @ xs) * np.arange(count))
    ]
    return int(splits[np.argmin(np.minimum(*costs))])


def _costs(values: Floats, lengths: NDArray[np.intp]) -> Floats:
    """Minus twice the log likelihood of the first so many values, but for a constant."""
    values = values - values[0]
    means = np.cumsum(values)[lengths - 1] / lengths
    variances = np.cumsum(values**2)[lengths - 1] / lengths - means**2
    return np.asarray(lengths * np.log(np.maximum(variances, 1e-24)))
