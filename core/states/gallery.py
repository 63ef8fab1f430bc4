"""The states that a stream remembers, with one portrait of each."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..engine.stored import Stored, are_counts, require
from ..settings import DetectorSettings
from .distance import Comparison
from .pieces import LONGEST_PIECE, is_piece, misfit
from .portrait import LONGEST_EXCERPT, TRAITS, Portrait

# A portrait of fewer samples than this gives way to one that is longer by this factor,
_FULL, _LONGER = 4096, 1.3
# unless that is looser by this one, as where the detector has missed a change.
_LOOSER = 1.5
# The bytes of Python's own objects for a state, as measured.
_PER_STATE = 500


class Remembered(NamedTuple):
    """A state."""

    portrait: Portrait
    proven: bool  # It has come twice, or has lasted for a window.


@dataclass
class Gallery:
    """The states by number, from the one that was seen longest ago to the latest."""

    states: dict[int, Remembered] = field(default_factory=dict)
    nbytes: int = 0

    def nearest(
        self, portrait: Portrait, limit: float, settings: DetectorSettings
    ) -> tuple[int | None, float]:
        """The state nearest to a portrait, and its distance, if that is below the limit."""
        widest = portrait.traits["spread"].copy()
        for state in self.states.values():
            np.maximum(widest, state.portrait.traits["spread"], out=widest)
        comparisons = {
            number: Comparison(portrait, state.portrait, widest, settings)
            for number, state in self.states.items()
        }
        best = None
        for number in sorted(comparisons, key=lambda number: comparisons[number].at_least):
            if comparisons[number].at_least >= limit:
                break
            if (distance := comparisons[number].distance(limit)) < limit:
                best, limit = number, distance
        return best, math.inf if best is None else limit

    def whole_of(self, piece: Portrait) -> int | None:
        """The state that a short segment is most likely a piece of."""
        wholes = [n for n, state in self.states.items() if is_piece(piece, state.portrait)]
        if len(wholes) < 2:
            return next(iter(wholes), None)
        return min(wholes, key=lambda number: misfit(piece, self.states[number].portrait))

    def remember(self, number: int, portrait: Portrait, *, lasted: bool) -> None:
        """Note that a segment had this state."""
        if earlier := self.states.pop(number, None):
            old = earlier.portrait
            longer = old.length < _FULL and portrait.length > _LONGER * old.length
            if not longer or (
                old.length > LONGEST_PIECE and portrait.looseness > _LOOSER * old.looseness
            ):
                portrait = old
        self.states[number] = Remembered(portrait, lasted or earlier is not None)
        self._measure()

    def shrink(self, most: int) -> None:
        """Forget the states that were seen longest ago, until so many are left.

        Unproven ones go first while they fill over a quarter of the places. So a burst of passing
        states cannot push out the lasting ones, and yet a new one has time to come again.
        """
        while len(self.states) > most:
            unproven = [number for number, state in self.states.items() if not state.proven]
            crowded = len(unproven) > max(most // 4, 1)
            del self.states[unproven[0] if crowded else next(iter(self.states))]
            self._measure()

    def keep_channels(self, channels: int) -> None:
        """Forget all states, if they have another number of channels."""
        if any(len(state.portrait.traits) != channels for state in self.states.values()):
            self.shrink(0)

    def save(self, stored: Stored) -> None:
        """Add the states, in their order."""
        if portraits := [state.portrait for state in self.states.values()]:
            stored.header["gallery"] = [
                [number, state.portrait.length, state.proven]
                for number, state in self.states.items()
            ]
            stored.arrays["traits"] = np.array([each.traits.view("<f8") for each in portraits])
            stored.arrays["excerpts"] = np.concatenate([each.excerpts for each in portraits], 2)

    def load(self, stored: Stored) -> None:
        """Fill an empty gallery."""
        if "gallery" not in stored.header:
            return
        all_traits, excerpts = stored.arrays["traits"], stored.arrays["excerpts"]
        require(all_traits.dtype == "<f8" and excerpts.dtype == "<i2", "a portrait is invalid")
        for (number, length, proven), row in zip(stored.header["gallery"], all_traits, strict=True):
            require(are_counts(number, length - 1), "a state is invalid")
            traits, count = row.copy().view(TRAITS), min(length // 2, LONGEST_EXCERPT)
            own, excerpts = excerpts[:, :, :count].copy(), excerpts[:, :, count:]
            fits = traits.ndim == 1 and own.shape == (len(traits), 2, count)
            require(fits, "a portrait is invalid")
            self.states[number] = Remembered(Portrait(length, traits, own), bool(proven))
        self._measure()

    def _measure(self) -> None:
        portraits = (state.portrait for state in self.states.values())
        self.nbytes = sum(_PER_STATE + one.traits.nbytes + one.excerpts.nbytes for one in portraits)
