"""Telling a change from slow drift, which also lets a split separate the rows."""

from ..kernels.jit import inline
from .profile import VoteRange
from .votes import KnnConfig, Votes

# About this many rows are examined.
_SAMPLE = 500


@inline
def drift(votes: Votes, config: KnnConfig, tested: VoteRange, split: int) -> float:
    """How near in time rows lie to their best neighbours on their own side of a split.

    It is about 0 if any row of the side is as likely as another, and 1 if the nearest always wins.
    """
    total = 0.0
    for channel in range(tested.channel, tested.channel + tested.channels):
        ranks, count = 0.0, 0
        for row in range(tested.start, tested.stop, (tested.stop - tested.start) // _SAMPLE + 1):
            low, high = (tested.start, split) if row < split else (split, tested.stop)
            neighbour = votes.neighbours[channel, 0, row]
            if low <= neighbour < high:
                earlier = max(row - low - config.exclusion, 0)
                later = max(high - row - config.exclusion, 0)
                beyond = abs(neighbour - row) - config.exclusion
                ranks += (min(earlier, beyond) + min(later, beyond)) / max(earlier + later, 1)
                count += 1
        if count:
            total += max(1 - 2 * ranks / count, 0.0)
    return total / tested.channels
