"""Events that a replay of 0.1.0's journal finds, but that 0.1.0 itself has not sent.

A journal holds readings and no events, since a replay finds those again that were sent. That fails
where the detector has since become quicker.
"""

from __future__ import annotations

from ...core.presets import PRESETS
from ...core.snapshot import format_of
from ..messages import Event
from ..streams.tracker import StoredTracker, Tracker

# 0.1.0 took up to about so many samples to report a plain change.
_OLD_DELAY = 1000


def is_old(stored: StoredTracker) -> bool:
    """Whether 0.1.0 wrote it. It then needs a new snapshot, before its journal grows."""
    return format_of(stored.segmenter) == 1


def unsent(tracker: Tracker, replayed: list[Event]) -> list[Event]:
    """Where it cannot be known, an event goes out twice rather than never."""
    settings = tracker.segmenter.settings
    if PRESETS[settings.preset].warmup is None:
        return []
    count = tracker.segmenter.n_samples
    if settings.warmup is None and count < settings.window:  # Its warm-up had not ended.
        return [event for event in replayed if event.detected_index >= tracker.n_samples - count]
    return [event for event in replayed if event.index >= tracker.n_samples - _OLD_DELAY]
