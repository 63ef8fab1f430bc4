"""From samples and their times to events. The job and the command line share this."""

from __future__ import annotations

import hashlib
import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from msgspec import Struct, structs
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
from ...core.timing.timeline import Timeline
from ..clock import to_iso, to_milliseconds
from ..messages import Event, Milliseconds, PerChannel, ScoreProfile, StateUpdate
from ..records import UNKNOWN, channel_names_of

# The starts of so many segments keep their times, however long the segments last.
_MARKS = 16
_PER_MARK = 100  # Bytes.


class StoredTimeline(Struct):
    """The times by index, as formats 1 and 2 kept them beside the segmenter."""

    start: int  # The index at which the zipped steps begin.
    zipped_steps: bytes  # Only format 1 has these, and no stretches.
    marks: dict[int, int]
    stretches: tuple[bytes, ...] = ()

    def opened(self) -> Timeline:
        """The times."""
        if self.stretches:
            return Timeline.of(self.stretches)
        timeline = Timeline(self.start)
        if self.zipped_steps:
            timeline.extend(np.frombuffer(zlib.decompress(self.zipped_steps), "<i8").cumsum())
        return timeline


class StoredTracker(Struct):
    """A tracker in managed state."""

    segmenter: bytes
    detector: dict[str, Any]
    channels: tuple[str, ...]
    max_gap_ms: int
    base: int
    timeline: StoredTimeline | None = None
    marks: dict[int, int] = {}
    newest_time: int | None = None


