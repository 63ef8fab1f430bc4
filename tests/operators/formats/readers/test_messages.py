import base64
import json
import math

import pytest

from segstream.operators.formats import limits
from segstream.operators.formats.decoder import Decoder
from segstream.operators.records import Singles
from segstream.operators.settings import Fields
from tests.operators.formats.driving import KAFKA_MS, SECONDS, TIME, decode, records_of


def test_a_path_is_sought_in_the_element_and_then_in_its_message():
    rows = [{"value": 1}, {"value": 2, "stream": "b", "timestamp": SECONDS + 1}]
    readings = decode({"stream": "a", "timestamp": SECONDS, "rows": rows}, readings="rows").readings
    assert {name: own[0].time for name, own in readings.items()} == {"a": TIME, "b": TIME + 10**6}


def test_lists_may_lie_in_lists():
    message = {"site": "n", "units": [{"id": u, "data": [{"value": u}] * 2} for u in (1, 2)]}
    decoded = decode(message, readings="units.*.data", stream=("site", "id"))
    assert decoded.values == {"n/1": [1, 1], "n/2": [2, 2]}


def test_each_reading_carries_only_its_own_element_and_a_bad_one_spares_the_others():
    elements = [{"value": 1}, {"value": "warm"}, {"value": 3}]
    decoded = decode(elements)
    (letter,) = decoded.letters
    assert json.loads(base64.b64decode(letter.value_base64)) == elements[1]
    assert (letter.stream, letter.topic, letter.partition, letter.offset) == ("k", "readings", 3, 0)
    assert [json.loads(record.value) for record in decoded.records["k"]] == elements[::2]
    assert {(r.key, r.timestamp_ms, r.partition) for r in decoded.records["k"]} == {
        (b"k", KAFKA_MS, 3)
    }


def test_each_gives_singles_that_do_not_copy_a_large_message():
    message = {"timestamp": SECONDS, "value": {f"field_{n}": n for n in range(200)}}
    batches, _ = Decoder(Fields(each=True)).decode(records_of([message]))
    assert [(name, batch.readings) for name, batch in batches] == [
        (f"k/field_{n}", [Singles([TIME], [n])]) for n in range(200)
    ]
    assert max(len(batch.records) for _, batch in batches) < 100


def test_each_splits_a_block_and_ends_its_channels():
    message = {"timestamp": [1, 2], "values": [[1, 2], [3, 4]], "end": True}
    batches, _ = Decoder(Fields(each=True)).decode(records_of([message]))
    assert [(name, p.readings[0].values, p.readings[0].timing, p.end) for name, p in batches] == [
        ("k/0", [1, 3], [10**6, 2 * 10**6], True),
        ("k/1", [2, 4], [10**6, 2 * 10**6], True),
    ]


def test_with_each_an_absent_channel_is_no_sample():
    assert decode({"x": 1}, {"y": 2}, channels=("x", "y"), each=True).values == {
        "k/x": [1],
        "k/y": [2],
    }


def test_a_whole_message_can_be_the_sample_without_its_id_and_time():
    message = {"unit": 7, "when": SECONDS, "x": 1, "mode": "eco"}
    reading = decode(message, value=".", stream="unit", timestamp="when").only
    assert (reading.channels, reading.time) == (("x",), TIME)


@pytest.mark.parametrize("word", [b"Unknown", b'"unknown"', b"-999", b'{"value": "-999.0"}'])
def test_missing_takes_words_and_numbers(word):
    assert math.isnan(decode(word, missing=("unknown", -999)).only.values[0])


def test_large_channels_are_not_taken_for_times():
    assert decode({"timestamp": SECONDS, "value": [1.6e9, 3]}).only.channels == 2
    assert decode({"value": {"bytes": SECONDS, "io_time": 12}}).only.channels == (
        "bytes",
        "io_time",
    )
    assert (
        decode({"value": [SECONDS, 3]}, channels=("value.0", "value.1")).only.values[0] == SECONDS
    )


def test_paths_that_spell_out_an_envelope_do_not_also_look_inside_it():
    message = {"schema": {}, "payload": {"stream": "inner", "value": 1}}
    assert decode(message).values == {"inner": [1]}
    assert decode(message, value="payload.value").values == {"k": [1]}


