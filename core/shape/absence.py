"""The votes of a channel that has paused, made to say nothing of the pause.

A split scores only if the rows on its two sides vote differently. With no change, a row is as
likely to choose one real row as another. So each vote that a pause has decided goes to an arbitrary
real row instead. Those are the votes of a row with stand-ins, the votes for one, and the votes for
expired rows, of which the rows before a pause have seen more than those after it.

Leaving such votes out would not do. In a pool of channels, one that has rows on only one side of a
split would then vote for that split.
"""

import numpy as np
from numpy.typing import NDArray

from ..engine.pauses import Mask
from ..kernels.jit import kernel
from .votes import KnnConfig, Votes, tally_row, votes_in

# Its multiples, as fractions of 2**32, fill the range evenly in any stretch of votes.
_GOLDEN_RATIO = 0x9E3779B9


def recast_votes(votes: Votes, config: KnnConfig, channel: int, start: int, paused: Mask) -> None:
    """Change a channel's votes in place. ``paused`` has the samples of the rows from ``start``."""
    counts = np.concatenate([[0], paused.cumsum()])
    real = counts[config.width :] == counts[: -config.width]
    _recast(votes, config, channel, start, real, np.flatnonzero(real))


@kernel
def _recast(
    votes: Votes, config: KnnConfig, channel: int, start: int, real: Mask, rows: NDArray[np.intp]
) -> None:
    own, fraction = votes_in(votes, channel), 0
    own.left_correct[:], own.right_wrong[:] = 0, 0
    for row in range(len(real)):
        for rank in range(config.k):
            vote = own.neighbours[rank, start + row] - start
            if not (real[row] and vote >= 0 and real[vote]):
                fraction = (fraction + _GOLDEN_RATIO) & 0xFFFFFFFF
                vote = rows[fraction * len(rows) >> 32] if len(rows) else -1
                own.neighbours[rank, start + row] = start + vote
        tally_row(own, config, start + row, 1)
