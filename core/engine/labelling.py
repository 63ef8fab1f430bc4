"""Shows the labeller each segment's samples, and gives change points their states."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..change_point import ChangePoint
from ..kernels.jit import Floats
from ..settings import DetectorSettings
from ..states.labeller import Labeller
from .progress import Progress
from .window import Window


class Labelling(NamedTuple):
    """It keeps nothing of its own."""

    settings: DetectorSettings
    window: Window
    progress: Progress
    labeller: Labeller
    on_guess: Callable[[], None]  # Called when the labeller has a new one.

    def label(self, change: ChangePoint, position: int, stop: int) -> ChangePoint:
        """Close the old segment, and guess at the new one up to ``stop``."""
        labeller = self.labeller
        if not self.settings.max_states:
            labeller.begin(position, change.index, after_change=True)
            return change
        self._close(position, stop)
        before = labeller.state
        labeller.begin(position, change.index, after_change=True)
        self.update(stop)
        after, seen = labeller.state, labeller.seen_before
        return replace(change, state_before=before, state_after=after, seen_before=seen)

    def adopt(self, change: ChangePoint, position: int) -> ChangePoint:
        """The same for a change from elsewhere, which may lie outside the samples at hand."""
        stop = self.window.count
        oldest = max(self.progress.known(self.window).start, self.labeller.start)
        position = min(max(position, oldest + 1), stop - 1)
        if position <= oldest or np.isnan(self.window.between(oldest, stop)).any():
            self.labeller.begin(stop - 1, change.index, after_change=True)
            return change
        return self.label(change, position, stop)

    def update(self, stop: int, *, last: bool = False) -> None:
        """Show the running segment up to ``stop``, where it ends if this is the ``last`` time."""
        earlier = self.labeller.state
        if last:
            self._close(stop, stop)
        else:
            self.labeller.update(self._segment_until(stop), stop, self.settings)
        if self.labeller.state not in (None, earlier):
            self.on_guess()

    def _close(self, position: int, stop: int) -> None:
        """Show a segment that ends here, and what lies around it."""
        labeller, window = self.labeller, self.window
        start = labeller.start - sum(labeller.fragments[-1:])
        known = self.progress.known(window).start <= start < position
        before = window.present(start, labeller.start) if known else window.between(stop, stop)
        after = window.present(position, stop)
        labeller.close(self._segment_until(position), before, after, self.settings)

    def _segment_until(self, stop: int) -> Floats:
        oldest = self.progress.oldest_for(self.window, stop)
        return self.window.present(max(min(self.labeller.start, stop - 1), oldest), stop)
