"""Gives each segment its state, and guesses that of the running one.

The guess is updated when a segment is reported, and again as it grows. Its state is final when it
ends, or when it has filled the window, and costs nothing after that. A guess at a known state may
change until then. A guess at a new one cannot, since its number has been given out, and so it needs
a margin that shrinks as the segment grows.
"""

from dataclasses import dataclass, field, fields

from ..change_point import StateGuess
from ..kernels.jit import Floats
from ..samples import STRIDE
from ..settings import DetectorSettings
from ..stored import Stored, are_counts, require
from .fragments import LONGEST_FRAGMENT, is_fragment, is_phase
from .library import StateLibrary
from .prototype import Prototype, prototype_of

_NEVER = 2**61
# A segment's state is final at this length, if the window is longer.
_LONGEST = 10_000
# Then, and to correct a guess, only this share is used: the rest may hold a change yet to be found.
_TRUSTED = 0.6
# A segment of n samples is new at a distance of 1 + _DOUBT / n, and from _SURE samples on at 1.
_DOUBT, _SURE = 512, 4096
# It is guessed to be of a known state below 1 + _LENIENCE / n, since a few samples are noisy.
_LENIENCE = 32
# The segment grows by these factors from one update to the next.
_WITHOUT_GUESS, _WITH_GUESS = 2, 4
_FIRST_CORRECTION = 512  # A guess stands until the segment has so many samples.


