"""When a channel is absent, and not just slow or short of a few samples.

A *pause* is a run of missing samples in one channel that is too long to bridge, and far longer than
the channel's usual step. The time before a late channel's first sample is one too.
"""

import numpy as np
from numpy.typing import NDArray

from ..kernels.jit import kernel
from ..timing.spacing import GAP
from .gaps import BRIDGED

Mask = NDArray[np.bool_]


def in_pauses(real: Mask) -> Mask:
    """Which of a channel's samples lie in a pause, given which are real."""
    if not (places := np.flatnonzero(real)).size:  # Quick, since a dead channel is common.
        return np.full(len(real), len(real) > BRIDGED)
    steps = np.diff(places, prepend=-1, append=len(real))
    usual = np.median(steps[1:-1]) if len(places) > 2 else 1
    return (steps > max(BRIDGED + 1, GAP * usual)).repeat(steps)[:-1] & ~real


@kernel
def may_pause(missing: Mask, out: Mask) -> None:
    """Mark the channels that miss more rows on end than are bridged. It skips most rows."""
    for channel in range(len(out)):
        row, streak = len(missing) - 1 - BRIDGED, 0
        while row >= 0 and streak <= BRIDGED:
            streak = 0
            while streak <= BRIDGED and missing[row + streak, channel]:
                streak += 1
            row -= BRIDGED + 1 - streak
        out[channel] = streak > BRIDGED
