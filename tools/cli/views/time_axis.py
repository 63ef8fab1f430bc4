"""Where a plot puts each sample: at its time if it can, and else at its index."""

from collections.abc import Sequence
from zoneinfo import ZoneInfo

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import MaxNLocator

from ...tables.table import Floats
from ..trace import Trace
from .wording import clock, is_elapsed

HOUR = 3_600_000
_YEAR_9000 = 2.2e14


def as_days(milliseconds: Floats) -> Floats:
    """Epoch milliseconds as matplotlib's dates."""
    return milliseconds / (24 * HOUR)


class TimeAxis:
    """Times that go back or stand still cannot place the samples, and only label some.

    Attributes:
        is_dated: Whether places are matplotlib's dates, and not indices.
        places: That of each bucket of the trace.
    """

    def __init__(self, trace: Trace, zone: str) -> None:
        self._zone, self._times = zone, trace.times[: len(trace)]
        self._indices = np.arange(float(len(trace))) * trace.step
        first, last = self._times[[0, -1]]
        in_order = (np.diff(self._times) >= 0).all() and first + 1000 <= last
        self.is_dated = bool(in_order and 0 < first < last < _YEAR_9000 and not is_elapsed(first))
        self.places = as_days(self._times) if self.is_dated else self._indices
        self.span = float(self.places[-1] - self.places[0]) or 1
        self.usual_step = float(np.median(np.diff(self.places))) if len(trace) > 1 else 1

    def at(self, indices: Sequence[int]) -> Floats:
        """Within a bucket the samples are taken to be evenly spaced."""
        return np.asarray(np.interp(indices, self._indices, self.places))

    def label(self, axes: Axes) -> None:
        axes.set_xlim(self.places[0], self.places[0] + self.span)
        if self.is_dated:
            zone = None if self._zone == "UTC" else ZoneInfo(self._zone)
            axes.xaxis.set_major_locator(ticks := AutoDateLocator(zone))  # type: ignore[no-untyped-call]
            axes.xaxis.set_major_formatter(ConciseDateFormatter(ticks, zone))  # type: ignore[no-untyped-call]
            axes.set_xlabel(f"time ({self._zone})")
            return
        axes.set_xlabel("sample")
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 2.5, 5]))
        if not np.isnan(self._times[0]):
            self._add_times(axes)

    def _add_times(self, axes: Axes) -> None:
        times = self._times
        ticks = [tick for tick in axes.get_xticks() if 0 <= tick <= self._indices[-1]]
        moments = np.interp(ticks, self._indices, times)
        moments -= moments % (1000 if np.ptp(times) > 60_000 else 1)
        texts = [clock(moment) for moment in moments.tolist()]
        texts = texts if is_elapsed(times[0]) else [text.replace(" ", "\n") for text in texts]
        axes.set_xticks(ticks, [f"{t:,.0f}\n{text}" for t, text in zip(ticks, texts, strict=True)])
        axes.set_xlabel("sample, and its time" + " (UTC)" * (not is_elapsed(times[0])))
