"""The k-NN of every channel over the sliding window: its arrays, and how they grow and move."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..engine.window import Window
from ..kernels.jit import Floats
from ..samples import STRIDE
from ..stored import Arrays
from .absence import recast_votes
from .knn.lists import Knn
from .knn.packing import pack, unpack
from .profile import F1, VoteRange, separation, vote_range
from .scan import add_rows, scratch_for
from .votes import KnnConfig, Votes, tally_rows


class Neighbourhood:
    """Rows are named by their position. The caller knows which are in use."""

    def __init__(self, window: Window, config: KnnConfig) -> None:
        self.config = config
        self._window = window
        # The type must hold any slot, and a count of all the votes.
        narrow = max(window.most_slots, config.k * (window.size + STRIDE)) < 2**15
        self._integer: type[np.signedinteger[Any]] = np.int16 if narrow else np.int32
        self._knn = self._empty()

    @property
    def knn(self) -> Knn:
        """The arrays, with as many slots as the window has now."""
        if self._knn.samples is not self._window.samples:
            smaller, self._knn = self._knn, self._empty()
            for old, new in zip(_own_arrays(smaller), _own_arrays(self._knn), strict=True):
                new[..., : old.shape[-1]] = old
        return self._knn

    @property
    def nbytes(self) -> int:
        """The bytes of its arrays, without the window's."""
        return sum(array.nbytes for array in _own_arrays(self.knn))

    def tally(self, start: int, stop: int, count: int) -> None:
        """Add the votes on some rows (count 1), or take them back (count -1)."""
        offset = self._window.offset
        tally_rows(self.knn.votes, self.config, start - offset, stop - offset, count)

    @contextmanager
    def ignoring_pauses(self, start: int, stop: int) -> Iterator[None]:
        """Meanwhile, pauses decide no votes on these rows, which must be all that are in use."""
        pauses = self._window.pauses(start, stop + self.config.width - 1) if start < stop else {}
        # A channel that is absent throughout is flat, and so has no opinion as it is.
        votes, channels = self.knn.votes, [c for c, paused in pauses.items() if not paused.all()]
        originals = [array[channels] for array in votes]
        for channel in channels:
            recast_votes(votes, self.config, channel, start - self._window.offset, pauses[channel])
        try:
            yield
        finally:
            for array, original in zip(votes, originals, strict=True):
                array[channels] = original

    def search(self, start: int, stop: int) -> None:
        """Forget all rows, and find the neighbours of these among themselves."""
        knn, first, end = self.knn, start - self._window.offset, stop - self._window.offset
        knn.votes.left_correct.fill(0)
        knn.votes.right_wrong.fill(0)
        scratch = scratch_for(self.config, stop - start)
        add_rows(knn, self.config, 0, len(knn.samples), first, first, end, scratch)

    def ranges(self, start: int, stop: int, margin: int = 0, score: int = F1) -> list[VoteRange]:
        """Each channel's votes on a range of rows."""
        start, stop = start - self._window.offset, stop - self._window.offset
        channels = range(self._window.channels)
        return [vote_range(self.config, one, 1, start, stop, margin, score) for one in channels]

    def separations(self, start: int, position: int, stop: int) -> Floats:
        """Per channel, how much more often the rows before a change are voted left than after."""
        width, ranges = self.config.width, self.ranges(start, stop)
        if min(position - width - start, stop - position) < 2 * width:
            return np.zeros(len(ranges))
        split = position - width - self._window.offset
        return np.array([max(separation(self.knn.votes, one, split), 0) for one in ranges])

    def follow(self, shift: int) -> None:
        """Move every array as the window has just moved. Slot 0 stands for all that drop out."""
        knn = self.knn
        neighbours, _, right_wrong = knn.votes
        right_wrong[:, shift] += right_wrong[:, :shift].sum(axis=1, dtype=self._integer)
        for array in _own_arrays(knn):
            for line in array.reshape(-1, array.shape[-1]):  # One axis moves with no copy between.
                line[:-shift] = line[shift:]
            array[..., -shift:] = 0
        neighbours -= shift
        neighbours *= neighbours > 0

    def save(self, start: int, stop: int) -> Arrays:
        """The arrays from which :meth:`load` continues exactly."""
        offset = self._window.offset
        return pack(self.knn, self.config, start - offset, stop - offset)

    def load(self, start: int, stop: int, arrays: Arrays) -> None:
        """Fill new arrays with what :meth:`save` gave. The caller has checked the rows."""
        offset = self._window.offset
        unpack(self.knn, self.config, start - offset, stop - offset, arrays)
        self.tally(start, stop, 1)

    def _empty(self) -> Knn:
        samples, integer = self._window.samples, self._integer
        channels, slots = by_slot = samples.shape
        by_rank = channels, self.config.k, slots
        votes = Votes(*(np.zeros(shape, integer) for shape in (by_rank, by_slot, by_slot)))
        return Knn(samples, np.zeros(by_slot, np.bool_), np.zeros(by_rank, np.float32), votes)


def _own_arrays(knn: Knn) -> tuple[NDArray[Any], ...]:
    return knn.flat, knn.similarities, *knn.votes
