from msgspec import msgpack

from segstream.operators import deferred
from segstream.operators.deferred import DeferredQueue
from segstream.operators.formats.births import Birth, Births, Deferred
from segstream.operators.records import Record
from segstream.operators.state.waiting import END_OF_INPUT, WAIT_MS
from segstream.tools.dry_run import _ListState as ListState


class Clock:
    """A queue, with Flink's timers."""

    def __init__(self, waiting=None, timers=()):
        self.waiting = ListState() if waiting is None else waiting
        self.queue = DeferredQueue(self.waiting, ListState(), Births())
        self.now, self.timers = 0, set(timers)

    def current_watermark(self):
        return self.now

    def register_event_time_timer(self, timestamp):
        self.timers.add(timestamp)

    def admit(self, name, sent_ms, round_ms):
        record = Record(name, name[:1], sent_ms)
        item = Deferred("node", sent_ms, sent_ms, name != b"birth", record, round_ms)
        return [each.value for each in self.queue.admit(0, msgpack.encode([item]), self)]

    def advance(self, now):
        self.now, going = now, []
        while self.timers and min(self.timers) <= now:
            self.timers.remove(min(self.timers))
            going += self.queue.release(0, self)
        return [each.value for each in going]


def test_data_waits_for_a_birth_that_is_read_later_and_also_across_a_restore():
    before = Clock()
    assert before.admit(b"data", 2, round_ms=0) == before.advance(WAIT_MS) == []

    after = Clock(before.waiting, before.timers)
    assert after.advance(60_000) == after.admit(b"birth", 1, round_ms=63_000) == []
    assert after.admit(b"data 2", 3, round_ms=63_000) == []
    assert after.advance(65_000) == [b"birth", b"data"]
    assert after.advance(68_000) == [b"data 2"]
    assert (after.waiting, after.timers) == ([], set())


def test_nothing_waits_past_the_end_or_the_limit_or_without_the_sources_clock(monkeypatch):
    clock = Clock()
    assert clock.admit(b"data", 1, round_ms=None) == [b"data"]
    assert (clock.admit(b"data", 2, round_ms=0), clock.advance(END_OF_INPUT)) == ([], [b"data"])
    monkeypatch.setattr(deferred, "MAX_WAITING_BYTES", 100)
    assert Clock().admit(bytes(100), 3, round_ms=0) == [bytes(100)]


def test_births_are_stored_when_they_change_and_are_loaded_with_their_group():
    stored, old, new, learned = ListState(), Births(), Births(), Births()
    learned.groups[0]["node"] = Birth({2**64 - 1: "t"}, {"t": 3}, 5)
    queue = DeferredQueue(ListState(), stored, old)
    queue.save(0)
    assert stored == []
    old.adopt(learned)
    queue.save(0)

    DeferredQueue(ListState(), stored, new).release(0, Clock())
    assert new.groups == learned.groups
