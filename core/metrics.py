"""How well found change points agree with labelled ones.

A change point is the 0-based index of the first sample of a new segment. Order and repeats do
not matter, and 0 and ``n_samples`` may be included or left out: they bound a segment either way.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


def covering(true_indices: Iterable[int], found_indices: Iterable[int], n_samples: int) -> float:
    """Return Covering, from 0 to 1 (van den Burg and Williams, 2020).

    Each true segment scores its best Jaccard overlap with a found segment, and counts in
    proportion to its length.

    >>> covering([50], [50], 100)
    1.0
    >>> covering([50], [], 100)
    0.5
    """
    true = _bounds(true_indices, n_samples, "true")
    found = _bounds(found_indices, n_samples, "found")
    # Between two neighbouring bounds of either kind lies the whole overlap of one pair of segments.
    boundaries = np.union1d(true, found)
    overlap = np.diff(boundaries)
    true_segment = np.searchsorted(true, boundaries[:-1], side="right") - 1
    found_segment = np.searchsorted(found, boundaries[:-1], side="right") - 1
    union = np.diff(true)[true_segment] + np.diff(found)[found_segment] - overlap
    best = np.zeros(len(true) - 1)
    np.maximum.at(best, true_segment, overlap / union)
    return float(best @ np.diff(true)) / n_samples


@dataclass(frozen=True)
class Matching:
    """Found change points paired with true ones, each used at most once."""

    hits: tuple[tuple[int, int], ...]
    """(true index, found index) pairs."""
    misses: tuple[int, ...]
    """True change points with no partner."""
    false_alarms: tuple[int, ...]
    """Found change points with no partner."""

    @property
    def f1(self) -> float:
        """The harmonic mean of precision and recall; 1 if nothing is labelled and nothing found."""
        total = 2 * len(self.hits) + len(self.misses) + len(self.false_alarms)
        return 2 * len(self.hits) / total if total else 1.0


def match(
    true_indices: Iterable[int], found_indices: Iterable[int], n_samples: int, margin: int
) -> Matching:
    """Pair as many change points as possible that lie at most ``margin`` samples apart.

    Of several candidates, a true change point takes the earliest.

    >>> match([100, 200], [95, 103, 400], n_samples=500, margin=10)
    Matching(hits=((100, 95),), misses=(200,), false_alarms=(103, 400))
    """
    if margin < 0:
        raise ValueError(f"margin must be 0 or more, but is {margin}")
    true = _bounds(true_indices, n_samples, "true")[1:-1].tolist()
    found = _bounds(found_indices, n_samples, "found")[1:-1].tolist()
    partners: dict[int, int] = {}
    position = 0
    for index in true:
        while position < len(found) and found[position] < index - margin:
            position += 1
        if position < len(found) and found[position] <= index + margin:
            partners[index] = found[position]
            position += 1
    taken = set(partners.values())
    return Matching(
        hits=tuple(partners.items()),
        misses=tuple(index for index in true if index not in partners),
        false_alarms=tuple(index for index in found if index not in taken),
    )


def _bounds(indices: Iterable[int], n_samples: int, role: str) -> NDArray[np.int64]:
    """Return the sorted bounds of all segments, 0 and ``n_samples`` among them."""
    if n_samples < 1:
        raise ValueError(f"n_samples must be at least 1, but is {n_samples}")
    points = np.asarray(list(indices))
    if points.ndim != 1 or points.dtype.kind not in "iuf" or np.any(points != np.floor(points)):
        raise ValueError(
            f"{role} change points must be a list of whole sample indices, "
            "such as [point.index for point in change_points]"
        )
    outside = points[(points < 0) | (points > n_samples)]
    if outside.size:
        raise ValueError(
            f"{role} change point {outside[0]} lies outside the series of {n_samples} samples"
        )
    return np.array(np.union1d(points, [0, n_samples]), np.int64)
