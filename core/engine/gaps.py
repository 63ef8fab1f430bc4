"""Missing samples: short gaps are bridged, long ones closed up, and indices kept true.

An *index* counts all of a stream's samples. A *position* counts those of a run that were kept, and
is what the window and the detectors go by.

    sample    4  5  -  -  ...  -  -  -  7      - is missing
    index     0  1  2  3  ...  9 10 11 12
    position  0  1  2  3  ...  9       10      2 to 9 are bridged with the 5; two are skipped
"""

from __future__ import annotations

from bisect import bisect_right
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..kernels.jit import Floats
from ..settings import MAX_CHANNELS
from ..stored import Stored, are_counts, require

# The last value stands in for this many missing samples in a row. The rest are skipped.
BRIDGED = 8
# Larger magnitudes would overflow when squared, and count as missing.
LARGEST = 1e150


@dataclass
class Gaps:
    """Decides which samples of a run are kept, and maps their positions to indices."""

    held: Floats  # Each channel's last real value, or NaN.
    missing: int = BRIDGED  # How many samples in a row were missing in every channel.
    kept: int = 0
    # From each of these positions on, the index is higher by the matching shift.
    positions: list[int] = field(default_factory=lambda: [0])
    shifts: list[int] = field(default_factory=lambda: [0])

    @classmethod
    def starting_at(cls, index: int, channels: int) -> Gaps:
        """For a run whose first sample has this index."""
        return cls(np.full(channels, np.nan), shifts=[index])

    @property
    def channels(self) -> int:
        """How many there are."""
        return len(self.held)

    @property
    def next_index(self) -> int:
        """The index of the next sample."""
        return self.kept + self.shifts[-1]

    def index_of(self, position: int) -> int:
        """The stream's index of a kept sample."""
        return position + self.shifts[max(bisect_right(self.positions, position) - 1, 0)]

    def indices_of(self, positions: NDArray[np.int64]) -> NDArray[np.int64]:
        """The same for many."""
        slots = np.searchsorted(self.positions, positions, side="right") - 1
        return np.asarray(positions + np.array(self.shifts)[slots], np.int64)

    def forget(self, position: int) -> None:
        """Drop what only concerns earlier positions."""
        if (stale := bisect_right(self.positions, position) - 1) > 0:
            del self.positions[:stale], self.shifts[:stale]

    def take(self, samples: Floats, longest: int) -> tuple[Floats, int]:
        """Return the samples to keep, and how many were consumed.

        It stops early, with ``missing`` at ``longest``, at a gap of that length.
        """
        real = np.abs(samples) <= LARGEST
        if np.count_nonzero(real) == real.size:  # On few samples, this is quicker than `all`.
            self.held, self.missing = samples[-1].copy(), 0
            self.kept += len(samples)
            return samples, len(samples)
        steps = np.arange(len(samples))
        newest_real = np.maximum.accumulate(np.where(real.any(axis=1), steps, -1 - self.missing))
        streaks = steps - newest_real
        if (too_long := np.flatnonzero(streaks == longest)).size:
            count = int(too_long[0]) + 1
            samples, real = samples[:count], real[:count]
            steps, streaks = steps[:count], streaks[:count]
        sources = np.maximum.accumulate(np.where(real, steps[:, None], -1))
        filled = np.where(sources < 0, self.held, np.take_along_axis(samples, sources, axis=0))
        keep = streaks <= BRIDGED
        positions, counts = np.unique(self.kept + np.cumsum(keep)[~keep], return_counts=True)
        for position, count in zip(positions.tolist(), counts.tolist(), strict=True):
            if position != self.positions[-1]:
                self.positions.append(position)
                self.shifts.append(self.shifts[-1])
            self.shifts[-1] += count
        self.held, self.missing = filled[-1].copy(), int(streaks[-1])
        self.kept += int(keep.sum())
        return filled[keep], len(samples)

    def save(self, stored: Stored) -> None:
        """Add what :meth:`load` needs."""
        stored.header["gaps"] = [self.missing, self.kept]
        stored.arrays["held"] = self.held
        stored.arrays["shifts"] = np.array([self.positions, self.shifts], np.int64)

    @classmethod
    def load(cls, stored: Stored) -> Gaps:
        """The gaps as they were saved."""
        (missing, kept), held = stored.header["gaps"], stored.arrays["held"].astype(np.float64)
        positions, shifts = stored.arrays["shifts"].tolist()
        require(held.ndim == 1 and 1 <= len(held) <= MAX_CHANNELS, "the channels are invalid")
        counts = are_counts(missing, kept, *positions, *shifts)
        require(positions and counts, "the gaps are invalid")
        return cls(held, missing, kept, positions, shifts)
