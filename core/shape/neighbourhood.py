"""The k-NN of every channel over the sliding window: its arrays, and how they move and are kept."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..engine.stored import Arrays, require
from ..engine.window import Window
from ..kernels.jit import Floats
from .knn import CID, new_knn, rebuild
from .profile import F1, Scope, separation
from .scan import Placement, add_rows, scope_of
from .votes import Geometry, tally_rows


class Neighbourhood:
    """Rows are named by their position. The caller knows which are in use."""

    def __init__(self, window: Window, geometry: Geometry) -> None:
        self.geometry = geometry
        self.knn = new_knn(window.samples.reshape(-1), geometry.k)
        self._window = window

    @property
    def placement(self) -> Placement:
        """Where the rows lie in the arrays, until the window is next compacted."""
        channels, capacity = self._window.samples.shape
        return Placement(channels, capacity, self._window.offset)

    @property
    def nbytes(self) -> int:
        """The bytes of its arrays, without the window's."""
        rows, votes, *others = self.knn
        return sum(array.nbytes for array in (*rows[1:], *votes, *others))

    def tally(self, start: int, stop: int, count: int) -> None:
        """Add the votes on some rows (count 1), or take them back (count -1)."""
        channels, capacity, offset = self.placement
        for channel in range(channels if stop > start else 0):
            origin = offset - channel * capacity
            tally_rows(self.knn.votes, self.geometry, start - origin, stop - origin, count)

    def search(self, start: int, stop: int) -> None:
        """Forget all rows, and find the neighbours of these among themselves."""
        self._clear_votes()
        placement = self.placement
        add_rows(self.knn, self.geometry, placement, 0, placement.channels, start, start, stop)

    def scopes(self, start: int, stop: int, margin: int = 0, score: int = F1) -> list[Scope]:
        """Each channel's votes on a range of rows."""
        placement = self.placement
        return [
            scope_of(self.geometry, placement, channel, 1, start, stop, margin, score)
            for channel in range(placement.channels)
        ]

    def separations(self, start: int, position: int, stop: int) -> Floats:
        """Per channel, how much more often the rows before a change are voted left than after."""
        width, scopes = self.geometry.width, self.scopes(start, stop)
        if min(position - width - start, stop - position) < 2 * width:
            return np.zeros(len(scopes))
        split = position - width - self._window.offset
        return np.array([max(separation(self.knn.votes, scope, split), 0) for scope in scopes])

    def follow(self, shift: int, start: int, stop: int) -> None:
        """Move every array as the window has just moved."""
        knn, kept = self.knn, self._window.retained
        statistics = knn.rows._asdict()
        del statistics["samples"]
        if self.geometry.similarity != CID:  # Pages that are never touched take no memory.
            del statistics["complexity"], statistics["inverse_complexity"]
        moved = (*statistics.values(), knn.covariances, knn.bars, knn.similarities)
        for array in map(self._by_row, moved):
            array[:, :kept] = array[:, shift : shift + kept]
        neighbours = self._by_row(knn.votes.neighbours)
        moved_back = neighbours[:, shift : shift + kept] - shift
        neighbours[:, :kept] = np.maximum(moved_back, self._bases())
        self._clear_votes()
        self.tally(start, stop, 1)

    def save(self, start: int, stop: int) -> Arrays:
        """The arrays from which :meth:`load` continues exactly."""
        arrays = self._stored(start, stop)
        # Neighbours are counted from the row before the oldest, which stands for all expired ones.
        first = self._bases() + (start - 1 - self._window.offset)
        neighbours = np.maximum(arrays["neighbours"] - first, 0)
        arrays["neighbours"] = neighbours.astype("<u2" if self.geometry.span < 2**16 else "<u4")
        arrays["collapsed"] = arrays["collapsed"].astype("u1")
        return arrays

    def load(self, start: int, stop: int, arrays: Arrays) -> None:
        """Fill new arrays with what :meth:`save` gave. The caller has checked the rows."""
        stored, offset = self._stored(start, stop), self._window.offset
        for name, target in stored.items():
            require(arrays[name].shape == target.shape, f"{name} has the wrong shape")
        neighbours = arrays["neighbours"]
        inside = neighbours.dtype.kind == "u" and neighbours.max(initial=0) <= stop - start
        require(inside, "a neighbour lies outside the window")
        for name, target in stored.items():
            target[...] = arrays[name]
        stored["neighbours"] += self._bases() + (start - 1 - offset)
        for base in self._bases().ravel().tolist() if stop > start else ():
            rebuild(self.knn, self.geometry, base + start - offset, base + stop - offset)
        self.tally(start, stop, 1)

    def _stored(self, start: int, stop: int) -> Arrays:
        knn, start, stop = self.knn, start - self._window.offset, stop - self._window.offset
        # Covariances inside the exclusion zone are never used.
        compared = max(start, stop - self.geometry.exclusion)
        return {
            "neighbours": self._by_row(knn.votes.neighbours)[:, start:stop],
            "similarities": self._by_row(knn.similarities)[:, start:stop],
            "covariances": self._by_row(knn.covariances)[:, start:compared],
            "collapsed": self._by_row(knn.rows.collapsed)[:, start:stop],
            "peak": self._by_row(knn.rows.peak)[:, max(start, stop - 1) : stop],
        }

    def _clear_votes(self) -> None:
        _, *histograms = self.knn.votes
        for histogram in histograms:
            histogram.fill(0)

    def _by_row(self, array: NDArray[Any]) -> NDArray[Any]:
        return array.reshape(*self._window.samples.shape, -1)

    def _bases(self) -> NDArray[np.int32]:
        channels, capacity, _ = self.placement
        return np.arange(channels, dtype=np.int32)[:, None, None] * capacity
