"""Gives each segment its state, and guesses that of the running one.

A segment gets a *look* when it is reported, and more as it grows. Its state is *settled* when it
ends, or when it has filled the window, and costs nothing after that. A guess at a known state may
change until then. A guess at a new one is final, since its number has been given out, and so it
needs a margin that shrinks as the segment grows.
"""

from __future__ import annotations

from dataclasses import dataclass, field, fields

from ..change_point import StateGuess
from ..engine.stored import Stored, are_counts, require
from ..engine.window import STRIDE
from ..kernels.jit import Floats
from ..settings import DetectorSettings
from .gallery import Gallery
from .pieces import LONGEST_PIECE, is_phase, is_piece
from .portrait import Portrait, portray

_NEVER = 2**61
# A segment is settled at this length, if the window is longer.
_LONGEST = 10_000
# Then, and to revise a guess, only this share is used: the rest may hold a change yet to be found.
_TRUSTED = 0.6
# A segment of n samples is new at a distance of 1 + _DOUBT / n, and from _SURE samples on at 1.
_DOUBT, _SURE = 512, 4096
# It is guessed to be of a known state below 1 + _LENIENCE / n, since a few samples are noisy.
_LENIENCE = 32
# The segment grows by these factors from one look to the next.
_WITHOUT_GUESS, _WITH_GUESS = 2, 4
_FIRST_REVISION = 512  # A guess stands until the segment has so many samples.


@dataclass
class Namer:
    """One stream's states. It outlives the runs, and counts samples by position in the newest."""

    gallery: Gallery = field(default_factory=Gallery)
    count: int = 0  # How many numbers have been given out.
    # The running segment.
    start: int = 0
    start_index: int = 0
    due: int = 0  # The next look is at this position, which ends a stride, or at the first after.
    state: int | None = None
    previous: int | None = None  # The state of the segment before, if a change point parts them.
    founding: bool = False  # Whether it is the first of its state.
    settled: bool = False
    # The lengths of the last two segments, as far as they are pieces of a state that they began.
    pieces: list[int] = field(default_factory=list)

    @property
    def seen_before(self) -> bool | None:
        """Whether an earlier segment had the state, if that is known."""
        return None if self.state is None else not self.founding

    @property
    def nbytes(self) -> int:
        """The memory of the portraits."""
        return self.gallery.nbytes

    def guess(self, detected_index: int) -> StateGuess:
        """The guess as it stands. There must be one."""
        assert self.state is not None
        return StateGuess(self.state, not self.founding, self.start_index, detected_index)

    def begin(self, position: int, index: int, *, after_change: bool) -> None:
        """Start a segment, at a change point or with a run."""
        self.previous = self.state if after_change else None
        self.pieces = self.pieces if after_change else []
        self.start, self.start_index, self.state = position, index, None
        self.founding = self.settled = False
        self.due = _stride_end(position + STRIDE)

    def look(self, samples: Floats, stop: int, settings: DetectorSettings) -> None:
        """Guess from the segment's samples, of shape (channels, n), which reach up to ``stop``."""
        self.due = _NEVER
        if self.settled or not settings.max_states:
            return
        last = (self.start + min(settings.window, _LONGEST)) // STRIDE * STRIDE
        if stop >= last:
            self._settle(_trusted(samples[:, -_LONGEST:]), settings, lasted=True)
            return
        if not self.founding:
            self._guess(samples if self.state is None else _trusted(samples), settings)
        length = (stop - self.start) * (_WITHOUT_GUESS if self.state is None else _WITH_GUESS)
        length = length if self.state is None else max(length, _FIRST_REVISION)
        later = _stride_end(max(self.start + length, stop + 1))
        self.due = last if self.founding else min(later, last)

    def close(
        self, samples: Floats, before: Floats, after: Floats, settings: DetectorSettings
    ) -> None:
        """Settle the state of a segment that has ended. ``before`` has the last piece, if any."""
        if settings.max_states and not self.settled:
            phase = is_phase(samples, before, after, second=len(self.pieces) == 1)
            self._settle(samples[:, -_LONGEST:], settings, lasted=False, phase=phase)

    def reconfigure(self, settings: DetectorSettings) -> None:
        """Forget what no longer fits. If states were off, the next stride gets a look."""
        self.gallery.shrink(settings.max_states)
        if not settings.max_states:
            self.state, self.founding, self.settled, self.due = None, False, False, _NEVER
        elif self.due == _NEVER:
            self.due = 0

    def save(self, stored: Stored) -> None:
        """Add all that :meth:`load` needs."""
        stored.header["naming"] = {name: getattr(self, name) for name in _STORED}
        self.gallery.save(stored)

    def load(self, stored: Stored, settings: DetectorSettings) -> None:
        """Fill a new namer."""
        for name in _STORED:
            setattr(self, name, stored.header["naming"][name])
        self.gallery.load(stored)
        numbers = [n for n in (self.state, self.previous, *self.gallery.states) if n is not None]
        self.pieces = list(self.pieces)
        counts = self.count, self.start, self.start_index, self.due, *self.pieces, *numbers
        valid = are_counts(*counts) and max(numbers, default=-1) < self.count
        valid = valid and self.due % STRIDE == 0
        require(valid and len(self.gallery.states) <= settings.max_states, "the states are invalid")

    def _guess(self, samples: Floats, settings: DetectorSettings) -> None:
        self.gallery.keep_channels(len(samples))
        if not self.gallery.states:
            self._found()
            return
        length = samples.shape[1]
        margin = 1 + _DOUBT / length if length < _SURE else 1
        portrait = portray(samples)
        nearest, distance = self.gallery.nearest(portrait, margin, settings)
        if nearest is not None:
            # The detector has just told this segment from the last, which a short look may not.
            if distance < (1 / margin if nearest == self.previous else 1 + _LENIENCE / length):
                self.state = nearest
        elif self._completes(portrait):
            self.state = self.previous
        elif self.pieces and length <= LONGEST_PIECE:
            pass  # It may yet prove the next phase of a cycle.
        elif self.gallery.whole_of(portrait) is None:
            self._found()

    def _settle(
        self, samples: Floats, settings: DetectorSettings, *, lasted: bool, phase: bool = False
    ) -> None:
        self.gallery.keep_channels(len(samples))
        portrait = portray(samples)
        if not self.founding:
            self.state, _ = self.gallery.nearest(portrait, 1, settings)
        if self.state is None:
            joins = phase or self._completes(portrait)
            self.state = self.previous if joins else self.gallery.whole_of(portrait)
        number = self._found() if self.state is None else self.state
        earlier = self.pieces[-1:] if number == self.previous else []
        short = samples.shape[1] <= LONGEST_PIECE and (earlier or self.founding)
        self.pieces = [*earlier, samples.shape[1]] if short else []
        self.gallery.remember(number, portrait, lasted=lasted)
        self.gallery.shrink(settings.max_states)
        self.settled, self.due = True, _NEVER

    def _completes(self, portrait: Portrait) -> bool:
        """Whether the new state just before is known only by a piece of this segment."""
        known = self.gallery.states.get(self.previous or 0) if self.pieces else None
        return known is not None and is_piece(known.portrait, portrait)

    def _found(self) -> int:
        self.state, self.founding = self.count, True
        self.count += 1
        return self.state


_STORED = [each.name for each in fields(Namer) if each.name != "gallery"]


def _trusted(samples: Floats) -> Floats:
    return samples[:, : int(_TRUSTED * samples.shape[1]) + 1]


def _stride_end(position: int) -> int:
    return position + -position % STRIDE
