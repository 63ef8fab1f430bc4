"""The window's samples in the segmenter's bytes: as small as is cheap, and exact to the bit.

Sensors mostly send a few decimals. Such a channel is stored as unsigned *codes*, where
``sample = (base + code) / 10**decimals``. Division rounds as a parser of decimals does, so that
gives the very same float. The *exceptions*, such as -0.0, NaN or a glitch, are listed beside the
codes. Any other channel is stored as float32 if that loses nothing, or else as it is.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..kernels.jit import Floats
from ..stored import Stored, are_counts, require

_SCALES = np.array([float(10**decimals) for decimals in range(10)])
# About so many samples choose the number of decimals.
_PROBES = 48
# Whole numbers up to this, and the differences between them, are exact as floats.
_EXACT = 2**52
_PER_EXCEPTION = 12  # Bytes.


class _Coded(NamedTuple):
    decimals: int
    base: int
    codes: NDArray[Any]
    exceptions: NDArray[np.intp]


def save_samples(stored: Stored, channels: Floats) -> None:
    """Add samples of shape (channels, n)."""
    forms = stored.header["decimals"] = {}
    for channel, samples in enumerate(channels):
        plain = stored.arrays[f"samples {channel}"] = _narrowed(samples)
        coded = _coded(samples)
        if coded and coded.codes.nbytes + _PER_EXCEPTION * len(coded.exceptions) < plain.nbytes:
            forms[str(channel)] = [coded.decimals, coded.base]
            stored.arrays[f"samples {channel}"] = coded.codes
            stored.arrays[f"misfit slots {channel}"] = coded.exceptions.astype(np.uint32)
            stored.arrays[f"misfits {channel}"] = samples[coded.exceptions]


def load_samples(stored: Stored, channels: int, count: int) -> Floats:
    """The inverse of :func:`save_samples`, for samples that must have this shape."""
    if "samples" in stored.arrays:  # As format 1 has them.
        require(stored.arrays["samples"].shape == (channels, count), "bad samples")
        return stored.arrays["samples"].astype(np.float64)
    out, forms = np.empty((channels, count)), dict(stored.header["decimals"])
    for channel, samples in enumerate(out):
        require(stored.arrays[f"samples {channel}"].shape == (count,), "bad samples")
        samples[:] = stored.arrays[f"samples {channel}"]
        if str(channel) in forms:
            decimals, base = forms[str(channel)]
            require(are_counts(decimals, base + _EXACT), "the samples' decimals are invalid")
            samples += base
            samples /= _SCALES[decimals]
            samples[stored.arrays[f"misfit slots {channel}"]] = stored.arrays[f"misfits {channel}"]
    return out


def _narrowed(samples: Floats) -> NDArray[Any]:
    with np.errstate(over="ignore", under="ignore"):
        singles = samples.astype(np.float32)
    return singles if _same_bits(singles.astype(np.float64), samples).all() else samples


def _coded(samples: Floats) -> _Coded | None:
    """With the fewest decimals that fit the most probes, unless that is under half of them."""
    probes = samples[:: len(samples) // _PROBES | 1]
    fitting = _wholes(probes, _SCALES[:, None])[1].sum(axis=1)
    decimals = int(fitting.argmax())
    if 2 * fitting[decimals] < len(probes):
        return None
    wholes, fits = _wholes(samples, _SCALES[decimals])
    exceptions = np.flatnonzero(~fits)
    wholes[exceptions] = wholes[fits.argmax()]
    base = int(wholes.min())
    wholes -= base
    code_type = np.min_scalar_type(int(wholes.max()))
    return _Coded(decimals, base, wholes.astype(code_type), exceptions)


def _wholes(samples: Floats, scale: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """The scaled samples as whole numbers, and whether each gives its sample back."""
    wholes = np.rint(samples * scale) + 0.0  # No code stands for -0.0.
    return wholes, _same_bits(wholes / scale, samples) & (np.abs(wholes) <= _EXACT)


def _same_bits(first: Floats, second: Floats) -> NDArray[np.bool_]:
    return np.asarray(first.view(np.int64) == second.view(np.int64))
