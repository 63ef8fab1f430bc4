"""The operators on a real, embedded Flink with real Python workers."""

import base64
import json

import msgspec
import numpy as np
import pytest
from kafka import KafkaConsumer, KafkaProducer

from segstream.job.local import LocalError
from segstream.job.local.embedded import run_job, run_readings
from segstream.job.settings import load_settings
from segstream.operators.messages import DeadLetter, Event, Message, ScoreProfile
from segstream.operators.streams.tracker import Tracker

pytestmark = pytest.mark.slow

START_MS = 1_700_000_000_000
TIMES_MS = START_MS + 10 * np.arange(3000)
SIGNAL = np.sin(np.arange(3000) / np.repeat([3, 8], 1500))
SIGNAL += np.random.default_rng(0).normal(0, 0.1, 3000)


def expected(name, settings, samples=SIGNAL, times=1000 * TIMES_MS):
    tracker = Tracker(name, settings.rules.for_stream(name).detector)
    events = tracker.extend(samples, times) + tracker.finish()
    assert events
    return events


def reading(name, index):
    message = {"stream": name, "timestamp": int(TIMES_MS[index]), "value": SIGNAL[index]}
    return json.dumps(message).encode()


def test_a_file_gives_the_librarys_events_in_silence(capfd):
    settings = load_settings(flags={"job.parallelism": 2}, environ={})
    block = json.dumps({"stream": "untimed", "values": SIGNAL.tolist()}).encode()
    messages = [*(reading("pümp 💧", index) for index in range(3000)), b"nonsense", block]
    results = list(run_readings(messages, settings))
    assert [r.preview for r in results if isinstance(r, DeadLetter)] == ["nonsense"]
    assert [r for r in results if r.stream == "pümp 💧"] == expected("pümp 💧", settings)
    assert [r for r in results if r.stream == "untimed"] == expected(
        "untimed", settings, times=None
    )
    assert capfd.readouterr() == ("", "")


def test_a_failure_comes_as_one_line():
    settings = load_settings(flags={"flink.execution.checkpointing.interval": "soon"}, environ={})
    with pytest.raises(LocalError, match=r"\A.*'soon'.*execution.checkpointing.interval.*\Z"):
        list(run_readings([b"1"], settings))


def test_dirty_topics_give_clean_events(broker, new_topic):
    first = new_topic("dirty", partitions=2)
    broker.create_topics(second := f"{first}-keyed")
    topics = {f"output.{name}": new_topic(name) for name in ("events", "dead_letters", "profiles")}
    flags = {
        "kafka.bootstrap_servers": broker.address,
        "input.topic_pattern": f"{first}.*",
        "input.stop_at_end": True,
        "detector.window": 1000,
        "streams.lateness_ms": 100,
    }
    settings = load_settings(flags=flags | topics, environ={})
    name = 'it\'s "pümp"; --'
    dirt = {
        "empty": b"",
        "invalid_utf8": b"\xff",
        "invalid_json": b"{" + b" " * 600_000,
        "missing_field": b"{}",
        "wrong_type": b'{"value": "high"}',
        "channels": b'{"value": [1, 2]}',
        "late": reading(name, 0),
        "duplicate": reading(name, 1998),
    }
    producer = KafkaProducer(bootstrap_servers=broker.address, linger_ms=50)
    for index in range(3000):
        if index == 2000:
            for value in [None, *dirt.values()]:
                producer.send(first, value, name.encode())
        producer.send(first, reading(name, index ^ 1), name.encode())
        producer.send(second, b"%r" % float(SIGNAL[index]), b"7", timestamp_ms=int(TIMES_MS[index]))
    producer.close()

    run_job(settings)

    consumer = KafkaConsumer(
        *topics.values(),
        bootstrap_servers=broker.address,
        auto_offset_reset="earliest",
        isolation_level="read_committed",
        consumer_timeout_ms=4000,
    )
    sent = {Event: [], DeadLetter: [], ScoreProfile: []}
    for record in consumer:
        message = msgspec.json.decode(record.value, type=Message)
        assert record.key == (message.stream and message.stream.encode())
        assert record.topic == dict(zip(sent, topics.values(), strict=True))[type(message)]
        sent[type(message)].append(message)
    consumer.close()
    for stream in (name, "7"):
        assert [e for e in sent[Event] if e.stream == stream] == expected(stream, settings)
    letters = [(each.reason, base64.b64decode(each.value_base64)) for each in sent[DeadLetter]]
    assert sorted(letters) == sorted(dirt.items())
    assert {event.id for event in sent[Event]} <= {each.event_id for each in sent[ScoreProfile]}
