"""The test: do two segments fit a channel's newest blocks better than one?

The *evidence* is twice the log likelihood ratio, and so like the square of a z. The noise is judged
twice, on those blocks and on all of the channel's history, since real sensors wander in ways that
a short stretch does not show.
"""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.jit import Floats, called
from ..samples import FLAT
from .blocks import MEAN
from .lines import Split, best_split, remove_line, remove_split, squares
from .noise import LAGS, TERMS, left_over
from .segments import Channel, newest_blocks, usual_variance

# The least evidence in the means, and in the spreads.
THRESHOLDS = (52.0, 36.0)
# Correlation and a slope count only at a cost, or either would pass for most of a small step.
_CORRELATION_COST, _SLOPE_COST = 26.0, 22.0
# White noise of more samples speaks for itself: of whether it has a slope, and that it is steady.
_LONG = 1024
# A change must explain so many times the history's long-run variance.
_UNUSUAL = 30.0
# A sharp step need not be unusual if it is so many times the predictions' errors. The second is for
# white noise that has stepped before, or short plateaus would hide the long ones.
PLAIN = (25.0, 4.0)
SIDE = 5  # The fewest blocks on each side.
# A bend must last this many times as long as a step, since a step may take a while to rise.
_BEND_DURATIONS = 4
# A step may take one part in so many of each side to rise, and must still show in the last part.
PARTS = 3


class Search(NamedTuple):
    """What counts as a change."""

    window: int
    level: bool
    scale: bool
    trend: bool
    duration: int  # The fewest samples on each side of a step.
    strictness: float  # A factor for every threshold.
    is_final: bool = False  # Whether a short recording has ended.


class Candidate(NamedTuple):
    """A change that has passed the test."""

    feature: int
    bend: bool
    size: int  # Of the blocks that showed it.
    start: int  # The first position that was fitted.
    position: int
    jump: float
    evidence: float


def space_for(window: int) -> int:
    """The working space of a test, in floats."""
    return 2 * TERMS**2 + 4 * window + 256


