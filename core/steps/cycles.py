"""Regular cycles, whose edges are no changes: the past predicts their level and their timing."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.jit import Floats, inline, kernel
from .history import History

# A cycle is regular once it has run this many times.
_REPEATS = 3
# The shortest period in samples. A multiple of any shorter one will do as well.
_SHORTEST = 16
# Periods are compared in 256 to 512 parts, which gives their timing a few thousandths of play.
_PARTS = 256
# The share of their variation by which the periods may differ, beyond what noise explains.
_MISMATCH, _NEAR_MISS = 0.01, 0.1


class Edge(NamedTuple):
    """A change in one channel."""

    channel: int
    feature: int
    bend: bool
    position: int
    reach: int  # The samples on its shorter side.


def is_periodic(edge: Edge, samples: Floats, end: int, history: History) -> bool:
    """Whether a change is part of a regular cycle, in the window's samples or in the history."""
    channel, feature, bend, position, reach = edge
    place = len(samples) - (end - position)
    sums = _running_sums(history.trace(samples, feature))
    change = _contrast(sums, place, reach, bend)
    if _is_predicted(sums, place, reach, bend, change, _SHORTEST):
        return True
    covered = len(samples)
    for means, first, size in history.means(channel, feature, end):
        # Blocks blur the timing, so a resolution only takes the periods that finer ones cannot.
        shortest = covered // size // _REPEATS
        place = min(round((position - first) / size), len(means))  # It may lie in a part block.
        sums, per_block = _running_sums(means), change * (size if bend else 1)
        if _is_predicted(sums, place, max(reach // size, 2), bend, per_block, shortest):
            return True
        covered = max(covered, len(means) * size)
    return False


def _running_sums(values: Floats) -> Floats:
    """Element i is the sum of the first i values, each less the newest."""
    sums = np.empty(len(values) + 1)
    _accumulate(values, sums)
    return sums


@kernel
def _accumulate(values: Floats, sums: Floats) -> None:
    sums[0] = summed = 0.0
    newest = values[len(values) - 1]
    for slot in range(len(values)):
        sums[slot + 1] = summed = summed + (values[slot] - newest)


@kernel
def _contrast(sums: Floats, place: int, reach: int, bend: bool) -> float:
    """How the mean changes at a place, or for a ``bend`` the slope, within ``reach`` of it."""
    half = max(reach // 2, 1)
    if not bend:  # Over a whole tooth of a saw wave, the slope would undo the jump.
        return float(sums[place + half] - 2 * sums[place] + sums[place - half]) / half
    outer = sums[place + 2 * half] - sums[place - 2 * half]
    return float(outer - 2 * (sums[place + half] - sums[place - half])) / half**2


@kernel
def _is_predicted(
    sums: Floats, place: int, reach: int, bend: bool, change: float, shortest: int
) -> bool:
    """Whether the values have repeated up to now, and had this contrast one period earlier."""
    count, period = len(sums) - 1, max(reach, shortest)
    drift = abs(change) * (reach if bend else 1) / 2  # A staircase does not come back to its level.
    while _REPEATS * period <= count and place - period >= reach:
        part = max(period // _PARTS, 1)
        parts = min(count - place + (_REPEATS - 1) * period, count - period - part) // part
        alike = 0.5 < _contrast(sums, place - period, reach, bend) / change < 2
        # Few periods are a whole number of parts, so a near miss is tried in finer steps.
        if alike and _mismatch(sums, period, part, parts, drift) < _NEAR_MISS:
            for quarters in (0, 1, -1, 2):
                if _mismatch(sums, period + quarters * part / 4, part, parts, drift) < _MISMATCH:
                    return True
        period += part
    return False


@inline
def _mismatch(sums: Floats, period: float, part: int, parts: int, drift: float) -> float:
    """How the newest parts differ from those one period earlier, as a share of their variation."""
    stop, length = len(sums) - 1, parts * part
    mean = (sums[stop] - sums[stop - length]) / parts
    earlier_mean = (_at(sums, stop - period) - _at(sums, stop - period - length)) / parts
    if abs(mean - earlier_mean) > drift * part:
        return math.inf
    mismatch = squares = variation = last = last_earlier = 0.0
    for end in range(stop, stop - length, -part):
        value = sums[end] - sums[end - part] - mean
        earlier = _at(sums, end - period) - _at(sums, end - period - part) - earlier_mean
        # Products of neighbours stand in for squares, so that white noise adds to neither sum.
        mismatch += (value - earlier) * (last - last_earlier)
        variation += value * last + earlier * last_earlier
        squares += (value - earlier) ** 2
        last, last_earlier = value, earlier
    # Noise still moves the mismatch, by a few standard errors at most.
    chance = 2.5 * abs(squares - mismatch) / math.sqrt(parts)
    return (mismatch - chance) / variation if chance < variation / 2 else math.inf


@inline
def _at(sums: Floats, place: float) -> float:
    """The running sum between two values."""
    whole = int(place)
    return float(sums[whole] + (place - whole) * (sums[whole + 1] - sums[whole]))
