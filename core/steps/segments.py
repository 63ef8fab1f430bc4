"""A channel's latest segments as blocks, and how far they usually wander."""

from typing import NamedTuple

import numpy as np

from ..kernels.jit import Floats, Ints, called
from .blocks import MEAN, measure
from .lines import remove_line
from .noise import add_products, long_run_variance

# A history of so many samples counts double for a bend or a spread, since it shows little of them.
_YOUNG = 100


class Channel(NamedTuple):
    """One channel's real samples in the window."""

    samples: Floats
    positions: Ints
    boundaries: Ints  # Where its latest segments begin. The last is the current one's start.
    has_stepped: bool


@called
def newest_blocks(
    channel: Channel, feature: int, size: int, count: int, earlier: Floats, space: Floats
) -> tuple[Floats, Floats, int, int]:
    """The newest blocks' values and xs, the first of the current segment, and the terms before it.

    Earlier segments only add to what is known about the noise, so each loses its own line, and
    its products go to ``earlier``. A block that holds a boundary becomes 0.
    """
    values, xs = space[:count], space[count : 2 * count]
    measure(channel.samples[-count * size :], size, feature, space[2 * count :], values)
    positions, start, terms = channel.positions[-count * size :], 0, 0
    if positions[-1] - positions[0] < len(positions):
        for block in range(count):
            xs[block] = block * size
    else:
        for block in range(count):
            xs[block] = (
                positions[block * size : (block + 1) * size].sum() - size * positions[0]
            ) / size
    earlier[:] = 0.0
    for boundary in channel.boundaries:
        if boundary > positions[0]:
            offset = int(np.searchsorted(positions, boundary))
            stop = max(offset // size, start)
            if stop > start:
                remove_line(values[start:stop], xs[start:stop], feature == MEAN)
                terms += add_products(values[start:stop], earlier)
            start = -(-offset // size)
            values[stop:start] = 0.0
    return values, xs, start, terms


@called
def usual_variance(
    channel: Channel,
    change: tuple[int, int, bool],
    rise: tuple[int, int],
    reach: int,
    variance: float,
    sums: Floats,
    space: Floats,
) -> float:
    """The long-run variance of the history, without a change whose rise is counted from the end.

    The change is its feature, its blocks' size, and whether it is a bend. ``variance`` is that of
    the blocks that showed it.
    """
    samples, positions, boundaries, _ = channel
    (feature, size, bend), (low, high) = change, rise
    sloped = feature == MEAN
    count = (len(samples) - np.searchsorted(positions, boundaries[0])) // size
    values, xs, start, _ = newest_blocks(channel, feature, size, count, sums, space)
    remove_line(values[start:low], xs[start:low], sloped)
    remove_line(values[high:], xs[high:], sloped)
    values[low:high] = 0.0
    usual = long_run_variance(values, reach)
    if sloped:
        usual *= max(usual / variance, 1.0)  # A history that wanders may soon wander further.
        if not bend:
            return usual
    # Slopes and spreads come and go, so for them the earlier changes count as wandering too.
    uncut = Channel(samples, positions, boundaries[:0], False)
    values, xs, _, _ = newest_blocks(uncut, feature, size, len(samples) // size, sums, space)
    remove_line(values[:low], xs[:low], sloped)
    usual = (usual + long_run_variance(values[:low], reach) / 2) * (1 + _YOUNG / len(samples))
    # Even in white noise, the log spread of a block varies so much.
    return usual if sloped else max(usual, 1 / size)
