"""The live streams of one subtask, within a bound on their memory."""

from collections import OrderedDict
from dataclasses import dataclass, field

from ..messages import Message
from ..streams.stream import Stream
from .sent import SentEvents

# What a stream takes beside its tracker.
_MEMORY_PER_STREAM = 2000


@dataclass(slots=True)
class CachedStream:
    """A stream in memory. Its first four fields are stored; the rest only save work.

    Attributes:
        stream: The stream.
        seen_ms: When it last took a reading.
        buffered: As in its snapshot.
        sent: What keeps it from sending a change twice.
        snapshot_bytes: The size of its snapshot, or 0 if it has none yet.
        journal_bytes: The size of its journal.
        journal_samples: The samples that it holds.
        kept_ms: Its ``seen_ms`` when it was last stored, or 0 if it is new.
        memory: An estimate of its size in memory.
        timer_ms: The timer last set for it.
        profiled_ms: When its last periodic profile went out.
        unsent: Messages from its restore that must still go out.
    """

    stream: Stream
    seen_ms: int
    buffered: bool = False
    sent: SentEvents = field(default_factory=SentEvents)
    snapshot_bytes: int = 0
    journal_bytes: int = 0
    journal_samples: int = 0
    kept_ms: int = 0
    memory: int = 0
    timer_ms: int = 0
    profiled_ms: int = 0
    unsent: list[Message] = field(default_factory=list)


class Cache:
    """Streams by name. Managed state can rebuild any of them, so none is lost when it goes.

    A stream for which there is no room is *uncached*, and stays only until the next one comes.
    """

    def __init__(self, megabytes: int) -> None:
        self._room = megabytes << 20
        self._streams: OrderedDict[str, CachedStream] = OrderedDict()
        self._uncached: dict[str, CachedStream] = {}

    def get(self, name: str) -> CachedStream | None:
        """The stream, if it is in memory."""
        return self._streams.get(name) or self._uncached.get(name)

    def is_uncached(self, name: str) -> bool:
        """Whether the stream is in memory only for now."""
        return name in self._uncached

    def keep(self, name: str, cached: CachedStream) -> None:
        """Hold the stream at its present size, and let silent ones go to make room."""
        self.evict(name)
        cached.memory = _MEMORY_PER_STREAM + cached.stream.tracker.nbytes
        while self._streams and self._room < cached.memory:
            # When streams take turns, the one silent for longest is the next to be needed. So it
            # goes only if it has been silent since this one's last use, or else each use is a load.
            oldest = next(iter(self._streams))
            if self._streams[oldest].seen_ms >= cached.kept_ms:
                break
            self.evict(oldest)
        cached.kept_ms = cached.seen_ms
        if self._room < cached.memory:
            self._uncached = {name: cached}
        else:
            self._streams[name] = cached
            self._room -= cached.memory

    def evict(self, name: str) -> None:
        """Drop the stream, so that its next use starts from what is stored."""
        self._uncached.pop(name, None)
        if cached := self._streams.pop(name, None):
            self._room += cached.memory
