"""What the segmenter reports."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

# Each is also the name of the setting that turns it on.
Kind = Literal["shape", "level", "scale", "trend"]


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
        mean_after: Each channel's mean from ``index`` on.
        spread_before: Each channel's standard deviation, over the same samples as the mean.
        spread_after: The same, from ``index`` on.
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


class Profile(NamedTuple):
    """The score of a change point at each index, from 0 to 1."""

    indices: NDArray[np.int64]
    scores: NDArray[np.float64]


def empty_profile() -> Profile:
    """The profile of a stream that has no split to score."""
    return Profile(np.empty(0, np.int64), np.empty(0))
