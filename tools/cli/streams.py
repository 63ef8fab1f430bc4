"""Segments the streams of a recording side by side, without Flink."""

import os
import sys
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from ...core import Segment
from ...core.states.segments import list_segments
from ...core.timing.measures import Measure
from ...job.settings import Settings
from ...operators.messages import Event, StateUpdate
from ...operators.records import UNKNOWN, channel_names_of
from ...operators.streams.tracker import Tracker
from ..files.block import Block
from ..inference.proposals import Sampling
from ..tables.table import Floats
from .advice import Trial
from .trace import Trace

# Trials take time and memory, so only so many streams get them.
_MOST_TRIED = 10


class RecordedStream:
    """One stream's tracker, which is the job's own, and what the table and the plot show."""

    def __init__(self, first: Block, settings: Settings, traced: bool, tried: bool) -> None:
        rule = settings.rules.for_stream(first.stream)
        self.name, self.detector = first.stream, rule.detector
        self.n_channels = first.samples.shape[1]
        self.channels = channel_names_of(first.channels or self.n_channels)
        self.first_time = None if first.times is None else int(first.times[0]) / 1000
        self.last_time = self.first_time
        self.events: list[Event] = []
        self.n_samples = 0
        self.n_filled = 0
        """Samples with a value in at least one channel."""
        self.varies = False
        self.width: int | None = None
        self.trace = Trace(self.n_channels) if traced else None
        self._start: Trial | None = Trial(rule.stream.max_gap_ms)
        self.sampling = Sampling()
        """What its start shows."""
        self.trial = self._start if tried else None
        """It is dropped at the first change point."""
        self._low = self._high = np.full(self.n_channels, np.nan)
        self._tracker = Tracker(self.name, rule.detector, first.channels, rule.stream.max_gap_ms)
        self.guesses: list[StateUpdate] = self._tracker.guesses
        self._tracker.on_baseline = None if self.trace is None else self.trace.baselines.append
        is_counter = self.detector.measure == "counter"
        self._counter = Measure("counter", self.n_channels) if is_counter else None

    def extend(self, block: Block, threads: int) -> list[Event]:
        """Take a block, and spread its channels over so many threads."""
        self._tracker.segmenter.threads = threads
        self.n_filled += int(np.isfinite(block.samples).any(axis=1).sum())
        self._low = np.fmin(self._low, np.fmin.reduce(block.samples))
        self._high = np.fmax(self._high, np.fmax.reduce(block.samples))
        self.varies = bool((self._low < self._high).any())
        if block.times is not None:
            self.last_time = int(block.times[-1]) / 1000
        if self._start is not None:
            self._start.add(block)
            if not self._start.whole:
                self._judge_start()
        if self.trace is not None:
            self.trace.add(self._as_judged(block), block.times)
        # For the plot, each part of the stream is seen at least once from the middle of the window.
        size = len(block.samples) if self.trace is None else self.detector.window // 2
        events: list[Event] = []
        for start in range(0, len(block.samples), size):
            samples = block.samples[start : start + size]
            times = None if block.times is None else block.times[start : start + size]
            self._follow_profile()
            events += self._tracker.extend(samples, times)
            self.n_samples += len(samples)
        return self._record(events)

    def finish(self) -> list[Event]:
        self._judge_start()
        self._follow_profile()
        events = self._record(self._tracker.finish())
        self._follow_profile()
        return events

    def segments(self) -> list[Segment]:
        """Those of the finished stream, with their states. There are none if states are off."""
        named = self.detector.max_states
        return list_segments(self.events, self.guesses, self.n_samples) if named else []

    def let_go(self) -> None:
        """Free the window of a finished stream."""
        del self._tracker

    def _as_judged(self, block: Block) -> Floats:
        """The samples or, for a counter, its rates."""
        if self._counter is None:
            return block.samples
        times = np.full(len(block.samples), UNKNOWN) if block.times is None else block.times
        newest = self._tracker.newest_time
        return self._counter.take(block.samples, times, UNKNOWN if newest is None else newest)

    def _judge_start(self) -> None:
        if self._start is not None:
            self.sampling, self._start = self._start.sampling(), None

    def _record(self, events: list[Event]) -> list[Event]:
        self.events += events
        if events:
            self.trial = None
        self.width = self._tracker.segmenter.width or self.width
        return events

    def _follow_profile(self) -> None:
        """Trace the profile as it is now, and as it will be when it decides a change."""
        if (trace := self.trace) is None:
            return
        segmenter = self._tracker.segmenter
        # After a gap in time, the tracker has a new segmenter that counts from 0.
        base = self.n_samples - segmenter.n_samples
        segmenter.on_profile = lambda seen: trace.add_profile(base + seen.indices, seen.scores)
        segmenter.on_profile(segmenter.profile())


def segment_blocks(
    blocks: Iterable[Block], settings: Settings, streams: dict[str, RecordedStream], n_traced: int
) -> Iterator[Event]:
    """Fill `streams`, and yield the events in an order that does not depend on the threads.

    The first `n_traced` streams keep a trace for the plot.
    """
    n_threads = _n_threads()
    pool = ThreadPoolExecutor(n_threads)
    running: deque[tuple[str, Future[list[Event]]]] = deque()
    try:
        for block in blocks:
            # As in the job, a stream that has ended starts afresh.
            name = f"{block.stream}\n{block.life}" if block.life else block.stream
            if name not in streams:
                traced, tried = len(streams) < n_traced, len(streams) < _MOST_TRIED
                streams[name] = RecordedStream(block, settings, traced, tried)
            while len(running) > 4 * n_threads or any(name == other for other, _ in running):
                yield from running.popleft()[1].result()
            share = max(1, n_threads // len(streams))
            running.append((name, pool.submit(streams[name].extend, block, share)))
            while block.caught_up and running:
                yield from running.popleft()[1].result()
        for _, future in running:
            yield from future.result()
        for events in pool.map(RecordedStream.finish, streams.values()):
            yield from events
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def segment_whole(
    blocks: Iterable[Block], settings: Settings, n_traced: int
) -> Iterator[RecordedStream]:
    """Each block as a whole stream. They take turns, so thousands need no more memory than one."""
    for number, block in enumerate(blocks):
        stream = RecordedStream(block, settings, number < n_traced, number < _MOST_TRIED)
        stream.extend(block, _n_threads())
        stream.finish()
        stream.let_go()
        yield stream


def _n_threads() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
