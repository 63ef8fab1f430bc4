"""Whether the way in which a stream is sampled explains a detection."""

from typing import NamedTuple

import numpy as np

from ..presets import PRESETS
from ..settings import DetectorSettings
from ..timing.spacing import is_spacing
from ..timing.times import UNKNOWN, Times
from ..timing.updates import is_mere_update
from .detection import Detection
from .gaps import BRIDGED
from .progress import Progress
from .window import Window


class Screen(NamedTuple):
    """Gives the checks in ``timing`` the samples around a detection."""

    settings: DetectorSettings
    window: Window
    progress: Progress

    def is_mere_update(self, detection: Detection, channel: int) -> bool:
        """Such a detection begins no segment, so that it can return when more updates show it."""
        settings, window, progress = self
        first = progress.oldest_for(window, detection.position)
        samples, real = window.with_real(channel, range(first, progress.seen))
        places = max(progress.segment_start - first, 0), detection.position - first
        return is_mere_update(detection.kind, samples, real, *places, settings)

    def beyond_spacing(self, detection: Detection, span: range, exact_from: int) -> frozenset[int]:
        """The detection's channels, less those whose spacing in time explains it.

        ``span`` begins at the last change that was reported.
        """
        (settings, window, progress), position = self, detection.position
        if settings.hold or not PRESETS[settings.preset].checks_sampling:
            return detection.channels
        first = max(progress.oldest_for(window, position), min(span.start, position - 1))
        clock, pauses = self._clock(first, span.stop, exact_from), window.pauses(first, span.stop)
        places = max(progress.segment_start - first, 0), position - first
        bridged = np.isnan(window.measured(first, span.stop))
        # A few missing samples can make a step right there. Those further off would only hide one.
        bridged &= ~bridged.all(axis=0) & (abs(np.arange(first, span.stop) - position) <= BRIDGED)
        explained = set()
        for channel in detection.channels:
            skipped = bridged[channel] & (detection.kind == "level") | pauses.get(channel, False)
            own = np.flatnonzero(~skipped)
            samples = window.between(first, span.stop)[channel, own]
            if is_spacing(detection.kind, samples, clock[own], *own.searchsorted(places).tolist()):
                explained.add(channel)
        # A gap in all channels that fails to explain one of them is no reason to doubt the others.
        if explained != detection.channels:
            explained &= set(pauses)
        return detection.channels - explained

    def _clock(self, start: int, stop: int, exact_from: int) -> Times:
        """Without exact times, the indices still show how many samples were missing."""
        gaps = self.window.gaps
        times = gaps.times.between(start, stop)
        if gaps.index_of(start) >= exact_from and not (times == UNKNOWN).any():
            return times
        return (
            np.arange(start, stop) if self.settings.interval else gaps.indices.between(start, stop)
        )
