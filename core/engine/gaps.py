"""Missing samples: short gaps are bridged, long ones closed up, and indices and times kept true.

An *index* counts all of a stream's samples. A *position* counts those of a run that were kept, and
is what the window and the detectors go by.

    sample    4  5  -  -  ...  -  -  -  7      - is missing
    index     0  1  2  3  ...  9 10 11 12
    position  0  1  2  3  ...  9       10      2 to 9 are bridged with the 5; two are skipped

Indices need not be consecutive: an interval's mean has that of its first sample, and the repeats of
a held value share one.
"""

from __future__ import annotations

import zlib
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..kernels.jit import Floats
from ..samples import LARGEST, Block
from ..settings import MAX_CHANNELS
from ..stored import Stored, are_counts, require
from ..timing.timeline import Timeline

# The last value stands in for this many missing samples in a row. The rest are skipped.
BRIDGED = 8


@dataclass
class Gaps:
    """Decides which samples of a run are kept, and has the index and the time at each position."""

    held: Floats  # Each channel's last real value, or NaN.
    missing: int = BRIDGED  # How many samples in a row were missing in every channel.
    kept: int = 0
    indices: Timeline = field(default_factory=Timeline)
    times: Timeline = field(default_factory=Timeline)
    # Which of the last kept samples were missing in each channel, back to the oldest that was.
    filled: NDArray[np.bool_] | None = None

    @property
    def channels(self) -> int:
        """How many there are."""
        return len(self.held)

    @property
    def nbytes(self) -> int:
        """About how much memory it takes."""
        filled = 0 if self.filled is None else self.filled.nbytes
        return self.indices.nbytes + self.times.nbytes + filled

    def index_of(self, position: int) -> int:
        """The stream's index of a kept sample."""
        return self.indices.at(position)

    def indices_of(self, positions: NDArray[np.int64]) -> NDArray[np.int64]:
        """The same for many, in rising order."""
        if not len(positions):
            return positions
        first = int(positions[0])
        return self.indices.between(first, int(positions[-1]) + 1).take(positions - first)

    def real(self, channel: int, start: int, stop: int) -> NDArray[np.bool_]:
        """Whether the channel had a value of its own at each of these positions."""
        real = np.ones(self.kept - start, bool)
        if self.filled is not None:
            real[-len(self.filled) :] = ~self.filled[-len(real) :, channel]
        return real[: stop - start]

    def forget(self, position: int) -> None:
        """Drop what only concerns earlier positions."""
        self.indices.forget_before(position)
        self.times.forget_before(position)
        if self.filled is not None and len(self.filled) > self.kept - position:
            rest = self.filled[position - self.kept :]
            self.filled = _from_first(rest)

    def take(self, block: Block, longest: int) -> tuple[Floats, int]:
        """Return the samples to keep, and how many were consumed.

        It stops early, with ``missing`` at ``longest``, at a gap of that length.
        """
        samples = block.samples
        real = np.abs(samples) <= LARGEST
        if np.count_nonzero(real) == real.size:  # On few samples, this is quicker than `all`.
            self.held, self.missing = samples[-1].copy(), 0
            return self._keep(block, real, whole=True), len(samples)
        steps = np.arange(len(samples))
        newest_real = np.maximum.accumulate(np.where(real.any(axis=1), steps, -1 - self.missing))
        streaks = steps - newest_real
        if (too_long := np.flatnonzero(streaks == longest)).size:
            count = int(too_long[0]) + 1
            block = block.part(slice(count))
            samples, real, steps, streaks = (
                block.samples,
                real[:count],
                steps[:count],
                streaks[:count],
            )
        sources = np.maximum.accumulate(np.where(real, steps[:, None], -1))
        filled = np.where(sources < 0, self.held, np.take_along_axis(samples, sources, axis=0))
        self.held, self.missing = filled[-1].copy(), int(streaks[-1])
        keep = streaks <= BRIDGED
        kept = block._replace(samples=filled).part(keep)
        return self._keep(kept, real[keep], whole=False), len(samples)

    def save(self, stored: Stored) -> None:
        """Add what :meth:`load` needs."""
        stored.header["gaps"] = [self.missing, self.kept]
        stored.arrays["held"] = self.held
        if self.kept:
            self.indices.save(stored, "indices")
            self.times.save(stored, "times")
        if self.filled is not None:
            stored.header["filled"] = len(self.filled)
            stored.arrays["filled"] = np.frombuffer(
                zlib.compress(np.packbits(self.filled.T).tobytes(), 1), np.uint8
            )

    @classmethod
    def load(cls, stored: Stored) -> Gaps:
        """The gaps as they were saved."""
        (missing, kept), held = stored.header["gaps"], stored.arrays["held"].astype(np.float64)
        # An angle has two channels here.
        require(held.ndim == 1 and 1 <= len(held) <= 2 * MAX_CHANNELS, "the channels are invalid")
        require(are_counts(missing, kept), "the gaps are invalid")
        if not kept:
            return cls(held, missing)
        indices, times = Timeline.load(stored, "indices"), Timeline.load(stored, "times")
        require(indices.end == times.end == kept, "the times do not fit the samples")
        gaps = cls(held, missing, kept, indices, times)
        if "filled" in stored.header:
            require(are_counts(count := stored.header["filled"]) and count, "the gaps are invalid")
            bits = np.unpackbits(
                np.frombuffer(zlib.decompress(stored.arrays["filled"].tobytes()), np.uint8)
            )
            gaps.filled = bits[: count * len(held)].reshape(len(held), count).T.astype(bool)
        elif np.isnan(held).any():  # Format 2 only shows which channels have not begun.
            gaps.filled = np.tile(np.isnan(held), (kept - indices.start, 1))
        return gaps

    def _keep(self, block: Block, real: NDArray[np.bool_], *, whole: bool) -> Floats:
        if self.filled is not None:
            self.filled = np.concatenate([self.filled, ~real])
        elif not whole:
            self.filled = _from_first(~real)
        self.kept += len(block.samples)
        self.indices.extend(block.indices)
        self.times.extend(block.times)
        return block.samples


def _from_first(filled: NDArray[np.bool_]) -> NDArray[np.bool_] | None:
    """The rows from the first in which anything was missing."""
    if not filled.any():
        return None
    return filled[int(filled.argmax()) // filled.shape[1] :].copy()
