"""When the width is learned again, and from which samples.

After a short warm-up the width is only *provisional*. It is updated once there are enough samples,
and then each time a segment has about doubled in length, until that fills the window.
"""

from ..engine.progress import Progress
from ..engine.window import Window
from ..presets import PRESETS
from ..samples import STRIDE
from ..settings import DetectorSettings
from .width import choose_width

# Width updates fall on multiples of this position.
_INTERVAL = 512
# A shorter segment is joined by the samples before it, since a regime often comes back.
_LEAST_SAMPLES = 4096
# A width that differs by less than this factor is not worth the evidence gathered with the old.
_LEEWAY = 1.25
_NEVER = 2**62


class WidthUpdates:
    """It keeps nothing: all follows from the progress."""

    def __init__(self, settings: DetectorSettings, window: Window, progress: Progress) -> None:
        self._settings, self._window, self._progress = settings, window, progress
        self._interval = min(_INTERVAL, window.size - window.size % STRIDE)
        learned = settings.warmup is None and isinstance(settings.width, str)
        self._wanted = learned and PRESETS[settings.preset].warmup is not None

    @property
    def provisional(self) -> bool:
        """Whether the width is too unsure to find a change with."""
        progress = self._progress
        return self._wanted and max(progress.seen, progress.warm_at + 1) <= self._interval

    def next(self) -> int:
        """The position of the first width update after the samples that were seen."""
        progress, interval = self._progress, self._interval
        passed = max(progress.seen, progress.warm_at)
        if not self._wanted or passed < interval:
            return interval if self._wanted else _NEVER
        start, length = progress.segment_start - progress.segment_start % interval, 2 * interval
        while start + length <= passed:
            length *= 2
        return start + length if length <= self._window.size else _NEVER

    def new_width(self) -> int | None:
        """The width that the samples teach now, or ``None`` if the present one will do."""
        progress, settings = self._progress, self._settings
        first, seen = progress.segment_start, progress.seen
        if not settings.relearn_width:
            first = max(min(first, seen - _LEAST_SAMPLES), seen - self._window.size, 0)
        width = choose_width(self._window.present(first, seen), settings)
        similar = 1 / _LEEWAY <= width / (progress.width or width) <= _LEEWAY
        return None if similar and not self.provisional else width
