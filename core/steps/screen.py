"""The quick first test for a step: are the newest blocks all above, or all below, those before?

A *block* is consecutive samples, measured by their mean and their log spread. The *clearance* is
how far all blocks of one side lie beyond all of the other, and a *move* is a difference within one.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..engine.window import FLAT, STRIDE
from ..kernels.jit import Floats, inline, kernel
from ..kernels.lanes import LANES, fill, greatest, head, load, total

LEVEL, SCALE = range(2)
# A step has this many blocks on each side, and one between them that may hold the change.
SIDE = 5
BLOCKS = 2 * SIDE + 1
# Block sizes are 2, 4, ..., 1024.
SIZES = 10
# The log spread of a flat block: far below that of any other.
STUCK = -1000.0
_SMALLEST_FOR_SCALE = 8


class Reach(NamedTuple):
    """The samples that the screen may use, and what it looks for."""

    offset: int  # The position of the buffer's first sample.
    start: int  # The segment's first sample.
    warm_at: int  # The end of the warm-up.
    window: int
    level: bool
    scale: bool


@kernel
def measure_blocks(samples: Floats, first: int, size: int, count: int, out: Floats) -> None:
    """Write each block's mean and log mean absolute deviation to the two rows of ``out``."""
    for block in range(count):
        position = first + block * size
        origin = fill(samples[position])
        sums = fill(0.0)
        for step in range(0, size, LANES):
            sums = sums + head(load(samples, position + step) - origin, size - step)
        centre = total(sums) / size
        sums = fill(0.0)
        for step in range(0, size, LANES):
            deviation = load(samples, position + step) - origin - fill(centre)
            sums = sums + head(greatest(deviation, fill(0.0) - deviation), size - step)
        spread = total(sums) / size
        out[LEVEL, block] = samples[position] + centre
        out[SCALE, block] = math.log(spread) if spread > FLAT * abs(samples[position]) else STUCK


@kernel
def screen(
    samples: Floats, reach: Reach, scratch: Floats, alarms: NDArray[np.int64], seen: int, until: int
) -> tuple[int, bool]:
    """Go on to the end of the first stride with an alarm, and return how far that is.

    ``alarms[channel, feature, size]`` is then where the blocks end, or 0 for no alarm.
    """
    raised = False
    while seen < until and not raised:
        before, seen = seen, min((seen // STRIDE + 1) * STRIDE, until)
        length = min(seen - reach.start, reach.window)
        known = min(max(seen, reach.warm_at), reach.window)
        # The longer a segment and its stream have lasted, the longer a step must last.
        shortest = max(min(known // 128, 16), min(length // 128, 64))
        for power in range(SIZES):
            size = 2 << power
            lasting = size >= shortest
            if not lasting and (size < _SMALLEST_FOR_SCALE or not reach.scale):
                continue
            for end in range((before // size + 1) * size, seen + 1, size):
                if BLOCKS * size > length - (seen - end):
                    continue
                for channel in range(len(samples)):
                    series, position = samples[channel], end - reach.offset
                    if not lasting and series[position - 1] != series[position - SIDE * size]:
                        continue
                    measure_blocks(series, position - BLOCKS * size, size, BLOCKS, scratch)
                    stuck = scratch[SCALE, SIDE + 1] == scratch[SCALE, BLOCKS - 1] == STUCK
                    scalable = reach.scale and size >= _SMALLEST_FOR_SCALE and (lasting or stuck)
                    for feature, wanted in enumerate((reach.level and lasting, scalable)):
                        if wanted and _apart(scratch[feature]):
                            alarms[channel, feature, power], raised = end, True
    return seen, raised


@inline
def _apart(values: Floats) -> bool:
    """Whether the clearance between the two sides is well above the moves within them."""
    low = high = values[0]
    later_low = later_high = values[SIDE + 1]
    moves = 0.0
    for block in range(1, SIDE):
        value, later = values[block], values[SIDE + 1 + block]
        low, high = min(low, value), max(high, value)
        later_low, later_high = min(later_low, later), max(later_high, later)
        moves += abs(value - values[block - 1]) + abs(later - values[SIDE + block])
    return bool(max(later_low - high, low - later_high) > 2.2 * moves / (2 * SIDE - 2))
