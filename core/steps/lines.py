"""Least-squares lines through some values: one line, or two that meet at a *split*.

Each value has an x, which is its position in the stream, so a gap bends no line.
"""

from typing import NamedTuple

from ..kernels.jit import Floats, called, inline

# A step and a bend look alike at first. One must fit better by so many variances of the noise.
_DISTINCT = 8.0


class Split(NamedTuple):
    """How a second line departs from the first."""

    place: int  # The first value of the second line, or 0 if there is none.
    gain: float  # The sum of squares that it explains.
    jump: float
    turn: float  # The change of slope.
    bend: bool  # Whether the turn explains more than the jump.


@called
def remove_line(values: Floats, xs: Floats, sloped: bool) -> float:
    """Take off the mean, and the slope too if ``sloped``. Returns the slope."""
    count, origin = len(values), xs[0]
    mean = middle = product = moment = 0.0
    for slot in range(count):
        x = xs[slot] - origin
        mean, middle = mean + values[slot], middle + x
        product, moment = product + values[slot] * x, moment + x * x
    mean, middle, slope = mean / count, middle / count, 0.0
    if sloped and count > 1:
        slope = (product - mean * middle * count) / (moment - middle**2 * count)
    for slot in range(count):
        values[slot] -= mean + slope * (xs[slot] - origin - middle)
    return slope


@called
def remove_split(residuals: Floats, xs: Floats, sloped: bool, split: Split) -> float:
    """Leave what the split does not explain. Returns how that changes the first line's slope."""
    for slot in range(split.place, len(residuals)):
        residuals[slot] -= split.jump + split.turn * (xs[slot] - xs[split.place])
    return remove_line(residuals, xs, sloped)


@called
def best_split(
    residuals: Floats, xs: Floats, sloped: bool, threshold: float, least: float
) -> Split:
    """The best step or bend in values that have no line left, of the places that gain ``least``.

    It has both a jump and a turn if that gains ``threshold`` variances more. The gain of either is
    the square of its *product* with the values, over its *norm*: its own sum of squares, once the
    line is taken out of it too.
    """
    count, middle, moment = len(residuals), 0.0, 0.0
    for x in xs:
        middle, moment = middle + (x - xs[0]), moment + (x - xs[0]) ** 2
    share = 1 / count
    tilt, middle = sloped / (moment - middle**2 * share), xs[0] + middle * share
    step = bend = both = none = Split(0, 0.0, 0.0, 0.0, False)
    stepped, bent, rise, rises = residuals[count - 1], 0.0, 0.0, 0.0
    for place in range(count - 2, 1, -1):
        gap, after = xs[place + 1] - xs[place], float(count - place)
        bent, stepped = bent + stepped * gap, stepped + residuals[place]
        rises += gap * (2 * rise + gap * (after - 1))
        rise += gap * (after - 1)
        step_tilt = rise + (xs[place] - middle) * after
        step_norm = after * place * share - step_tilt**2 * tilt
        bend_tilt = rises + (xs[place] - middle) * rise
        bend_norm = rises - rise**2 * share - bend_tilt**2 * tilt
        shared = rise * place * share - step_tilt * bend_tilt * tilt
        jump, turn = stepped * bend_norm - bent * shared, bent * step_norm - stepped * shared
        gain, norm = jump * stepped + turn * bent, step_norm * bend_norm - shared**2
        if gain <= least * norm if sloped else stepped**2 <= least * step_norm:
            continue
        if stepped**2 > step.gain * step_norm:
            step = Split(place, stepped**2 / step_norm, stepped / step_norm, 0.0, False)
        if sloped and bent**2 > bend.gain * bend_norm:
            bend = Split(place, bent**2 / bend_norm, 0.0, bent / bend_norm, True)
        if sloped and gain > both.gain * norm:
            both = Split(place, gain / norm, jump / norm, turn / norm, False)
    best = bend if bend.gain > step.gain else step
    variance = (squares(residuals) - both.gain) / count
    if both.gain - best.gain > threshold * variance:
        return Split(both.place, both.gain, both.jump, both.turn, best.bend)
    return none if sloped and abs(bend.gain - step.gain) < _DISTINCT * variance else best


@inline
def squares(values: Floats) -> float:
    """Their sum of squares."""
    summed = 0.0
    for value in values:
        summed += value * value
    return summed
