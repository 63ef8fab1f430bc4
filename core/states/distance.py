"""How far apart two portraits are. Below 1, they are of one state.

Each channel has four differences: in level, slope, sizes and shape. Each is divided by its
*tolerance*, which is tight for a steady regime and wide for one that varies within itself. The
distance is the root of the sum of their squares, averaged over the channels.

The numbers here were chosen on the tuning data. docs/states.md has the results.
"""

from __future__ import annotations

import math

import numpy as np

from ..engine.window import FLAT
from ..kernels.jit import Floats, called, kernel
from ..settings import DetectorSettings
from .contest import NARROW, WIDE, contest
from .portrait import LAGS, Portrait, Traits

# A level may differ by this many spreads, and by so many standard errors.
_LEVEL, _LEVEL_ERRORS = 0.4, 2.0
# One that drifts, as a posture does, returns less exactly: within this many times its drift, but
# no more than this share of the widest spread that the channel has in any state.
_DRIFTS, _WIDEST = 25.0, 0.65
# In all it differs by at most this many of the smaller spread. Else a segment with missed steps
# would claim every quiet level within its range.
_MOST_LEVEL = 8.0
# Slopes may differ by this share of their sum, and by so many times their wobbles.
_SLOPE, _WOBBLES = 0.25, 14.0
# Log sizes may differ by this much, and by so many times their scatter.
_SIZE, _SCATTERS = 0.3, 1.2
# Sizes that differ further show only that a short look has met a quiet phase, or a stuck sensor.
_MOST_SIZES = 4.0
# The contest's tolerance in a steady regime, and its noise in a single sample.
_SHAPE, _SHAPE_NOISE = 0.07, 2.3
_SHAPE_BIAS = 0.015
# From this time scale on, wide rows have a contest too, which counts by this factor.
_SLOW, _WIDE_SHARE = 32, 0.5
# That tolerance grows with the level's wander, in spreads, by this factor and up to this wander.
_WANDERS, _MOST_WANDER = 2.0, 0.5
_STEADY_SWELL = 0.002**2
# A sensor whose spread is under this many quanta only flickers, which is no shape.
_FLICKER = 0.35
# White noise has this size in spreads, within this share and so many standard errors.
_WHITE_SIZE, _WHITE, _WHITE_ERRORS = math.sqrt(12 / math.pi), 0.05, 2.5
_TINY = 1e-300


class Comparison:
    """Two portraits' distance, of which a lower bound is quick to have.

    Args:
        widest: Each channel's widest spread in any state.
        settings: A kind of change that is not reported makes no difference between states either.
    """

    def __init__(
        self, one: Portrait, other: Portrait, widest: Floats, settings: DetectorSettings
    ) -> None:
        self._portraits = one, other
        self._weights = np.zeros(len(widest))
        self._squares = _compare_traits(
            one.traits,
            other.traits,
            min(one.length, other.length),
            widest,
            (settings.level, settings.reports("trend"), settings.scale, settings.shape),
            self._weights,
        )
        self.at_least = math.sqrt(self._squares / len(widest))

    def distance(self, limit: float) -> float:
        """The distance, or once it is known to pass the limit, a lower bound that does too."""
        squares, channels = self._squares, len(self._weights)
        one, other = self._portraits
        for channel, weight in enumerate(self._weights.tolist()):
            room = limit * limit * channels - squares
            if not weight or room <= 0:
                continue
            excerpts = one.excerpts[channel], other.excerpts[channel]
            shape = weight * max(contest(*excerpts, NARROW) + _SHAPE_BIAS, 0.0)
            slow = max(one.traits["time_scale"][channel], other.traits["time_scale"][channel])
            if shape * shape < room and slow >= _SLOW:
                shape = max(shape, weight * (_WIDE_SHARE * contest(*excerpts, WIDE) + _SHAPE_BIAS))
            squares += shape * shape
        return math.sqrt(squares / channels)


