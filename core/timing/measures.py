"""What the detectors watch of a gauge, a counter or an angle: one row for each sample.

A counter gives its rate. An angle gives two *inner* channels, its cosine and then its sine, since
359 and 1 degrees lie side by side.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..change_point import ChangePoint, as_figures
from ..kernels.jit import Floats, kernel
from ..samples import LARGEST
from ..stored import Stored
from .clock import follows
from .durations import SECOND
from .times import UNKNOWN, Times

# What is kept of each channel of a counter.
_REGISTER = np.dtype(
    [
        ("value", "<f8"),  # The reading from which the next rate counts, or NaN.
        ("time", "<i8"),  # Its time,
        ("samples", "<f8"),  # and how many samples have come since.
        ("fell_from", "<f8"),  # The value before a fall, until the register has moved again.
        ("pace", "<f8"),  # The seconds that a sample last took. It serves those with no time.
    ]
)


class Measure:
    """Turns a stream's samples into those of its inner channels."""

    def __init__(self, measure: str, channels: int) -> None:
        self._measure = measure
        self.inner_channels = channels * (2 if measure == "angle" else 1)
        count = channels if measure == "counter" else 0
        self._registers = np.array([(np.nan, UNKNOWN, 0, np.nan, 1)] * count, _REGISTER)

    def take(self, samples: Floats, times: Times, newest: int) -> Floats:
        """The rows for samples that follow the time ``newest``. A missing one is NaN."""
        if self._measure == "counter":
            samples = np.array(samples, order="C")
            _to_rates(samples, np.array(times), newest, self._registers)
        elif self._measure == "angle":
            radians = np.radians(np.where(np.abs(samples) <= LARGEST, samples, np.nan) % 360)
            samples = np.stack([np.cos(radians), np.sin(radians)], axis=2).reshape(len(times), -1)
        return samples

    def save(self, stored: Stored) -> None:
        """Add what :meth:`load` needs."""
        if len(self._registers):
            stored.arrays["registers"] = self._registers.view(np.uint8)

    def load(self, stored: Stored) -> None:
        """Fill a new one."""
        if len(self._registers):
            self._registers[:] = stored.arrays["registers"].view(_REGISTER)


def fold_means(measure: str, means: ArrayLike) -> Floats:
    """Means of the stream's own channels, from those of the inner ones along the last axis.

    >>> fold_means("angle", [0.0, -0.5]).tolist()
    [270.0]
    """
    inner = np.asarray(means, np.float64)
    if measure != "angle":
        return inner
    # A tiny negative angle first rounds to 360.
    return np.asarray(np.degrees(np.arctan2(inner[..., 1::2], inner[..., ::2])) % 360 % 360)


def fold(measure: str, change: ChangePoint) -> ChangePoint:
    """A change in the inner channels, as one in the stream's own."""
    if measure != "angle":
        return change
    return replace(
        change,
        channels=tuple(sorted({channel // 2 for channel in change.channels})),
        mean_before=as_figures(fold_means(measure, change.mean_before)),
        mean_after=as_figures(fold_means(measure, change.mean_after)),
        expected=as_figures(fold_means(measure, change.expected)),
        spread_before=_circular_spreads(change.mean_before),
        spread_after=_circular_spreads(change.mean_after),
    )


def _circular_spreads(means: tuple[float, ...]) -> tuple[float, ...]:
    """In degrees. For a narrow spread, it is the standard deviation."""
    lengths = np.hypot(means[::2], means[1::2]).clip(1e-9, 1)
    return as_figures(np.degrees(np.sqrt(2 * np.log(1 / lengths))))


@kernel
def _to_rates(samples: Floats, times: Times, newest: int, registers: NDArray[np.void]) -> None:
    """Replace each reading with its rise a second, since the one before."""
    for row, time in enumerate(times):
        jumped = time != UNKNOWN and newest != UNKNOWN and not follows(newest, time)
        newest = newest if time == UNKNOWN else time
        for channel in range(len(registers)):
            register, value = registers[channel], samples[row, channel]
            samples[row, channel] = np.nan
            register["samples"] += 1
            if jumped:
                register["value"] = np.nan
            timed = time != UNKNOWN and register["time"] != UNKNOWN
            rise = value - register["value"]
            # What is counted within one timestamp goes to the next.
            if not abs(value) <= LARGEST or (timed and time == register["time"] and rise >= 0):
                continue
            if rise < 0:  # A reset, a wrap or a dip. What was counted meanwhile is unknown.
                register["fell_from"] = np.fmax(register["fell_from"], register["value"])
            elif rise >= 0:
                seconds = register["pace"] * register["samples"]
                if timed:
                    seconds = (time - register["time"]) / SECOND
                    register["pace"] = seconds / register["samples"]
                if not value >= register["fell_from"]:  # Or else it is back from a dip.
                    samples[row, channel] = rise / seconds
                if rise > 0:
                    register["fell_from"] = np.nan
            register["value"], register["time"], register["samples"] = value, time, 0
