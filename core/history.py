"""The sliding window: recent samples of every channel, in a buffer with slack."""

from __future__ import annotations

import numpy as np

from .jit import Floats
from .knn import BATCH
from .lanes import LANES


class History:
    """Holds the samples from index ``offset`` to ``count``, and a window of them at least."""

    def __init__(self, channels: int, window: int, offset: int) -> None:
        # A window, a batch that is not yet processed, and the sample before the oldest row.
        self.kept = window + BATCH + 1
        self._limit = self.kept + max(window // 4, 1024)
        self.samples = np.zeros((channels, self._limit + 2 * LANES))
        self.offset = self.count = offset

    @property
    def room(self) -> int:
        """How many samples fit before the buffer must be compacted."""
        return self._limit - (self.count - self.offset)

    def append(self, samples: Floats) -> None:
        """Add samples of shape (n, channels)."""
        position = self.count - self.offset
        self.samples[:, position : position + len(samples)] = samples.T
        self.count += len(samples)

    def between(self, start: int, stop: int) -> Floats:
        """A view of shape (channels, n), by stream index."""
        return self.samples[:, start - self.offset : stop - self.offset]

    def compact(self) -> int:
        """Drop the samples that have left the window, and return how many."""
        shift = self.count - self.kept - self.offset
        self.samples[:, : self.kept] = self.between(self.count - self.kept, self.count)
        self.offset += shift
        return shift
