"""Which events a stream has sent, so that a changed detector sends each change once.

A restore replays the journal with the present code. That finds just the events that the journal
lists as sent, unless the detector has changed since. It may then find a change sooner, which must
still go out, or later, which must not go out again.
"""

from __future__ import annotations

from typing import get_args

from msgspec import Struct, structs

from ...core.change_point import Kind
from ...core.presets import PRESETS
from ...core.settings import DetectorSettings
from ..messages import Event

# Two detectors may place one change this many samples apart, or this many widths. A faint change,
# which took long to find, may move by this share of its delay. Any further, and a change that only
# the new detector sees could be taken for another one, and be lost.
_NEAR_SAMPLES, _NEAR_WIDTHS, _NEAR_SHARE = 48, 2, 1 / 8


class SentEvent(Struct, array_like=True, frozen=True, gc=False):
    """What is stored of an event that went out."""

    index: int
    detected_index: int
    width: int

    @classmethod
    def of(cls, event: Event) -> SentEvent:
        """The part of an event that tells its change from others."""
        return cls(event.index, event.detected_index, event.width)

    def covers(self, index: int) -> bool:
        """Whether a change point there, of any kind, can be the same change."""
        delay = self.detected_index - self.index
        near = max(_NEAR_SAMPLES, _NEAR_WIDTHS * self.width, _NEAR_SHARE * delay)
        return abs(index - self.index) <= near and index <= self.detected_index


class SentEvents(Struct):
    """All its fields are stored.

    Attributes:
        unmatched: Those that went out, but that the present detector has not found so far.
        known_from: Changes before this index may have gone out under a release that kept no record.
    """

    unmatched: list[SentEvent] = []
    known_from: int = 0

    def unsent(self, found: list[Event]) -> list[Event]:
        """The events that must go out. Each sent one stands for one that is found, the nearest."""
        fresh, sent = dict(enumerate(found)), dict(enumerate(self.unmatched))
        pairs = [
            (abs(event.index - old.index), i, j)
            for i, event in fresh.items()
            for j, old in sent.items()
            if old.covers(event.index)
        ]
        for _, i, j in sorted(pairs):
            if i in fresh and j in sent:
                del fresh[i], sent[j]
        self.unmatched = list(sent.values())
        for i, event in fresh.items():
            if event.index < self.known_from:
                fresh[i] = structs.replace(event, possible_duplicate=True)
        return list(fresh.values())

    def forget_before(self, index: int) -> None:
        """Drop those that no change point from this index on can match."""
        self.unmatched = [old for old in self.unmatched if old.detected_index >= index]


def is_stable(settings: DetectorSettings) -> bool:
    """Whether every release finds the same change points with these, as with the paper's method."""
    kinds = [kind for kind in get_args(Kind) if settings.reports(kind)]
    return PRESETS[settings.preset].stable and kinds == ["shape"] and not settings.seasonal