def test_a_relative_senml_time_counts_from_kafkas():
    reading = decode([{"n": "temp", "t": -5, "v": 1}]).readings["k/temp"][0]
    assert reading.time == (KAFKA_MS - 5000) * 1000


def test_successive_elements_of_one_sensor_may_differ_in_their_ids_and_quality():
    timed = [{"id": f"event-{n}", "timestamp": SECONDS + n, "value": n} for n in range(2)]
    rated = [{"quality": "good", "value": "2"}, {"quality": "bad", "value": "3"}]
    assert decode(timed, rated).values == {"k": [0, 1, 2, 3]}


def test_a_time_in_a_sample_dates_it_unless_it_is_that_of_a_boot():
    assert decode({"value": {"measuredAt": SECONDS, "x": 1}}).only.time == TIME
    booted = decode({"value": {"boot_time": SECONDS, "x": 1}}).only
    assert (booted.channels, booted.own_time) == (("x",), False)


TWO = [{"name": "a", "value": 1}, {"name": "b", "value": 2}]


@pytest.mark.parametrize(
    ("message", "settings", "advice"),
    [
        ({"m": TWO}, {}, 'set fields.readings = "m"'),
        ({"m": TWO[:1]}, {"values": "m"}, 'set fields.readings = "m"'),
        ({"m": [{"alias": 1, "value": 1}]}, {"values": "m"}, "name 'alias' in fields.stream"),
        ({"values": [{"of": "a", "v": 1}, {"of": "b", "v": 2}]}, {}, "name 'of' in fields.stream"),
        ({"id": 1, "m": TWO}, {"readings": "m", "stream": "id"}, "differ in 'name'"),
        ([{"id": 1, "value": 1}, {"id": 2, "value": 1}], {}, "differ in 'id'"),
        ([{"of": "a", "value": 1}, {"of": "b", "value": 1}], {}, "differ in 'of'"),
        ({"ts": SECONDS, "data": {"c": 1}}, {}, "fields.channels, such as to 'data.c'"),
        ({"unit": "a", "value": 1}, {"key": None}, "fields.stream, such as to 'unit'"),
        ({"site": "n", "value": 1}, {"stream": ("site", "tag")}, "has no 'tag'"),
        ({"value": "B9A="}, {}, "fields.decimal_scale"),
        ({"value": {"c": "B9A="}}, {}, "fields.decimal_scale"),
        ({"value": "n/a"}, {}, "fields.missing"),
    ],
)
def test_where_the_settings_cannot_be_right_the_letter_says_what_to_set(message, settings, advice):
    (letter,) = decode(message, **settings).letters
    assert advice in letter.detail


@pytest.mark.parametrize(
    ("message", "settings", "most_readings"),
    [
        ([{"value": 1}] * (limits.MAX_READINGS + 1), {}, 0),
        (b"a x=1\n" * (limits.MAX_READINGS + 1), {"format": "line-protocol"}, 0),
        ([{"stream": "a", "value": 1}] * 100, {"key": b"k" * 10**6}, 16),
        ([{"value": [0] * 250}] * 500, {"each": True}, limits.MAX_READINGS),
        ({"s": "[" * 200}, {"value": "s.0"}, 0),
        ({"value": {"x" * 255: 1}}, {"each": True}, 0),
        ({"a": "x" * 200, "b": "x" * 200, "value": 1}, {"stream": ("a", "b")}, 0),
    ],
    ids=["elements", "lines", "key", "each", "nesting in a string", "channel's id", "joined id"],
)
def test_the_limits_bound_what_one_message_can_become(message, settings, most_readings):
    decoded = decode(message, **settings)
    assert [letter.reason for letter in decoded.letters] == ["limit"]
    assert sum(map(len, decoded.readings.values())) == most_readings


def test_a_message_of_bad_elements_gives_a_bounded_number_of_letters():
    reasons = [letter.reason for letter in decode([{}] * 5000).letters]
    assert reasons == ["missing_field"] * limits.MAX_LETTERS + ["limit"]


def test_elements_do_not_each_get_a_copy_of_their_messages_block():
    decoded = decode({"values": [1] * 1000, "value": [1, 2], "m": [{}] * 5}, readings="m")
    assert (decoded.readings, len(decoded.letters)) == ({}, 5)


