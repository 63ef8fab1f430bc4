"""From samples to the values that are searched for a change: one for each *block* of samples."""

import math

import numpy as np

from ..kernels.jit import Floats, called, inline, kernel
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
from ..samples import FLAT

# A block's value is one of these *features*: its mean, or the log of its spread.
MEAN, SPREAD = range(2)
# One value in this many may be a spike.
_SPIKE_EVERY = 8
# A count of spikes may stop after every so many values.
_COUNTED_AT_ONCE = 256
# A spread counts from this share of how far the signal moves in so many blocks, so that neither a
# flat block nor the rounding of a smooth curve makes a change.
_FAINT, _FAR = 0.1, 8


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


@called
def measure(samples: Floats, size: int, feature: int, scratch: Floats, out: Floats) -> None:
    """Fill ``out`` with a value for each block of the samples.

    Means are counted from the newest sample, so that an offset costs no precision.
    """
    count, clean = len(out), scratch[: len(samples)]
    despike(samples, clean)
    origin, raw = clean[-1], out if size == 1 else scratch[len(samples) + LANES :][:count]
    # With a constant size, the compiler drops the lanes that a small block leaves empty.
    if size == 1:
        for block in range(count):
            out[block] = clean[block] - origin
        return
    if size == 4:
        _summarise(clean, origin, 4, feature, raw)
    elif size == 16:
        _summarise(clean, origin, 16, feature, raw)
    else:
        _summarise(clean, origin, size, feature, raw)
    despike(raw, out)  # A burst of samples is a spike among blocks.
    if feature == SPREAD:
        faint = _faint(clean, size) + 64 * FLAT * abs(origin) + 1e-300
        for block in range(count):
            out[block] = 1 + out[block] / faint
        for block in range(count):
            out[block] = math.log(out[block])


@inline
def _summarise(samples: Floats, origin: float, size: int, feature: int, out: Floats) -> None:
    """Each block's mean, or the mean absolute deviation of its moves over a quarter of a block."""
    lag = size // 4
    for block in range(len(out) if feature == MEAN else 0):
        sums = fill(0.0)
        for step in range(0, size, LANES):
            sums = sums + head(load(samples, block * size + step) - fill(origin), size - step)
        out[block] = total(sums) / size
    for block in range(1, len(out) if feature == SPREAD else 0):
        first, rise, sums = block * size, 0.0, fill(0.0)
        for slot in range(first - lag, first):
            rise += samples[slot + size] - samples[slot]
        for step in range(0, size, LANES):
            moves = load(samples, first + step) - load(samples, first + step - lag)
            moves = head(moves - fill(rise / size), size - step)
            sums = sums + greatest(moves, fill(0.0) - moves)
        out[block] = total(sums) / size
    if feature == SPREAD:
        out[0] = out[1]


@inline
def _faint(samples: Floats, size: int) -> float:
    """A spread that would hardly show in a plot of these samples."""
    count = len(samples) // size
    far = min(_FAR, count // 4)
    moved, rise = 0.0, (samples[(count - 1) * size] - samples[0]) / (count - 1)
    for block in range(far, count):
        moved += abs(samples[block * size] - samples[(block - far) * size] - rise * far)
    return float(_FAINT * (moved / count + abs(rise) / far))


def despiked(samples: Floats) -> Floats:
    """The same as :func:`despike`, in a new array that has ``LANES`` to spare behind it."""
    out = np.zeros(len(samples) + LANES)[: len(samples)]
    despike(samples, out)
    return out
