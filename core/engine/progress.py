"""Where a run stands: its warm-up, its segment, and how far the detectors have come.

In the *warm-up*, samples are only collected. At its end the width is chosen, and the detectors take
those samples from the start.
"""

import math
from dataclasses import dataclass

from ..samples import STRIDE
from ..settings import WIDTHS_PER_WINDOW
from ..stored import are_counts, require
from .window import Window

# The fields of ``Progress``, in order, as the segmenter's bytes name them.
STORED_NAMES = ("seen", "warm_at", "segment_start", "boundary", "width", "usual")


@dataclass
class Progress:
    """It counts samples by position."""

    seen: int  # The detectors have taken the samples before this.
    warm_at: int  # The warm-up ends, or ended, here.
    segment_start: int = 0
    boundary: int = 0  # The segment has surely begun here, though its start is not sure.
    width: int | None = None  # None in a warm-up.
    # The stream's usual statistic, which a detector leaves here for its successor after a warm-up.
    usual: float = 0.0

    def known(self, window: Window) -> range:
        """The samples at hand. While the warm-up's are being taken, they reach past those seen."""
        stop = max(self.seen, self.warm_at)
        return range(max(stop - window.size, 0), stop)

    def oldest_for(self, window: Window, position: int) -> int:
        """The first sample at hand. A detection from early in a stride may lie just before it."""
        return min(self.known(window).start, position - 1)

    def warm_up_again(self, length: int) -> None:
        """Begin a warm-up with the current segment. It holds at least all that is known."""
        self.warm_at = max(self.segment_start + length, self.seen, self.warm_at)
        self.seen, self.width, self.usual = self.segment_start, None, 0.0

    def check(self, window: Window) -> None:
        """Refuse stored progress that does not fit the window."""
        seen, warm_at, start, count = self.seen, self.warm_at, self.segment_start, window.count
        counters = are_counts(seen, warm_at, start, self.boundary)
        require(counters and math.isfinite(self.usual), "a counter is invalid")
        if self.width is None:
            valid = start == seen <= count < warm_at <= seen + window.size
        else:
            valid = are_counts(self.width) and 3 <= self.width <= window.size // WIDTHS_PER_WINDOW
            valid &= count - STRIDE < seen <= count and max(warm_at, start) <= count
        valid &= start <= self.boundary <= count + window.size
        require(valid, "the progress does not fit the samples")
