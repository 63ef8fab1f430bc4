"""Proposals and hints for settings that are nearly right, and for data that misleads."""

import re
from datetime import timedelta, timezone

import numpy as np
import pytest
from msgspec import structs

from segstream.core import segment
from segstream.tools.inspection.diagnosis import diagnose
from tests.tools.inspection.layouts import HUM, TEMP, N, iso, ms, records, seconds, telegraf
from tests.tools.inspection.test_diagnosis import diagnosed

LINES = {"input.format": "line-protocol"}
FANS = records(
    lambda i: b"chip temp_input=%r,fan=%di %d" % (TEMP[i], 25 * HUM[i], ms(i) * 10**6), None
)


def assert_settled(found, proposal):
    again = diagnose(found, proposal.settings, proposal.encoding)
    assert (again.faults, again.proposal) == ([], None)


@pytest.mark.parametrize("typed", [["temp_inptu", "fan"], ["fields.temp_inptu", "fna"]])
def test_a_mistyped_channel_is_mended_or_listed_as_left_out(typed):
    proposal = diagnosed(FANS, LINES, channels=typed).proposal
    if typed[1] == "fan":
        assert proposal.changes == {"fields.channels": ("temp_input", "fan")}
    else:
        assert proposal.settings.fields.value == "temp_input"
        assert list(proposal.left_out) == ["fan"]


def host(i):
    return [
        ("system", {"load1": HUM[i] / 20, "n_cpus": 4}),
        ("system", {"uptime": 1000 + 60 * i}),
        ("mem", {"used_percent": TEMP[i], "total": 8_000_000}),
        ("net", {"bytes_recv": 10_000 * i + i * i % 97, "bytes_sent": 900 * i + i * i % 89}),
    ]


def as_lines(i):
    points = [(name, ",".join(f"{k}={v}" for k, v in own.items())) for name, own in host(i)]
    return "\n".join(f"{name},host=h {own} {ms(i) * 10**6}" for name, own in points).encode()


@pytest.mark.parametrize(
    "layout",
    [
        as_lines,
        lambda i: tuple(telegraf(i, name, {"host": "h"}, **own) for name, own in host(i)),
        lambda i: tuple({"device": name, "timestamp": ms(i)} | own for name, own in host(i)),
    ],
)
def test_readings_of_counters_alone_are_not_set_aside_for_ever(layout):
    diagnosis = diagnosed(found := records(layout, None))
    proposal = diagnosis.proposal
    assert (proposal.outcome.set_aside, proposal.settings.fields.each) == ({}, True)
    read = {stream.name.rpartition("/")[2] for stream in proposal.outcome.streams}
    assert read >= {"load1", "used_percent"}
    assert "only count up" in diagnosis.hints[0]
    assert "bytes_recv" in diagnosis.hints[0]
    assert_settled(found, proposal)


