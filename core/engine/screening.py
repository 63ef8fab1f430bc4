"""Whether the way in which a stream is sampled explains a detection."""

from typing import NamedTuple

from ..presets import PRESETS
from ..settings import DetectorSettings
from ..timing.spacing import is_spacing
from ..timing.times import UNKNOWN
from ..timing.updates import is_mere_update
from .detection import Detection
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

    def is_spacing(self, detection: Detection, span: range, exact_from: int) -> bool:
        """Judge on ``span``, which begins at the last change that was reported.

        Without exact times, the indices still show how many samples were missing.
        """
        (settings, window, progress), position, gaps = self, detection.position, self.window.gaps
        if settings.hold or not PRESETS[settings.preset].checks_sampling:
            return False
        first = max(progress.oldest_for(window, position), min(span.start, position - 1))
        clock = gaps.times.between(first, span.stop)
        if gaps.index_of(first) < exact_from or (clock == UNKNOWN).any():
            if settings.interval:
                return False
            clock = gaps.indices.between(first, span.stop)
        channels = window.between(first, span.stop)[sorted(detection.channels)]
        start = max(progress.segment_start - first, 0)
        return is_spacing(detection.kind, channels, clock, start, position - first)