@called
def weigh(
    channel: Channel, feature: int, size: int, count: int, search: Search, space: Floats
) -> Candidate:
    """Test the newest ``count`` blocks of a size. The evidence is 0 unless there is a change."""
    samples, positions, boundaries, has_stepped = channel
    none, sloped = Candidate(feature, False, size, 0, 0, 0.0, 0.0), feature == MEAN
    threshold, slope_cost = THRESHOLDS[feature] * search.strictness, _SLOPE_COST * search.strictness
    if min(count, (positions[-1] + 1 - boundaries[-1]) // size) < 2 * SIDE:
        return none
    matrices, space = space[: 2 * TERMS**2].reshape(2, TERMS, TERMS), space[2 * TERMS**2 :]
    earlier, sums = matrices[0], matrices[1]
    values, xs, start, terms = newest_blocks(channel, feature, size, count, earlier, space)
    segment, xs = values[start:], xs[start:]
    if len(segment) < 2 * SIDE:
        return none
    slope = tilt = remove_line(segment, xs, sloped)
    rounding = count * (FLAT * (samples[-1] if sloped else 1e6)) ** 2 + 1e-290
    # A lesser gain could not pass even in white noise, and half of it is no rival to one that does.
    floor = (squares(values) + rounding) / (1 + count / (threshold - slope_cost))
    split = best_split(segment, xs, sloped, threshold, floor / 2)
    before, after = split.place, len(segment) - split.place
    if split.gain < floor or min(before, after) < SIDE or (split.bend and not search.trend):
        return none
    first, place = positions[-len(segment) * size], positions[-after * size]
    durations = _BEND_DURATIONS * min(search.strictness, 1) if split.bend else 1
    # The end of a pulse passes for a spike at first, so the newest block does not count.
    lasted = positions[-size] + 1 - place
    # A step that only just lasted must not lose its return.
    slack = search.duration // PARTS if 0 < boundaries[-1] > first - size else 0
    if min(lasted, place - first + slack) < durations * search.duration:
        return none

    one = left_over(segment, earlier, rounding, sums)
    # From here on, the segment holds what the two lines leave over.
    slope += remove_split(segment, xs, sloped, split)
    if not (split.bend or _lasts(segment, xs, split)):
        return none
    reach = min(before, after)
    low, high = _rise(segment, split, 0 if split.bend else reach // PARTS if sloped else 1)
    segment[low:high] = 0.0
    terms += len(segment) - LAGS
    white, correlated = left_over(segment, earlier, rounding, sums)
    variance = white / (terms - high + low)
    white, correlated = variance * terms, correlated * terms / (terms - high + low)
    # A level is only as sure as the noisier side allows.
    later = squares(segment[before:]) / after
    noisier = max(squares(segment[:before][-reach:]) / reach, later)
    doubt = max(noisier / variance, 1.0) if sloped else 1.0
    evidence = _cost(
        white + (one[0] - white) / doubt, correlated + (one[1] - correlated) / doubt, terms
    ) - _cost(white, correlated, terms)
    is_white = white > 100 * rounding and terms * math.log(white / correlated) < threshold
    if is_white and not split.bend and (search.is_final or len(segment) * size > _LONG):
        # What a slope gains in the one line, less what it gains in the two.
        unit = size**2 / 12 / (variance * doubt)
        evidence += min(tilt**2 * unit * len(segment) ** 3, slope_cost)
        evidence -= min(slope**2 * unit * (before**3 + after**3), slope_cost)
    if not evidence >= threshold:
        return none

    # A jump that undoes a short, plain slope is the tooth of a saw wave.
    undone = -slope * (xs[-1] - xs[0]) * np.sign(split.jump)
    is_tooth = not split.bend and undone > max(abs(split.jump) / PARTS, PLAIN[1] * math.sqrt(later))
    if is_tooth and 0 < first > place - _BEND_DURATIONS * search.duration:
        return none
    found = Candidate(feature, split.bend, size, first, place, split.jump, evidence)
    least = PLAIN[int(has_stepped and is_white)] * math.sqrt(correlated / terms * doubt)
    is_sharp = sloped and not split.bend and (size == 1 or size * SIDE * PARTS < search.duration)
    if is_sharp and (is_white or high - low <= 1) and abs(split.jump) > least:
        return found
    rise = low - len(segment), high - len(segment)
    if sloped and is_white and place - boundaries[-1] > _LONG:
        own = np.searchsorted(positions, boundaries[-1])
        channel = Channel(samples[own:], positions[own:], boundaries[-1:], has_stepped)
    usual = usual_variance(channel, (feature, size, split.bend), rise, reach, variance, sums, space)
    return found if split.gain >= _UNUSUAL * search.strictness * usual * doubt else none


@called
def _lasts(residuals: Floats, xs: Floats, split: Split) -> bool:
    """Whether the far part of each side of a step lies nearer to its own line, unlike a pulse's."""
    after = len(residuals) - split.place
    reach = min(split.place, after)
    oldest = residuals[split.place - reach :][: -(-reach // PARTS)]
    newest = residuals[-after // PARTS :]
    turned = split.turn * (xs[-1 - len(newest) // 2] - xs[split.place])
    early, late = oldest.sum() / len(oldest), newest.sum() / len(newest) + turned
    return bool(max(early / split.jump, -late / split.jump) <= 0.5)


@called
def _rise(residuals: Floats, split: Split, most: int) -> tuple[int, int]:
    """The values around a step that lie between its two lines, up to so many on each side."""
    low = high = split.place
    while low > split.place - most and 0 < residuals[low - 1] / split.jump < 1:
        low -= 1
    while high < split.place + most and -1 < residuals[high] / split.jump < 0:
        high += 1
    return low, high


@called
def _cost(white: float, correlated: float, terms: int) -> float:
    """Minus twice the log likelihood, of the better of the two kinds of noise."""
    return min(terms * math.log(white), terms * math.log(correlated) + _CORRELATION_COST)
