"""A coarse record of the samples that have left the window, in which long cycles show."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..engine.stored import Stored, are_counts, require
from ..engine.window import Window
from ..kernels.jit import Floats
from .blocks import MEAN, despiked

# Each *tier* keeps this many block means. Its blocks are four times as long as the tier's before.
_TIERS, _KEPT = 4, 512
# The first tier's blocks in a window, so that it reaches back a little over three windows.
_PER_WINDOW = 156


class Archive:
    """It grows by a *page* at a time: the samples of one block of the last tier."""

    def __init__(self, window: Window, start: int) -> None:
        self._window = window
        self._sizes = [max(window.size // _PER_WINDOW, 1) * 4**tier for tier in range(_TIERS)]
        self._page = self._sizes[-1]
        self._stop = start  # The position after the last page.
        self._tiers = [np.empty((window.channels, 2, 0))] * _TIERS  # By channel, feature and block.

    @property
    def nbytes(self) -> int:
        """The memory of its tiers."""
        return sum([tier.nbytes for tier in self._tiers])

    def trace(self, samples: Floats, feature: int) -> Floats:
        """A value for each sample, whose mean follows the feature."""
        clean = despiked(samples)
        return clean if feature == MEAN else self._swings(clean)

    def extend(self, seen: int, until: int) -> None:
        """Add the pages that end by ``until``. No question will be about less than ``seen``."""
        while self._stop + self._page <= until:
            page = self._window.between(self._stop, self._stop + self._page)
            traces = np.array([[clean, self._swings(clean)] for clean in map(despiked, page)])
            self._tiers = [
                np.concatenate(
                    [tier[..., self._kept(tier, size, seen).start :], _means(traces, size)], 2
                )
                for tier, size in zip(self._tiers, self._sizes, strict=True)
            ]
            self._stop += self._page

    def tiers(self, channel: int, feature: int, end: int) -> Iterator[tuple[Floats, int, int]]:
        """Each tier's means up to a recent position, with their first position and block size."""
        stop = end - (end - self._stop) % self._page
        rest = self._window.between(stop, end)[channel]
        newest = self.trace(rest, feature)
        for tier, size in zip(self._tiers, self._sizes, strict=True):
            if len(kept := tier[channel, feature, self._kept(tier, size, end)]):
                yield np.concatenate([kept, _means(newest, size)]), stop - len(kept) * size, size

    def save(self, stored: Stored, seen: int) -> None:
        """Add what :meth:`load` needs."""
        stored.header["archive"] = self._stop
        for number, (tier, size) in enumerate(zip(self._tiers, self._sizes, strict=True)):
            stored.arrays[f"tier {number}"] = tier[..., self._kept(tier, size, seen)]

    def load(self, stored: Stored, seen: int) -> None:
        """Take the stored tiers, if there are any."""
        if "archive" not in stored.header:
            return
        self._stop = stop = stored.header["archive"]
        self._tiers = [stored.arrays[f"tier {number}"].astype(float) for number in range(_TIERS)]
        valid = all(t.ndim == 3 and t.shape[:2] == (self._window.channels, 2) for t in self._tiers)
        require(valid and are_counts(stop, seen - stop) and seen - stop < self._page, "bad archive")

    def _swings(self, clean: Floats) -> Floats:
        """Over half a block, the amplitude of a slow wave shows as well as that of noise."""
        earlier = np.concatenate([np.repeat(clean[:1], self._sizes[0] // 2 | 1), clean])
        return np.asarray(np.abs(clean - earlier[: len(clean)]))

    def _kept(self, tier: Floats, size: int, end: int) -> slice:
        """The blocks that a tier held when the stream was at ``end``, however far it has run on."""
        ahead = max(-((end - self._stop) // self._page), 0) * self._page // size
        stop = max(tier.shape[2] - ahead, 0)
        return slice(max(stop - _KEPT, 0), stop)


def _means(values: Floats, size: int) -> Floats:
    """Of each whole block along the last axis."""
    count = values.shape[-1] // size
    return np.asarray(values[..., : count * size].reshape(*values.shape[:-1], count, size).mean(-1))
