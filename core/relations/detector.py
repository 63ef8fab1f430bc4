"""Keeps a monitor of the recent past, and turns a rise in its errors into a detection."""

import math
from itertools import compress
from typing import ClassVar

import numpy as np

from ..change_point import Kind
from ..engine.detection import Detection, p_value
from ..engine.detector import Detector
from ..engine.progress import Progress
from ..engine.window import Window
from ..kernels.jit import Floats
from ..samples import STRIDE
from ..settings import DetectorSettings
from ..stored import Stored, require
from .diagnosis import diagnose
from .monitor import THRESHOLD, Monitor, Rise
from .regression import FEWEST_ROWS, LAGS

_FITTED = 2048  # A monitor is fitted to so many samples at most,
_LIFE = 1024  # and replaced after so many at most.
_ONSET = 4  # A change may take so many samples to grow, which count towards its duration.
# A step or a change of spread that takes so many more samples to show is left to the step detector.
_PROMPT = 72


class RelationDetector(Detector):
    """Finds channels that their partners no longer predict.

    When a monitor is fitted, and to what, follows from the position and from ``_starts``. So those
    are all that it stores, and a restored detector fits the same monitor again.
    """

    kinds: ClassVar[tuple[Kind, ...]] = ("relation",)

    def __init__(self, settings: DetectorSettings, window: Window, progress: Progress) -> None:
        self._settings, self._window, self._progress = settings, window, progress
        self._strictness = 1 / math.sqrt(settings.sensitivity)
        self._group = _group(settings)
        # A channel's samples count from its own last change, so that its cuts blind no other.
        self._starts = np.full(window.channels, progress.seen, np.int64)
        self._monitor: Monitor | None = None
        self._first = self._expires = 0  # The monitor's first sample, and the end of its life.
        self._rise: Rise | None = None  # What stopped the last scan,
        self._paused: list[int] = []  # or these channels.

    @classmethod
    def suits(cls, settings: DetectorSettings, channels: int) -> bool:
        """It takes two sensors."""
        return channels > _group(settings)

    @property
    def nbytes(self) -> int:
        """The monitor is nearly all that it keeps."""
        return self._monitor.nbytes if self._monitor else 0

    def scan(self, until: int, threads: int) -> tuple[int, bool]:
        """Stop where errors have risen, where a channel pauses, or where the monitor expires."""
        start = self._progress.seen // STRIDE * STRIDE
        if start >= self._expires:
            self._refit(start)
        until, monitor, first = min(until, self._expires), self._monitor, self._first
        stop = until // STRIDE * STRIDE
        if not monitor or not monitor.members or stop <= start:
            return until, False
        if first + monitor.count < stop:
            monitor.extend(self._samples(first + monitor.count, stop))
        stop, self._paused = self._first_pause(monitor.members, start, stop)
        shortest = self._settings.min_samples
        self._rise = monitor.first_rise(start - first, stop - first, shortest, self._strictness)
        if self._rise and first + self._rise.end < stop:
            stop, self._paused = first + self._rise.end, []
        return (stop, True) if self._rise or self._paused else (until, False)

    def detections(self) -> list[Detection]:
        """The change, if it is confirmed and is no part of one that has been found."""
        seen, rise, shortest = self._progress.seen, self._rise, self._settings.min_samples
        assert self._monitor
        found = rise and diagnose(
            self._monitor, self._samples(self._first, seen), rise, self._strictness
        )
        # Otherwise a channel that pauses would blind all that have it as a partner.
        self._forget(self._paused)
        if not rise or not found or found.age + _ONSET < shortest:
            return []
        age, kind, channels = found
        self._forget(channels)
        # The slower a change was to show, the less sure is its place.
        is_known = seen - age < self._progress.boundary + max(shortest, age // 2)
        if is_known or (kind != "relation" and age > shortest + _PROMPT):
            return []
        score = rise.z / (rise.z + THRESHOLD)
        return [Detection(seen - age, kind, score, p_value(rise.z), frozenset(channels))]

    def save(self, stored: Stored) -> None:
        """Add the channels' starts."""
        stored.arrays["relation_starts"] = self._starts

    def load(self, stored: Stored) -> None:
        """Take the channels' starts."""
        starts = stored.arrays.get("relation_starts", self._starts)
        valid = starts.dtype == np.int64 and starts.shape == self._starts.shape
        valid = valid and 0 <= starts.min() <= starts.max() <= self._progress.seen
        require(valid, "the channels' starts are invalid")
        self._starts = starts.copy()

    def _forget(self, channels: list[int]) -> None:
        """Do without these channels' samples so far."""
        if channels:
            self._starts[channels], self._expires = self._progress.seen, 0

    def _first_pause(self, channels: list[int], start: int, stop: int) -> tuple[int, list[int]]:
        """The end of the first stride that any of them miss wholly, and those. Or else ``stop``."""
        if not len(self._window.filled()[1]):
            return stop, []
        missing = np.isnan(self._samples(start, stop)[channels, LAGS:])
        paused = missing.reshape(len(channels), -1, STRIDE).all(axis=2)
        for stride in np.flatnonzero(paused.any(axis=0))[:1].tolist():
            return start + (stride + 1) * STRIDE, list(compress(channels, paused[:, stride]))
        return stop, []

    def _refit(self, position: int) -> None:
        """Fit the monitor for the stride from here. It lives longer as the last change recedes."""
        size, age = self._window.size, position - int(self._starts.max()) // STRIDE * STRIDE
        # Each life is a power of two, so that it ends where a longer one may begin.
        life = max(_power_of_two(min(max(age // 2, 2 * STRIDE), size // 4, _LIFE)), STRIDE)
        self._expires = position - age % life + life
        # A change in the newest stride cannot have been found yet, and would spoil the fit.
        stop = self._expires - life - STRIDE
        # A restored detector must find all of these samples in the window.
        oldest = max(self._expires, self._progress.warm_at) - size + LAGS
        first = max(stop - _FITTED, oldest, int(self._starts.min()) + LAGS)
        self._first, self._monitor = first + -first % STRIDE, None
        if stop - self._first >= FEWEST_ROWS:
            samples = self._samples(self._first, stop)
            self._monitor = Monitor(samples, self._expires - self._first, self._group)

    def _samples(self, start: int, stop: int) -> Floats:
        """With ``LAGS`` earlier ones. NaN marks a stand-in, or one before its channel's start."""
        start -= LAGS
        samples = self._window.between(start, stop).copy()
        first, filled = self._window.filled()
        if len(filled) and first < stop:
            rows = filled[max(start - first, 0) : stop - first]
            samples[:, -len(rows) :][rows.T] = np.nan
        if start < self._starts.max():
            samples[np.arange(start, stop) < self._starts[:, None]] = np.nan
        return samples


def _group(settings: DetectorSettings) -> int:
    """An angle's cosine and sine depend on each other in a way that changes as it turns."""
    return 2 if settings.measure == "angle" else 1


def _power_of_two(count: int) -> int:
    """The greatest that is no more, or 0."""
    return 1 << count.bit_length() >> 1
