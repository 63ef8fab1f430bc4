"""From samples to the values that are searched for a change: one for each *block* of samples."""

import math

import numpy as np
from numpy.typing import NDArray

from ..kernels.jit import Floats, inline, kernel
from ..kernels.vectors import (
    LANES,
    above,
    fill,
    greatest,
    head,
    least,
    load,
    lowest_bit,
    store,
    total,
)

# A block's value is one of these *features*: its mean, or the log of its mean absolute deviation.
MEAN, SPREAD = range(2)
# One value in this many may be a spike.
_SPIKE_EVERY = 8
# A count of spikes may stop after every so many values.
_COUNTED_AT_ONCE = 256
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
    _distances(values, out)
    fence, whole = _fence(out), count - count % LANES
    for first in range(0, whole, LANES):
        spikes = above(load(out, first), fill(fence))
        store(out, first, load(values, first))
        while spikes:
            slot = first + lowest_bit(spikes)
            out[slot] = _median_at(values, slot)
            spikes &= spikes - 1
    for slot in range(whole, count):
        out[slot] = _median_at(values, slot) if out[slot] > fence else values[slot]


@inline
def _distances(values: Floats, out: Floats) -> None:
    """How far each value lies from its median."""
    count = len(values)
    last = count - 4 - LANES
    for start in range(0, count - 4 if last >= 0 else 0, LANES):
        slot = min(start, last)  # The last tile may overlap the one before.
        a, b, c = load(values, slot), load(values, slot + 1), load(values, slot + 2)
        d, e = load(values, slot + 3), load(values, slot + 4)
        low, high = greatest(least(a, b), least(d, e)), least(greatest(a, b), greatest(d, e))
        median = greatest(least(low, high), least(greatest(low, high), c))
        store(out, slot + 2, greatest(c - median, median - c))
    for slot in range(2 if last >= 0 else count):
        out[slot] = abs(values[slot] - _median_at(values, slot))
    for slot in range(count - 2, count):
        out[slot] = abs(values[slot] - _median_at(values, slot))


@inline
def _median_at(values: Floats, slot: int) -> float:
    """Of the five values around a slot, or the five at the nearer end."""
    slot = min(max(slot, 2), len(values) - 3)
    a, b, c, d, e = values[slot - 2 : slot + 3]
    low, high = max(min(a, b), min(d, e)), min(max(a, b), max(d, e))
    return float(max(min(low, high), min(max(low, high), c)))


@inline
def _fence(distances: Floats) -> float:
    """Counting and halving finds the quantile well enough, and is quicker than sorting."""
    if _few_beyond(distances, 0.0):
        return 0.0
    count = len(distances)
    whole, sums = count - count % LANES, fill(0.0)
    for slot in range(0, whole, LANES):
        sums = sums + load(distances, slot)
    summed: float = total(sums)
    for slot in range(whole, count):
        summed += distances[slot]
    bound = summed / count * _SPIKE_EVERY
    while 0 < bound < math.inf and _few_beyond(distances, bound / 2):
        bound /= 2
    return 2 * bound


@inline
def _few_beyond(distances: Floats, bound: float) -> bool:
    room = len(distances) // _SPIKE_EVERY
    for first in range(0, len(distances), _COUNTED_AT_ONCE):
        part = distances[first : first + _COUNTED_AT_ONCE]
        for slot in range(len(part)):
            room -= part[slot] > bound
        if room < 0:
            return False
    return True


@kernel
def measure(samples: Floats, size: int, feature: int, scratch: Floats, out: Floats) -> None:
    """Fill ``out`` with a value for each block, from despiked samples with ``LANES`` to spare.

    Means are counted from the newest sample, so that an offset costs no precision.
    """
    count = len(out)
    origin, raw = samples[count * size - 1], scratch[:count]
    if size == 1:
        for block in range(count):
            out[block] = samples[block] - origin
        return
    # With a constant size, the compiler drops the lanes that a small block leaves empty.
    if size == 4:
        _summarise(samples, origin, 4, feature, raw)
    elif size == 16:
        _summarise(samples, origin, 16, feature, raw)
    else:
        _summarise(samples, origin, size, feature, raw)
    despike(raw, out)  # A burst of samples is a spike among blocks.
    if feature == SPREAD:
        stuck = _STUCK * out.sum() / count + 1e-300
        for block in range(count):
            out[block] = 1 + out[block] / stuck
        for block in range(count):
            out[block] = math.log(out[block])


@inline
def _summarise(samples: Floats, origin: float, size: int, feature: int, out: Floats) -> None:
    """Each block's mean, or its mean absolute deviation."""
    for block in range(len(out)):
        out[block] = _block_sum(samples, block * size, size, origin, 0.0, False) / size
    for block in range(len(out) if feature == SPREAD else 0):
        out[block] = _block_sum(samples, block * size, size, origin, out[block], True) / size


@inline
def _block_sum(
    samples: Floats, first: int, size: int, origin: float, centre: float, absolute: bool
) -> float:
    """Of a block's deviations from a centre, which like the samples is counted from the origin."""
    sums = fill(0.0)
    for step in range(0, size, LANES):
        deviation = load(samples, first + step) - fill(origin) - fill(centre)
        if absolute:
            deviation = greatest(deviation, fill(0.0) - deviation)
        if size % LANES:
            deviation = head(deviation, size - step)
        sums = sums + deviation
    return float(total(sums))


@kernel
def remove_levels(values: Floats, boundaries: NDArray[np.int64], first: int, size: int) -> int:
    """Centre the blocks of each earlier segment, and return the current segment's first block.

    The blocks begin at position ``first``. One that holds a boundary becomes 0.
    """
    start = 0
    for boundary in boundaries:
        if boundary > first:
            stop = max((boundary - first) // size, start)
            mean = values[start:stop].sum() / max(stop - start, 1)
            for block in range(start, stop):
                values[block] -= mean
            start = -((first - boundary) // size)
            for block in range(stop, start):
                values[block] = 0.0
    return start


def despiked(samples: Floats) -> Floats:
    """The same as :func:`despike`, in a new array that has ``LANES`` to spare behind it."""
    out = np.zeros(len(samples) + LANES)[: len(samples)]
    despike(samples, out)
    return out
