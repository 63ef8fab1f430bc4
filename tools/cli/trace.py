"""What a plot needs of a stream, in memory that grows only with the hours of its baseline."""

import numpy as np
from numpy.typing import NDArray

from ...core import Baseline
from ..tables.table import Floats

BUCKETS = 8192


class Trace:
    """The range of each channel, the highest score and the first time, in buckets of samples.

    A bucket holds `step` samples. When the stream outgrows the buckets, they merge in pairs.
    """

    def __init__(self, n_channels: int) -> None:
        self.step = 1
        self.n_samples = 0
        self.low: Floats = np.full((BUCKETS, n_channels), np.nan)
        self.high: Floats = self.low.copy()
        self.scores: Floats = np.full(BUCKETS, np.nan)
        self.times: Floats = self.scores.copy()
        self.baselines: list[Baseline] = []

    def __len__(self) -> int:
        """The buckets in use."""
        return -(-self.n_samples // self.step)

    def add(self, samples: Floats, times: NDArray[np.int64] | None) -> None:
        indices = np.arange(self.n_samples, self.n_samples + len(samples))
        self.n_samples += len(samples)
        while len(self) > BUCKETS:
            self.step *= 2
            _halve(np.fmin, self.low, self.times)
            _halve(np.fmax, self.high, self.scores)
        self._fold(self.low, np.fmin, indices, samples)
        self._fold(self.high, np.fmax, indices, samples)
        if times is not None:
            self._fold(self.times, np.fmin, indices, times / 1000)

    def add_profile(self, indices: NDArray[np.int64], scores: Floats) -> None:
        self._fold(self.scores, np.fmax, indices, scores)

    def _fold(
        self, into: Floats, merge: np.ufunc, indices: NDArray[np.int64], values: Floats
    ) -> None:
        if len(indices):
            buckets = indices // self.step
            starts = np.flatnonzero(np.diff(buckets, prepend=-1))
            into[buckets[starts]] = merge(into[buckets[starts]], merge.reduceat(values, starts))


def _halve(merge: np.ufunc, *arrays: Floats) -> None:
    for array in arrays:
        array[: BUCKETS // 2] = merge(array[0::2], array[1::2])
        array[BUCKETS // 2 :] = np.nan