def collectd(values, dsnames):
    return [{"values": values, "dsnames": dsnames, "time": SECONDS, "interval": 60.0, "host": "h"}]


def test_collectds_values_are_one_sample_of_the_channels_that_it_names():
    load = collectd([2.05, 4.92, 8], ["shortterm", "midterm", "longterm"])
    reading = decode(load, timestamp="time").only
    assert (reading.channels, reading.values) == (tuple(load[0]["dsnames"]), [2.05, 4.92, 8])
    assert (reading.n_samples, reading.time) == (1, TIME)
    assert decode(load, stream="host", each=True).values == {
        "h/shortterm": [2.05],
        "h/midterm": [4.92],
        "h/longterm": [8],
    }
    assert decode({"m": load[0]}, values="m.values").only.n_samples == 1
    # Without names, such a pair would be a time and a number.
    assert decode(collectd([SECONDS, 3], ["rx", "tx"])).only.values == [SECONDS, 3]


@pytest.mark.parametrize("each", [False, True])
def test_collectds_lone_value_is_a_plain_sample(each):
    decoded = decode(collectd([7], ["value"]), each=each)
    assert (decoded.values, decoded.only.channels) == ({"k": [7]}, 1)


@pytest.mark.parametrize("dsnames", [["value"], ["a", "a"], ["a", "b", "c"]])
def test_collectds_values_are_set_aside_if_the_names_do_not_fit(dsnames):
    assert [letter.reason for letter in decode(collectd([1, 2], dsnames)).letters] == ["channels"]


def point(format, **fields):
    if format == "json":
        return {"name": "system", "tags": {"host": "h"}, "fields": fields, "timestamp": SECONDS}
    text = ",".join(f"{name}={json.dumps(value)}" for name, value in fields.items())
    return f"system,host=h {text} {SECONDS}".encode()


@pytest.mark.parametrize(
    ("format", "settings"),
    [
        ("line-protocol", {}),
        ("line-protocol", {"each": True}),
        ("line-protocol", {"value": "load"}),
        ("line-protocol", {"channels": ("load",)}),
        ("json", {"stream": ("name", "tags"), "value": "fields", "each": True}),
        ("json", {"value": "fields.load"}),
        ("json", {"channels": ("fields.load",)}),
    ],
)
def test_a_point_of_text_alone_is_skipped_and_its_fields_are_named_once(format, settings, caplog):
    texts = [point(format, uptime_format=f"{n} days, 2:0", last="[ok]") for n in range(3)]
    decoded = decode(*texts, point(format, load=0.5), format=format, **settings)
    assert decoded.only.values == [0.5]
    assert [message.split()[2] for message in caplog.messages] == ["'uptime_format'", "'last'"]


@pytest.mark.parametrize(
    ("format", "text", "settings"),
    [
        ("line-protocol", "1.5", {}),
        ("line-protocol", "1.5", {"channels": ("load",)}),
        ("line-protocol", "warm", {"value": "x"}),
        ("line-protocol", "warm", {"channels": ("x", "load")}),
        ("json", "1.5", {"value": "fields.load"}),
        ("json", "warm", {"value": "fields.x"}),
        ("json", "warm", {"channels": ("fields.x",)}),
    ],
)
def test_text_that_may_be_meant_as_a_sample_is_still_set_aside(format, text, settings):
    assert len(decode(point(format, x=text, y="text"), format=format, **settings).letters) == 1


@pytest.mark.parametrize(
    ("message", "settings", "offer"),
    [
        ({"unit": "C", "value": "20.5", "rssi": "-71", "seq": 3, "id": 7}, {}, "'id' or 'unit'"),
        ({"state": "on", "room": "lab", "entity_id": "fan"}, {}, "'entity_id' or 'room'"),
        ({"mode": "off", "deviceId": "0042"}, {"value": "mode"}, "'deviceId'"),
    ],
)
def test_a_letter_for_no_id_offers_ids_first_and_never_the_measurement(message, settings, offer):
    (letter,) = decode(message, key=None, **settings).letters
    assert letter.detail.endswith(f"such as to {offer}")
