"""Does a step or a bend explain a segment's values better than wandering does?

Each model is fitted by least squares. Its *cost* is minus twice the log likelihood of what it
leaves over, as an autoregression of order 2. A random walk, a wave or any smooth curve costs little
that way with no change in it, so only what is abrupt can beat them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ..kernels.jit import Floats, inline

STEP, BEND, CURVE = range(3)


class Fit(NamedTuple):
    """The best step, or the best bend."""

    model: int
    place: int  # The first value after the change.
    gain: float  # The sum of squares that it explains.


@inline
def remove_line(values: Floats, sloped: bool) -> float:
    """Take out the mean, and the slope too if ``sloped``. Returns the sum of squares left."""
    count = len(values)
    middle = (count - 1) / 2
    mean = slope = squares = 0.0
    for slot in range(count):
        mean += values[slot]
        slope += values[slot] * (slot - middle)
    mean, slope = mean / count, sloped * slope / _moment(count)
    for slot in range(count):
        values[slot] -= mean + slope * (slot - middle)
        squares += values[slot] ** 2
    return squares


@inline
def best_fits(residuals: Floats, sloped: bool) -> tuple[Fit, Fit]:
    """The best step and bend of values that have no line left, the better of them first."""
    count = len(residuals)
    share, tilt = 1 / count, sloped / _moment(count)
    step, bend = Fit(STEP, 0, 0.0), Fit(BEND, 0, 0.0)
    stepped = bent = 0.0
    for place in range(count - 1, 1, -1):
        bent += stepped
        stepped += residuals[place]
        # Each norm is the model's own sum of squares, once the line is taken out of it too.
        after = float(count - place)
        norm = after * place * share - (after * place / 2) ** 2 * tilt
        if stepped**2 > step.gain * norm:
            step = Fit(STEP, place, stepped**2 / norm)
        rise = after * (after - 1) / 2
        squares = rise * (2 * after - 1) * (1 / 3)
        norm = squares - rise**2 * share - (squares + (place - (count - 1) / 2) * rise) ** 2 * tilt
        if sloped and bent**2 > bend.gain * norm:
            bend = Fit(BEND, place, bent**2 / norm)
    return (step, bend) if step.gain >= bend.gain else (bend, step)


@inline
def subtract(residuals: Floats, model: int, place: int, sloped: bool, out: Floats) -> float:
    """Write what a model leaves over. Returns its height for a step, or its slope for a bend."""
    count = len(residuals)
    for slot in range(count):
        past = float(slot - place)
        out[slot] = past**2 if model == CURVE else max(past, 0.0) if model == BEND else past >= 0
    norm, product = remove_line(out, sloped), 0.0
    for slot in range(count):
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
