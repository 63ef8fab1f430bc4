"""Confirms a rise in the errors, and finds its place, its kind and the channels to blame."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..change_point import Kind
from ..kernels.jit import Floats
from .monitor import Monitor, Rise
from .regression import LAGS

_LARGEST = 30.0  # A spike counts as so many usual errors.
# The errors must grow this many times as much as those of the channel alone, or else so much.
_BEYOND_OWN, _GROSS = 1.3, 3.5
# Their differences must grow by so many standard errors. Normal ones have this relative spread.
_ROUGHER, _LEAST_SPREAD = 7.5, 0.85
# Or their means must grow by this factor, which is doubled with so few samples before the change.
_OFFSET, _YOUNG = 7.0, 400.0
_AVERAGED = 64  # The most samples in such a mean.
# A channel shows a change by itself from so many standard deviations of its stretches' figures.
# Fewer will do for a step if the errors have all moved to one side.
_PLAIN, _STEP_AT_OFFSET = 4.0, 2.5
_PLAIN_KINDS: tuple[Kind, ...] = ("level", "scale")
_FEWEST = 8  # Real samples after a change, and stretches before it.


class Diagnosis(NamedTuple):
    """A change that began ``age`` samples before a rise's end."""

    age: int
    kind: Kind
    channels: list[int]


def diagnose(monitor: Monitor, samples: Floats, rise: Rise, strictness: float) -> Diagnosis | None:
    """The change, if it is confirmed. These are the monitor's samples up to the rise's end."""
    recent = np.abs(monitor.errors(samples[:, -4 * rise.span - LAGS :].copy())[:, 0])
    age = _age(recent[[rise.channel]] if rise.channel < len(recent) else recent)
    blamed = _blamed(monitor, _mean(recent[:, -age:]) ** 2)
    errors = monitor.errors(samples)[blamed]
    confirmed = [one[0] for one in errors if _is_confirmed(one, age, strictness)]
    if not confirmed:
        return None
    is_offset = any(abs(np.nanmean(one[-age:])) > np.nanstd(one[-age:]) for one in confirmed)
    least_step = _STEP_AT_OFFSET if is_offset else _PLAIN
    # A change that a channel shows by itself has the kind that the step detector would give it.
    for suspects in (blamed, sorted(monitor.partners(blamed))):
        kinds = {channel: _kind(samples[channel], age, least_step) for channel in suspects}
        for kind in _PLAIN_KINDS:
            if channels := [channel for channel in kinds if kinds[channel] == kind]:
                return Diagnosis(age, kind, channels)
    return Diagnosis(age, "relation", blamed)


def _age(sizes: Floats) -> int:
    """How many samples follow the best split into smaller errors and larger ones."""
    real = ~np.isnan(sizes)
    logs = np.log1p(np.where(real, sizes, 0) ** 2 / 4)
    counts, totals = real.sum(axis=0).cumsum(), logs.sum(axis=0).cumsum()
    shares = counts / counts[-1]
    gains = (shares * totals[-1] - totals) / np.sqrt(np.maximum(shares * (1 - shares), 1e-9))
    return len(gains) - 1 - int(gains[:-1].argmax())


def _blamed(monitor: Monitor, growth: Floats) -> list[int]:
    """A fault spreads to the channels that have it as a partner, but is mostly diluted there."""
    grown: list[int] = np.flatnonzero(growth >= (1 + growth.max()) / 2).tolist()
    partners = {channel: monitor.partners([channel]).intersection(grown) for channel in grown}
    # A partner that went wrong without this channel's help explains it.
    return [c for c in grown if all(c in partners[k] for k in partners[c])] or grown


def _mean(values: Floats) -> Floats:
    """Of each row's real values, or 0."""
    real = ~np.isnan(values)
    means: Floats = np.where(real, values, 0).sum(axis=1) / np.maximum(real.sum(axis=1), 1)
    return means


def _sides(values: Floats, age: int) -> tuple[Floats, Floats]:
    """The real values before a change and after. A slow one begins well before its best split."""
    before, after = values[: max(len(values) - 2 * age, (len(values) - age) // 2)], values[-age:]
    return before[~np.isnan(before)], after[~np.isnan(after)]


def _is_confirmed(errors: Floats, age: int, strictness: float) -> bool:
    """Whether a channel's errors have become rougher, or lie further off than they ever wander.

    A regression among slow signals goes wrong by degrees as they leave the range of its fit. That
    raises the errors, but does neither.
    """
    (before, after), own = (_sides(side, age) for side in errors)
    if min(len(before) // 4, len(after)) < _FEWEST:
        return False
    if _growth(before, after) < min(_BEYOND_OWN * _growth(*own), _GROSS):
        return False
    size = min(len(after) // 2, len(before) // _FEWEST, _AVERAGED)
    earlier, later = (_means(_sizes(np.diff(side)), size) for side in (before, after))
    spread = max(earlier.std() * math.sqrt(size), _LEAST_SPREAD * earlier.mean())
    if np.median(later) - earlier.mean() > strictness * _ROUGHER * spread / math.sqrt(len(after)):
        return True
    least = strictness * _OFFSET * (1 + _YOUNG / len(before))
    before = before.clip(-_LARGEST, _LARGEST)
    # Errors that swing with a wave cancel in long means.
    return any(
        np.mean(_means(after, n) ** 2) > least**2 * np.mean(_means(before, n) ** 2)
        for n in (size, max(size // 4, 1))
    )


def _sizes(errors: Floats) -> Floats:
    sizes: Floats = np.minimum(np.abs(errors), _LARGEST)
    return sizes


def _means(values: Floats, size: int) -> Floats:
    """Of stretches of this size, of which the last ends with the values."""
    means: Floats = values[len(values) % size :].reshape(-1, size).mean(axis=1)
    return means


def _growth(before: Floats, after: Floats) -> float:
    usual, size = (float(_sizes(side).mean()) for side in (before, after))
    return size / usual if usual else math.inf


def _kind(samples: Floats, age: int, least_step: float) -> Kind:
    """What a channel shows by itself, against earlier stretches of about the same length."""
    before, after = _sides(samples, age)
    size = min(len(after), len(before) // _FEWEST)
    if size < 4:
        return "relation"
    stretches = sliding_window_view(before, size)[:: size // 2]
    means, spreads, spread = stretches.mean(axis=1), stretches.std(axis=1), float(after.std())
    # A mean strays further where the spread has grown.
    growth = max(spread / float(before.std()), 1.0) if before.std() else 1.0
    # A channel that has wandered to a new level is still near its latest stretches.
    step = min(abs(after.mean() - earlier.mean()) for earlier in (means, means[-_FEWEST:]))
    if step > least_step * growth * means.std():
        return "level"
    logs = np.log(spreads[spreads > 0])
    if 2 * len(logs) <= len(spreads):  # It mostly rests.
        return "relation"
    is_plain = not spread or abs(math.log(spread) - logs.mean()) > _PLAIN * logs.std()
    return "scale" if is_plain else "relation"
