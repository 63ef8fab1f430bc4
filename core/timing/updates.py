"""Whether a change is only an update of a channel that has fewer values than samples.

Such a channel is missing in most samples, or is polled more often than it updates. The detectors
see plateaus with no noise, and a plain step between each two. So it is judged on its updates.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..change_point import Kind
from ..kernels.jit import Floats
from ..presets import PRESETS
from ..settings import DetectorSettings

# The period is learned from so many of the newest runs of equal values.
_RUNS = 32
# A few regular runs will do if they are short. Long or irregular ones are more like a set point's.
_FEW_RUNS, _MANY_RUNS, _SHORT = 5, 12, 128
_DISTINCT = 4  # A switch or a square wave has fewer values.
# With so many updates on each side, the plateaus are to the detectors like any smooth noise.
_ENOUGH = 24
# A change of these kinds can do with fewer, if it is large.
_NEEDED: dict[Kind, int] = {"level": 4, "scale": 12}
# The least step in standard deviations, and the least change of the log spread, times the root of
# that number. They are those of a stream that updates with every sample.
_LEAST_STEP, _LEAST_GROWTH = 14.0, 7.0


def is_mere_update(
    kind: Kind,
    samples: Floats,
    real: NDArray[np.bool_],
    start: int,
    split: int,
    settings: DetectorSettings,
) -> bool:
    """Whether one channel's updates fail to show a change that its samples seem to.

    Args:
        kind: What seems to have changed.
        samples: All that is known of the channel.
        real: Which of them were not missing.
        start, split: The places where the closed segment and the new one begin.
        settings: The stream's.
    """
    if not PRESETS[settings.preset].checks_sampling:
        return False
    places = np.flatnonzero(real)
    values = samples[places]
    firsts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    lengths = np.diff(places[firsts], append=len(samples))
    newest, noise = values[firsts[-_RUNS:]], 0.0
    if period := _period(lengths[1:-1][-_RUNS:], newest):
        # An update may repeat the value before it. Polls that were missing hold no updates.
        polls = np.diff(firsts, append=len(values))
        updates = np.rint(lengths / period).clip(1, polls).astype(np.int64)
        run = np.arange(len(firsts)).repeat(updates)
        number = np.arange(len(run)) - (updates.cumsum() - updates)[run]
        places, values = (
            places[firsts][run] + number * (lengths // updates)[run],
            values[firsts][run],
        )
        noise = float(np.abs(np.diff(newest)).mean()) * 2 / 3
    elif min(real[start:split].mean(), real[split:].mean()) > 1 / 2:
        return False
    _, before, after = np.split(values, np.searchsorted(places, [start, split]))
    count = min(len(before), len(after))
    if not _NEEDED.get(kind, _ENOUGH) <= count < _ENOUGH:
        return count < _ENOUGH
    least = 1 / math.sqrt(count * settings.sensitivity)
    if kind == "level":
        before = before[-4 * count :]
        spread = max(math.sqrt((before.var() + after.var()) / 2), noise)
        return bool(abs(after.mean() - before[-count:].mean()) <= _LEAST_STEP * least * spread)
    low, high = sorted(np.abs(side - side.mean()).mean() for side in (before, after))
    return bool(high <= low * math.exp(_LEAST_GROWTH * least))


def _period(lengths: NDArray[np.int64], values: Floats) -> float:
    """The samples from one update to the next, if runs of these lengths and values show polling."""
    distinct = len(np.unique(values))
    if len(lengths) < _FEW_RUNS or distinct < _DISTINCT:
        return 0.0
    shortest, short, long = np.quantile(lengths, [0.1, 1 / 3, 0.9], method="lower")
    many = len(lengths) >= _MANY_RUNS
    if many and short >= 3 and distinct > 0.9 * len(values):
        # Values that never return, unlike a coarse sensor's, are updates however uneven they come.
        return float(long)
    # Longer runs may hold updates that repeated a value.
    period = float(lengths[lengths <= 1.5 * short].mean())
    if not 2 * shortest >= short >= 2:
        return 0.0
    multiples = lengths / period
    even = lengths.max() <= 2.5 * lengths.min() or abs(multiples - multiples.round()).max() < 0.2
    return period if many or (even and period <= _SHORT) else 0.0
