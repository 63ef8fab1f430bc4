"""The loop of the paper's Algorithm 1: update the k-NN, score the profile, test its peak."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .jit import Floats, kernel
from .knn import BATCH, Geometry, Knn, advance
from .profile import Scope, best_split, confusion_at, score_of
from .significance import Test, statistic
from .votes import Votes


class Rules(NamedTuple):
    """When a peak of the profile becomes a change point."""

    test: Test
    score: int
    margin: int
    floor: float  # The least statistic of a candidate.
    growth: float  # How much the floor has risen when the window is full.
    evidence: float  # The sum over rows of the excess over the floor that confirms a candidate.
    single: float
    pooled: float
    power: float


class Layout(NamedTuple):
    """Channel c has the positions from c * capacity on. Position 0 is sample ``offset``."""

    channels: int
    capacity: int
    offset: int


class Peak(NamedTuple):
    """The most significant of the profiles' peaks. ``split`` is -1 if none is over the floor."""

    split: int
    score: float
    z: float
    excess: float


# The rows in use and the candidate, as stream indices.
TRACK = np.dtype([("start", "i8"), ("stop", "i8"), ("candidate", "i8"), ("evidence", "f8")])


@kernel
def scan(
    knn: Knn,
    geometry: Geometry,
    layout: Layout,
    rules: Rules,
    tracks: NDArray[np.void],
    scratch: Floats,
    seen: int,
    until: int,
) -> tuple[int, bool]:
    """Take samples a batch at a time. Returns how far it got, and whether it confirmed a peak."""
    track, (channels, capacity, offset) = tracks[0], layout
    while seen < until:
        seen = min((seen // BATCH + 1) * BATCH, until)
        first, stop = track["stop"], seen - geometry.width + 1
        if stop <= first:
            continue
        for channel in range(channels):
            origin = offset - channel * capacity
            advance(knn, geometry, track["start"] - origin, first - origin, stop - origin, origin)
        track["start"], track["stop"] = max(track["start"], stop - geometry.span), stop
        peak = find_peak(knn.votes, geometry, layout, rules, scratch, track["start"], stop)
        if peak.split < 0 or abs(peak.split - track["candidate"]) > geometry.width:
            track["candidate"], track["evidence"] = peak.split, 0.0
        if peak.split >= 0:
            track["evidence"] += peak.excess * (stop - first)
            if track["evidence"] >= rules.evidence:
                return seen, True
    return seen, False


@kernel
def find_peak(
    votes: Votes,
    geometry: Geometry,
    layout: Layout,
    rules: Rules,
    scratch: Floats,
    start: int,
    stop: int,
) -> Peak:
    """Test each channel's profile, and the pooled one. The votes must be those of these rows."""
    channels, capacity, offset = layout
    peak = Peak(-1, 0.0, 0.0, 0.0)
    if stop - start < 2 * rules.margin + geometry.width:
        return peak
    floor = rules.floor * (1 + rules.growth * ((stop - start) / geometry.span) ** rules.power)
    for view in range(channels + (channels > 1)):
        pooled = view == channels
        base, count = (0, channels) if pooled else (view * capacity, 1)
        scope = Scope(
            base, count, capacity, start - offset, stop - offset, geometry.width, rules.margin,
            rules.score,
        )  # fmt: skip
        least_z = floor * (rules.pooled if pooled else rules.single)
        split = best_split(votes, scope, rules.test, least_z, scratch)
        if split >= 0:
            confusion = confusion_at(votes, scope, split)
            z = statistic(confusion, rules.test, stop)
            if z - least_z >= peak.excess:
                peak = Peak(split + offset, score_of(confusion, rules.score), z, z - least_z)
    return peak


@kernel
def separation(votes: Votes, scope: Scope, split: int) -> float:
    """How much more often left rows are voted left than right rows are."""
    left, left_wrong, right, right_wrong = confusion_at(votes, scope, split)
    return left / (left + left_wrong) - right_wrong / (right + right_wrong)