def test_numbers_about_the_device_are_read_and_a_hint_says_how_to_leave_them_out():
    found = records(
        lambda i: {"battery": 97 - i // 250, "air_quality": HUM[i], "temperature": TEMP[i]}
    )

    def changes(diagnosis):
        (stream,) = (diagnosis.proposal or diagnosis).outcome.streams
        return [change.index for change in segment(stream.block.samples)]

    diagnosis = diagnosed(found)
    (hint,) = diagnosis.hints
    assert "describe the device, yet give events: 'battery'. " in hint
    assert changes(diagnosis) == [250, 300, 500]
    advised = diagnosed(found, channels=["air_quality", "temperature"])
    assert (advised.hints, changes(advised)) == ([], [300])


@pytest.mark.parametrize(("factor", "unit"), [(1, "us"), (10**6, "ms"), (1, "s")])
def test_a_wrong_unit_of_time_gives_way_to_auto(factor, unit):
    found = records(lambda i: {"timestamp": factor * ms(i), "value": TEMP[i]})
    diagnosis = diagnosed(found, timestamp_unit=unit)
    assert (diagnosis.proposal.changes, diagnosis.hints) == ({"fields.timestamp_unit": "auto"}, [])
    assert diagnosis.proposal.outcome.streams[0].block.times[0] == seconds(0) * 10**6
    untimed = diagnosed(found, timestamp_unit=unit, timestamp="none")
    assert (untimed.faults, untimed.proposal, untimed.outcome.absent) == ([], None, [])


@pytest.mark.parametrize("stamp", [ms, lambda i: 60_000 * i])
def test_a_unit_that_is_right_stays(stamp):
    found = records(lambda i: {"timestamp": stamp(i), "value": TEMP[i]})
    assert diagnosed(found, timestamp_unit="ms").faults == []


def test_a_lag_proves_a_zone_only_if_it_is_steady_and_some_zones_offset():
    def hint(found):
        return " ".join(diagnosed(found).hints)

    def lagging(minutes):
        zone = timezone(timedelta(minutes=-minutes))
        return records(lambda i: {"timestamp": iso(i, zone, ""), "value": TEMP[i]}, n=301)

    burst = [structs.replace(record, timestamp_ms=ms(300)) for record in lagging(0)]
    assert "If they are local times" in hint(burst)
    assert "If they are local times" in hint(lagging(75))
    assert "They are 5 h behind" in hint(lagging(300))


@pytest.mark.parametrize(
    ("spell", "cause"),
    [
        (lambda t: str(t).replace(".", ","), "text with a decimal comma"),
        ("{} °C".format, "text with a unit"),
    ],
)
def test_numbers_in_text_are_listed_with_the_cause(spell, cause):
    found = records(lambda i: {"timestamp": ms(i), "temp": spell(TEMP[i]), "hum": HUM[i]})
    proposal = diagnosed(found).proposal
    assert (proposal.changes, proposal.left_out) == ({"fields.value": "hum"}, {"temp": cause})
    alone = diagnosed(records(lambda i: {"temp": spell(TEMP[i])}))
    assert f"'temp' is {cause}" in alone.hints[0]


def opc_ua(i, value, good):
    status = {} if good else {"StatusCode": {"Symbol": "BadTimeout", "Code": 0x800A0000}}
    return {"NodeId": "n", "Value": {"Value": value, "SourceTimestamp": iso(i)} | status}


def kepware(i, value, good):
    return {"values": [{"id": "Ch1.Tag", "v": value, "q": good, "t": ms(i)}]}


def classic(i, value, good):
    return {"at": iso(i), "v": value, "quality": 192 if good else 24}


@pytest.mark.parametrize(
    ("layout", "flag"), [(opc_ua, "Value.StatusCode"), (kepware, "q"), (classic, "quality")]
)
def test_a_bad_quality_flag_is_named(layout, flag):
    def outage(code):
        return records(lambda i: layout(i, code(i) if i < 60 else TEMP[i], i >= 60))

    diagnosis = diagnosed(zeros := outage(lambda i: 0))
    (hint,) = diagnosis.hints
    assert hint.startswith(f"'{flag}")
    assert all(part in hint for part in ("60 here", "as they are", "0: add that to fields.missing"))
    assert set(diagnosis.proposal.left_out.values()) == {"a quality flag"}
    assert diagnosed(zeros, missing=[0]).hints == []
    assert "fields.missing" not in diagnosed(outage(HUM.__getitem__)).hints[0]


def test_a_list_of_channels_under_values_is_one_sample():
    found = records(lambda i: {"timestamp": ms(i), "values": [TEMP[i], HUM[i], 20 * HUM[-i]]})
    proposal = diagnosed(found).proposal
    assert proposal.changes == {"fields.value": "values"}
    assert proposal.outcome.streams[0].block.samples.shape == (N, 3)
    assert_settled(found, proposal)


def test_a_fleets_lists_of_channels_are_known_from_one_of_each_sensor():
    def minute(i):
        return tuple({"stream": f"s{n}", "values": [TEMP[n], HUM[i + n]]} for n in range(150))

    assert diagnosed(records(minute, n=3)).proposal.changes == {"fields.value": "values"}


def test_a_list_of_channels_is_not_proposed_away_when_streams_are_merged():
    def minute(i):
        lists = {"a": [TEMP[i], HUM[i]], "b": [HUM[i], TEMP[i], 0.5]}
        return tuple({"device": x, "timestamp": ms(i), "values": v} for x, v in lists.items())

    changes = diagnosed(records(minute), value="values").proposal.changes
    assert changes == {"fields.stream": "device"}


@pytest.mark.parametrize(
    "block",
    [
        lambda i: {"values": HUM[3 * i : 3 * i + 3]},
        lambda i: {"values": [30 * i, 30 * i + 10, 30 * i + 20]},
        lambda i: {"values": [TEMP[i], HUM[i], -HUM[i]], "interval_ms": 10},
    ],
)
def test_short_blocks_stay_blocks(block):
    diagnosis = diagnosed(records(lambda i: {"timestamp": ms(i)} | block(i), n=200))
    assert (diagnosis.faults, diagnosis.outcome.n_samples) == ([], 600)


def test_collectds_named_values_need_no_setting():
    def minute(i):
        return [{"values": [TEMP[i], HUM[i]], "dsnames": ["t", "h"], "time": seconds(i)}]

    proposal = diagnosed(records(minute)).proposal
    assert proposal.changes == {"fields.timestamp": "time"}
    assert [stream.channels for stream in proposal.outcome.streams] == [("t", "h")]


@pytest.mark.parametrize(
    "layout",
    [
        lambda i: as_lines(i) + b'\nsystem,host=h uptime_format="1 day, 2:%d"' % (i % 60),
        lambda i: tuple(
            telegraf(i, name, {"host": "h"}, **own)
            for name, own in [*host(i), ("system", {"uptime_format": f"1 day, 2:{i % 60}"})]
        ),
    ],
)
def test_points_of_text_alone_are_no_fault(layout):
    proposal = diagnosed(found := records(layout, None)).proposal
    assert (proposal.outcome.set_aside, len(proposal.outcome.streams)) == ({}, 7)
    assert_settled(found, proposal)


def test_plain_text_is_not_taken_for_a_binary_format():
    graphite = records(lambda i: b"servers.h1.temp %r %d" % (TEMP[i], ms(i) // 1000), None)

    said = " ".join(diagnosed(graphite).faults)
    assert "only JSON and line protocol" in said
    assert "Avro" not in said


@pytest.mark.parametrize(("date", "warns"), [("19/03/2024", True), ("19.03.2024", False)])
def test_dates_that_will_be_ambiguous_on_other_days_get_a_hint(date, warns):
    diagnosis = diagnosed(
        records(lambda i: {"timestamp": f"{date} {i // 60:02}:{i % 60:02}Z", "value": TEMP[i]})
    )
    assert diagnosis.outcome.set_aside == {}
    assert ["either number can be the day" in hint for hint in diagnosis.hints] == [True] * warns


KWH = np.random.default_rng(0).gamma(9, 0.1, N).cumsum().round(2).tolist()


def test_a_topic_of_registers_gets_the_setting_for_all_streams():
    found = records(lambda i: tuple({"stream": s, "value": KWH[i]} for s in "ab"))
    diagnosis = diagnosed(found)
    assert diagnosis.proposal.changes == {"detector.measure": "counter"}
    assert "--measure counter" in diagnosis.faults[0]
    assert_settled(found, diagnosis.proposal)


def test_an_angle_among_other_channels_gets_a_stream_of_its_own():
    found = records(lambda i: {"value": {"wind": 30 * (HUM[i] - 48) % 360, "temp": TEMP[i]}})
    proposal = diagnosed(found).proposal
    assert proposal.changes == {"fields.each": True}
    assert [each.table() for each in proposal.sampling.overrides] == [
        {"match": "dev/wind", "measure": "angle"}
    ]
    assert_settled(found, proposal)


def test_the_flags_in_the_hint_on_a_register_lead_to_its_override():
    found = records(
        lambda i: tuple({"stream": s, "kwh": KWH[i], "temp": TEMP[i], "seq": i} for s in "ab")
    )
    (hint,) = diagnosed(found).hints
    proposal = diagnosed(found, dict(re.findall(r"--set (\S+)=([\w,]+)", hint))).proposal
    assert [each.table() for each in proposal.sampling.overrides] == [
        {"match": "*/kwh", "measure": "counter"}
    ]
    assert_settled(found, proposal)
