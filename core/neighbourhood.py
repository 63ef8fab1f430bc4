"""The k-NN of every channel over the sliding window: its arrays, and how they move and are kept."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .history import History
from .knn import CID, new_knn, rebuild
from .shape_scan import Layout, add_rows
from .votes import Geometry, tally_rows

Arrays = dict[str, NDArray[Any]]


class Neighbourhood:
    """Rows are named by their index in the history. The caller knows which are in use."""

    def __init__(self, history: History, geometry: Geometry) -> None:
        self.geometry = geometry
        self.knn = new_knn(history.samples.reshape(-1), geometry.k)
        self._history = history

    @property
    def layout(self) -> Layout:
        """Where the rows lie in the arrays, until the history is next compacted."""
        channels, capacity = self._history.samples.shape
        return Layout(channels, capacity, self._history.offset)

    def tally(self, start: int, stop: int, count: int) -> None:
        """Add the votes on some rows (count 1), or take them back (count -1)."""
        channels, capacity, offset = self.layout
        for channel in range(channels if stop > start else 0):
            origin = offset - channel * capacity
            tally_rows(self.knn.votes, self.geometry, start - origin, stop - origin, count)

    def search(self, start: int, stop: int) -> None:
        """Forget all rows, and find the neighbours of these among themselves."""
        self._clear_votes()
        layout = self.layout
        add_rows(self.knn, self.geometry, layout, 0, layout.channels, start, start, stop)

    def follow(self, shift: int, start: int, stop: int) -> None:
        """Move every array as the history has just moved."""
        knn, kept = self.knn, self._history.kept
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
        first = self._bases() + (start - 1 - self._history.offset)
        neighbours = np.maximum(arrays["neighbours"] - first, 0)
        arrays["neighbours"] = neighbours.astype("<u2" if self.geometry.span < 2**16 else "<u4")
        arrays["collapsed"] = arrays["collapsed"].astype("u1")
        return arrays

    def load(self, start: int, stop: int, arrays: Arrays) -> None:
        """Fill new arrays with what :meth:`save` gave. The caller has checked the rows."""
        stored, offset = self._stored(start, stop), self._history.offset
        for name, target in stored.items():
            if arrays[name].shape != target.shape:
                raise ValueError(f"{name} has the wrong shape")
        neighbours = arrays["neighbours"]
        if neighbours.dtype.kind != "u" or neighbours.max(initial=0) > stop - start:
            raise ValueError("a neighbour lies outside the window")
        for name, target in stored.items():
            target[...] = arrays[name]
        stored["neighbours"] += self._bases() + (start - 1 - offset)
        for base in self._bases().ravel().tolist() if stop > start else ():
            rebuild(self.knn, self.geometry, base + start - offset, base + stop - offset)
        self.tally(start, stop, 1)

    def _stored(self, start: int, stop: int) -> Arrays:
        knn, start, stop = self.knn, start - self._history.offset, stop - self._history.offset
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
        return array.reshape(*self._history.samples.shape, -1)

    def _bases(self) -> NDArray[np.int32]:
        channels, capacity, _ = self.layout
        return np.arange(channels, dtype=np.int32)[:, None, None] * capacity
