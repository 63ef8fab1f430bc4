"""From samples to the values that are searched for a change: one for each *block* of samples."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ..kernels.jit import Floats, inline, kernel
from ..kernels.lanes import LANES, fill, greatest, head, load, total

# A block's value is one of these *features*: its mean, or the log of its mean absolute deviation.
MEAN, SPREAD = range(2)
# One value in this many may be a spike.
_SPIKE_EVERY = 8
# A flat block has no log spread. It counts as this share of the blocks' mean spread.
_STUCK = 0.05


@kernel
def despike(values: Floats, out: Floats) -> None:
    """Copy the values, but give a *spike* the median of the five around it.

    A spike lies 2 to 4 times as far from that median as seven in eight values do. Edges and noise
    stay as they are, which a median filter alone would not grant.
    """
    count = len(values)
    if count < 5:
        for slot in range(count):
            out[slot] = values[slot]
        return
    medians = out[2:]
    for slot in range(count - 4):
        a, b, c = values[slot], values[slot + 1], values[slot + 2]
        d, e = values[slot + 3], values[slot + 4]
        low, high = max(min(a, b), min(d, e)), min(max(a, b), max(d, e))
        medians[slot] = max(min(low, high), min(max(low, high), c))
    out[0] = out[1] = out[2]
    out[count - 1] = out[count - 2] = out[count - 3]
    fence = _fence(values, out)
    for slot in range(count):
        value, median = values[slot], out[slot]
        out[slot] = median if abs(value - median) > fence else value


@inline
def _fence(values: Floats, medians: Floats) -> float:
    """Counting and halving finds the quantile well enough, and is quicker than sorting."""
    count, few = len(values), len(values) // _SPIKE_EVERY
    if _count_beyond(values, medians, 0.0) <= few:
        return 0.0
    whole, sums = count - count % LANES, fill(0.0)
    for slot in range(0, whole, LANES):
        distance = load(values, slot) - load(medians, slot)
        sums = sums + greatest(distance, fill(0.0) - distance)
    summed: float = total(sums)
    for slot in range(whole, count):
        summed += abs(values[slot] - medians[slot])
    bound = summed / count * _SPIKE_EVERY
    while 0 < bound < math.inf and _count_beyond(values, medians, bound / 2) <= few:
        bound /= 2
    return 2 * bound


@inline
def _count_beyond(values: Floats, medians: Floats, bound: float) -> int:
    count = 0
    for slot in range(len(values)):
        count += abs(values[slot] - medians[slot]) > bound
    return count


@kernel
def measure(samples: Floats, size: int, feature: int, scratch: Floats, out: Floats) -> None:
    """Fill ``out`` with a value for each block, from despiked samples with ``LANES`` to spare.

    Means are counted from the newest sample, so that an offset costs no precision.
    """
    count = len(out)
    origin = samples[count * size - 1]
    if size == 1:
        for block in range(count):
            out[block] = samples[block] - origin
        return
    for block in range(count):
        first, sums = block * size, fill(0.0)
        for step in range(0, size, LANES):
            sums = sums + head(load(samples, first + step) - fill(origin), size - step)
        if feature == SPREAD:
            centre, sums = fill(total(sums) / size), fill(0.0)
            for step in range(0, size, LANES):
                deviation = load(samples, first + step) - fill(origin) - centre
                sums = sums + head(greatest(deviation, fill(0.0) - deviation), size - step)
        scratch[block] = total(sums) / size
    despike(scratch[:count], out)  # A burst of samples is a spike among blocks.
    if feature == SPREAD:
        least = _STUCK * out.sum() / count + 1e-300
        for block in range(count):
            out[block] = math.log(1 + out[block] / least)


@kernel
def remove_levels(values: Floats, cuts: NDArray[np.int64], first: int, size: int) -> int:
    """Centre the blocks of each earlier segment, and return the current segment's first block.

    The blocks begin at position ``first``. One that holds a cut becomes 0.
    """
    start = 0
    for cut in cuts:
        if cut > first:
            stop = max((cut - first) // size, start)
            mean = values[start:stop].sum() / max(stop - start, 1)
            for block in range(start, stop):
                values[block] -= mean
            start = -((first - cut) // size)
            for block in range(stop, start):
                values[block] = 0.0
    return start


def despiked(samples: Floats) -> Floats:
    """The same as :func:`despike`, in a new array that has ``LANES`` to spare behind it."""
    out = np.zeros(len(samples) + LANES)[: len(samples)]
    despike(samples, out)
    return out
