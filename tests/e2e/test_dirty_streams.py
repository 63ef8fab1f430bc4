"""One job meets every kind of bad record and odd device, between the readings of a good one."""

import base64
import json
import re
from collections import Counter
from contextlib import suppress
from datetime import datetime, timezone
from types import SimpleNamespace

import pytest

from segstream.job.local import LocalError, wait_until
from segstream.operators.messages import MAX_KEPT_VALUE

from .rig import SMALL, START_MS, STEP_MS, Rig, Sensor, by_stream, regimes

LENGTH = 1900
BEFORE_GAP = 300
DAY_MS = 24 * 3600 * 1000
YEAR_MS = 365 * DAY_MS
# Kafka takes this record, but would not take a dead letter that held all of it.
HUGE = b"\x01" * 990_000

BAD = {
    "empty bytes": (b"", "empty"),
    "invalid UTF-8": (b'{"stream": "\xff\xfe", "value": 1}', "invalid_utf8"),
    "invalid JSON": (b'{"stream": "good", "value": ', "invalid_json"),
    "lone surrogate": (rb'{"stream": "\ud800", "value": 1}', "invalid_utf8"),
    "no value": (b'{"stream": "good"}', "missing_field"),
    "word for a value": (b'{"stream": "good", "value": "warm"}', "wrong_type"),
    "list for an id": (b'{"stream": ["good"], "value": 1}', "wrong_type"),
    "word for a time": (
        b'{"stream": "good", "timestamp": "noon", "value": 1}',
        "invalid_timestamp",
    ),
    "changed channel count": (b'{"stream": "good", "value": [1, 2]}', "channels"),
    "deep nesting": (b'{"stream": "good", "value": ' + b"[" * 5000 + b"]" * 5000 + b"}", "limit"),
    "long id": (json.dumps({"stream": "x" * 50_000, "value": 1}).encode(), "limit"),
    "many channels": (json.dumps({"stream": "wide", "value": [0] * 5000}).encode(), "limit"),
    "late": (b'{"stream": "good", "timestamp": %d, "value": 9}' % (START_MS + 1), "late"),
}


def iso(ms):
    return datetime.fromtimestamp(ms / 1000, timezone.utc).isoformat(timespec="milliseconds")


