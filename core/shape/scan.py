"""The loop of the paper's Algorithm 1: update the k-NN, score the profile, test its peak.

A peak over the threshold is the candidate. While it stays within a pattern of its place, its excess
adds up as *evidence*, and with enough of that it is confirmed.

A row lies in the arrays at an index that is called its *slot*. Slot 0 holds position ``offset``.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..kernels.jit import Floats, kernel
from ..kernels.scratch import scratch_of
from ..samples import STRIDE
from .drift import drift
from .knn.lists import Knn, knn_in
from .knn.sweep import advance, sweep_scratch
from .profile import best_split, confusion_at, profile_scratch, score_of, vote_range
from .rules import MARGIN, Criteria, threshold_of
from .significance import statistic
from .votes import KnnConfig

# Samples between two measurements of the stream's usual statistic.
_USUAL_INTERVAL = 8 * STRIDE


class Peak(NamedTuple):
    """The most significant of the profiles' peaks. ``split`` is -1 if none is significant."""

    split: int
    score: float
    z: float
    excess: float


# What the loop remembers. Its rows and splits are positions.
SCAN_STATE = np.dtype(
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


class ScanContext(NamedTuple):
    """What every kernel of the loop works on."""

    knn: Knn
    config: KnnConfig
    offset: int
    criteria: Criteria
    scan_state: NDArray[np.void]  # One ``SCAN_STATE``, in an array so that kernels can write to it.


def scratch_for(config: KnnConfig, reused_rows: int = 0) -> Floats:
    """This thread's working space for one call of a kernel here: the profile's, then the sweep's.

    If the call takes several strides, ``reused_rows`` is how many rows all channels hold.
    """
    first = profile_scratch(config.span)
    length, labels = sweep_scratch(config.width, reused_rows)
    scratch = scratch_of(first + length)
    scratch[first:][labels] = 0
    return scratch


@kernel
def scan(context: ScanContext, scratch: Floats, seen: int, until: int) -> tuple[int, bool]:
    """Take samples a stride at a time. Returns how far it got, and whether it confirmed a peak."""
    knn, config, offset, _, scan_state = context
    state, channels = scan_state[0], len(knn.samples)
    while seen < until:
        seen = min((seen // STRIDE + 1) * STRIDE, until)
        start, first = state["start"] - offset, state["stop"] - offset
        stop = seen - config.width + 1 - offset
        if stop > first:
            add_rows(knn, config, 0, channels, start, first, stop, scratch)
            if update_evidence(context, scratch, seen):
                return seen, True
    return seen, False


@kernel
def add_rows(
    knn: Knn,
    config: KnnConfig,
    first_channel: int,
    stop_channel: int,
    start: int,
    first: int,
    stop: int,
    scratch: Floats,
) -> None:
    """Add the rows in the slots from ``first`` to ``stop``. ``start`` is the oldest in use."""
    space = scratch[profile_scratch(config.span) :]
    for channel in range(first_channel, stop_channel):
        for row in range(first, stop, STRIDE):
            advance(knn_in(knn, channel), config, start, row, min(row + STRIDE, stop), space)


@kernel
def update_evidence(context: ScanContext, scratch: Floats, seen: int) -> bool:
    """Note that the rows up to ``seen`` were added, and say whether they confirm a peak."""
    knn, config, offset, criteria, scan_state = context
    state, stop = scan_state[0], seen - config.width + 1
    added, start = stop - state["stop"], max(state["start"], stop - config.span)
    state["start"], state["stop"] = start, stop
    margin = MARGIN * state["pattern"]
    if stop - start < 2 * margin + config.width:
        return False
    peak = find_peak(context, scratch, start, stop)
    if criteria.usual and seen % _USUAL_INTERVAL == 0:
        votes, low, high = knn.votes, start - offset, stop - offset
        tested = vote_range(config, 0, len(knn.samples), low, high, margin, criteria.score)
        split = best_split(votes, tested, criteria.test, -np.inf, 0, scratch)
        z = statistic(confusion_at(votes, tested, split), criteria.test, 0, stop)
        weight = min(_USUAL_INTERVAL / config.span, 1.0)
        state["usual"] += (z - state["usual"]) * weight
    if peak.split < 0 or abs(peak.split - state["candidate"]) > state["pattern"]:
        state["candidate"], state["evidence"] = peak.split, 0.0
    state["evidence"] += peak.excess * added / state["pattern"]
    return bool(peak.split >= 0 and state["evidence"] >= criteria.evidence)


@kernel
def find_peak(context: ScanContext, scratch: Floats, start: int, stop: int) -> Peak:
    """Test each channel's profile, and the pooled one. The votes must be those of these rows."""
    knn, config, offset, criteria, scan_state = context
    state, votes, channels = scan_state[0], knn.votes, len(knn.samples)
    margin, peak = MARGIN * state["pattern"], Peak(-1, 0.0, 0.0, 0.0)
    if stop - start < 2 * margin + config.width:
        return peak
    patterns = (stop - start) / state["pattern"]
    oldest = start == state["start"]  # Only then does the range border on the expired rows.
    expired = min((start - state["first"]) / config.span, 1.0) if oldest else 0.0
    low, high = start - offset, stop - offset
    for view in range(channels + (channels > 1)):
        pooled = view == channels
        channel, count = (0, channels) if pooled else (view, 1)
        weight = criteria.pool if pooled else 1
        factor = 1 / math.sqrt(weight) if pooled else criteria.single
        tested = vote_range(config, channel, count, low, high, margin, criteria.score)
        threshold = threshold_of(criteria, factor, patterns, expired, 0.0)
        usual = max(factor, 1.0) * min(criteria.usual * state["usual"], criteria.most)
        least = max(threshold, usual)
        recent = criteria.recent * state["pattern"] * tested.votes
        split = best_split(votes, tested, criteria.test, least, recent, scratch)
        if split < 0:
            continue
        confusion = confusion_at(votes, tested, split)
        z = statistic(confusion, criteria.test, recent, stop)
        if z < least:
            continue
        if criteria.drift:
            drifting = drift(votes, config, tested, split)
            threshold = threshold_of(criteria, factor, patterns, expired, drifting)
        excess = (z - threshold) * weight
        if excess >= peak.excess:
            peak = Peak(split + offset, score_of(confusion, criteria.score), z, excess)
    return peak
