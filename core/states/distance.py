"""How far apart two prototypes are. Below 1, they are of one state.

Each channel has four differences: in level, slope, roughness and shape. Each is divided by its
tolerance, which is tight for a steady regime and wide for one that varies within itself. The
distance is the root of the sum of their squares, averaged over the channels that both have.

The numbers here were chosen on the tuning data. docs/states.md has the results.
"""

import math

import numpy as np

from ..kernels.jit import Floats, called, kernel
from ..samples import FLAT
from ..settings import DetectorSettings
from .prototype import LAGS, Features, Prototype
from .shapes import NARROW, WIDE, shape_test

# A level may differ by this many spreads, and by so many standard errors.
_LEVEL, _LEVEL_ERRORS = 0.4, 2.0
# One that drifts, as a posture does, returns less exactly: within this many times its drift, but
# no more than this share of the widest spread that the channel has in any state.
_DRIFTS, _WIDEST = 25.0, 0.65
# In all it differs by at most this many of the smaller spread. Else a segment with missed steps
# would claim every quiet level within its range.
_MOST_LEVEL = 8.0
# Slopes may differ by this share of their sum, and by so many times their errors.
_SLOPE, _SLOPE_ERRORS = 0.25, 14.0
# Log roughness may differ by this much, and by so many times its standard deviation.
_ROUGHNESS, _ROUGHNESS_STDS = 0.3, 1.2
# A larger difference shows only that a few samples have met a quiet phase, or a stuck sensor.
_MOST_ROUGHNESS = 4.0
# The shape test's tolerance in a steady regime, and its noise in a single sample.
_SHAPE, _SHAPE_NOISE = 0.07, 2.3
_SHAPE_BIAS = 0.015
# From this time scale on, wide rows have a shape test too, which counts by this factor.
_SLOW, _WIDE_SHARE = 32, 0.5
# That tolerance grows by this factor with the level's deviation, in spreads, up to this deviation.
_LEVEL_STDS, _MOST_LEVEL_STD = 2.0, 0.5
_STEADY = 0.002**2  # Any variance of log spreads counts as this much more.
# A sensor whose spread is under this many quanta only flickers, which is no shape.
_FLICKER = 0.35
# White noise has this roughness in spreads, within this share and so many standard errors.
_WHITE_ROUGHNESS, _WHITE, _WHITE_ERRORS = math.sqrt(12 / math.pi), 0.05, 2.5
_TINY = 1e-300


class Comparison:
    """Two prototypes' distance, of which a lower bound is quick to have.

    Args:
        widest: Each channel's widest spread in any state.
        settings: A kind of change that is not reported makes no difference between states either.
    """

    def __init__(
        self, one: Prototype, other: Prototype, widest: Floats, settings: DetectorSettings
    ) -> None:
        self._prototypes = one, other
        self._weights = np.zeros(len(widest))
        kinds = settings.level, settings.reports("trend"), settings.scale, settings.shape
        features, length = (one.features, other.features), min(one.length, other.length)
        self._squares, self._channels = _compare_features(
            *features, length, widest, kinds, self._weights
        )
        self.at_least = math.sqrt(self._squares / self._channels)

    def distance(self, limit: float) -> float:
        """The distance, or once it is known to pass the limit, a lower bound that does too."""
        squares, channels = self._squares, self._channels
        one, other = self._prototypes
        for channel, weight in enumerate(self._weights.tolist()):
            room = limit * limit * channels - squares
            if not weight or room <= 0:
                continue
            excerpts = one.excerpts[channel], other.excerpts[channel]
            shape = weight * max(shape_test(*excerpts, NARROW) + _SHAPE_BIAS, 0.0)
            slow = max(one.features["time_scale"][channel], other.features["time_scale"][channel])
            if shape * shape < room and slow >= _SLOW:
                wide = _WIDE_SHARE * shape_test(*excerpts, WIDE)
                shape = max(shape, weight * (wide + _SHAPE_BIAS))
            squares += shape * shape
        return math.sqrt(squares / channels)


@kernel
def _compare_features(
    ones: Features,
    others: Features,
    length: int,
    widest: Floats,
    kinds: tuple[bool, bool, bool, bool],
    weights: Floats,
) -> tuple[float, int]:
    """The sum of the features' squared differences, and over how many channels, but at least 1.

    Each channel's shape test gets its weight.
    """
    level, trend, scale, shape = kinds
    squares, shared, error = 0.0, 0, 1 / math.sqrt(length)
    for channel in range(len(ones)):
        one, other = ones[channel], others[channel]
        if math.isnan(one["level"] + other["level"]):
            continue
        shared += 1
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
            errors = one["slope_error"] + other["slope_error"]
            tolerance += _SLOPE_ERRORS * errors + spread / length / 4
            squares += _square(one["slope"] - other["slope"], tolerance)
        squares += _compare_roughness(ones, others, channel, quantum, scale, shape)
        if shape and not (_is_white(ones, channel, error) and _is_white(others, channel, error)):
            # A spread that changes slowly shows a restless regime, whose shape is no steadier.
            slow = one["spread_variance"] + other["spread_variance"] + 2 * _STEADY
            ratio = max(slow / (one["spread_noise"] + other["spread_noise"] + 2 * _STEADY), 1.0)
            level_std = _pooled(one["level_std"], other["level_std"]) / (spread + _TINY)
            tolerance = _SHAPE * ratio**2 * (1 + _LEVEL_STDS * min(level_std, _MOST_LEVEL_STD))
            tolerance += _SHAPE_NOISE * error
            weights[channel] = min(_square(spread, _FLICKER * quantum), 1.0) / tolerance
    return squares, max(shared, 1)


@called
def _compare_roughness(
    ones: Features, others: Features, channel: int, quantum: float, scale: bool, shape: bool
) -> float:
    """The mean squared difference. What all lags share is one of scale, and the rest of shape."""
    one, other, least = ones[channel], others[channel], quantum / 2 + _TINY
    first, second = one["roughness"], other["roughness"]
    lags, shared, squares = 0, 0.0, 0.0
    while lags < LAGS and not math.isnan(first[lags] + second[lags]):
        shared += math.log(first[lags] + least) - math.log(second[lags] + least)
        lags += 1
    for lag in range(lags):
        whole = math.log(first[lag] + least) - math.log(second[lag] + least)
        difference = scale * shared / lags + shape * (whole - shared / lags)
        scatter = _ROUGHNESS_STDS * _pooled(one["roughness_std"][lag], other["roughness_std"][lag])
        squares += difference**2 / (_ROUGHNESS**2 + scatter**2) / lags
    return min(squares, _MOST_ROUGHNESS**2 * len(ones))


@called
def _is_white(features: Features, channel: int, error: float) -> bool:
    """Whether the roughness is that of white noise, which has no shape that is worth a test."""
    expected = _WHITE_ROUGHNESS * features[channel]["spread"]
    for roughness in features[channel]["roughness"]:
        if abs(roughness - expected) > (_WHITE + _WHITE_ERRORS * error) * expected:
            return False
    return True


@called
def _pooled(one: float, other: float) -> float:
    """The root of the mean square. Samples are small enough for that."""
    return math.sqrt((one * one + other * other) / 2)


@called
def _square(difference: float, tolerance: float) -> float:
    return min(abs(difference) / (tolerance + _TINY), 1e6) ** 2
