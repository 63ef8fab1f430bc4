"""The sample at which a step lies, when blocks have shown that there is one."""

import numpy as np
from numpy.typing import NDArray

from ..kernels.jit import Floats


def place_step(samples: Floats) -> int:
    """The likeliest split into two Gaussians that leaves each a quarter of the samples."""
    count = len(samples)
    scaled = (samples - samples[0]) / (np.ptp(samples) or 1)
    splits = np.arange(count // 4, count * 3 // 4 + 1)
    return int(splits[np.argmin(_costs(scaled, splits) + _costs(scaled[::-1], count - splits))])


def _costs(values: Floats, lengths: NDArray[np.intp]) -> Floats:
    """Minus twice the log likelihood of the first so many values, but for a constant."""
    values = values - values[0]
    means = np.cumsum(values)[lengths - 1] / lengths
    variances = np.cumsum(values**2)[lengths - 1] / lengths - means**2
    return np.asarray(lengths * np.log(np.maximum(variances, 1e-24)))
