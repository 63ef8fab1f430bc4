"""A *prototype* is what is kept of a segment: each channel's features, and two excerpts.

The samples are cut into 16 parts. A feature is the median of a measure over the parts. The
measure's standard deviation among them says how much it varies within one regime.

    samples    |----|----|----|----|----|----|----|----|----|----|----|----|----|----|----|----|
    excerpts            [======================]                [======================]

The *roughness* at a lag is the mean of |x[t - lag] - 2 x[t] + x[t + lag]|. Over all lags, it is a
coarse spectrum, which neither level nor slope affects.

A channel's pauses are closed up. One that is absent from most of the segment has the level NaN, and
is left out of every comparison.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..kernels.jit import Floats, called, kernel
from ..kernels.scratch import scratch_of
from ..samples import mostly_present

PARTS = 16
LAGS = 8  # They are 1, 2, 4 and so on.
LONGEST_EXCERPT = 1024
_LEAST_PART = 6
# A lag is measured in a segment that is this many times as long.
_LAGS_PER_SEGMENT = 5
# Samples are clipped as far beyond the quantiles at this share as those lie apart.
_OUTLIERS = 0.02
# Keeps the logarithm of a flat part finite, in units of the segment's range.
_FAINT = 1e-6
_NEARLY = 0.7
_FULL_SCALE = 32767

FEATURES = np.dtype(
    [
        ("level", "<f8"),
        ("level_std", "<f8"),  # The standard deviation of the parts' levels,
        ("drift", "<f8"),  # and how much of it white noise would not explain.
        ("slope", "<f8"),  # That of a line through the parts' levels, per sample,
        ("slope_error", "<f8"),  # and their scatter about the line, divided by the length.
        ("spread", "<f8"),  # The standard deviation of all samples.
        ("spread_variance", "<f8"),  # The variance of the parts' log spreads,
        ("spread_noise", "<f8"),  # and as much of it as shows from one part to the next.
        ("quantum", "<f8"),  # The least step between two samples that differ, or 0 if none do.
        ("zero", "<f8"),  # A sample is this, plus its excerpt's number
        ("unit", "<f8"),  # times this.
        ("time_scale", "<f8"),  # The first lag of nearly the top roughness: a third of a cycle.
        ("roughness", "<f8", (LAGS,)),  # NaN at a lag that the segment is too short for.
        ("roughness_std", "<f8", (LAGS,)),  # That of its logarithm among the parts.
    ]
)
Features = NDArray[Any]  # Its records have these fields.
Excerpts = NDArray[np.int16]


class Prototype(NamedTuple):
    """A segment, as far as it is needed to know it again."""

    length: int  # How many samples it was taken from.
    features: Features  # One for each channel.
    excerpts: Excerpts  # Of shape (channels, 2, n): the middle of each half.

    @property
    def n_present(self) -> int:
        """How many channels it describes."""
        return int(np.count_nonzero(~np.isnan(self.features["level"])))

    @property
    def heterogeneity(self) -> float:
        """How much its parts differ. That is high if it holds two regimes."""
        features = self.features  # Those of an absent channel add nothing.
        level_std = features["level_std"] / (features["spread"] + 1e-300)
        return float((level_std + features["roughness_std"].mean(axis=1)).sum()) / (
            self.n_present or 1
        )


def prototype_of(samples: Floats) -> Prototype:
    """The prototype of samples of shape (channels, n), less their ends, where regimes may mix."""
    channels, present = len(samples), mostly_present(samples)
    length = min(map(len, present.values()), default=1)
    trim = min(length // 8, 24)
    length -= 2 * trim
    rank = int(_OUTLIERS * length)
    excerpts = np.zeros((channels, 2, min(length // 2, LONGEST_EXCERPT)), np.int16)
    features, scratch = np.zeros(channels, FEATURES), scratch_of(length + 2 * PARTS)
    features["level"] = math.nan
    for channel, values in present.items():
        own = values[trim : trim + length]
        ranked = np.partition(own, (rank, length - 1 - rank))
        low, high = ranked[rank], ranked[-1 - rank]
        _describe(own, low, high, scratch, features[channel:], excerpts[channel])
    return Prototype(length, features, excerpts)


@kernel
def _describe(
    samples: Floats, low: float, high: float, scratch: Floats, out: Features, excerpts: Excerpts
) -> None:
    """Fill the first element of ``out``, and the excerpts, from one channel."""
    own, length, middle, reach = out[0], len(samples), (low + high) / 2, 1.5 * (high - low)
    scaled, measures = scratch[:length], scratch[length:].reshape(2, PARTS)
    quantum, factor = math.inf, 1 / reach if reach > 1e-300 else 0.0
    for i in range(length):
        scaled[i] = min(max(samples[i] - middle, -reach), reach) * factor
        step = abs(samples[i] - samples[max(i - 1, 0)])
        quantum = step if 0 < step < quantum else quantum
    own["quantum"] = quantum if quantum < math.inf else 0.0
    own["zero"], own["unit"] = middle, reach / _FULL_SCALE
    for half in range(2):
        first = half * (length // 2) + (length // 2 - excerpts.shape[1]) // 2
        for i in range(excerpts.shape[1]):
            excerpts[half, i] = math.floor(scaled[first + i] * _FULL_SCALE + 0.5)

    parts = min(max(length // _LEAST_PART, 2), PARTS, length)
    levels, spreads = measures[0, :parts], measures[1, :parts]
    _measure_parts(scaled, levels, spreads)
    spread, level_std = _deviation(scaled), _deviation(levels)
    own["spread"], own["level_std"] = spread * reach, level_std * reach
    own["drift"] = math.sqrt(max(level_std**2 - 2 * spread**2 * parts / length, 0.0)) * reach
    rise, rest = _line(levels)
    own["slope"], own["slope_error"] = rise * parts * reach / length, rest * reach / length
    own["level"] = middle + _median(levels) * reach
    own["spread_variance"] = _deviation(spreads) ** 2
    for part in range(1, parts):
        own["spread_noise"] += (spreads[part] - spreads[part - 1]) ** 2 / (2 * parts - 2)

    roughness, largest = measures[0, :parts], 0.0
    for lag in range(LAGS):
        own["roughness"][lag] = math.nan
        if _LAGS_PER_SEGMENT << lag <= length:
            _measure_roughness(scaled, 1 << lag, roughness)
            own["roughness_std"][lag] = _deviation(roughness)
            own["roughness"][lag] = math.exp(_median(roughness)) * reach
            largest = max(largest, own["roughness"][lag])
    for lag in range(LAGS - 1, -1, -1):
        if own["roughness"][lag] >= _NEARLY * largest:
            own["time_scale"] = 1 << lag


@called
def _measure_parts(samples: Floats, levels: Floats, spreads: Floats) -> None:
    """Each part's mean, and the logarithm of its mean distance from that."""
    length, parts = len(samples), len(levels)
    for part in range(parts):
        values = samples[length * part // parts : length * (part + 1) // parts]
        level, distance = values.mean(), 0.0
        for value in values:
            distance += abs(value - level)
        levels[part], spreads[part] = level, math.log(distance / len(values) + _FAINT)


@called
def _measure_roughness(samples: Floats, lag: int, roughness: Floats) -> None:
    """The logarithm of each part's roughness."""
    count, parts = len(samples) - 2 * lag, len(roughness)
    for part in range(parts):
        start, stop = count * part // parts, count * (part + 1) // parts
        before, middle, after = samples[start:], samples[start + lag :], samples[start + 2 * lag :]
        total = 0.0
        for i in range(stop - start):
            total += abs(before[i] + after[i] - 2 * middle[i])
        roughness[part] = math.log(total / (stop - start) + _FAINT)


@called
def _line(values: Floats) -> tuple[float, float]:
    """The slope of the line that fits best, and the standard deviation about it."""
    count, moment = len(values), 0.0
    for i in range(count):
        moment += (i - (count - 1) / 2) * values[i]
    if count < 4:
        return 0.0, 0.0
    slope = 12 * moment / (count**3 - count)
    return slope, math.sqrt(max(_deviation(values) ** 2 - slope * moment / count, 0.0))


@called
def _deviation(values: Floats) -> float:
    return math.sqrt(values.var())


@called
def _median(values: Floats) -> float:
    """It sorts the few values in place."""
    for i in range(1, len(values)):
        value = values[i]
        while i and values[i - 1] > value:
            values[i] = values[i - 1]
            i -= 1
        values[i] = value
    return float(values[len(values) // 2] + values[(len(values) - 1) // 2]) / 2
