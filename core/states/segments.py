"""A recording's segments, from what was reported as its samples came."""

from collections.abc import Iterable
from typing import Protocol

from ..change_point import Segment


class Closing(Protocol):
    """A change point, or the job's event for one."""

    @property
    def index(self) -> int: ...
    @property
    def state_before(self) -> int | None: ...


class Guessing(Protocol):
    """A guess, or the job's message for one."""

    @property
    def segment_start(self) -> int: ...
    @property
    def state(self) -> int: ...


def list_segments(
    changes: Iterable[Closing], guesses: Iterable[Guessing], n_samples: int
) -> list[Segment]:
    """The segments of a finished stream, which cover all its samples.

    One starts at each change point, and after a long gap if the state there is another.
    """
    closed = {change.index: change.state_before for change in changes}
    guessed = {guess.segment_start: guess.state for guess in guesses}
    starts = sorted({0, *closed, *guessed})
    segments: list[Segment] = []
    for start, stop in zip(starts, [*starts[1:], n_samples], strict=True):
        state = closed.get(stop, guessed.get(start))
        if state is None:
            # Only missing samples at the stream's start have no state. They join the first one.
            continue
        if segments and start not in closed and segments[-1].state == state:
            start = segments.pop().start
        segments.append(Segment(start if segments else 0, stop, state))
    return segments or [Segment(0, n_samples, 0)] * (n_samples > 0)
