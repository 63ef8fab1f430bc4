"""From samples and their times to events. The job and the command line share this."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike, NDArray

from ...core import (
    Baseline,
    ChangePoint,
    DetectorSettings,
    Profile,
    SampleError,
    Segmenter,
    StateGuess,
)
from ..clock import to_iso, to_milliseconds
from ..messages import Event, PerChannel, ScoreProfile, StateUpdate
from ..records import UNKNOWN, channel_names_of
from .timeline import StoredTimeline, Timeline


class StoredTracker(Struct):
    """A tracker in managed state."""

    segmenter: bytes
    detector: dict[str, Any]
    channels: tuple[str, ...]
    max_gap_ms: int
    base: int
    timeline: StoredTimeline


class Tracker:
    """A segmenter that knows its stream's id, its channels' names and its samples' times.

    Args:
        stream: The stream's id.
        detector: The detector's settings.
        channels: The channels' names. Without them, a lone channel is ``value``, and several
            are ``0``, ``1`` and so on.
        max_gap_ms: A longer gap between two samples finishes the detector and starts a new one,
            while the indices run on. 0 ignores gaps.

    Attributes:
        explain_points: Above 0, each event adds to ``explanations`` the profile that led up to it,
            in at most this many points.
        guesses: Each new guess at the state is added, for the owner to take.
        on_baseline: As that of a segmenter.
    """

    def __init__(
        self,
        stream: str,
        detector: DetectorSettings,
        channels: Sequence[str] = (),
        max_gap_ms: int = 0,
    ) -> None:
        self.stream = stream
        self.detector = detector
        self.channels = tuple(channels)
        self.max_gap_ms = max_gap_ms
        self.segmenter = Segmenter(detector)
        self.explain_points = 0
        self.explanations: list[ScoreProfile] = []
        self.guesses: list[StateUpdate] = []
        self.on_baseline: Callable[[Baseline], None] | None = None
        self._base = 0
        self._timeline = Timeline()

    @property
    def n_samples(self) -> int:
        """How many the stream has had, over all its segmenters."""
        return self._timeline.end

    @property
    def oldest_index(self) -> int:
        """No event from now on has a lower index."""
        return self._base + self.segmenter.oldest_index

    @property
    def newest_time(self) -> int | None:
        """That of the newest sample, in epoch microseconds."""
        return self._timeline.at(self._timeline.end - 1)

    @property
    def nbytes(self) -> int:
        """About the memory that it takes."""
        return self.segmenter.nbytes + self._timeline.nbytes

    def extend(self, samples: ArrayLike, times: ArrayLike | None = None) -> list[Event]:
        """Take samples of shape (n,) or (n, channels), and their epoch microseconds."""
        block = np.asarray(samples)
        clock = np.asarray(np.full(len(block), UNKNOWN) if times is None else times, np.int64)
        if clock.shape != block.shape[:1]:
            raise SampleError(f"there are {clock.size} times for {len(block)} samples")
        events: list[Event] = []
        start = 0
        for gap in self._gaps(clock):
            events += self._feed(block[start:gap], clock[start:gap]) + self.start_afresh()
            start = gap
        return events + self._feed(block[start:], clock[start:])

    def finish(self) -> list[Event]:
        """End a finite stream, even one shorter than the warm-up."""
        return self._events_of(self.segmenter.finish)

    def start_afresh(self) -> list[Event]:
        """Finish the detector and start a new one, while the indices and the states run on."""
        events = self.finish()
        self.segmenter, self._base = self.segmenter.successor(self.detector), self._timeline.end
        return events

    def widen(self, n_channels: int) -> None:
        """Give more channels to a stream whose samples have all been missing."""
        missing, self.segmenter = self.segmenter.n_samples, self.segmenter.successor(self.detector)
        replayed = min(missing, self.detector.window)
        self._base += missing - replayed
        self.segmenter.extend(np.full((replayed, n_channels), np.nan))

    def reconfigure(self, detector: DetectorSettings) -> tuple[str, ...]:
        """Apply new settings, and return the names of those that must wait for a fresh start."""
        self.detector = detector
        return self.segmenter.reconfigure(detector)

    def profile(self, points: int) -> ScoreProfile | None:
        """The current score profile, keeping the peak of each stretch. None in the warm-up."""
        return self._downsample(self.segmenter.profile(), points, self._timeline.end - 1, None)

    def stored(self) -> StoredTracker:
        """The form for managed state."""
        return StoredTracker(
            self.segmenter.to_bytes(),
            asdict(self.detector),
            self.channels,
            self.max_gap_ms,
            self._base,
            self._timeline.stored(),
        )

    @classmethod
    def restore(cls, stream: str, stored: StoredTracker) -> Tracker:
        """The inverse of :meth:`stored`."""
        segmenter = Segmenter.from_bytes(stored.segmenter)
        detector = DetectorSettings.of(**stored.detector)
        tracker = cls(stream, detector, stored.channels, stored.max_gap_ms)
        tracker.segmenter, tracker._base = segmenter, stored.base
        tracker._timeline = Timeline.restore(stored.timeline)
        return tracker

    def _gaps(self, times: NDArray[np.int64]) -> list[int]:
        if not self.max_gap_ms:
            return []
        newest = self.newest_time
        before = np.concatenate(([UNKNOWN if newest is None else newest], times))[:-1]
        known = (before != UNKNOWN) & (times != UNKNOWN)
        return [int(i) for i in np.flatnonzero(known & (times - before > self.max_gap_ms * 1000))]

    def _feed(self, samples: NDArray[Any], times: NDArray[np.int64]) -> list[Event]:
        if not len(samples):
            return []

        def extend() -> list[ChangePoint]:
            points, first = self.segmenter.extend(samples), self._timeline.end == self._base
            self._timeline.extend(times)
            if first:
                self._timeline.mark(self._base)
            return points

        events = self._events_of(extend)
        self._timeline.forget_before(self.oldest_index)
        return events

    def _events_of(self, call: Callable[[], list[ChangePoint]]) -> list[Event]:
        """The events of a call to the segmenter. It also collects its guesses and profiles."""
        profiles: list[Profile] = []
        guesses: list[StateGuess] = []
        if self.explain_points:
            self.segmenter.on_profile = profiles.append
        self.segmenter.on_state = guesses.append
        self.segmenter.on_baseline = self.on_baseline
        points = call()
        self.guesses += map(self._update, guesses)
        events = [self._event(point) for point in points]
        for event, seen in zip(events, profiles, strict=False):
            if small := self._downsample(seen, self.explain_points, event.detected_index, event.id):
                self.explanations.append(small)
        return events

    def _downsample(
        self, profile: Profile, points: int, newest: int, event_id: str | None
    ) -> ScoreProfile | None:
        indices, scores = profile
        if not len(scores):
            return None
        stretch = -(-len(scores) // points)
        padded = np.full(-(-len(scores) // stretch) * stretch, -1.0)
        padded[: len(scores)] = np.nan_to_num(scores)
        peaks = padded.reshape(-1, stretch).argmax(axis=1) + np.arange(0, len(padded), stretch)
        splits = (indices[peaks] + self._base).tolist()
        return ScoreProfile(
            stream=self.stream,
            newest_index=newest,
            event_id=event_id,
            indices=splits,
            timestamps=[to_milliseconds(self._timeline.at(split)) for split in splits],
            scores=padded[peaks].round(4).tolist(),
        )

    def _event(self, point: ChangePoint) -> Event:
        names = channel_names_of(self.channels or self.segmenter.n_channels or 1)
        index, detected = self._base + point.index, self._base + point.detected_index
        start = self._base + point.segment_start
        time = self._timeline.at(index)
        self._timeline.mark(index)
        # The time tells apart two lives of a stream that ended or expired in between.
        identity = f"{index} {point.kind} {time} {self.stream}".encode()
        return Event(
            id=hashlib.blake2b(identity, digest_size=16).hexdigest(),
            stream=self.stream,
            index=index,
            detected_index=detected,
            kind=point.kind,
            score=float(point.score),
            p_value=float(point.p_value),
            segment_start=start,
            width=point.width,
            time=to_iso(time),
            timestamp=to_milliseconds(time),
            detected_timestamp=to_milliseconds(self._timeline.at(detected)),
            segment_start_timestamp=to_milliseconds(self._timeline.at(start)),
            channels=tuple(names[channel] for channel in point.channels),
            mean_before=_by_name(names, point.mean_before),
            mean_after=_by_name(names, point.mean_after),
            spread_before=_by_name(names, point.spread_before),
            spread_after=_by_name(names, point.spread_after),
            state_before=point.state_before,
            state_after=point.state_after,
            seen_before=point.seen_before,
            deviation=point.deviation,
            hours=point.hours,
            expected=_by_name(names, point.expected),
        )

    def _update(self, guess: StateGuess) -> StateUpdate:
        start, detected = self._base + guess.segment_start, self._base + guess.detected_index
        return StateUpdate(
            stream=self.stream,
            state=guess.state,
            seen_before=guess.seen_before,
            segment_start=start,
            detected_index=detected,
            segment_start_timestamp=to_milliseconds(self._timeline.at(start)),
            detected_timestamp=to_milliseconds(self._timeline.at(detected)),
        )


def _by_name(names: Sequence[str], numbers: Sequence[float]) -> PerChannel:
    pairs = zip(names, numbers, strict=False)
    return {name: float(number) if math.isfinite(number) else None for name, number in pairs}
