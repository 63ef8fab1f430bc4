"""Samples: how they are made from what callers pass, and what all parts assume of them."""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import SampleError
from .kernels.jit import Floats
from .settings import MAX_CHANNELS

# Detectors act only at the end of each *stride* of this many samples, counted from the run's
# start, so that it cannot matter how many samples a caller gives at once.
STRIDE = 32
# Samples are *flat* if their spread is within this rounding error of their magnitude.
FLAT = 2.0**-48
# Larger magnitudes would overflow when squared, and count as missing.
LARGEST = 1e150
_FLOAT64 = np.dtype(np.float64)


class Block(NamedTuple):
    """Samples of shape (n, channels), with the index and the time of each."""

    samples: Floats
    indices: NDArray[np.int64]
    times: NDArray[np.int64]  # In epoch microseconds, or UNKNOWN.

    def part(self, rows: slice | NDArray[np.bool_]) -> Block:
        """Some of its samples."""
        return Block(self.samples[rows], self.indices[rows], self.times[rows])


def as_samples(samples: ArrayLike, channels: int | None) -> Floats:
    """Float64 of shape (n, channels), with NaN for ``None``, masked and pandas' missing values."""
    ready = type(samples) is np.ndarray and samples.dtype == _FLOAT64
    values = cast(Floats, samples) if ready else _converted(samples)
    if values.ndim not in (1, 2):
        raise SampleError(
            f"samples must have shape (n,) or (n, channels), but have {values.shape}; "
            "use update() for a single sample"
        )
    if values.ndim == 1:
        values = values[:, None]
    count = values.shape[1]
    if len(values) and not 1 <= count <= MAX_CHANNELS:
        raise SampleError(
            f"a sample has {count} channels, but must have 1 to {MAX_CHANNELS}; "
            "each row is a sample and each column a channel"
        )
    if len(values) and channels not in (None, count):
        raise SampleError(f"the stream has {channels} channels, but these samples have {count}")
    return values


def without_nan(values: Floats) -> Floats:
    """One channel's values, with its pauses closed up."""
    return values.compress(~np.isnan(values))


def mostly_present(channels: Floats, enough: float = np.inf) -> dict[int, Floats]:
    """The values of the channels that have ``enough``, or half as many as any other."""
    values = [without_nan(channel) for channel in channels]
    least = min(max(*map(len, values), 1) / 2, enough)
    return {channel: own for channel, own in enumerate(values) if len(own) >= least}


def detrended(values: Floats) -> Floats:
    """What is left of the values when their least-squares line is taken off."""
    steps, centred = np.arange(len(values)) - (len(values) - 1) / 2, values - values.mean()
    return np.asarray(centred - steps * ((steps * centred).sum() / (steps * steps).sum()))


def _converted(samples: ArrayLike) -> Floats:
    try:
        if isinstance(samples, np.ma.MaskedArray):
            samples = np.where(samples.mask, np.nan, samples.data)
        array = np.asarray(samples)
        if array.dtype == object and hasattr(samples, "isna"):
            array = np.where(np.asarray(samples.isna()), np.nan, array)
        if array.dtype.kind in "cmMV":
            raise TypeError(f"their type is {array.dtype}")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise SampleError(f"samples must be real numbers, one row per sample: {error}") from None
