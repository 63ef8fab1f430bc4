import json
import struct
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from segstream.core import segment
from segstream.job.settings import load_settings
from segstream.operators.records import Record
from segstream.tools.cli.flags import DetectorFlags, JobFlags
from segstream.tools.cli.job_file import save_input
from segstream.tools.inference.proposals import Proposals
from segstream.tools.inspection.diagnosis import diagnose
from segstream.tools.inspection.outcome import dry_run
from tests.registry import StandInRegistry, avro_serializer, protobuf_serializer
from tests.tools.inspection.layouts import (
    HUM,
    LAYOUTS,
    TEMP,
    both,
    iso,
    ms,
    records,
    seconds,
    telegraf,
)


def diagnosed(found, flags=None, **fields):
    flags = (flags or {}) | {f"fields.{name}": value for name, value in fields.items()}
    job = load_settings(flags=flags, environ={})
    return diagnose(found, job, job.encoding())


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_saved_proposal_reads_the_layout_and_finds_its_change(name, tmp_path):
    found, wanted = LAYOUTS[name]
    proposal = diagnosed(found).proposal
    path = tmp_path / "job.toml"
    job = proposal.settings if proposal else load_settings(environ={})
    sampling = proposal.sampling if proposal else Proposals()
    save_input(path, JobFlags(None, {}), job, DetectorFlags(), sampling)

    job = load_settings(path, environ={})
    again = diagnose(found, job, job.encoding())
    streams = {stream.name: stream for stream in again.outcome.streams}
    assert {name: stream.channels for name, stream in streams.items()} == wanted
    assert {(s.n_samples, s.interval_ms) for s in streams.values()} == {(600, 60_000)}
    assert (again.faults, again.proposal) == ([], None)
    changes = [[point.index for point in segment(streams[name].block.samples)] for name in wanted]
    assert changes == [[300]] + [[]] * (len(wanted) - 1)
    if found[0].value.startswith((b"{", b"[")):
        assert streams[next(iter(wanted))].block.times[300] // 10**6 == seconds(300)


def wide(i):
    return {"stream": "s", "timestamp": ms(i), "Temp": TEMP[i], "hum": HUM[i], "n": i % 64}


@pytest.mark.parametrize(
    ("found", "fields", "fault", "changes"),
    [
        (
            records(both(lambda i, x, v: {"probe": x, "timestamp": ms(i), "value": v})),
            {},
            "2 sensors are merged in one stream; they differ in 'probe'",
            {"stream": "probe"},
        ),
        (
            records(both(lambda i, x, v: telegraf(i, "disk", {"host": "h", "path": x}, used=v))),
            {"stream": "tags.host", "value": "fields.used"},
            "they differ in 'tags.path'",
            {"stream": ("name", "tags")},
        ),
        (
            records(lambda i: {"when": iso(i), "value": TEMP[i]}),
            {},
            "The time in 'when' is ignored",
            {"timestamp": "when"},
        ),
        (
            records(lambda i: {"ts": ms(i), "value": TEMP[i]}),
            {"timestamp": "time"},
            "No message has 'time'",
            {"timestamp": "ts"},
        ),
        (
            records(lambda i: {"Id": "a", "value": TEMP[i]}, None, n=3),
            {"stream": "id"},
            "No message has 'id'",
            {"stream": "Id"},
        ),
        (
            records(wide),
            {"channels": ["temp", "hum"]},
            "No message has 'temp'",
            {"channels": ("Temp", "hum")},
        ),
        (
            records(wide),
            {"channels": ["Temp", "hum", "n"]},
            "'n' is a counter",
            {"channels": ("Temp", "hum")},
        ),
        (
            records(lambda i: {"value": {"t": TEMP[i], "litres": sum(HUM[:i])}}),
            {},
            "'value.litres' is a counter",
            {"value": "value.t"},
        ),
        (
            records(lambda i: {"w": seconds(i), "timestamp": ms(i), "t": TEMP[i]}),
            {"value": "w"},
            "'w' is a time",
            {"value": "t"},
        ),
        (
            records(lambda i: {"value": {"t": TEMP[i]} if i % 2 else {"h": HUM[i]}}),
            {},
            "do not all have the same channels",
            {"each": True},
        ),
        (
            records(lambda i: {"device": "a", "t": TEMP[i], "h": HUM[i]} if i % 9 else b"?", None),
            {"value": "h"},
            "named by 'device'",
            {"stream": "device"},
        ),
        (
            records(lambda i: {"value": -127 if i % 41 == 9 else TEMP[i]}),
            {},
            "lies -127",
            {"missing": (-127,)},
        ),
    ],
)
def test_settings_that_misread_are_mended_and_no_more(found, fields, fault, changes):
    diagnosis = diagnosed(found, **fields)
    assert fault in diagnosis.faults[0]
    assert diagnosis.proposal.changes == {f"fields.{name}": v for name, v in changes.items()}
    assert set(diagnosis.proposal.outcome.set_aside) <= {"invalid_json"}


