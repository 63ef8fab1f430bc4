"""A coarse record of the samples that have left the window, in which long cycles show."""

from collections.abc import Iterator

import numpy as np

from ..engine.window import Window
from ..kernels.jit import Floats
from ..stored import Stored, are_counts, require
from .blocks import MEAN, despiked

# Each resolution has a table of so many block means, and blocks four times as long as the last.
_RESOLUTIONS, _KEPT = 4, 512
# The first resolution's blocks in a window, so that it reaches back a little over three windows.
_PER_WINDOW = 156


class History:
    """It grows by a batch at a time: the samples of one block of the last resolution."""

    def __init__(self, window: Window, start: int) -> None:
        self._window = window
        self._sizes = [max(window.size // _PER_WINDOW, 1) * 4**n for n in range(_RESOLUTIONS)]
        self._batch = self._sizes[-1]
        self._stop = start  # The position after the last batch.
        # Each is by channel, feature and block.
        self._tables = [np.empty((window.channels, 2, 0))] * _RESOLUTIONS

    @property
    def nbytes(self) -> int:
        """The memory of its tables."""
        return sum([table.nbytes for table in self._tables])

    def trace(self, samples: Floats, feature: int) -> Floats:
        """A value for each sample, whose mean follows the feature."""
        clean = despiked(samples)
        return clean if feature == MEAN else self._swings(clean)

    def extend(self, seen: int, until: int) -> None:
        """Add the batches that end by ``until``. No question will be about less than ``seen``."""
        while self._stop + self._batch <= until:
            batch = self._window.between(self._stop, self._stop + self._batch)
            traces = np.array([[clean, self._swings(clean)] for clean in map(despiked, batch)])
            self._tables = [
                np.concatenate(
                    [table[..., self._kept(table, size, seen).start :], _means(traces, size)], 2
                )
                for table, size in zip(self._tables, self._sizes, strict=True)
            ]
            self._stop += self._batch

    def means(self, channel: int, feature: int, end: int) -> Iterator[tuple[Floats, int, int]]:
        """Those of each table up to a recent position, with their first position and block size."""
        stop = end - (end - self._stop) % self._batch
        rest = self._window.between(stop, end)[channel]
        newest = self.trace(rest, feature)
        for table, size in zip(self._tables, self._sizes, strict=True):
            if len(kept := table[channel, feature, self._kept(table, size, end)]):
                yield np.concatenate([kept, _means(newest, size)]), stop - len(kept) * size, size

    def save(self, stored: Stored, seen: int) -> None:
        """Add what :meth:`load` needs."""
        stored.header["archive"] = self._stop
        for number, (table, size) in enumerate(zip(self._tables, self._sizes, strict=True)):
            stored.arrays[f"tier {number}"] = table[..., self._kept(table, size, seen)]

    def load(self, stored: Stored, seen: int) -> None:
        """Take the stored tables, if there are any."""
        if "archive" not in stored.header:
            return
        self._stop = stop = stored.header["archive"]
        self._tables = [stored.arrays[f"tier {n}"].astype(float) for n in range(_RESOLUTIONS)]
        valid = all(t.ndim == 3 and t.shape[:2] == (self._window.channels, 2) for t in self._tables)
        require(valid and are_counts(stop, seen - stop), "the history is invalid")
        require(seen - stop < self._batch, "the history ends too early")

    def _swings(self, clean: Floats) -> Floats:
        """Over half a block, the amplitude of a slow wave shows as well as that of noise."""
        earlier = np.concatenate([np.repeat(clean[:1], self._sizes[0] // 2 | 1), clean])
        return np.asarray(np.abs(clean - earlier[: len(clean)]))

    def _kept(self, table: Floats, size: int, end: int) -> slice:
        """The blocks that a table held with the stream at ``end``, however far it has run on."""
        ahead = max(-((end - self._stop) // self._batch), 0) * self._batch // size
        stop = max(table.shape[2] - ahead, 0)
        return slice(max(stop - _KEPT, 0), stop)


def _means(values: Floats, size: int) -> Floats:
    """Of each whole block along the last axis."""
    count = values.shape[-1] // size
    return np.asarray(values[..., : count * size].reshape(*values.shape[:-1], count, size).mean(-1))
