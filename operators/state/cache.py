"""The live streams of one subtask, within a bound on their memory."""

from __future__ import annotations

from collections import OrderedDict
from dataclasses import dataclass, field

from ..messages import Event
from ..records import count_channels
from ..streams.stream import Stream

_MEMORY_PER_STREAM = 150_000
_MEMORY_PER_SAMPLE = 165


@dataclass(slots=True)
class Live:
    """A stream in memory. Its first two fields are stored; the rest only save work.

    Attributes:
        stream: The stream.
        seen_ms: When it last took a reading.
        journal_room: The bytes that its journal may still grow by.
        memory: An estimate of its size in memory.
        timer_ms: The timer last set for it.
        profiled_ms: When its last periodic profile went out.
        unsent: Events from its restore that must still go out.
    """

    stream: Stream
    seen_ms: int
    journal_room: int = 0
    memory: int = 0
    timer_ms: int = 0
    profiled_ms: int = 0
    unsent: list[Event] = field(default_factory=list)


class Cache:
    """Streams by name. Managed state can rebuild any of them, so none is lost when it goes."""

    def __init__(self, megabytes: int) -> None:
        self._room = megabytes << 20
        self._streams: OrderedDict[str, Live] = OrderedDict()

    def get(self, name: str) -> Live | None:
        """The stream, if it is in memory."""
        if live := self._streams.get(name):
            self._streams.move_to_end(name)
        return live

    def keep(self, name: str, live: Live) -> None:
        """Hold the stream, and let others go to make room."""
        self.evict(name)
        window = live.stream.tracker.segmenter.settings.window
        samples = window * (count_channels(live.stream.channels) or 1)
        live.memory = _MEMORY_PER_STREAM + _MEMORY_PER_SAMPLE * samples
        while self._streams and self._room < live.memory:
            # When streams take turns, the one silent for longest is the next to be needed. So it
            # goes only if it has missed a turn of this stream, or else every use would be a load.
            oldest = next(iter(self._streams))
            stale = self._streams[oldest].seen_ms < live.seen_ms
            self.evict(oldest if stale else next(reversed(self._streams)))
        self._streams[name] = live
        self._room -= live.memory

    def evict(self, name: str) -> None:
        """Drop the stream, so that its next use starts from what is stored."""
        if live := self._streams.pop(name, None):
            self._room += live.memory
