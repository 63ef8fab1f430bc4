"""One stream's way from readings to events: channels, then order, then the tracker."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import groupby
from operator import attrgetter

import numpy as np
from msgspec import Struct, structs
from numpy.typing import NDArray

from ...core import MAX_CHANNELS
from ..messages import Event, Rejection
from ..records import UNKNOWN, Reading, Singles, count_channels
from ..settings import Rule, StreamSettings
from .ordering import Sorter
from .tracker import StoredTracker, Tracker

# The most numbers that a block may grow to when the channels that it lacks are filled in.
_MOST_FILLED = 1 << 24
# A new channel restarts the detector, which costs little before this many samples.
YOUNG = 100


class StoredStream(Struct):
    """A stream in managed state."""

    settings: StreamSettings
    channels: int | tuple[str, ...]
    sorter: Sorter
    tracker: StoredTracker


@dataclass(slots=True)
class Outcome:
    """What a step of a stream gave. A rejection comes with its reading's position."""

    samples: int = 0
    late_samples: int = 0
    accepted: bool = False
    events: list[Event] = field(default_factory=list)
    rejections: list[tuple[int, Rejection]] = field(default_factory=list)


@dataclass(slots=True)
class Stream:
    """A function of its calls alone: it reads no clock, so a journal of them rebuilds it.

    Attributes:
        settings: How readings are ordered.
        tracker: The detector.
        sorter: The readings that wait for earlier ones.
        channels: As in ``Reading``, from the first readings that showed them.
    """

    settings: StreamSettings
    tracker: Tracker
    sorter: Sorter = field(default_factory=Sorter)
    channels: int | tuple[str, ...] = 0

    @classmethod
    def start(cls, name: str, rule: Rule) -> Stream:
        """A stream that has seen nothing."""
        return cls(rule.stream, Tracker(name, rule.detector, max_gap_ms=rule.stream.max_gap_ms))

    def step(self, readings: list[Reading | Singles], *, flush: bool = False) -> Outcome:
        """Take readings in the order of arrival. With ``flush``, leave none waiting."""
        outcome = Outcome()
        ready: list[Reading] = []
        sorter, settings, position = self.sorter, self.settings, 0
        for item in readings:
            if isinstance(item, Singles):
                taken = sorter.add_in_order(item, settings, ready) if self.channels == 1 else 0
                position += taken
            for reading in item.readings(taken) if isinstance(item, Singles) else (item,):
                try:
                    fitted, unknown = reading, None
                    if reading.channels != self.channels:
                        unknown = self._meet_channels(reading, ready, outcome)
                        fitted = self._fit(reading)
                    sorter.add(sorter.unfolded(fitted) if fitted.fold else fitted, settings, ready)
                    if unknown:
                        outcome.rejections.append((position, unknown))
                        outcome.accepted = True
                except Rejection as rejection:
                    outcome.rejections.append((position, rejection.with_traceback(None)))
                    outcome.late_samples += reading.n_samples * (rejection.reason == "late")
                position += 1
        outcome.accepted |= position > len(outcome.rejections)
        if flush:
            self.sorter.flush(ready)
        if ready:
            self._feed(ready, outcome)
        return outcome

    def reconfigure(self, rule: Rule) -> tuple[str, ...]:
        """Apply new settings, and return the names of those that must wait for a fresh start."""
        self.settings = rule.stream
        self.tracker.max_gap_ms = rule.stream.max_gap_ms
        return self.tracker.reconfigure(rule.detector)

    def stored(self) -> StoredStream:
        """The form for managed state."""
        return StoredStream(self.settings, self.channels, self.sorter, self.tracker.stored())

    @classmethod
    def restore(cls, name: str, stored: StoredStream) -> Stream:
        """The inverse of :meth:`stored`."""
        tracker = Tracker.restore(name, stored.tracker)
        return cls(stored.settings, tracker, stored.sorter, stored.channels)

    def _meet_channels(
        self, reading: Reading, ready: list[Reading], outcome: Outcome
    ) -> Rejection | None:
        """Add a reading's new channels to a young stream. For an older one, name them."""
        own, given = self.channels, reading.channels
        if not reading.sparse or isinstance(own, int) or isinstance(given, int):
            return None
        new = tuple(name for name in given if name not in own)
        if len(new) in (0, len(given)):
            return None
        waiting = [*ready[:YOUNG], *(held for _, held in self.sorter.held[:YOUNG])]
        young = self.tracker.n_samples + sum(each.n_samples for each in waiting) < YOUNG
        # The names stay far below the limit on what an event can carry.
        if young and len(own + new) <= MAX_CHANNELS and len("".join(own + new)) < 15_000:
            self.sorter.flush(ready)
            self._feed(ready, outcome)
            ready.clear()
            outcome.events += self.tracker.start_afresh()
            self.channels = self.tracker.channels = own + new
            return None
        return Rejection(
            "channels",
            f"the reading's channels {reprlib.repr(new)} are new to the stream, which took only "
            "its others; to watch them too, set fields.each",
            setting="fields.each",
        )

    def _fit(self, reading: Reading) -> Reading:
        own, given = self.channels, reading.channels
        count = count_channels(own)
        if not given:
            return reading
        if not own:
            self.channels = given
            self.tracker.channels = () if isinstance(given, int) else given
            if count_channels(given) > 1 and self.tracker.segmenter.n_samples:
                self.tracker.segmenter.widen(count_channels(given))
            return reading
        if isinstance(own, int) or isinstance(given, int):
            if count == count_channels(given):
                return structs.replace(reading, channels=own)
        elif set(own) == set(given) or (
            reading.sparse and set(own) & set(given) and reading.n_samples * count <= _MOST_FILLED
        ):
            places = {name: place for place, name in enumerate(given)}
            values = [
                reading.values[row + places[name]] if name in places else math.nan
                for row in range(0, len(reading.values), len(given))
                for name in own
            ]
            return structs.replace(reading, channels=own, values=values)
        raise Rejection(
            "channels",
            f"the stream's channels are {reprlib.repr(own)}, but the reading's are "
            f"{reprlib.repr(given)}; if they vary, set fields.each or fields.channels, "
            "or else end the stream or use a new id",
            setting="fields.each",
        )

    def _feed(self, readings: list[Reading], outcome: Outcome) -> None:
        for own_time, alike in groupby(readings, attrgetter("own_time")):
            samples, times = self._as_block(alike)
            outcome.samples += len(times)
            self.tracker.exact_times = own_time
            outcome.events += self.tracker.extend(samples, times)

    def _as_block(self, readings: Iterable[Reading]) -> tuple[NDArray[np.float64], list[int]]:
        count = count_channels(self.channels) or 1
        values: list[float] = []
        times: list[int] = []
        for reading in readings:
            cells = reading.values if reading.channels else [math.nan] * len(reading.values) * count
            values += cells
            if len(cells) == count:
                times.append(UNKNOWN if reading.time is None else reading.time)
            else:
                times += reading.sample_times()
        return np.array(values, np.float64).reshape(-1, count), times
