"""The loop of the paper's Algorithm 1: update the k-NN, score the profile, test its peak.

A peak over the floor is the *candidate*. While it stays within a pattern of its place it gathers
*evidence*, and with enough of that it is *confirmed*.

A row lies in the arrays at an index that is called its *slot*. Slot 0 holds position ``offset``.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..engine.window import STRIDE
from ..kernels.jit import Floats, kernel
from ..kernels.scratch import scratch_of
from .drift import drift
from .knn.lists import Knn, knn_in
from .knn.sweep import advance, sweep_scratch
from .profile import Scope, best_split, confusion_at, profile_scratch, score_of
from .rules import MARGIN, Criteria, floor_of
from .significance import statistic
from .votes import Geometry, Votes

# Samples between two measurements of the stream's usual statistic.
_USUAL_INTERVAL = 8 * STRIDE


class Peak(NamedTuple):
    """The most significant of the profiles' peaks. ``split`` is -1 if none is over the floor."""

    split: int
    score: float
    z: float
    excess: float


Ledger = NDArray[np.void]
# The *ledger* is what the loop remembers. It is the one element of an array, so that kernels can
# write to it. Its rows and splits are positions.
LEDGER = np.dtype(
    [
        ("first", "i8"),  # The segment's first row.
        ("start", "i8"),  # The oldest row in use.
        ("stop", "i8"),  # The row after the newest.
        ("pattern", "i8"),  # Rows in a pattern.
        ("candidate", "i8"),  # The split that is gathering evidence, or -1.
        ("evidence", "f8"),
        ("usual", "f8"),  # The *usual* statistic: the peak's mean over about a window.
    ]
)


def scratch_for(geometry: Geometry, reused_rows: int = 0) -> Floats:
    """This thread's working space for one call of a kernel here: the profile's, then the sweep's.

    If the call takes several strides, ``reused_rows`` is how many rows all channels hold.
    """
    first = profile_scratch(geometry.span)
    length, labels = sweep_scratch(geometry.width, reused_rows)
    scratch = scratch_of(first + length)
    scratch[first:][labels] = 0
    return scratch


@kernel
def scan(
    knn: Knn,
    geometry: Geometry,
    offset: int,
    criteria: Criteria,
    ledgers: Ledger,
    scratch: Floats,
    seen: int,
    until: int,
) -> tuple[int, bool]:
    """Take samples a stride at a time. Returns how far it got, and whether it confirmed a peak."""
    ledger, channels = ledgers[0], len(knn.samples)
    while seen < until:
        seen = min((seen // STRIDE + 1) * STRIDE, until)
        start, first = ledger["start"] - offset, ledger["stop"] - offset
        stop = seen - geometry.width + 1 - offset
        if stop > first:
            add_rows(knn, geometry, 0, channels, start, first, stop, scratch)
            if judge(knn.votes, geometry, offset, criteria, ledgers, scratch, seen):
                return seen, True
    return seen, False


@kernel
def add_rows(
    knn: Knn,
    geometry: Geometry,
    first_channel: int,
    stop_channel: int,
    start: int,
    first: int,
    stop: int,
    scratch: Floats,
) -> None:
    """Add the rows in the slots from ``first`` to ``stop``. ``start`` is the oldest in use."""
    space = scratch[profile_scratch(geometry.span) :]
    for channel in range(first_channel, stop_channel):
        for row in range(first, stop, STRIDE):
            advance(knn_in(knn, channel), geometry, start, row, min(row + STRIDE, stop), space)


@kernel
def judge(
    votes: Votes,
    geometry: Geometry,
    offset: int,
    criteria: Criteria,
    ledgers: Ledger,
    scratch: Floats,
    seen: int,
) -> bool:
    """Note that the rows up to ``seen`` were added, and say whether they confirm a peak."""
    ledger, stop = ledgers[0], seen - geometry.width + 1
    added, start = stop - ledger["stop"], max(ledger["start"], stop - geometry.span)
    ledger["start"], ledger["stop"] = start, stop
    margin = MARGIN * ledger["pattern"]
    if stop - start < 2 * margin + geometry.width:
        return False
    peak = find_peak(votes, geometry, offset, criteria, ledgers, scratch, start, stop)
    if criteria.usual and seen % _USUAL_INTERVAL == 0:
        channels = len(votes.agrees)
        scope = scope_of(geometry, offset, 0, channels, start, stop, margin, criteria.score)
        split = best_split(votes, scope, criteria.test, -np.inf, 0, scratch)
        z = statistic(confusion_at(votes, scope, split), criteria.test, 0, stop)
        weight = min(_USUAL_INTERVAL / geometry.span, 1.0)
        ledger["usual"] += (z - ledger["usual"]) * weight
    if peak.split < 0 or abs(peak.split - ledger["candidate"]) > ledger["pattern"]:
        ledger["candidate"], ledger["evidence"] = peak.split, 0.0
    ledger["evidence"] += peak.excess * added / ledger["pattern"]
    return bool(peak.split >= 0 and ledger["evidence"] >= criteria.evidence)


@kernel
def find_peak(
    votes: Votes,
    geometry: Geometry,
    offset: int,
    criteria: Criteria,
    ledgers: Ledger,
    scratch: Floats,
    start: int,
    stop: int,
) -> Peak:
    """Test each channel's profile, and the pooled one. The votes must be those of these rows."""
    ledger, channels, peak = ledgers[0], len(votes.agrees), Peak(-1, 0.0, 0.0, 0.0)
    margin = MARGIN * ledger["pattern"]
    if stop - start < 2 * margin + geometry.width:
        return peak
    patterns = (stop - start) / ledger["pattern"]
    oldest = start == ledger["start"]  # Only then does the range border on the expired rows.
    expired = min((start - ledger["first"]) / geometry.span, 1.0) if oldest else 0.0
    for view in range(channels + (channels > 1)):
        pooled = view == channels
        channel, count = (0, channels) if pooled else (view, 1)
        weight = criteria.pool if pooled else 1
        factor = 1 / math.sqrt(weight) if pooled else criteria.single
        scope = scope_of(geometry, offset, channel, count, start, stop, margin, criteria.score)
        floor = floor_of(criteria, factor, patterns, expired, 0.0)
        least = max(floor, max(factor, 1.0) * min(criteria.usual * ledger["usual"], criteria.most))
        recent = criteria.recent * ledger["pattern"] * scope.votes
        split = best_split(votes, scope, criteria.test, least, recent, scratch)
        if split < 0:
            continue
        confusion = confusion_at(votes, scope, split)
        z = statistic(confusion, criteria.test, recent, stop)
        if z < least:
            continue
        if criteria.drift:
            drifting = drift(votes, geometry, scope, split)
            floor = floor_of(criteria, factor, patterns, expired, drifting)
        excess = (z - floor) * weight
        if excess >= peak.excess:
            peak = Peak(split + offset, score_of(confusion, criteria.score), z, excess)
    return peak


@kernel
def scope_of(
    geometry: Geometry,
    offset: int,
    channel: int,
    count: int,
    start: int,
    stop: int,
    margin: int,
    score: int,
) -> Scope:
    """The pooled votes of ``count`` channels, on a range of rows."""
    return Scope(
        channel=channel,
        channels=count,
        start=start - offset,
        stop=stop - offset,
        width=geometry.width,
        margin=margin,
        score=score,
        votes=count * (1 if geometry.majority else geometry.k),
    )
