"""Sees how a stream is sampled: as a register, as an angle, or only when its value changes."""

import numpy as np
from numpy.typing import NDArray

from ...operators.formats import field_names as names
from ..tables.table import Floats
from .preview import is_linear

_ENOUGH_STEPS = 20
_STRETCH = 19
_DIRECTION = names.Names(
    r"(\w+_)?(wd|(wind)?dir(ection)?|heading|bearing|azimuth|angle|yaw|course|phase|deg\w*)(_\w+)?"
)


def measure_of(name: str, values: Floats, times: NDArray[np.int64] | None) -> str:
    """The setting `measure` that fits a channel of this name."""
    is_known = np.isfinite(values)
    if _is_angle(name, known := values[is_known]):
        return "angle"
    gaps = None if times is None else np.diff(times[is_known])
    return "counter" if is_register(name, np.diff(known), gaps) else "gauge"


def is_register(name: str, steps: Floats, gaps: NDArray[np.int64] | None = None) -> bool:
    """Whether the steps are those of a running total, and not of a sequence number or a clock."""
    if not only_rises(steps[steps != 0], names.TOTAL.fits(name), not (steps % 1).any()):
        return False
    if names.MEASURED.fits(name) or names.COUNTER.fits(name) or "time" in names.hint_of(name):
        return False
    if names.TOTAL.fits(name):
        return True
    if not _varies_like_use(steps[steps > 0]):
        return False
    if gaps is None or not (moves := (steps > 0) & (gaps > 0)).any():
        return True
    # A clock gains a power of ten in each microsecond.
    powers = np.log10(steps[moves] / gaps[moves])
    return bool(np.median(np.abs(powers - np.round(np.median(powers)))) > 0.005)


def _varies_like_use(rises: Floats) -> bool:
    """Whether they leave a straight line for good. Rounding and a gauge's noise cancel out."""
    if len(rises) < 5 * _STRETCH or np.mean(np.isclose(rises, np.median(rises), 0.001, 0)) > 0.7:
        return False
    gains = np.convolve(rises, np.ones(_STRETCH), "valid")
    near, far = np.abs(np.diff(rises)), np.abs(gains[_STRETCH:] - gains[:-_STRETCH])
    return bool(np.median(far) > 2 * near.mean())


def only_rises(steps: Floats, is_named: bool, is_whole: bool) -> bool:
    """Whether they never fall, except to wrap or to start again."""
    rises, falls = steps[steps > 0], -steps[steps < 0]
    if len(rises) < max(3, 2 * len(falls)):
        return False
    n_resets = int((falls > 2 * np.median(rises)).sum())
    is_regular = is_whole and np.mean(rises == np.median(rises)) > 0.8
    # A few rows may be out of order, but a small fall is more likely a sensor's noise.
    if len(falls) - n_resets > (len(rises) / 50 if is_named or is_regular else 0):
        return False
    if n_resets > len(rises) / (2.5 if is_regular else 20 if is_named or is_whole else 200):
        return False
    if is_named:
        return True
    # A temperature too may rise for a while, but not at almost every sample, or not for long.
    enough = _ENOUGH_STEPS if is_regular or is_linear(steps) else 10 * _ENOUGH_STEPS
    return len(rises) >= max(enough, 0.7 * len(steps))


def _is_angle(name: str, known: Floats) -> bool:
    """Whether its longest steps become ordinary ones on a circle of 360 degrees."""
    if len(known) < _ENOUGH_STEPS or not 270 < np.ptp(known) <= 360:
        return False
    if known.min() < -180 or known.max() > (360 if known.min() >= 0 else 180):
        return False
    steps = np.abs(np.diff(known))
    around, plain = 360 - steps[steps > 180], steps[(steps > 0) & (steps <= 180)]
    if _DIRECTION.fits(name):
        return bool((around < 90).any())
    if len(around) < 3 or not len(plain):
        return False
    # A load that switches between 0 and 350 watts comes near neither end from the other side.
    return bool(np.median(around) <= min(60, 5 * np.median(plain)))


def reports_on_change(samples: Floats, times: NDArray[np.int64] | None) -> bool:
    """Whether the values, and no clock, decide when a reading comes."""
    if times is None or len(times) < _ENOUGH_STEPS or np.ptp(gaps := np.diff(times)) == 0:
        return False
    usual = float(np.median(gaps))
    is_uneven = np.mean((gaps > 1.5 * usual) | (1.5 * gaps < usual)) > 0.2
    if usual <= 0 or not (is_uneven or gaps.max() > 20 * usual):
        return False
    return all(
        _rests_after_jumps(values[known], times[known])
        or (is_uneven and _lacks_small_steps(values[known]))
        for values, known in zip(samples.T, np.isfinite(samples).T, strict=True)
    )


def _lacks_small_steps(values: Floats) -> bool:
    """A sensor that is read by the clock, however unevenly, often gives nearly its last value."""
    steps = np.diff(values)
    if not ((steps > 0).any() and (steps < 0).any()):
        return False
    small = np.median(np.abs(steps[steps != 0])) / 2
    # A quarter of noise's steps are so small. With few levels, chance repeats more than that.
    by_chance = np.abs(np.diff(np.random.default_rng(0).permutation(values))) < small
    expected, seen = max(0.25, by_chance.mean()), np.mean(np.abs(steps) < small)
    return bool(seen < expected / 2 and (expected - seen) * np.sqrt(len(steps)) > 1.5)


def _rests_after_jumps(values: Floats, times: NDArray[np.int64]) -> bool:
    """A machine that stops says so once and falls silent. An outage begins after any value."""
    if len(values) < _ENOUGH_STEPS:
        return False
    gaps, steps = np.diff(times), np.abs(np.diff(values))
    is_jump = steps > 10 * np.quantile(steps, 0.75)
    last_steps = is_jump[:-1][gaps[1:] > 20 * np.median(gaps)]
    return bool(len(last_steps) >= 2 and last_steps.mean() > 0.8)