class Tracker:
    """A segmenter that knows its stream's id and its channels' names, and that takes any times.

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
        exact_times: False while times only tell when the samples arrived, as Kafka's do.
        newest_time: That of the newest sample, in epoch microseconds.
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
        self.exact_times = True
        self.newest_time: int | None = None
        self._base = 0  # The index of the segmenter's first sample.
        self._marks: dict[int, int] = {}

    @property
    def n_samples(self) -> int:
        """How many the stream has had, over all its segmenters."""
        return self._base + self.segmenter.n_samples

    @property
    def oldest_index(self) -> int:
        """No event from now on has a lower index."""
        return self._base + self.segmenter.oldest_index

    @property
    def nbytes(self) -> int:
        """About the memory that it takes."""
        return self.segmenter.nbytes + _PER_MARK * len(self._marks)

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
        self.segmenter, self._base = self.segmenter.successor(self.detector), self.n_samples
        return events

    def reconfigure(self, detector: DetectorSettings) -> tuple[str, ...]:
        """Apply new settings, and return the names of those that must wait for a fresh start."""
        self.detector = detector
        return self.segmenter.reconfigure(detector)

    def profile(self, points: int) -> ScoreProfile | None:
        """The current score profile, keeping the peak of each stretch. None in the warm-up."""
        return self._downsample(self.segmenter.profile(), points)

    def stored(self) -> StoredTracker:
        """The form for managed state."""
        return StoredTracker(
            self.segmenter.to_bytes(),
            asdict(self.detector),
            self.channels,
            self.max_gap_ms,
            self._base,
            marks=dict(self._marks),
            newest_time=self.newest_time,
        )

    @classmethod
    def restore(cls, stream: str, stored: StoredTracker) -> Tracker:
        """The inverse of :meth:`stored`."""
        segmenter = Segmenter.from_bytes(stored.segmenter)
        detector = DetectorSettings.of(**stored.detector)
        tracker = cls(stream, detector, stored.channels, stored.max_gap_ms)
        tracker.segmenter, tracker._base = segmenter, stored.base
        tracker._marks, tracker.newest_time = stored.marks, stored.newest_time
        if stored.timeline:
            timeline, tracker._marks = stored.timeline.opened(), stored.timeline.marks
            segmenter.restore_times(timeline, stored.base)
            tracker.newest_time = _known(timeline.at(timeline.end - 1))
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
        if not self.segmenter.n_samples:
            self._mark(self._base, _known(times[0]))
        events = self._events_of(
            lambda: self.segmenter.feed(samples, times, exact=self.exact_times)
        )
        self.newest_time = _known(times[-1])
        return events

    def _mark(self, index: int, time: int | None) -> None:
        if time is not None:
            self._marks[index] = time
            if len(self._marks) > _MARKS:
                del self._marks[min(self._marks)]

    def _timestamps(self, indices: Sequence[int]) -> list[Milliseconds]:
        """Those of the segmenter's indices."""
        times = self.segmenter.times_at(indices).tolist()
        pairs = zip(indices, times, strict=True)
        return [to_milliseconds(self._marks.get(self._base + i, _known(time))) for i, time in pairs]

    def _events_of(self, call: Callable[[], list[ChangePoint]]) -> list[Event]:
        """The events of a call to the segmenter. It also collects its guesses and profiles."""
        profiles: list[ScoreProfile | None] = []
        if points := self.explain_points:
            self.segmenter.on_profile = lambda seen: profiles.append(self._downsample(seen, points))
        self.segmenter.on_state = lambda guess: self.guesses.append(self._update(guess))
        self.segmenter.on_baseline, known = self.on_baseline, len(self.guesses)
        try:
            events = [self._event(point) for point in call()]
        finally:  # Watchers that refer to the tracker would keep it in memory after its eviction.
            self.segmenter.on_state = None
            if points:
                self.segmenter.on_profile = None
        # A departure from the baseline may lie before the window, so only its event has the time.
        starts = {event.index: event.timestamp for event in events}
        for place, guess in enumerate(self.guesses[known:] if events else (), known):
            time = starts.get(guess.segment_start, guess.segment_start_timestamp)
            self.guesses[place] = structs.replace(guess, segment_start_timestamp=time)
        # Nor has it a profile.
        for event, small in zip((e for e in events if not e.deviation), profiles, strict=False):
            if small:
                newest = event.detected_index
                self.explanations.append(
                    structs.replace(small, newest_index=newest, event_id=event.id)
                )
        return events

    def _downsample(self, profile: Profile, points: int) -> ScoreProfile | None:
        indices, scores = profile
        if not len(scores):
            return None
        stretch = -(-len(scores) // points)
        padded = np.full(-(-len(scores) // stretch) * stretch, -1.0)
        padded[: len(scores)] = np.nan_to_num(scores)
        peaks = padded.reshape(-1, stretch).argmax(axis=1) + np.arange(0, len(padded), stretch)
        return ScoreProfile(
            stream=self.stream,
            newest_index=self.n_samples - 1,
            event_id=None,
            indices=(indices[peaks] + self._base).tolist(),
            timestamps=self._timestamps(indices[peaks].tolist()),
            scores=padded[peaks].round(4).tolist(),
        )

    def _event(self, point: ChangePoint) -> Event:
        names = channel_names_of(self.channels or self.segmenter.n_channels or 1)
        index, detected = self._base + point.index, self._base + point.detected_index
        start = self._base + point.segment_start
        time, start_time = _microseconds(point.time), self._marks.get(start)
        self._mark(index, time)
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
            detected_timestamp=to_milliseconds(_microseconds(point.detected_time)),
            segment_start_timestamp=to_milliseconds(start_time),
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
        start_time, detected_time = self._timestamps([guess.segment_start, guess.detected_index])
        return StateUpdate(
            stream=self.stream,
            state=guess.state,
            seen_before=guess.seen_before,
            segment_start=self._base + guess.segment_start,
            detected_index=self._base + guess.detected_index,
            segment_start_timestamp=start_time,
            detected_timestamp=detected_time,
        )


def _known(time: int) -> int | None:
    return None if time == UNKNOWN else int(time)


def _microseconds(time: np.datetime64 | None) -> int | None:
    return None if time is None else int(time.astype(np.int64))


def _by_name(names: Sequence[str], numbers: Sequence[float]) -> PerChannel:
    pairs = zip(names, numbers, strict=False)
    return {name: float(number) if math.isfinite(number) else None for name, number in pairs}
