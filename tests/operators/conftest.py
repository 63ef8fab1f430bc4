"""Drives the operators' plain classes. tests/job and tests/e2e run them in Flink."""

import json
from collections import defaultdict

import numpy as np
import pytest

from segstream.core import DetectorSettings
from segstream.operators.buffer.wire import UNCHAINED, Flush, Reply
from segstream.operators.formats.decoder import Decoder
from segstream.operators.messages import StateUpdate
from segstream.operators.processor import END_OF_INPUT, Processor
from segstream.operators.records import Record
from segstream.operators.settings import Fields, Rule, Rules, StreamSettings
from segstream.operators.state.encoding import pack
from segstream.operators.state.store import Store
from segstream.operators.state.waiting import MergeQueue

START_MS = 1_700_000_000_000


class KeyedList:
    """A list for each key."""

    def __init__(self, subtask):
        self.subtask = subtask
        self.lists = defaultdict(list)

    def get(self):
        return self.lists.get(self.subtask.key)

    def add_all(self, values):
        self.lists[self.subtask.key] += values

    def update(self, values):
        self.lists[self.subtask.key] = values
        if not values:
            del self.lists[self.subtask.key]


class Subtask:
    """The decoder and the processor, with state in dicts and a clock that the test moves."""

    def __init__(self, kind=UNCHAINED, **options):
        self.kind = kind
        self.key, self.now, self.timers, self.output = None, START_MS, set(), []
        self.snapshots, self.journals = KeyedList(self), KeyedList(self)
        self.waiting, self.watermark, self.event_timers = KeyedList(self), -(2**63), set()
        self.replies, self.tails, self.guesses = {}, {}, []
        self.restart(**options)

    def restart(self, detector=None, rules=None, cache_mb=100, profiles=False, **stream):
        """Lose all memory but the state, as after a failure."""
        detector = DetectorSettings.of(**({"window": 1000} | (detector or {})))
        rules = rules or Rules(Rule(detector, StreamSettings(**stream)))
        self.store = Store(self.snapshots, self.journals, rules, cache_mb)
        self.processor = Processor(
            self.store, MergeQueue(self.waiting, rules), self.now, profiles=profiles
        )

    def send(self, messages):
        records = [Record(json.dumps(m).encode(), offset=i) for i, m in enumerate(messages)]
        batches, undecodable = Decoder(Fields()).decode(records)
        self.output += undecodable.letters
        for self.key, batch in batches:
            self.flush(self.key, [batch], self.kind)
        return self

    def flush(self, name, batches, kind=UNCHAINED, silent_ms=0):
        """As the buffer does, and with the reply. The usual kind gets no condition."""
        tail = self.tails.get(name, b"")
        flush = Flush(kind, 1, self.watermark, silent_ms, [*map(pack, batches)], tail)
        self.key = name
        self.note(self.processor.on_flush(name, flush, self.now, self))
        return self.replies.get(name)

    def note(self, answers):
        for reply in (each for each in answers if isinstance(each, Reply)):
            kept = self.tails[reply.stream] if reply.keeps_tail else b""
            self.replies[reply.stream], self.tails[reply.stream] = reply, kept + reply.tail
        self.guesses += [each for each in answers if isinstance(each, StateUpdate)]
        self.output += [each for each in answers if not isinstance(each, Reply | StateUpdate)]

    def wait(self, milliseconds):
        end = self.now + milliseconds
        while fired := [timer for timer in self.timers if timer[0] <= end]:
            self.timers.remove(min(fired))
            self.now, self.key = max(self.now, min(fired)[0]), min(fired)[1]
            self.note(self.processor.on_timeout(self.key, self.now, self))
        self.now = end

    def deliver(self, records, round_ms, behind=False):
        """As the job's source does in one round."""
        batches, undecodable = Decoder(Fields()).decode(records)
        self.output += undecodable.letters
        for self.key, batch in batches:
            batch.round_ms, batch.behind = round_ms, behind
            self.flush(self.key, [batch])
        return self

    def advance(self, watermark):
        self.watermark = watermark
        while fired := [timer for timer in self.event_timers if timer[0] <= watermark]:
            self.event_timers.remove(min(fired))
            time, self.key = min(fired)
            fire = self.processor.on_end if time == END_OF_INPUT else self.processor.on_merge_timer
            self.note(fire(self.key, self.now, self))
        return self

    def end(self):
        return self.advance(END_OF_INPUT)

    def sent(self, kind):
        return [message for message in self.output if isinstance(message, kind)]

    def stored_bytes(self):
        lists = [*self.snapshots.lists.values(), *self.journals.lists.values()]
        lists += self.waiting.lists.values()
        return sum(len(item) for items in lists for item in items)

    def register_processing_time_timer(self, timestamp):
        self.timers.add((timestamp, self.key))

    def register_event_time_timer(self, timestamp):
        self.event_timers.add((timestamp, self.key))

    def delete_event_time_timer(self, timestamp):
        self.event_timers.discard((timestamp, self.key))

    def current_watermark(self):
        return self.watermark


def three_shapes():
    """1,200 samples of each."""
    t = np.arange(1200)
    shapes = [np.sin(t / 3), np.sign(np.sin(t / 7)), (t % 25) / 12 - 1]
    return np.concatenate(shapes) + np.random.default_rng(0).normal(0, 0.05, 3600)


def one_per_sample(samples, stream="pump", start=0):
    """Messages, 10 ms apart."""
    return [
        {"stream": stream, "timestamp": START_MS + 10 * index, "value": value}
        for index, value in enumerate(np.asarray(samples).tolist(), start)
    ]


@pytest.fixture(scope="session")
def subtask():
    return Subtask


@pytest.fixture(scope="session")
def signal():
    return three_shapes()


@pytest.fixture(scope="session")
def readings():
    return one_per_sample
