"""The states that a stream remembers, with one prototype of each."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..settings import DetectorSettings
from ..stored import Stored, are_counts, require
from .distance import Comparison
from .fragments import LONGEST_FRAGMENT, is_fragment, mismatch
from .prototype import FEATURES, LONGEST_EXCERPT, Prototype

# A prototype of fewer samples than this gives way to one that is longer by this factor,
_FULL, _LONGER = 4096, 1.3
# unless that is more mixed by this one, as where the detector has missed a change.
_MORE_MIXED = 1.5
# The bytes of Python's own objects for a state, as measured.
_PER_STATE = 500


class KnownState(NamedTuple):
    """A state."""

    prototype: Prototype
    established: bool  # It has come twice, or has lasted for a window.


@dataclass
class StateLibrary:
    """The states by number, from the one that was seen longest ago to the latest."""

    states: dict[int, KnownState] = field(default_factory=dict)
    nbytes: int = 0

    def nearest(
        self, prototype: Prototype, limit: float, settings: DetectorSettings
    ) -> tuple[int | None, float]:
        """The state nearest to a prototype, and its distance, if that is below the limit."""
        widest = prototype.features["spread"].copy()
        for state in self.states.values():
            np.maximum(widest, state.prototype.features["spread"], out=widest)
        comparisons = {
            number: Comparison(prototype, state.prototype, widest, settings)
            for number, state in self.states.items()
        }
        best = None
        for number in sorted(comparisons, key=lambda number: comparisons[number].at_least):
            if comparisons[number].at_least >= limit:
                break
            if (distance := comparisons[number].distance(limit)) < limit:
                best, limit = number, distance
        return best, math.inf if best is None else limit

    def whole_of(self, fragment: Prototype) -> int | None:
        """The state that a short segment is most likely a fragment of."""
        wholes = [n for n, state in self.states.items() if is_fragment(fragment, state.prototype)]
        if len(wholes) < 2:
            return next(iter(wholes), None)
        return min(wholes, key=lambda number: mismatch(fragment, self.states[number].prototype))

    def remember(self, number: int, prototype: Prototype, *, lasted: bool) -> None:
        """Note that a segment had this state."""
        if earlier := self.states.pop(number, None):
            old = earlier.prototype
            better = old.length < _FULL and prototype.length > _LONGER * old.length
            # The one with more channels is better, unless it is a mere fragment.
            if fuller := prototype.n_present - old.n_present:
                better = fuller > 0 and prototype.length > min(old.length, LONGEST_FRAGMENT)
            if not better or (
                old.length > LONGEST_FRAGMENT
                and prototype.heterogeneity > _MORE_MIXED * old.heterogeneity
            ):
                prototype = old
        self.states[number] = KnownState(prototype, lasted or earlier is not None)
        self._measure()

    def shrink(self, most: int) -> None:
        """Forget the states that were seen longest ago, until so many are left.

        Transient ones go first while they fill over a quarter of the places. So a burst of passing
        states cannot push out the lasting ones, and yet a new one has time to come again.
        """
        while len(self.states) > most:
            transient = [number for number, state in self.states.items() if not state.established]
            crowded = len(transient) > max(most // 4, 1)
            del self.states[transient[0] if crowded else next(iter(self.states))]
            self._measure()

    def keep_channels(self, channels: int) -> None:
        """Forget all states, if they have another number of channels."""
        if any(len(state.prototype.features) != channels for state in self.states.values()):
            self.shrink(0)

    def save(self, stored: Stored) -> None:
        """Add the states, in their order."""
        if prototypes := [state.prototype for state in self.states.values()]:
            stored.header["gallery"] = [
                [number, state.prototype.length, state.established]
                for number, state in self.states.items()
            ]
            stored.arrays["traits"] = np.array([one.features.view("<f8") for one in prototypes])
            stored.arrays["excerpts"] = np.concatenate([one.excerpts for one in prototypes], 2)

    def load(self, stored: Stored) -> None:
        """Fill an empty state library."""
        if "gallery" not in stored.header:
            return
        entries = stored.header["gallery"]
        table, excerpts = stored.arrays["traits"], stored.arrays["excerpts"]
        require(table.dtype == "<f8" and excerpts.dtype == "<i2", "a prototype is invalid")
        for (number, length, established), row in zip(entries, table, strict=True):
            require(are_counts(number, length - 1), "a state is invalid")
            features, count = row.copy().view(FEATURES), min(length // 2, LONGEST_EXCERPT)
            own, excerpts = excerpts[:, :, :count].copy(), excerpts[:, :, count:]
            fits = features.ndim == 1 and own.shape == (len(features), 2, count)
            require(fits, "a prototype is invalid")
            self.states[number] = KnownState(Prototype(length, features, own), bool(established))
        self._measure()

    def _measure(self) -> None:
        kept = (state.prototype for state in self.states.values())
        self.nbytes = sum(_PER_STATE + one.features.nbytes + one.excerpts.nbytes for one in kept)