# Each device writes the fields of a reading, from its time in milliseconds and its value.
DEVICES = {
    "numbers as strings": lambda ms, value: {"timestamp": str(ms), "value": str(value)},
    "seconds": lambda ms, value: {"timestamp": ms / 1000, "value": value},
    "microseconds": lambda ms, value: {"timestamp": ms * 1000, "value": value},
    "nanoseconds": lambda ms, value: {"timestamp": ms * 10**6, "value": value},
    "ISO 8601": lambda ms, value: {"timestamp": iso(ms), "value": value},
    "extra fields": lambda ms, value: {"timestamp": ms, "value": value, "battery": {"volts": 3}},
    "one wrong time": lambda ms, value: {
        "timestamp": ms + 50 * YEAR_MS * (ms == START_MS + 100 * STEP_MS),
        "value": value,
    },
    "whole seconds": lambda ms, value: {"timestamp": ms // 1000, "value": value},
    "4711": lambda ms, value: {"timestamp": ms, "value": value, "stream": 4711},
    '\'; DROP TABLE "ü" --': lambda ms, value: {"timestamp": ms, "value": value},
}
OTHERS = ["good", "bare number", "gaps", "shuffled", "second topic"]


def sensor(name):
    signal = next(pieces := regimes(7))
    if name == "gaps":
        signal[50::97] = float("nan")
    return Sensor(name, [signal, next(pieces), next(pieces)], SMALL)


def send_devices(rig, sensors):
    for name, fields in DEVICES.items():
        for index, (value,) in enumerate(sensors[name].take(LENGTH).tolist()):
            reading = {"stream": name} | fields(START_MS + STEP_MS * index, value)
            rig.send_bytes(json.dumps(reading).encode(), name.encode())
    for index, (value,) in enumerate(sensors["bare number"].take(LENGTH).tolist()):
        time = START_MS + STEP_MS * index
        rig.send_bytes(str(value).encode(), b"bare number", timestamp_ms=time)
    for number in range(LENGTH // 100):
        text = json.dumps(sensors["gaps"].reading(100))
        rig.send_bytes((text.replace("NaN", "null") if number % 2 else text).encode(), b"gaps")
    blocks = [sensors["shuffled"].reading(10) for _ in range(LENGTH // 10)]
    rig.send(*(blocks[position ^ 1] for position in range(len(blocks))))
    elsewhere = sensors["second topic"]
    rig.send(elsewhere.reading(LENGTH), elsewhere.end(), topic=rig.inputs[1])
    yesterday = {
        "timestamp": START_MS - DAY_MS,
        "interval_ms": STEP_MS,
        "values": [50] * BEFORE_GAP,
    }
    rig.send({"stream": "long gap"} | yesterday, sensors["long gap"].reading(LENGTH))


def send_good_and_bad(rig, good):
    """Return the topic, partition and offset of each bad record."""
    places = {}
    rig.send(good.reading(100), good.reading(100))
    for name, (value, _) in BAD.items():
        places[name] = rig.send_bytes(value, b"good")
        rig.send(newest := good.reading(100))
    places["duplicate"] = rig.send_bytes(json.dumps(newest).encode(), b"good")
    places["huge"] = rig.send_bytes(HUGE, b"good")
    places["no id"] = rig.send_bytes(b'{"value": 1}', None)
    rig.send_bytes(None, b"good")
    rig.send({"stream": "wrong clock", "timestamp": START_MS + 50 * YEAR_MS, "value": 0})
    rig.send(good.reading(LENGTH - good.sent))
    records = {name: future.get(60) for name, future in places.items()}
    return {name: (sent.topic, sent.partition, sent.offset) for name, sent in records.items()}


@pytest.fixture(scope="module")
def run(broker, session_cluster, tmp_path_factory):
    overrides = [
        {"match": "shuffled", "lateness_ms": 200},
        {"match": "long gap", "max_gap_ms": 60_000},
        {"match": "goes idle", "warmup": 2000, "expire_after_ms": 500},
    ]
    folder = tmp_path_factory.mktemp("dirty")
    with Rig(broker, session_cluster, folder, detector=SMALL, overrides=overrides) as rig:
        rig.add_input()
        rig.tables["input"] = {"topic_pattern": f"{rig.readings}.*", "group_id": rig.name}
        rig.tables["output"] |= {"profiles": rig.profiles, "delivery": "at-least-once"}
        sensors = {name: sensor(name) for name in [*DEVICES, *OTHERS, "long gap"]}
        sensors["goes idle"] = Sensor("goes idle", regimes(7), SMALL | {"warmup": 2000})
        places = send_good_and_bad(rig, sensors["good"])
        send_devices(rig, sensors)
        rig.send(sensors["goes idle"].reading(LENGTH))
        sensors["goes idle"].end()
        rig.send(*(each.end() for each in sensors.values() if not each.ended))
        rig.submit()
        rig.settle()
        yield SimpleNamespace(
            rig=rig,
            sensors=sensors,
            places=places,
            events=by_stream(rig.read(rig.changes)),
            letters=rig.read(rig.letters),
        )


def letter_for(run, name):
    (letter,) = [
        letter
        for letter in run.letters
        if (letter["topic"], letter["partition"], letter["offset"]) == run.places[name]
    ]
    return letter


@pytest.mark.parametrize("name", BAD)
def test_a_bad_record_becomes_a_dead_letter_with_its_reason_and_bytes(run, name):
    value, reason = BAD[name]
    letter = letter_for(run, name)

    assert letter["reason"] == reason
    assert base64.b64decode(letter["value_base64"]) == value
    assert base64.b64decode(letter["key_base64"]) == b"good"


def test_a_duplicate_and_a_reading_with_no_id_are_set_aside(run):
    assert letter_for(run, "duplicate")["reason"] == "duplicate"
    assert letter_for(run, "no id")["reason"] == "missing_field"


def test_the_dead_letter_of_a_huge_record_is_cut_to_fit(run):
    letter = letter_for(run, "huge")

    assert letter["truncated"]
    assert base64.b64decode(letter["value_base64"]) == HUGE[:MAX_KEPT_VALUE]


def test_nothing_else_is_rejected_and_the_job_never_restarts(run):
    assert len(run.letters) == len(run.places)
    assert run.rig.job.failures() == []


@pytest.mark.parametrize("name", [name for name in (*DEVICES, *OTHERS) if name != "whole seconds"])
def test_each_device_gets_the_librarys_events(run, name):
    assert run.sensors[name].expected
    assert run.events[name] == run.sensors[name].expected


def test_samples_that_share_a_coarse_timestamp_are_all_taken(run):
    expected = run.sensors["whole seconds"].expected

    assert run.events["whole seconds"] == [
        event | {"timestamp": event["timestamp"] // 1000 * 1000} for event in expected
    ]


def test_after_a_long_gap_the_detector_starts_afresh_and_the_index_goes_on(run):
    counted = ("index", "detected_index", "segment_start")

    assert run.events["long gap"] == [
        # State 0 is the constant before the gap.
        event | {name: event[name] + BEFORE_GAP for name in counted} | {"state_before": 1}
        for event in run.sensors["long gap"].expected
    ]


def idle_events(rig):
    return wait_until(lambda: rig.events().get("goes idle"), "the idle stream to expire")


def test_an_idle_stream_expires_and_gives_up_the_changes_of_its_warm_up(run):
    assert idle_events(run.rig) == run.sensors["goes idle"].expected


def test_at_least_once_uses_no_transactions(run):
    idle_events(run.rig)

    # A transaction's marker would take up an offset.
    assert run.rig.written() == len(run.rig.read(run.rig.changes))


def test_profiles_explain_events(run):
    ids = {event["id"] for event in run.rig.read(run.rig.changes)}
    profiles = run.rig.read(run.rig.profiles)
    explaining = [profile for profile in profiles if profile["event_id"]]

    assert explaining
    assert {profile["event_id"] for profile in explaining} <= ids
    assert all(0 < len(profile["scores"]) <= 200 for profile in profiles)


def test_prometheus_shows_what_the_job_did(run):
    idle_events(run.rig)
    expected = Counter(f"rejects:{letter['reason']}" for letter in run.letters)
    expected.update(
        samples=LENGTH * len(run.sensors) + BEFORE_GAP + 1,
        events=sum(len(each.expected) for each in run.sensors.values()),
        tombstones=1,
        late_samples=1,
        streams_warming_up=1,  # The one with the wrong clock.
        live_streams=1,
    )

    def scrape():
        totals = Counter()
        sample = r"^flink_taskmanager_job_task_operator_segstream_(\w+)\{(.*)\} (\S+)$"
        for name, labels, value in re.findall(sample, run.rig.cluster.scrape_metrics(), re.M):
            reason = re.search(r'reason="(\w+)"', labels)
            key = f"rejects:{reason[1]}" if reason else name
            if run.rig.job.id in labels and key not in ("state_loads", "ms_since_newest_reading"):
                totals[key] += int(float(value))
        return +totals

    # Workers hand over their metrics with each bundle, so the page may trail the topics.
    with suppress(LocalError):
        wait_until(lambda: scrape() == expected, "the metrics", timeout=60)
    assert scrape() == expected
