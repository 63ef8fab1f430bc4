"""Whether the samples' spacing in time explains a change.

The detectors count samples. To them, a signal that is sampled at another rate has another shape or
slope, and one that went on during an outage has a step.
"""

import math

import numpy as np

from ..change_point import Kind
from ..kernels.jit import Floats
from .times import Times

# The rates on two sides differ if one is this many times the other, by so many standard errors.
_OTHER_RATE, _SURE = 1.05, 5.0
GAP = 3  # A gap is this many usual steps long.
_NEAR = 12  # It may lie so many samples from where a step was placed.
_SMOOTHED = 64  # A level is the mean of so many samples at most.
_UNUSUAL = 1.5  # A step across a gap must be this many times what the signal rarely exceeds.


def is_spacing(kind: Kind, samples: Floats, clock: Times, start: int, split: int) -> bool:
    """Whether another rate, or a gap, explains a change in one channel.

    Args:
        kind: What seems to have changed.
        samples: The channel's own, since the last change that was reported.
        clock: Their times, in any unit.
        start, split: The places where the closed segment and the new one begin.
    """
    if not start < split < len(samples):  # The channel was absent on one side.
        return True
    steps = np.diff(clock.astype(np.float64)).clip(0)  # No time passes as a clock jumps back.
    if steps.min() == steps.max():
        return False
    reach = min(split - start, len(clock) - split)
    ratio = _ratio_of_rates(steps[split - reach : split], steps[split - 1 : split + reach - 1])
    if ratio > 1 and kind != "level":
        return kind != "scale" or _is_mild(samples, split, reach, ratio)
    if kind not in ("level", "trend"):
        return False
    # A jump may also be taken for a bend, which is then placed far less sharply.
    near = _NEAR if kind == "level" else max(reach // 2, _NEAR)
    first = max(split - 1 - near, 0)
    gap = first + int(steps[first : split + near].argmax()) + 1
    before = steps[:gap]
    if not before.any() or steps[gap - 1] < GAP * np.median(before[before > 0]):
        return False
    elapsed = np.concatenate([[0.0], steps.cumsum()])
    if kind == "trend":  # A line hardly moves in a gap that is short beside the bend.
        return bool(steps[gap - 1] > (elapsed[split] - elapsed[split - reach]) / GAP)
    # The samples between the gap and the step belong to neither side.
    between = slice(*sorted([gap, split]))
    return _usually_moves(np.delete(samples, between), np.delete(elapsed, between), between.start)


def _ratio_of_rates(before: Floats, after: Floats) -> float:
    """The higher rate over the lower, or 1 if chance or a few gaps explain the difference."""
    sides = np.stack([before, after])
    sides = np.minimum(sides, np.quantile(sides, 0.95, axis=1, method="lower", keepdims=True))
    low, high = np.sort(sides.mean(axis=1))
    error = math.sqrt(sides.var(axis=1).sum() / len(before))
    return float(high / low) if 0 < low < min(high / _OTHER_RATE, high - _SURE * error) else 1.0


def _is_mild(samples: Floats, split: int, reach: int, ratio: float) -> bool:
    """Whether the spread changes no more than that of a signal which is smooth in time could."""
    sides = np.diff(samples[split - reach : split + reach].reshape(2, -1))
    low, high = np.sort(np.abs(sides).mean(axis=1))
    return bool(high <= _UNUSUAL * ratio * low)


def _usually_moves(samples: Floats, elapsed: Floats, gap: int) -> bool:
    """Whether the signal has moved about as far as across the gap, in as long a time before."""
    size = min(len(samples) - gap, gap // 4, _SMOOTHED)
    if not size:
        return True
    levels, times = (
        np.convolve(x[: gap + size], np.ones(size) / size, "valid") for x in (samples, elapsed)
    )
    height, lag = abs(levels[-1] - levels[-1 - size]), times[-1] - times[-1 - size]
    levels, times = levels[:-size], times[:-size]

    def move(lag: float) -> float:
        known = times + lag <= times[-1]
        moves = np.interp(times[known] + lag, times, levels) - levels[known]
        return float(np.quantile(np.abs(moves), 0.99))

    # Earlier gaps show nothing of how the signal moves.
    longest = min(times[-1] - times[0], np.median(np.diff(times)) * len(times)) / 2
    if lag <= longest or not longest:
        return bool(longest and height <= _UNUSUAL * move(lag))
    # Moves grow with the time to some power: 0 for noise, 1 on a slope, and between for wandering.
    far, near = (max(move(longest * part / n) for part in (1, 3 / 4, 1 / 2)) for n in (1, 16))
    power = math.log(min(far / near, 16), 16) if 0 < near < far else 0.0
    # The past of a signal that wanders tells least about how far it can go.
    doubt = 1 + 4 * power * (1 - power)
    return bool(height <= _UNUSUAL * doubt * far * (lag / longest) ** power)
