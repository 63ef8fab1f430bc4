"""Telling a change from slow drift, which also lets a split separate the rows."""

from __future__ import annotations

from ..kernels.jit import inline
from .profile import Scope
from .votes import Geometry, Votes

# About this many rows are examined.
_SAMPLE = 500


@inline
def drift(votes: Votes, geometry: Geometry, scope: Scope, split: int) -> float:
    """How near in time rows lie to their best neighbours on their own side of a split.

    It is about 0 if any row of the side is as likely as another, and 1 if the nearest always wins.
    """
    total = 0.0
    for channel in range(scope.channel, scope.channel + scope.channels):
        ranks, count = 0.0, 0
        for row in range(scope.start, scope.stop, (scope.stop - scope.start) // _SAMPLE + 1):
            low, high = (scope.start, split) if row < split else (split, scope.stop)
            neighbour = votes.neighbours[channel, 0, row]
            if low <= neighbour < high:
                earlier = max(row - low - geometry.exclusion, 0)
                later = max(high - row - geometry.exclusion, 0)
                beyond = abs(neighbour - row) - geometry.exclusion
                ranks += (min(earlier, beyond) + min(later, beyond)) / max(earlier + later, 1)
                count += 1
        if count:
            total += max(1 - 2 * ranks / count, 0.0)
    return total / scope.channels
