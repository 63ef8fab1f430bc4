"""Whether an abrupt change is worth an event: it must be large, and unusual for its stream.

Each measure here is a multiple of the least that counts, so 1 is the threshold.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..kernels.jit import Floats
from ..samples import detrended
from .blocks import measure, remove_levels
from .fit import BEND
from .screen import Candidate

# The least change of the mean, in standard deviations, and of the log spread. Each has a bound, and
# a second one that is divided by the root of the number of samples on the shorter side.
_LEAST_STEP = (1 / 3, 14.0)
_LEAST_GROWTH = (math.log(1.3), 7.0)
# A bend counts as a step of this share of how far it has led from the old line: baselines wander.
_BEND_WORTH = 1 / 6
# A change must be this many times the stream's usual contrast,
_UNUSUAL = 5.5
# and this many times its rare contrast or, if that is less, so many times the usual one.
_RARE, _MOST = 3.5, 20.0
# A plain step is this many standard deviations high. Those are at most so many times what the
# differences of successive samples suggest.
_PLAIN, _WHITE = 4.5, 1.3


def step_size(before: Floats, after: Floats, quantum: float) -> float:
    """How large a step in the mean is."""
    reach = min(len(before), len(after))
    height = abs(after[:reach].mean() - before[-reach:].mean())
    return _size(height, before[-reach:], after, quantum)


def bend_size(before: Floats, after: Floats, turn: float, quantum: float) -> float:
    """How large a bend is, whose slope changes by ``turn`` a sample."""
    height = abs(turn) * math.sqrt(len(before) * len(after)) * _BEND_WORTH
    return _size(height, detrended(before), detrended(after), quantum)


def growth_size(before: Floats, after: Floats, quantum: float) -> float:
    """How large a change of spread is. It is negative if the spread shrinks."""
    earlier, later = (np.abs(s - s.mean()).mean() + quantum + 1e-300 for s in (before, after))
    return (math.log(later) - math.log(earlier)) / _least(_LEAST_GROWTH, before, after)


def quantum_of(samples: Floats, steps: int) -> float:
    """The resolution of a sensor that mostly rests on one value and flickers to the next, or 0.

    Such a sensor cannot tell a step of one quantum from a drift across it. A switch also rests,
    but most of its moves are among the ``steps`` that were reported.
    """
    moves = np.abs(np.diff(samples))
    moves = moves[moves > 0]
    if not 0 < len(moves) < len(samples) / 4:
        return 0.0
    least = float(moves.min())
    return least if np.count_nonzero(moves < 1.5 * least) > 2 * steps + 2 else 0.0


def is_plain(before: Floats, after: Floats) -> bool:
    """Whether a step is high, and has nothing but white noise on either side."""
    before = before[-len(after) :]
    spread = _spread(before, after)
    white = _spread(np.diff(before), np.diff(after)) / math.sqrt(2)
    return bool(_PLAIN * spread < abs(after.mean() - before.mean()) and spread <= _WHITE * white)


def rarity(candidate: Candidate, clean: Floats, end: int, boundaries: NDArray[np.int64]) -> float:
    """How unusual a change is among these despiked samples, which stop at position ``end``.

    A *contrast* is the difference between the means of two adjacent stretches, each as long as the
    change's shorter side. With the known changes taken out, the *usual* contrast is the one that a
    quarter of all exceed, and the *rare* one a hundredth.
    """
    size = candidate.size
    count = len(clean) // size
    values = np.empty(count)
    measure(clean[len(clean) - count * size :], size, candidate.feature, np.empty(count), values)
    after = (end - candidate.position) // size
    reach, place = min(after, (candidate.position - candidate.start) // size), count - after
    height = values[place : place + reach].mean() - values[place - reach : place].mean()
    reach = min(reach, count // 4)  # Longer stretches would be too few to compare.
    if candidate.model == BEND:
        values[place:] -= candidate.effect * np.arange(after)
        height = candidate.effect * reach * _BEND_WORTH
    else:
        values[place:] -= height
    current = values[remove_levels(values, boundaries, end - count * size, size) :]
    current[:] = detrended(current) if candidate.model == BEND else current - current.mean()
    sums = np.concatenate([[0.0], np.cumsum(values)])
    contrasts = np.abs(sums[2 * reach :] - 2 * sums[reach:-reach] + sums[: -2 * reach]) / reach
    usual, rare = np.sort(contrasts)[[(len(contrasts) - 1) * share // 100 for share in (75, 99)]]
    return _ratio(abs(height), max(_UNUSUAL * usual, min(_RARE * rare, _MOST * usual)))


def steps_halfway(clean: Floats, level: bool, scale: bool) -> bool:
    """Whether the mean or the spread plainly steps between two halves, of four equal parts each."""
    (before, after), parts = np.split(clean, 2), clean.reshape(2, 4, -1)
    means = parts.mean(axis=2)
    spreads = np.sqrt(np.abs(parts - means[..., None]).mean(axis=2))
    return (level and step_size(before, after, 0.0) >= 1 and _lie_apart(means)) or (
        scale and abs(growth_size(before, after, 0.0)) >= 1 and _lie_apart(spreads)
    )


def _lie_apart(sides: Floats) -> bool:
    """Whether the gap between two rows of values is wider than either row."""
    return bool(sides.min(axis=1).max() - sides.max(axis=1).min() > np.ptp(sides, axis=1).max())


def _size(height: float, before: Floats, after: Floats, quantum: float) -> float:
    least = _least(_LEAST_STEP, before, after) * _spread(before, after)
    return _ratio(height, least + 1.2 * quantum)


def _least(bounds: tuple[float, float], before: Floats, after: Floats) -> float:
    return max(bounds[0], bounds[1] / math.sqrt(min(len(before), len(after))))


def _spread(before: Floats, after: Floats) -> float:
    """Each side is counted from its first value, so that a flat one has no spread at all."""
    return math.sqrt(((before - before[0]).var() + (after - after[0]).var()) / 2)


def _ratio(height: float, least: float) -> float:
    return float(height / max(least, height * 1e-9, 1e-300))
