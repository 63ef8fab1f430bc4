"""What the segmenter reports."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

# Each is also the name of the setting that turns it on.
Kind = Literal["shape", "level", "scale", "trend", "relation"]
# How a stream departs from its baseline of the day and the week.
Deviation = Literal["shift", "gain", "stuck", "recovery", "noise", "drift", "schedule", "hours"]


@dataclass(frozen=True)
class ChangePoint:
    """The start of a new segment.

    Attributes:
        index: The first sample of the new segment, counted from 0.
        detected_index: The newest sample seen when the change was reported.
        kind: What changed.
        score: From 0 to 1, how cleanly the two sides separate.
        p_value: The test's p-value. Neighbouring samples are not independent, so use it to
            rank changes, and not as a probability.
        segment_start: The first sample of the segment that this change point closes.
        width: The width in use.
        channels: The channels that changed, counted from 0.
        mean_before: Each channel's mean over the closed segment, as far as the window reaches.
            This and the other figures are NaN for a channel that has no sample there.
        mean_after: Each channel's mean from ``index`` on.
        spread_before: Each channel's standard deviation, over the same samples as the mean.
        spread_after: The same, from ``index`` on.
        state_before: The state of the closed segment. Each stream numbers its states from 0.
        state_after: The best guess for the new segment, or ``None`` if it is too early to say.
        seen_before: Whether an earlier segment had ``state_after``, or ``None`` with it.
        time: The time of ``index`` in UTC, or ``None`` if that sample had none.
        detected_time: The same for ``detected_index``.
        deviation: How the stream departs from its hourly baseline, or ``None`` for a change that
            the other detectors found.
        hours: For the deviation "hours", the local hours of the day that changed.
        expected: Each channel's mean as the baseline predicted it for the new segment so far.
            Compare it with ``mean_after``.
    """

    index: int
    detected_index: int
    kind: Kind
    score: float
    p_value: float
    segment_start: int = 0
    width: int = 0
    channels: tuple[int, ...] = (0,)
    mean_before: tuple[float, ...] = ()
    mean_after: tuple[float, ...] = ()
    spread_before: tuple[float, ...] = ()
    spread_after: tuple[float, ...] = ()
    state_before: int | None = None
    state_after: int | None = None
    seen_before: bool | None = None
    time: np.datetime64 | None = None
    detected_time: np.datetime64 | None = None
    deviation: Deviation | None = None
    hours: tuple[int, ...] = ()
    expected: tuple[float, ...] = ()


class StateGuess(NamedTuple):
    """The first guess at the state of the running segment, or a new one."""

    state: int
    seen_before: bool  # Whether an earlier segment had this state.
    segment_start: int  # The last change point, or the first sample after a long gap.
    detected_index: int  # The newest sample seen at the guess.


class Segment(NamedTuple):
    """The samples from ``start`` up to, but without, ``stop``, and their state."""

    start: int
    stop: int
    state: int


class Profile(NamedTuple):
    """The score of a change point at each index, from 0 to 1."""

    indices: NDArray[np.int64]
    scores: NDArray[np.float64]


class Baseline(NamedTuple):
    """What a stream's past predicts for some hours."""

    times: NDArray[np.datetime64]  # The starts of the hours, in microseconds and UTC.
    expected: NDArray[np.float64]  # Of shape (hours, channels).


def as_figures(numbers: Iterable[float]) -> tuple[float, ...]:
    """A change point's figures. All share one NaN, so that equal change points compare equal."""
    return tuple(math.nan if math.isnan(number) else float(number) for number in numbers)


def empty_profile() -> Profile:
    """The profile of a stream that has no split to score."""
    return Profile(np.empty(0, np.int64), np.empty(0))