@kernel
def _compare_traits(
    ones: Traits,
    others: Traits,
    length: int,
    widest: Floats,
    kinds: tuple[bool, bool, bool, bool],
    weights: Floats,
) -> float:
    """The sum of the traits' squared differences. Each channel's contest gets its weight."""
    level, trend, scale, shape = kinds
    squares, error = 0.0, 1 / math.sqrt(length)
    for channel in range(len(ones)):
        one, other = ones[channel], others[channel]
        spread = _pooled(one["spread"], other["spread"])
        quantum = min(one["quantum"], other["quantum"])
        quantum = quantum if quantum else max(one["quantum"], other["quantum"])
        if level:
            drift = _DRIFTS * _pooled(one["drift"], other["drift"])
            tolerance = (_LEVEL + _LEVEL_ERRORS * error) * spread
            tolerance += min(drift, _WIDEST * widest[channel])
            quieter = min(one["spread"], other["spread"]) + quantum / 4
            tolerance = min(tolerance, _MOST_LEVEL * quieter)
            tolerance += quantum / 4 + FLAT * abs(one["level"])
            squares += _square(one["level"] - other["level"], tolerance)
        if trend:
            tolerance = _SLOPE * (abs(one["slope"]) + abs(other["slope"]))
            tolerance += _WOBBLES * (one["wobble"] + other["wobble"]) + spread / length / 4
            squares += _square(one["slope"] - other["slope"], tolerance)
        squares += _compare_sizes(ones, others, channel, quantum, scale, shape)
        if shape and not (_is_white(ones, channel, error) and _is_white(others, channel, error)):
            # A spread that changes slowly shows a restless regime, whose shape is no steadier.
            swell = one["swell"] + other["swell"] + 2 * _STEADY_SWELL
            unrest = max(swell / (one["flutter"] + other["flutter"] + 2 * _STEADY_SWELL), 1.0)
            wander = _pooled(one["wander"], other["wander"]) / (spread + _TINY)
            tolerance = _SHAPE * unrest**2 * (1 + _WANDERS * min(wander, _MOST_WANDER))
            tolerance += _SHAPE_NOISE * error
            weights[channel] = min(_square(spread, _FLICKER * quantum), 1.0) / tolerance
    return squares


@called
def _compare_sizes(
    ones: Traits, others: Traits, channel: int, quantum: float, scale: bool, shape: bool
) -> float:
    """The mean squared difference. What all lags share is one of scale, and the rest of shape."""
    one, other, floor = ones[channel], others[channel], quantum / 2 + _TINY
    lags, shared, squares = 0, 0.0, 0.0
    while lags < LAGS and not math.isnan(one["sizes"][lags] + other["sizes"][lags]):
        shared += math.log(one["sizes"][lags] + floor) - math.log(other["sizes"][lags] + floor)
        lags += 1
    for lag in range(lags):
        whole = math.log(one["sizes"][lag] + floor) - math.log(other["sizes"][lag] + floor)
        difference = scale * shared / lags + shape * (whole - shared / lags)
        scatter = _SCATTERS * _pooled(one["scatters"][lag], other["scatters"][lag])
        squares += difference**2 / (_SIZE**2 + scatter**2) / lags
    return min(squares, _MOST_SIZES**2 * len(ones))


@called
def _is_white(traits: Traits, channel: int, error: float) -> bool:
    """Whether the sizes are those of white noise, which has no shape that is worth a contest."""
    expected = _WHITE_SIZE * traits[channel]["spread"]
    for size in traits[channel]["sizes"]:
        if abs(size - expected) > (_WHITE + _WHITE_ERRORS * error) * expected:
            return False
    return True


@called
def _pooled(one: float, other: float) -> float:
    """The root of the mean square. Samples are small enough for that."""
    return math.sqrt((one * one + other * other) / 2)


@called
def _square(difference: float, tolerance: float) -> float:
    return min(abs(difference) / (tolerance + _TINY), 1e6) ** 2