@dataclass
class Labeller:
    """One stream's states. It outlives the runs, and counts samples by position in the newest."""

    library: StateLibrary = field(default_factory=StateLibrary)
    count: int = 0  # How many numbers have been given out.
    # The running segment.
    start: int = 0
    start_index: int = 0
    # The position of the next update, which ends a stride. If that has passed, it comes at once.
    next_update: int = 0
    state: int | None = None
    previous: int | None = None  # The state of the segment before, if a change point parts them.
    is_new: bool = False  # Whether it is the first of its state.
    final: bool = False
    # The lengths of the last two segments, as far as they are fragments of a state that they began.
    fragments: list[int] = field(default_factory=list)

    @property
    def seen_before(self) -> bool | None:
        """Whether an earlier segment had the state, if that is known."""
        return None if self.state is None else not self.is_new

    def guess(self, detected_index: int) -> StateGuess:
        """The guess as it stands. There must be one."""
        assert self.state is not None
        return StateGuess(self.state, not self.is_new, self.start_index, detected_index)

    def begin(self, position: int, index: int, *, after_change: bool) -> None:
        """Start a segment, at a change point or with a run."""
        self.previous = self.state if after_change else None
        self.fragments = self.fragments if after_change else []
        self.start, self.start_index, self.state = position, index, None
        self.is_new = self.final = False
        self.next_update = _stride_end(position + STRIDE)

    def update(self, samples: Floats, stop: int, settings: DetectorSettings) -> None:
        """Guess from the segment's samples, of shape (channels, n), which reach up to ``stop``."""
        self.next_update = _NEVER
        if self.final or not settings.max_states:
            return
        last = (self.start + min(settings.window, _LONGEST)) // STRIDE * STRIDE
        if stop >= last:
            self._finalise(_trusted(samples[:, -_LONGEST:]), settings, lasted=True)
            return
        if not self.is_new:
            self._guess(samples if self.state is None else _trusted(samples), settings)
        length = (stop - self.start) * (_WITHOUT_GUESS if self.state is None else _WITH_GUESS)
        length = length if self.state is None else max(length, _FIRST_CORRECTION)
        later = _stride_end(max(self.start + length, stop + 1))
        self.next_update = last if self.is_new else min(later, last)

    def close(
        self, samples: Floats, before: Floats, after: Floats, settings: DetectorSettings
    ) -> None:
        """Give an ended segment its final state. ``before`` has the last fragment, if any."""
        if settings.max_states and not self.final:
            phase = is_phase(samples, before, after, second=len(self.fragments) == 1)
            self._finalise(samples[:, -_LONGEST:], settings, lasted=False, phase=phase)

    def reconfigure(self, settings: DetectorSettings) -> None:
        """Forget what no longer fits. If states were off, the next stride brings an update."""
        self.library.shrink(settings.max_states)
        if not settings.max_states:
            self.state, self.is_new, self.final, self.next_update = None, False, False, _NEVER
        elif self.next_update == _NEVER:
            self.next_update = 0

    def save(self, stored: Stored) -> None:
        """Add all that :meth:`load` needs."""
        stored.header["naming"] = {key: getattr(self, name) for key, name in _STORED}
        self.library.save(stored)

    def load(self, stored: Stored, settings: DetectorSettings) -> None:
        """Fill a new labeller."""
        for key, name in _STORED:
            setattr(self, name, stored.header["naming"][key])
        self.library.load(stored)
        numbers = [n for n in (self.state, self.previous, *self.library.states) if n is not None]
        self.fragments = list(self.fragments)
        counts = self.count, self.start, self.start_index, self.next_update, *self.fragments
        valid = are_counts(*counts, *numbers) and max(numbers, default=-1) < self.count
        valid = valid and self.next_update % STRIDE == 0
        require(valid and len(self.library.states) <= settings.max_states, "the states are invalid")

    def _guess(self, samples: Floats, settings: DetectorSettings) -> None:
        self.library.keep_channels(len(samples))
        if not self.library.states:
            self._new_state()
            return
        length = samples.shape[1]
        margin = 1 + _DOUBT / length if length < _SURE else 1
        prototype = prototype_of(samples)
        nearest, distance = self.library.nearest(prototype, margin, settings)
        if nearest is not None:
            # The detector has just told this segment from the last, which a few samples may not.
            if distance < (1 / margin if nearest == self.previous else 1 + _LENIENCE / length):
                self.state = nearest
        elif self._completes(prototype):
            self.state = self.previous
        elif self.fragments and length <= LONGEST_FRAGMENT:
            pass  # It may yet prove the next phase of a cycle.
        elif self.library.whole_of(prototype) is None:
            self._new_state()

    def _finalise(
        self, samples: Floats, settings: DetectorSettings, *, lasted: bool, phase: bool = False
    ) -> None:
        self.library.keep_channels(len(samples))
        prototype = prototype_of(samples)
        if not self.is_new:
            self.state, _ = self.library.nearest(prototype, 1, settings)
        if self.state is None:
            joins = phase or self._completes(prototype)
            self.state = self.previous if joins else self.library.whole_of(prototype)
        number = self._new_state() if self.state is None else self.state
        earlier = self.fragments[-1:] if number == self.previous else []
        short = samples.shape[1] <= LONGEST_FRAGMENT and (earlier or self.is_new)
        self.fragments = [*earlier, samples.shape[1]] if short else []
        self.library.remember(number, prototype, lasted=lasted)
        self.library.shrink(settings.max_states)
        self.final, self.next_update = True, _NEVER

    def _completes(self, prototype: Prototype) -> bool:
        """Whether the new state just before is known only by a fragment of this segment."""
        known = self.library.states.get(self.previous or 0) if self.fragments else None
        return known is not None and is_fragment(known.prototype, prototype)

    def _new_state(self) -> int:
        self.state, self.is_new = self.count, True
        self.count += 1
        return self.state


# The segmenter's bytes hold all fields but the library, and have other names for these.
_RENAMED = {"next_update": "due", "is_new": "founding", "final": "settled", "fragments": "pieces"}
_STORED = [(_RENAMED.get(each.name, each.name), each.name) for each in fields(Labeller)[1:]]


def _trusted(samples: Floats) -> Floats:
    return samples[:, : int(_TRUSTED * samples.shape[1]) + 1]


def _stride_end(position: int) -> int:
    return position + -position % STRIDE