@pytest.mark.parametrize(
    ("found", "fields"),
    [
        (records(wide), {"value": "hum"}),
        (
            records(lambda i: {"total": i * i, "t": TEMP[i]}),
            {"value": "total", "flags": {"detector.measure": "counter"}},
        ),
        (records(lambda i: {"phase": "ABC"[i // 40 % 3], "value": TEMP[i]}), {}),
        (records(lambda i: {"gateway_id": f"g{i * i % 7}", "value": TEMP[i]}), {}),
        (records(lambda i: {"x": "hot" if HUM[i] > 48 else "ok", "value": HUM[i]}), {}),
        (records(lambda i: {"value": TEMP[i], "installed": iso(-5000)}), {}),
        (records(lambda i: {"values": [{"timestamp": ms(i), "value": TEMP[i]}]}), {}),
        (records(lambda i: {"m": [{"v": TEMP[i]}, {"v": HUM[i]}]}), {"value": "m.0.v"}),
        (records(lambda i: {"value": -127 if i == 9 else 40 * (HUM[i] - 48)}), {}),
        (records(lambda i: {"timestamp": "noon", "value": TEMP[i]}), {"timestamp": "none"}),
        (records(lambda i: str(TEMP[i]).encode()), {}),
    ],
)
def test_settings_that_work_are_left_alone(found, fields):
    diagnosis = diagnosed(found, **fields)
    assert (diagnosis.faults, diagnosis.proposal, diagnosis.outcome.n_samples) == ([], None, 600)


@pytest.mark.parametrize("n_readings", [3, 12])
def test_a_fleet_of_slow_sensors_is_told_apart_from_a_few_readings_each(n_readings):
    random = np.random.default_rng(3)

    def minute(i):
        return tuple(
            {
                "src": f"u{unit:04}",
                "floor": f"f{unit % 9}",
                "link": random.choice(["wifi", "lte"]),
                "t": seconds(i) + unit % 60,
                "c": round(15 + unit % 11 + random.normal(0, 0.2), 2),
                "n": 17 * unit + i,
            }
            for unit in range(1500)
        )

    proposal = diagnosed(records(minute, None, n_readings, partitions=7)).proposal
    assert proposal.changes == {
        "fields.stream": "src",
        "fields.timestamp": "t",
        "fields.value": "c",
    }
    assert len(proposal.outcome.streams) == 1500
    assert {stream.interval_ms for stream in proposal.outcome.streams} == {60_000}


def test_a_fleet_is_found_beyond_the_newest_records(monkeypatch):
    monkeypatch.setattr("segstream.tools.inspection.diagnosis._ENOUGH_RECORDS", 150)
    found = records(lambda i: tuple({"src": f"u{n}", "value": HUM[n]} for n in range(200)), None, 9)
    assert diagnosed(found).proposal.changes == {"fields.stream": "src"}


def test_sensors_that_have_sent_once_are_named_by_a_field_like_host():
    found = records(lambda i: {"host": f"h{i}", "value": HUM[i]}, None)
    assert diagnosed(found).proposal.changes == {"fields.stream": "host"}


def test_sensors_with_no_pace_are_told_apart_by_their_values():
    random = np.random.default_rng(5)
    units = random.integers(40, size=3000).tolist()

    def event(i):
        flag, value = random.choice(["x", "y"]), units[i] % 9 + random.normal(0, 0.1)
        return {"flag": flag, "who": f"u{units[i]}", "value": value}

    assert diagnosed(records(event, None, 3000)).proposal.changes == {"fields.stream": "who"}


def test_each_kind_of_device_on_a_mixed_topic_keeps_what_it_measures():
    def minute(i):
        return {"temp": TEMP[i], "child_lock": i < 9}, {"contact": HUM[i] > 48, "battery": 90}

    found = records(minute, lambda number: [b"room", b"door"][number % 2])
    outcome = diagnosed(found).proposal.outcome
    assert [stream.name for stream in outcome.streams] == [
        "door/battery",
        "door/contact",
        "room/temp",
    ]


def test_the_keys_of_a_compacted_topic_are_not_taken_for_those_of_messages():
    found = records(lambda i: {"site_id": f"s{i * i % 11}", "value": HUM[i]}, lambda n: b"%d" % n)
    diagnosis = diagnosed(found)
    assert (diagnosis.proposal, "compacted" in diagnosis.hints[0]) == (None, True)


@pytest.mark.parametrize(("zone", "hint"), [("Asia/Kolkata", "5.5 h ahead"), ("UTC", None)])
def test_local_times_get_a_hint_and_utc_does_not(zone, hint):
    found = records(lambda i: {"Time": iso(i, ZoneInfo(zone), ""), "Power": TEMP[i]})
    hints = diagnosed(found).hints
    assert [hint in text and "fields.timezone" in text for text in hints] == [True] * bool(hint)
    assert diagnosed(found, timezone="Asia/Kolkata").hints == []


def test_the_lateness_that_is_advised_lets_the_late_readings_in():
    found = records(lambda i: {"timestamp": ms(i ^ 1), "value": TEMP[i ^ 1]})
    (hint,) = diagnosed(found).hints
    assert "streams.lateness_ms=60000 " in hint
    assert not diagnosed(found, {"streams.lateness_ms": 60_000}).outcome.set_aside


@pytest.mark.parametrize(
    ("serializer", "name"), [(avro_serializer, "avro"), (protobuf_serializer, "protobuf")]
)
def test_framed_records_ask_for_a_registry_and_take_their_format_from_it(serializer, name):
    with StandInRegistry() as registry:
        serialize = serializer(registry)
        found = records(lambda i: serialize({"stream": "a", "timestamp": ms(i), "value": TEMP[i]}))
        without, given = diagnosed(found), diagnosed(found, {"registry.url": registry.url})
    assert (without.proposal, "--set registry.url=" in without.faults[0]) == (None, True)
    assert given.proposal.changes == {"input.format": name}
    assert given.proposal.outcome.n_samples == 600


def test_floats_that_are_read_as_ints_are_seen_to_be_floats():
    found = records(lambda i: struct.pack(">f", TEMP[i]))
    assert diagnosed(found, {"input.format": "int"}).proposal.changes == {"input.format": "float"}


@pytest.mark.parametrize(
    ("found", "fault"),
    [
        (records(lambda i: b"<reading>%d</reading>" % i), "XML"),
        (records(lambda i: {"note": f"word {i % 5}"}), "No field of the messages holds"),
        (records(lambda i: {"value": TEMP[i]}, None), "nothing else names a sensor"),
    ],
)
def test_what_no_setting_reads_is_named_and_gets_no_proposal(found, fault):
    diagnosis = diagnosed(found)
    assert (diagnosis.proposal, fault in " ".join(diagnosis.faults)) == (None, True)


NAMES = st.sampled_from(["stream", "value", "values", "timestamp", "name", "tags", "a.b", "", "n"])
LEAVES = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(),
    st.text(max_size=3),
    st.sampled_from([ms(0), iso(1), 10**400, "{", '{"value": 1}', [2025, 1, 1]]),
)
MESSAGES = st.recursive(
    LEAVES, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner), max_leaves=9
)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.lists(MESSAGES.map(lambda m: json.dumps(m).encode()) | st.binary(max_size=9), max_size=5),
    st.sampled_from([None, b"k", b"{}"]),
)
@example([b"null", b'{"stream": 0}'], b"{}")
@example([b'{"": "a", "n": 1}', b'{"": "b", "n": 9}'], None)
@example([b'{"values": [1, 2], "interval_ms": 1%s}' % (b"0" * 400)], b"k")
def test_any_records_give_a_diagnosis_whose_proposal_is_as_shown(values, key):
    found = [Record(value, key, ms(i), "t", 0, i) for i, value in enumerate(values * 8)]
    if proposal := diagnosed(found).proposal:
        job = proposal.settings
        outcome = dry_run(found, job.fields, job.encoding(), job.rules)
        assert outcome.n_samples == proposal.outcome.n_samples > 0
