"""Does a step or a bend explain a segment's values better than wandering does?

Each model is fitted by least squares. Its *cost* is minus twice the log likelihood of what it
leaves over, as an autoregression of order 2. A random walk, a wave or any smooth curve costs little
that way with no change in it, so only what is abrupt can beat them.
"""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.jit import Floats, inline
from ..kernels.vectors import LANES, above, fill, greatest, head, load, store

STEP, BEND, CURVE = range(3)
MOST_VALUES = 256
_ROW = MOST_VALUES + LANES
# The working space of :func:`best_fits`.
WORK = 5 * _ROW
# Loading these is quicker than converting integers, which AVX2 cannot do in vectors.
_SLOTS = np.arange(float(MOST_VALUES))


class Fit(NamedTuple):
    """The best step, or the best bend."""

    model: int
    place: int  # The first value after the change.
    gain: float  # The sum of squares that it explains.
    sign: float  # Positive if it leads up.


@inline
def remove_line(values: Floats, sloped: bool, out: Floats) -> None:
    """Write the values less their mean, and less their slope too if ``sloped``."""
    count = len(values)
    middle = (count - 1) / 2
    mean = slope = 0.0
    for slot in range(count):
        mean += values[slot]
        slope += values[slot] * (_SLOTS[slot] - middle)
    mean, slope = mean / count, sloped * slope / _moment(count)
    for slot in range(count):
        out[slot] = values[slot] - (mean + slope * (_SLOTS[slot] - middle))


@inline
def best_fits(residuals: Floats, sloped: bool, work: Floats) -> tuple[Fit, Fit, float]:
    """The best step and bend of values that have no line left, and the values' sum of squares.

    The better fit comes first. A model's gain at a place is the square of its *product* with the
    values, over its *norm*: its own sum of squares, once the line is taken out of it too.
    """
    count = len(residuals)
    steps, bends, step_norms, bend_norms = work, work[_ROW:], work[2 * _ROW :], work[3 * _ROW :]
    squares = stepped = bent = 0.0
    for slot in range(count):
        place = np.uint64(count - 1 - slot)  # Unsigned, it needs no check for a negative index.
        squares += residuals[slot] ** 2
        bent += stepped
        stepped += residuals[place]
        steps[place], bends[place] = stepped, bent
    steps[0] = steps[1] = bends[0] = bends[1] = 0.0  # Too few values lie before these places.
    _fill_norms(count, sloped, step_norms, bend_norms)
    step, bend = _best(STEP, steps[:count], step_norms, work[4 * _ROW :]), Fit(BEND, 0, 0.0, 0.0)
    if sloped:
        bend = _best(BEND, bends[:count], bend_norms, work[4 * _ROW :])
    return (step, bend, squares) if step.gain >= bend.gain else (bend, step, squares)


@inline
def _fill_norms(count: int, sloped: bool, steps: Floats, bends: Floats) -> None:
    share, tilt, middle = 1 / count, sloped / _moment(count), (count - 1) / 2
    for slot in range(count + -count % LANES):
        place, after = _SLOTS[slot], count - _SLOTS[slot]
        steps[slot] = after * place * share - (after * place / 2) ** 2 * tilt
        rise = after * (after - 1) / 2
        squares = rise * (2 * after - 1) * (1 / 3)
        bends[slot] = squares - rise**2 * share - (squares + (place - middle) * rise) ** 2 * tilt


@inline
def _best(model: int, products: Floats, norms: Floats, gains: Floats) -> Fit:
    """The place of the highest gain. Only those that are close to it are compared one by one."""
    count, tops = len(products), fill(0.0)
    for first in range(0, count, LANES):
        product = load(products, first)
        gain = head(product * product / load(norms, first), count - first)
        store(gains, first, gain)
        tops = greatest(gain, tops)
    store(gains, MOST_VALUES, tops)
    top = 0.0
    for lane in range(MOST_VALUES, MOST_VALUES + LANES):
        top = max(top, gains[lane])
    best, close = Fit(model, 0, 0.0, 0.0), min(top, 1e300) * (1 - 1e-9)
    for first in range((count - 1) // LANES * LANES, -1, -LANES):
        if above(load(gains, first), fill(close)):
            for place in range(min(first + LANES, count) - 1, first - 1, -1):
                if gains[place] > close and products[place] ** 2 > best.gain * norms[place]:
                    best = Fit(model, place, gains[place], products[place])
    return best


@inline
def subtract(residuals: Floats, model: int, place: int, sloped: bool, out: Floats) -> float:
    """Write what a model leaves over. Returns its height for a step, or its slope for a bend."""
    count = len(residuals)
    for slot in range(count):
        past = _SLOTS[slot] - place
        out[slot] = past**2 if model == CURVE else max(past, 0.0) if model == BEND else past >= 0
    remove_line(out, sloped, out)
    norm = product = 0.0
    for slot in range(count):
        norm += out[slot] ** 2
        product += out[slot] * residuals[slot]
    factor = product / norm if norm > 0 else 0.0
    for slot in range(count):
        out[slot] = residuals[slot] - factor * out[slot]
    return factor


@inline
def cost(residuals: Floats, rounding: float) -> float:
    """``rounding`` is the sum of squares that rounding error alone may have."""
    own = one = two = between = 0.0
    last = before_last = rounding
    for slot in range(len(residuals) - 2):
        a, b, c = residuals[slot], residuals[slot + 1], residuals[slot + 2]
        own, one, two = own + c * c, one + c * b, two + c * a
        last, between, before_last = last + b * b, between + b * a, before_last + a * a
    unexplained = own - one * (one / last)
    # What the second lag adds to the first.
    product, norm = two - one * (between / last), before_last - between * (between / last)
    if norm > 1e-12 * before_last:
        unexplained -= product * (product / norm)
    return (len(residuals) - 2) * math.log(max(unexplained, 1e-12 * own) + rounding)


@inline
def _moment(count: int) -> float:
    """The sum of squares of so many consecutive numbers about their mean."""
    return count * (float(count) ** 2 - 1) / 12
