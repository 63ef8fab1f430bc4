"""The k-NN of every channel over the sliding window: its arrays, and how they grow and move."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..engine.stored import Arrays
from ..engine.window import STRIDE, Window
from ..kernels.jit import Floats
from .knn.lists import Knn
from .knn.packing import pack, unpack
from .profile import F1, Scope, separation
from .scan import add_rows, scope_of, scratch_for
from .votes import Geometry, Votes, tally_rows


class Neighbourhood:
    """Rows are named by their position. The caller knows which are in use."""

    def __init__(self, window: Window, geometry: Geometry) -> None:
        self.geometry = geometry
        self._window = window
        # The type must hold any slot, and a count of all the votes.
        narrow = max(window.most_slots, geometry.k * (window.size + STRIDE)) < 2**15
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
        tally_rows(self.knn.votes, self.geometry, start - offset, stop - offset, count)

    def search(self, start: int, stop: int) -> None:
        """Forget all rows, and find the neighbours of these among themselves."""
        knn, first, end = self.knn, start - self._window.offset, stop - self._window.offset
        knn.votes.agrees.fill(0)
        knn.votes.strays.fill(0)
        scratch = scratch_for(self.geometry, stop - start)
        add_rows(knn, self.geometry, 0, len(knn.samples), first, first, end, scratch)

    def scopes(self, start: int, stop: int, margin: int = 0, score: int = F1) -> list[Scope]:
        """Each channel's votes on a range of rows."""
        return [
            scope_of(self.geometry, self._window.offset, channel, 1, start, stop, margin, score)
            for channel in range(self._window.channels)
        ]

    def separations(self, start: int, position: int, stop: int) -> Floats:
        """Per channel, how much more often the rows before a change are voted left than after."""
        width, scopes = self.geometry.width, self.scopes(start, stop)
        if min(position - width - start, stop - position) < 2 * width:
            return np.zeros(len(scopes))
        split = position - width - self._window.offset
        return np.array([max(separation(self.knn.votes, scope, split), 0) for scope in scopes])

    def follow(self, shift: int) -> None:
        """Move every array as the window has just moved. Slot 0 stands for all that drop out."""
        knn = self.knn
        neighbours, _, strays = knn.votes
        strays[:, shift] += strays[:, :shift].sum(axis=1, dtype=self._integer)
        for array in _own_arrays(knn):
            for line in array.reshape(-1, array.shape[-1]):  # One axis moves with no copy between.
                line[:-shift] = line[shift:]
            array[..., -shift:] = 0
        neighbours -= shift
        neighbours *= neighbours > 0

    def save(self, start: int, stop: int) -> Arrays:
        """The arrays from which :meth:`load` continues exactly."""
        offset = self._window.offset
        return pack(self.knn, self.geometry, start - offset, stop - offset)

    def load(self, start: int, stop: int, arrays: Arrays) -> None:
        """Fill new arrays with what :meth:`save` gave. The caller has checked the rows."""
        offset = self._window.offset
        unpack(self.knn, self.geometry, start - offset, stop - offset, arrays)
        self.tally(start, stop, 1)

    def _empty(self) -> Knn:
        samples, integer = self._window.samples, self._integer
        channels, slots = by_slot = samples.shape
        by_rank = channels, self.geometry.k, slots
        votes = Votes(*(np.zeros(shape, integer) for shape in (by_rank, by_slot, by_slot)))
        return Knn(samples, np.zeros(by_slot, np.bool_), np.zeros(by_rank, np.float32), votes)


def _own_arrays(knn: Knn) -> tuple[NDArray[Any], ...]:
    return knn.flat, knn.similarities, *knn.votes
