"""Messages as sensors and the job write them, and topics to put them in."""

import uuid

import msgspec
from confluent_kafka import Producer

from segstream.job.settings import load_settings
from segstream.operators.formats.decoder import Decoder
from segstream.operators.messages import DeadLetter, Event, Rejection, ScoreProfile, StateUpdate
from segstream.operators.records import Record
from segstream.operators.settings import Fields
from segstream.tools.web.answers import StreamQuery, detail

START = 1_750_000_000_000
"""The time of sample 0. There is a sample a second."""


def at(index):
    return START + 1000 * index


def reading(stream, index, value=1.0, **more):
    return {"stream": stream, "timestamp": at(index), "value": value} | more


def block(stream, index, values, interval_ms=1000):
    return {"stream": stream, "timestamp": at(index), "values": values, "interval_ms": interval_ms}


def event(stream, index, start=0, before=None, after=None, **more):
    numbers = {"mean_before": {"value": 1.0}, "mean_after": {"value": 5.0}}
    fields = {
        "id": f"{index} {stream}",
        "stream": stream,
        "index": index,
        "detected_index": index + 40,
        "kind": "level",
        "score": 0.9,
        "p_value": 0.0,
        "segment_start": start,
        "width": 10,
        "time": None,
        "timestamp": at(index),
        "detected_timestamp": at(index + 40),
        "segment_start_timestamp": at(start),
        "channels": ("value",),
        "spread_before": {},
        "spread_after": {},
        "state_before": before,
        "state_after": after,
    }
    return Event(**fields | numbers | more)


def guess(stream, start, state, **more):
    fields = {"segment_start_timestamp": at(start), "detected_timestamp": at(start + 90)} | more
    return StateUpdate(
        stream=stream,
        state=state,
        seen_before=True,
        segment_start=start,
        detected_index=start + 90,
        **fields,
    )


def profile(stream, indices):
    times, scores = [*map(at, indices)], [0.5] * len(indices)
    return ScoreProfile(
        stream=stream, newest_index=0, event_id=None, indices=[], timestamps=times, scores=scores
    )


def letter(reason, detail, stream=None, value=b"x"):
    record = Record(value, None, None, "readings", 0, 7)
    return DeadLetter.of(record, Rejection(reason, detail), stream)


def give(board, *readings, older=False, sent=START):
    """Take these through the job's decoder to the board."""
    records = [Record(msgspec.json.encode(each), b"key", sent, "t", 0, 0) for each in readings]
    batches, undecodable = Decoder(Fields()).decode(records)
    assert undecodable.letters == []
    board.add_readings(batches, older=older)


def drawn(board, name, **query):
    """The answer about a stream, as a browser gets it."""
    answer = detail(board, board.streams[name], StreamQuery(name, **query))
    return msgspec.json.decode(msgspec.json.encode(answer))


class Topics:
    """A job's topics on the real broker. None exists until it is created."""

    def __init__(self, broker):
        self.broker, self.prefix = broker, uuid.uuid4().hex[:8]
        self._producer = Producer({"bootstrap.servers": broker.address, "log_level": 0})
        self.flags = {"kafka.bootstrap_servers": broker.address}
        self.flags["input.topics"] = self.name("readings")
        for key in ("events", "dead_letters", "states", "profiles"):
            self.flags[f"output.{key}"] = self.name(key)

    def name(self, key):
        return f"{self.prefix}-{key}"

    def create(self, *keys, partitions=1):
        keys = keys or ("readings", "events", "dead_letters", "states", "profiles")
        self.broker.create_topics(*map(self.name, keys), partitions=partitions)

    def settings(self, **flags):
        return load_settings(flags=self.flags | flags, environ={})

    def send(self, key, *messages, keyed=True):
        for each in messages:
            stream = each.get("stream") if isinstance(each, dict) else getattr(each, "stream", None)
            value = each if isinstance(each, bytes | None) else msgspec.json.encode(each)
            self._producer.produce(self.name(key), value, stream if keyed else None)
        assert self._producer.flush(60) == 0
