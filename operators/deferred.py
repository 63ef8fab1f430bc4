"""Sparkplug's births in managed state, and the records that wait for any birth before them.

Flink's key is a group of devices, since a call into Python for each device would cost too much.
"""

from collections import Counter

from msgspec import msgpack

from .formats.births import Birth, Births, Deferred, in_order
from .records import Record
from .state.store import ListState
from .state.waiting import END_OF_INPUT, MAX_WAITING_BYTES, WAIT_MS, Timers

# A release rewrites all that waits, so a group has one only this often.
_RELEASE_MS = 1000

_decode_deferred = msgpack.Decoder(list[Deferred]).decode
_decode_births = msgpack.Decoder(dict[str, Birth]).decode


class DeferredQueue:
    """Every call is about the group that is Flink's current key. Times are the source's clock."""

    def __init__(self, waiting: ListState, stored: ListState, births: Births) -> None:
        self._waiting, self._stored, self._births = waiting, stored, births
        self._loaded: set[int] = set()
        self._sizes: Counter[int] = Counter()
        self._opened_at: int | None = None

    def admit(self, group: int, data: bytes, timers: Timers) -> list[Record]:
        """Take a packed list of ``Deferred``, and give the records that are to be read now."""
        coming = _decode_deferred(data)
        self._load(group)
        if (round_ms := coming[0].round_ms) is None:
            return [each.record for each in coming]
        self._waiting.add_all([data])
        self._sizes[group] += len(data)
        if self._sizes[group] > MAX_WAITING_BYTES:
            return self._release(group, END_OF_INPUT, timers)
        _schedule(round_ms, timers)
        return []

    def release(self, group: int, timers: Timers) -> list[Record]:
        """The records that have waited for long enough, each sender's in order."""
        self._load(group)
        now = timers.current_watermark()
        if self._opened_at is None:
            self._opened_at = now
        # After a restore, the source has yet to read what was sent with the records that wait.
        if now != END_OF_INPUT and now <= self._opened_at + WAIT_MS:
            _schedule(self._opened_at, timers)
            return []
        return self._release(group, now - WAIT_MS, timers)

    def save(self, group: int) -> None:
        """Store what the decoder has learned from the group's records."""
        if group in self._births.changed:
            self._births.changed.remove(group)
            self._stored.update([msgpack.encode(self._births.groups[group])])

    def _load(self, group: int) -> None:
        if group not in self._loaded:
            self._loaded.add(group)
            for data in self._stored.get() or ():
                self._births.groups[group] = _decode_births(data)

    def _release(self, group: int, before: int, timers: Timers) -> list[Record]:
        going: list[Deferred] = []
        staying: list[Deferred] = []
        waiting = [each for data in self._waiting.get() or () for each in _decode_deferred(data)]
        for own in in_order(waiting):
            ready = (n for n, each in enumerate(own, 1) if (each.round_ms or 0) < before)
            count = max(ready, default=0)
            going += own[:count]
            staying += own[count:]
        if going:
            rest = [msgpack.encode(staying)] if staying else []
            self._waiting.update(rest)
            self._sizes[group] = sum(map(len, rest))
        if staying:
            _schedule(min(each.round_ms or 0 for each in staying), timers)
        return [each.record for each in going]


def _schedule(round_ms: int, timers: Timers) -> None:
    after = round_ms + WAIT_MS + 1
    timers.register_event_time_timer(after + -after % _RELEASE_MS)
