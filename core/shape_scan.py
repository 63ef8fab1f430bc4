"""The loop of the paper's Algorithm 1: update the k-NN, score the profile, test its peak."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .drift import drift
from .jit import Floats, kernel
from .knn import BATCH, Knn, advance
from .profile import Scope, best_split, confusion_at, score_of
from .rules import MARGIN, Rules, floor_of
from .significance import statistic
from .votes import Geometry, Votes

# Samples between two measurements of the stream's usual statistic.
_USUAL_STRIDE = 8 * BATCH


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


Tracks = NDArray[np.void]
# What the loop remembers, in an array of one element. Rows and splits are stream indices.
TRACK = np.dtype(
    [
        ("first", "i8"),  # The segment's first row.
        ("start", "i8"),  # The oldest row in use.
        ("stop", "i8"),  # The row after the newest.
        ("pattern", "i8"),  # Rows in a pattern.
        ("candidate", "i8"),  # The split that is gathering evidence, or -1.
        ("evidence", "f8"),
        ("usual", "f8"),  # The mean of the peak's statistic over about a window.
    ]
)


@kernel
def scan(
    knn: Knn,
    geometry: Geometry,
    layout: Layout,
    rules: Rules,
    tracks: Tracks,
    scratch: Floats,
    seen: int,
    until: int,
) -> tuple[int, bool]:
    """Take samples a batch at a time. Returns how far it got, and whether it confirmed a peak."""
    track = tracks[0]
    while seen < until:
        seen = min((seen // BATCH + 1) * BATCH, until)
        first, stop = track["stop"], seen - geometry.width + 1
        if stop > first:
            add_rows(knn, geometry, layout, 0, layout.channels, track["start"], first, stop)
            if judge(knn.votes, geometry, layout, rules, tracks, scratch, seen):
                return seen, True
    return seen, False


@kernel
def add_rows(
    knn: Knn,
    geometry: Geometry,
    layout: Layout,
    first_channel: int,
    stop_channel: int,
    start: int,
    first: int,
    stop: int,
) -> None:
    """Add the rows from ``first`` to ``stop`` in some channels. ``start`` is the oldest in use."""
    for channel in range(first_channel, stop_channel):
        origin = layout.offset - channel * layout.capacity
        for row in range(first, stop, BATCH):
            end = min(row + BATCH, stop)
            advance(knn, geometry, start - origin, row - origin, end - origin, origin)


@kernel
def judge(
    votes: Votes,
    geometry: Geometry,
    layout: Layout,
    rules: Rules,
    tracks: Tracks,
    scratch: Floats,
    seen: int,
) -> bool:
    """Note that the rows up to ``seen`` were added, and say whether they confirm a peak."""
    track, stop = tracks[0], seen - geometry.width + 1
    added, start = stop - track["stop"], max(track["start"], stop - geometry.span)
    track["start"], track["stop"] = start, stop
    if stop - start < 2 * MARGIN * track["pattern"] + geometry.width:
        return False
    peak = find_peak(votes, geometry, layout, rules, tracks, scratch, start, stop)
    if rules.usual and seen % _USUAL_STRIDE == 0:
        scope = scope_of(geometry, layout, rules, tracks, 0, layout.channels, start, stop)
        split = best_split(votes, scope, rules.test, -np.inf, scratch)
        z = statistic(confusion_at(votes, scope, split), rules.test, stop)
        weight = min(_USUAL_STRIDE / geometry.span, 1.0)
        track["usual"] += (z - track["usual"]) * weight
    if peak.split < 0 or abs(peak.split - track["candidate"]) > track["pattern"]:
        track["candidate"], track["evidence"] = peak.split, 0.0
    track["evidence"] += peak.excess * added / track["pattern"]
    return bool(peak.split >= 0 and track["evidence"] >= rules.evidence)


@kernel
def find_peak(
    votes: Votes,
    geometry: Geometry,
    layout: Layout,
    rules: Rules,
    tracks: Tracks,
    scratch: Floats,
    start: int,
    stop: int,
) -> Peak:
    """Test each channel's profile, and the pooled one. The votes must be those of these rows."""
    track, peak = tracks[0], Peak(-1, 0.0, 0.0, 0.0)
    if stop - start < 2 * MARGIN * track["pattern"] + geometry.width:
        return peak
    patterns = (stop - start) / track["pattern"]
    slid = min((start - track["first"]) / geometry.span, 1.0) if start == track["start"] else 0.0
    for view in range(layout.channels + (layout.channels > 1)):
        pooled = view == layout.channels
        channel, count = (0, layout.channels) if pooled else (view, 1)
        factor = rules.pooled if pooled else rules.single
        scope = scope_of(geometry, layout, rules, tracks, channel, count, start, stop)
        floor = floor_of(rules, factor, patterns, slid, 0.0)
        least = max(floor, max(factor, 1.0) * min(rules.usual * track["usual"], rules.most))
        split = best_split(votes, scope, rules.test, least, scratch)
        if split < 0:
            continue
        confusion = confusion_at(votes, scope, split)
        z = statistic(confusion, rules.test, stop)
        if z < least:
            continue
        if rules.drift:
            floor = floor_of(rules, factor, patterns, slid, drift(votes, geometry, scope, split))
        if z - floor >= peak.excess:
            peak = Peak(split + layout.offset, score_of(confusion, rules.score), z, z - floor)
    return peak


@kernel
def scope_of(
    geometry: Geometry,
    layout: Layout,
    rules: Rules,
    tracks: Tracks,
    channel: int,
    count: int,
    start: int,
    stop: int,
) -> Scope:
    """The pooled votes of ``count`` channels, on a range of rows."""
    return Scope(
        base=channel * layout.capacity,
        channels=count,
        capacity=layout.capacity,
        start=start - layout.offset,
        stop=stop - layout.offset,
        width=geometry.width,
        margin=MARGIN * int(tracks[0]["pattern"]),
        score=rules.score,
        votes=count * (1 if geometry.majority else geometry.k),
    )
