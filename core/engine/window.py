"""The sliding window: recent samples of every channel, in a buffer with slack."""

import numpy as np
from numpy.typing import NDArray

from ..kernels.jit import Floats
from ..kernels.vectors import LANES
from ..samples import STRIDE
from .gaps import Gaps
from .pauses import Mask, in_pauses, may_pause

# Kernels load whole vectors, and so read past the newest sample.
_PADDING = 2 * LANES


class Window:
    """Holds the samples from position ``offset`` to ``count``, and ``size`` of them at least.

    A run's window starts at position -1, with a copy of its first sample, since a recurrence
    needs a sample before the first. The buffer grows with the samples, so ``samples`` may be a new
    array after any ``append``.

    With ``trusts_stand_ins``, as in the paper's method, ``measured`` and ``pauses`` take the value
    that stands in for a missing sample as a real one.
    """

    def __init__(
        self,
        channels: int,
        size: int,
        offset: int = -1,
        gaps: Gaps | None = None,
        *,
        trusts_stand_ins: bool = False,
    ) -> None:
        self._trusts_stand_ins = trusts_stand_ins
        self.gaps = gaps or Gaps(np.zeros(channels))
        self.size = size
        # A stride that is not yet taken, and the sample before the oldest, stay too.
        self.retained = size + STRIDE + 1
        self._limit = self.retained + max(size // 16, 512)
        self.most_slots = self._limit + _PADDING  # Per channel, once the buffer has grown.
        self.samples = np.zeros((channels, _PADDING))
        self.offset = self.count = offset

    @property
    def channels(self) -> int:
        """How many there are."""
        return len(self.samples)

    @property
    def nbytes(self) -> int:
        """The bytes of its buffer."""
        return self.samples.nbytes

    @property
    def room(self) -> int:
        """How many samples fit before the buffer must be compacted."""
        return self._limit - (self.count - self.offset)

    def append(self, samples: Floats) -> None:
        """Add samples of shape (n, channels)."""
        slot = self.count - self.offset
        if slot + len(samples) + _PADDING > self.samples.shape[1]:
            self._grow(slot + len(samples) + _PADDING)
        self.samples[:, slot : slot + len(samples)] = samples.T
        self.count += len(samples)

    def between(self, start: int, stop: int) -> Floats:
        """A view of shape (channels, n), by position."""
        return self.samples[:, start - self.offset : stop - self.offset]

    def with_real(self, channel: int, span: range) -> tuple[Floats, NDArray[np.bool_]]:
        """A channel's samples, and which of them do not stand in for a missing one."""
        samples = self.between(span.start, span.stop)[channel]
        return samples, self.gaps.real(channel, span.start, span.stop)

    def filled(self) -> tuple[int, NDArray[np.bool_]]:
        """Which samples stand in for missing ones: a position, and a row for each from there on.

        No earlier sample does. The rows have a column for each channel, and may pass ``count``.
        """
        if (filled := self.gaps.filled) is None:
            return self.count, np.empty((0, self.channels), bool)
        return self.gaps.kept - len(filled), np.ascontiguousarray(filled)

    def measured(self, start: int, stop: int) -> Floats:
        """As :meth:`between`, with NaN for every stand-in."""
        samples = self.between(start, stop)
        if self._trusts_stand_ins or self.gaps.filled is None:
            return samples
        real = [self.gaps.real(channel, start, stop) for channel in range(self.channels)]
        return np.where(real, samples, np.nan)

    def pauses(self, start: int, stop: int) -> dict[int, Mask]:
        """For each channel that pauses among these samples, which of them lie in a pause."""
        masks = (
            (c, in_pauses(self.gaps.real(c, start, stop))) for c in self.may_pause(start, stop)
        )
        return {channel: paused for channel, paused in masks if paused.any()}

    def may_pause(self, start: int, stop: int) -> list[int]:
        """Quickly, the only channels that can have a pause in any part of these samples."""
        if self._trusts_stand_ins or self.gaps.filled is None or self.channels == 1:
            return []
        (first, filled), marked = self.filled(), np.empty(self.channels, bool)
        may_pause(filled[max(start - first, 0) : max(stop - first, 0)], marked)
        return [int(channel) for channel in marked.nonzero()[0]]

    def present(self, start: int, stop: int) -> Floats:
        """As :meth:`between`, with NaN in pauses. Bridged gaps stay, to keep a wave in step."""
        samples = self.between(start, stop)
        if pauses := self.pauses(start, stop):
            samples = samples.copy()
        for channel, paused in pauses.items():
            samples[channel, paused] = np.nan
        return samples

    def compact(self) -> int:
        """Drop the samples that have left the window, and return how many."""
        shift = self.count - self.retained - self.offset
        self.samples[:, : self.retained] = self.between(self.count - self.retained, self.count)
        self.offset += shift
        return shift

    def fill_late_channels(self, warm_at: int) -> None:
        """Give a channel that starts with missing samples its first real one for them.

        If that comes after the warm-up, they are 0.
        """
        for samples in self.between(self.offset, self.count):
            missing = np.isnan(samples)
            first = int(missing.argmin())
            samples[missing] = samples[first] if 0 < first <= warm_at else 0

    def _grow(self, needed: int) -> None:
        """All streams pass through the same sizes, so that one can reuse what another has freed."""
        slots = self.most_slots
        while slots * 2 // 3 >= needed:
            slots = slots * 2 // 3
        held, self.samples = self.samples, np.zeros((self.channels, slots))
        self.samples[:, : held.shape[1]] = held
