"""Gives each segment its state, and guesses that of the running one.

A segment gets a *look* when it is reported, and more as it grows. Its state is *settled* when it
ends, or when it has filled the window, and costs nothing after that. A guess at a known state may
change until then. A guess at a new one is final, since its number has been given out, and so it
needs a margin that shrinks as the segment grows.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from ..change_point import StateGuess
from ..engine.stored import Stored, are_counts, require
from ..engine.window import STRIDE
from ..kernels.jit import Floats
from ..settings import DetectorSettings
from .gallery import Gallery
from .portrait import portray

_NEVER = 2**61
# A segment is settled at this length, if the window is longer.
_LONGEST = 10_000
# Its portrait then leaves out the newest samples, in which a change may be yet to be found.
_TRUSTED = 0.6
# A segment of n samples is new at a distance of 1 + _DOUBT / n, and from _SURE samples on at 1.
_DOUBT, _SURE = 512, 4096
# It is guessed to be of a known state below 1 + _LENIENCE / n, since a few samples are noisy.
_LENIENCE = 32
# The segment grows by these factors from one look to the next.
_WITHOUT_GUESS, _WITH_GUESS = 2, 4
_STORED = ("count", "start", "start_index", "due", "state", "previous", "founding", "settled")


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
            samples = samples[:, -_LONGEST:]
            self._settle(samples[:, : int(_TRUSTED * samples.shape[1]) + 1], settings, lasted=True)
            return
        if not self.founding:
            self._guess(samples, settings)
        growth = _WITHOUT_GUESS if self.state is None else _WITH_GUESS
        later = _stride_end(max(self.start + growth * (stop - self.start), stop + 1))
        self.due = last if self.founding else min(later, last)

    def close(self, samples: Floats, settings: DetectorSettings) -> None:
        """Settle the state of a segment that has ended with these samples."""
        if settings.max_states and not self.settled:
            self._settle(samples[:, -_LONGEST:], settings, lasted=False)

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
        valid = are_counts(self.count, self.start, self.start_index, self.due, *numbers)
        valid = valid and max(numbers, default=-1) < self.count and self.due % STRIDE == 0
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
        if nearest is None:
            if self.gallery.whole_of(portrait) is None:
                self._found()
        # The detector has just told this segment from the last, which a short look may not.
        elif distance < (1 / margin if nearest == self.previous else 1 + _LENIENCE / length):
            self.state = nearest

    def _settle(self, samples: Floats, settings: DetectorSettings, *, lasted: bool) -> None:
        self.gallery.keep_channels(len(samples))
        portrait = portray(samples)
        if not self.founding:
            self.state, _ = self.gallery.nearest(portrait, 1, settings)
        if self.state is None:
            self.state = self.gallery.whole_of(portrait)
        number = self._found() if self.state is None else self.state
        self.gallery.remember(number, portrait, lasted=lasted)
        self.gallery.shrink(settings.max_states)
        self.settled, self.due = True, _NEVER

    def _found(self) -> int:
        self.state, self.founding = self.count, True
        self.count += 1
        return self.state


def _stride_end(position: int) -> int:
    return position + -position % STRIDE
