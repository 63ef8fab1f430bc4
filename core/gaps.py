"""Missing samples: short gaps are bridged, long ones closed up, and indices kept true."""

from __future__ import annotations

from bisect import bisect_right
from dataclasses import dataclass, field

import numpy as np

from .jit import Floats

# The last value stands in for this many missing samples in a row. The rest are skipped.
BRIDGED = 8
# Larger magnitudes would overflow when squared, and count as missing.
LARGEST = 1e150


@dataclass
class Gaps:
    """Maps the samples that are kept to the stream's indices."""

    held: Floats  # Each channel's last real value, or NaN.
    run: int = BRIDGED  # How many samples in a row were missing in every channel.
    kept: int = 0
    # From each of these kept samples on, the stream's index is higher by the matching shift.
    positions: list[int] = field(default_factory=lambda: [0])
    shifts: list[int] = field(default_factory=lambda: [0])

    def index_of(self, position: int) -> int:
        """The stream's index of a kept sample."""
        return position + self.shifts[max(bisect_right(self.positions, position) - 1, 0)]

    def forget(self, position: int) -> None:
        """Drop what only concerns kept samples before this one."""
        if (stale := bisect_right(self.positions, position) - 1) > 0:
            del self.positions[:stale], self.shifts[:stale]

    def take(self, samples: Floats, longest: int) -> tuple[Floats, int]:
        """Return the samples to keep, and how many were consumed.

        It stops early, with ``run`` at ``longest``, at a gap of that length.
        """
        real = np.abs(samples) <= LARGEST
        if real.all():
            self.held, self.run = samples[-1].copy(), 0
            self.kept += len(samples)
            return samples, len(samples)
        steps = np.arange(len(samples))
        runs = steps - np.maximum.accumulate(np.where(real.any(axis=1), steps, -1 - self.run))
        if (too_long := np.flatnonzero(runs == longest)).size:
            count = int(too_long[0]) + 1
            samples, real, steps, runs = samples[:count], real[:count], steps[:count], runs[:count]
        sources = np.maximum.accumulate(np.where(real, steps[:, None], -1))
        filled = np.where(sources < 0, self.held, np.take_along_axis(samples, sources, axis=0))
        keep = runs <= BRIDGED
        positions, counts = np.unique(self.kept + np.cumsum(keep)[~keep], return_counts=True)
        for position, count in zip(positions.tolist(), counts.tolist(), strict=True):
            if position != self.positions[-1]:
                self.positions.append(position)
                self.shifts.append(self.shifts[-1])
            self.shifts[-1] += count
        self.held, self.run = filled[-1].copy(), int(runs[-1])
        self.kept += int(keep.sum())
        return filled[keep], len(samples)
