"""One stream's change points, and the states that follow from them."""

from __future__ import annotations

import math

from msgspec import Struct

from ...operators.clock import EARLIEST, LATEST
from ...operators.messages import Event, Milliseconds, StateUpdate
from .departures import departure

_SHOWN_CHANNELS = 3
_LONGEST_WORD = 40


class Change(Struct, gc=False):
    """What the page shows of an event. Its size has a bound, whatever the event's.

    Attributes:
        channels: The first of the ``n_channels`` that changed.
        before, after: Those of `moved_figure`.
        departure: Those of `in_words`, which take the place of those two.
    """

    id: str
    index: int
    detected_index: int
    segment_start: int
    time: float | None
    detected_time: float | None
    segment_start_time: float | None
    kind: str
    score: float
    channels: tuple[str, ...]
    n_channels: int
    before: float | None
    after: float | None
    state_before: int | None
    state_after: int | None
    seen_before: bool | None
    deviation: str | None
    hours: tuple[int, ...]
    expected: float | None
    departure: str

    @classmethod
    def of(cls, event: Event) -> Change:
        _, before, after = moved_figure(event) or ("", None, None)
        return cls(
            event.id[:_LONGEST_WORD],
            event.index,
            event.detected_index,
            event.segment_start,
            drawable(event.timestamp),
            drawable(event.detected_timestamp),
            drawable(event.segment_start_timestamp),
            event.kind[:_LONGEST_WORD],
            event.score,
            tuple(name[:_LONGEST_WORD] for name in event.channels[:_SHOWN_CHANNELS]),
            len(event.channels),
            before,
            after,
            event.state_before,
            event.state_after,
            event.seen_before,
            event.deviation and event.deviation[:_LONGEST_WORD],
            event.hours[:24],
            event.expected.get(event.channels[0]) if len(event.channels) == 1 else None,
            in_words(event),
        )


class ChangeLog:
    """A stream's changes, oldest first, and the newest guess at its state.

    The two come from different topics, and so in any order.
    """

    __slots__ = ("changes", "guess")

    def __init__(self) -> None:
        self.changes: list[Change] = []
        self.guess: StateUpdate | None = None

    @property
    def last(self) -> Change | None:
        return self.changes[-1] if self.changes else None

    def add(self, event: Event, *, older: bool) -> None:
        """Add an event before or after all others, unless it repeats one."""
        change = Change.of(event)
        if all(change.id != other.id for other in self.changes):
            self.changes.insert(0 if older else len(self.changes), change)

    def state(self) -> tuple[int | None, bool | None]:
        """That of the running segment, and whether an earlier segment had it."""
        if guess := self._running_guess():
            return guess.state, guess.seen_before
        return (last.state_after, last.seen_before) if (last := self.last) else (None, None)

    def stretches(self) -> list[tuple[float, int | None]]:
        """The time from which each state holds, in order. The first is minus infinity."""
        starts: dict[float, int | None] = {-math.inf: None}
        previous = -math.inf
        for change in self.changes:
            if change.time is not None:
                # An event's word on the segment that it closes replaces the guess at it.
                start = change.segment_start_time
                starts[previous if start is None else start] = change.state_before
                starts[previous := change.time] = change.state_after
        if guess := self._running_guess():
            start = drawable(guess.segment_start_timestamp)
            starts[previous if start is None else start] = guess.state
        return sorted(starts.items())

    def _running_guess(self) -> StateUpdate | None:
        """The guess, unless an event has closed its segment."""
        guess, last = self.guess, self.last
        if not guess or not last:
            return guess
        # Times go first, since indices start again after a stream has ended.
        began = drawable(guess.segment_start_timestamp)
        if began is not None and last.time is not None and began != last.time:
            return guess if began > last.time else None
        return guess if guess.segment_start >= last.index else None


def in_words(event: Event) -> str:
    """What changed, where no figure before and after can say it. Otherwise empty."""
    return "out of step with other channels" if event.kind == "relation" else departure(event)


def moved_figure(event: Event) -> tuple[str, float | None, float | None] | None:
    """What moved in a lone channel, and its values before and after. Some kinds have none."""
    if len(event.channels) != 1 or event.kind in ("shape", "relation"):
        return None
    (channel,) = event.channels
    if event.kind == "scale":
        return "spread", event.spread_before.get(channel), event.spread_after.get(channel)
    return "mean", event.mean_before.get(channel), event.mean_after.get(channel)


def drawable(time: Milliseconds) -> float | None:
    """The time, if it is a date."""
    return float(time) if time is not None and EARLIEST <= time * 1000 <= LATEST else None
