"""Segments that are too short to show a shape of their own.

The detector reports a cycle's edges until it has seen three rounds, and so cuts fragments off its
start, such as the top of a square wave. They belong to the cycle's state.
"""

import math

import numpy as np

from ..kernels.jit import Floats, kernel
from .prototype import Excerpts, Prototype

LONGEST_FRAGMENT = 200
# A fragment's most time scales of the whole, and its level and spread in spreads of the whole.
_TIME_SCALES, _LEVEL, _SPREAD = 6, 2.0, 1.6
_LONGEST_PHASE = 80
_SLACK = 3  # Phases that differ by so many samples are equally long.


def is_fragment(fragment: Prototype, whole: Prototype) -> bool:
    """Whether a segment lies within another's range, and is shorter than about two cycles."""
    if fragment.length > min(LONGEST_FRAGMENT, whole.length):
        return False
    own, other = fragment.features, whole.features
    apart = abs(own["level"] - other["level"])
    inside = apart <= _LEVEL * other["spread"]
    inside &= own["spread"] <= _SPREAD * other["spread"]
    slow = fragment.length <= _TIME_SCALES * other["time_scale"]
    if whole.length <= LONGEST_FRAGMENT:  # It may be a single rise, whose time scale does not show.
        slow |= 2 * other["drift"] > other["spread"]
    shared = ~np.isnan(apart)
    return bool(slow[shared].any() and inside[shared].all())


def mismatch(fragment: Prototype, whole: Prototype) -> float:
    """The squared error where the fragment fits best, with each channel in its own units."""
    total = 0.0
    for channel, (own, other) in enumerate(zip(fragment.features, whole.features, strict=True)):
        if other["unit"] and not math.isnan(own["level"]):
            excerpts = fragment.excerpts[channel].ravel()
            samples = excerpts * own["unit"] + own["zero"] - other["zero"]
            error = _least_error(samples / other["unit"], whole.excerpts[channel])
            total += error * other["unit"] ** 2 / (own["unit"] ** 2 or 1.0)
    return total


def is_phase(samples: Floats, before: Floats, after: Floats, *, second: bool) -> bool:
    """Whether a short segment leaves the level of the one before, for as long, and returns to it.

    Of a cycle's ``second`` phase less is asked, since the first began at any time.
    """
    length, earlier_length = samples.shape[1], before.shape[1]
    fits = earlier_length < 2 * length if second else abs(length - earlier_length) <= _SLACK
    if length > _LONGEST_PHASE or not (fits and before.size and after.size):
        return False
    own, earlier, later = (np.median(each, axis=1) for each in (samples, before, after))
    known = ~np.isnan(own + earlier + later)  # A channel that pauses here has no say.
    return bool(2 * abs(later - earlier)[known].sum() < abs(own - earlier)[known].sum())


@kernel
def _least_error(samples: Floats, excerpts: Excerpts) -> float:
    least = math.inf
    for excerpt in excerpts:
        for start in range(len(excerpt) - len(samples) + 1):
            total = 0.0
            for i in range(len(samples)):
                total += (excerpt[start + i] - samples[i]) ** 2
                if total >= least:
                    break
            least = min(least, total)
    return least
