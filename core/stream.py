"""Everything that a segmenter remembers of its stream, by the stream's own indices."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .change_point import ChangePoint
from .engine import Engine, new_engine
from .gaps import Gaps
from .jit import Floats
from .profile import Profile
from .settings import DetectorSettings

# Bounds the temporary arrays of one call.
_CHUNK = 65_536


@dataclass
class Stream:
    """A run of samples ends at ``finish``, or at a gap as long as the window."""

    settings: DetectorSettings
    n_samples: int = 0
    segment_start: int = 0
    gaps: Gaps | None = None  # None before the first sample.
    engine: Engine | None = None  # None before a run's first real sample.
    ended: bool = False
    threads: int = 1
    on_profile: Callable[[Profile], None] | None = None

    def extend(self, samples: Floats) -> list[ChangePoint]:
        """Take samples of shape (n, channels)."""
        found, window = [], self.settings.window
        while len(samples):
            if self.gaps is None or self.ended:
                self.gaps = self._new_run(samples.shape[1])
            kept, consumed = self.gaps.take(samples[:_CHUNK], longest=window)
            samples = samples[consumed:]
            self.n_samples += consumed
            if len(kept):
                self.engine = self.engine or new_engine(self.settings, kept[0])
                found += self._publish(self._prepared(self.engine).extend(kept), self.gaps)
                self.gaps.forget(self.gaps.kept - self.engine.history.kept)
            if self.gaps.run == window:
                found += self.finish()
        return found

    def finish(self) -> list[ChangePoint]:
        """End the run."""
        if self.ended or self.engine is None or self.gaps is None:
            return []
        self.ended = True
        found = self._publish(self._prepared(self.engine).finish(), self.gaps)
        return [replace(change, detected_index=self.n_samples - 1) for change in found]

    def restart(self, settings: DetectorSettings) -> None:
        """Take wholly new settings between two runs."""
        self.settings = settings
        self.gaps = self.gaps and self._new_run(len(self.gaps.held))

    @property
    def due(self) -> int:
        """At least how many more samples it takes before anything can be reported."""
        if self.ended or self.engine is None or self.gaps is None:
            return 1
        return min(self.engine.due, self.settings.window - self.gaps.run)

    @property
    def oldest_index(self) -> int:
        """No change point from now on has a lower index."""
        if self.ended or self.engine is None or self.gaps is None:
            return self.n_samples
        progress = self.engine.progress
        seen = progress.seen if progress.width else self.gaps.kept
        return self.gaps.index_of(max(progress.segment_start, seen - self.settings.window))

    def profile(self) -> Profile:
        """The current segment's profile."""
        if self.engine is None or self.engine.shape is None or self.gaps is None:
            return Profile(np.empty(0, np.int64), np.empty(0))
        positions, scores = self.engine.shape.profile()
        slots = np.searchsorted(self.gaps.positions, positions, side="right") - 1
        return Profile(positions + np.array(self.gaps.shifts)[slots], scores)

    def _new_run(self, channels: int) -> Gaps:
        self.engine, self.ended = None, False
        return Gaps(np.full(channels, np.nan), shifts=[self.n_samples])

    def _prepared(self, engine: Engine) -> Engine:
        engine.threads, watcher = self.threads, self.on_profile
        engine.before_cut = (lambda: watcher(self.profile())) if watcher else None
        return engine

    def _publish(self, changes: list[ChangePoint], gaps: Gaps) -> list[ChangePoint]:
        found = []
        for change in changes:
            index, detected = gaps.index_of(change.index), gaps.index_of(change.detected_index)
            start, self.segment_start = self.segment_start, index
            found.append(replace(change, index=index, detected_index=detected, segment_start=start))
        return found
