import base64
import json
import math

import msgspec
import pytest

from segstream.core import MAX_CHANNELS
from segstream.operators.formats import batching, limits
from segstream.operators.formats.decoder import Decoder
from segstream.operators.records import Record, route_of
from segstream.operators.settings import Fields
from tests.operators.formats.driving import unrolled

KAFKA_MS = 1_600_000_000_000
TIME_US = 1_734_567_890_000_000


def record(message, key=None):
    value = message if isinstance(message, bytes) else json.dumps(message).encode()
    return Record(value, key, KAFKA_MS, "readings", 3, 42)


def decode(message, key=None, **fields):
    batches, undecodable = Decoder(Fields(**fields)).decode([record(message, key)])
    assert undecodable.letters == []
    ((stream, batch),) = batches
    return stream, unrolled(batch)[0]


@pytest.mark.parametrize(
    "stamp",
    [
        1734567890,
        1734567890.0,
        1734567890000,
        1734567890000000,
        1734567890000000000,
        "1734567890000",
        "1734567890.000",
        "2024-12-19T00:24:50Z",
        "2024-12-19 00:24:50",
        "2024-12-19T01:24:50+01:00",
        "2024-12-19T01:24:50.000000000+0100",
        "20241219T002450Z",
    ],
)
def test_every_spelling_of_a_time_is_the_same_time(stamp):
    _, reading = decode({"stream": "a", "timestamp": stamp, "value": 0.5})
    assert (reading.time, reading.own_time) == (TIME_US, True)


def test_fractions_of_a_second_are_exact():
    assert (
        decode({"stream": "a", "timestamp": 1734567890.123, "value": 1})[1].time % 10**6 == 123000
    )


def test_a_stated_unit_overrules_the_guess():
    message = {"stream": "a", "timestamp": 1734567890000, "value": 0.5}
    assert decode(message, timestamp_unit="us")[1].time == 1734567890000


@pytest.mark.parametrize(
    ("part", "values", "channels"),
    [
        ({"value": 3}, [3], 1),
        ({"value": " 0.5"}, [0.5], 1),
        ({"value": 1, "battery": {"level": [80]}}, [1], 1),
        ({"value": None}, [math.nan], 0),
        ({"value": math.nan}, [math.nan], 1),
        ({"value": "NaN"}, [math.nan], 1),
        ({"value": True}, [1], 1),
        ({"value": "OFF"}, [0], 1),
        ({"value": {"scale": 2, "value": "+DA="}}, [-20], 1),
        ({"value": '{"x": 1}'}, [1], ("x",)),
        ({"value": {"a": {"x": 1}, "ok": False, "mode": "eco"}}, [1, 0], ("a.x", "ok")),
        ({"values": {"x": 1, "y": 2}}, [1, 2], ("x", "y")),
        ({"values": [{"x": 1}, {"y": 2}]}, [1, math.nan, math.nan, 2], ("x", "y")),
        ({"value": [1, 2]}, [1, 2], 2),
        ({"value": {"x": 1, "y": None}}, [1, math.nan], ("x", "y")),
        ({"values": [1, None, "3"]}, [1, math.nan, 3], 1),
        ({"value": None, "values": [1, 2]}, [1, 2], 1),
        ({"values": [[1, 2], None]}, [1, 2, math.nan, math.nan], 2),
        ({"values": [{"x": 1, "y": 2}, {"y": 4, "x": 3}]}, [1, 2, 3, 4], ("x", "y")),
        ({"values": {"x": [1, 3], "y": [2, 4]}}, [1, 2, 3, 4], ("x", "y")),
    ],
)
def test_samples_are_read_as_devices_send_them(part, values, channels):
    _, reading = decode({"stream": "a"} | part)
    assert reading.values == pytest.approx(values, nan_ok=True)
    assert reading.channels == channels


@pytest.mark.parametrize(
    "value", [b"0.5", b'"0.5"', b"0.5\r\n", b"\xef\xbb\xbf0.5", b'{"value":0.5}']
)
def test_the_key_and_the_time_can_come_from_kafka(value):
    stream, reading = decode(value, key="pümp".encode())
    assert (stream, reading.values) == ("pümp", [0.5])
    assert (reading.time, reading.own_time) == (KAFKA_MS * 1000, False)


@pytest.mark.parametrize("name", [7, 7.0, "7"])
def test_a_numeric_id_is_the_same_stream_as_its_text(name):
    assert decode({"stream": name, "value": 1}, key=b"ignored")[0] == "7"


def test_fields_can_be_renamed_and_nested():
    message = {"device": {"id": "a"}, "meta.t": 1734567890, "data": {"raw": [1, 2], "dt": 0.5}}
    paths = {"stream": "device.id", "timestamp": "meta.t", "values": "data.raw"}
    stream, reading = decode(message, interval_ms="data.dt", **paths)
    assert (stream, reading.time, reading.values, reading.timing) == ("a", TIME_US, [1, 2], 500)


def test_channels_can_be_fields_of_the_message():
    _, reading = decode({"stream": "a", "x": 1, "g": {"z": 2}}, channels=("x", "y", "g.z"))
    assert reading.channels == ("x", "y", "g.z")
    assert reading.values == pytest.approx([1, math.nan, 2], nan_ok=True)


REJECTS = {
    "empty": [b"", b" \n"],
    "invalid_utf8": [b"\xff\xfe", b'{"stream":"\xc3"}', b'{"stream":"\\ud800","value":1}'],
    "invalid_json": [b"{", b"hello", b'{"stream":"a","value":1}}', b"9" * 5000],
    "missing_field": [b"1.5", {"value": 1}, {"stream": "", "value": 1}, {"stream": "a"}],
    "wrong_type": [
        *({"stream": "a", "value": v} for v in ("high", "", {}, [[1]], 10**400, "1_0")),
        *({"stream": "a", "values": v} for v in (3, [1, [2]], {"x": [1], "y": 1})),
        *({"stream": name, "value": 1} for name in (True, ["a"], {"id": 1})),
        {"stream": "a", "values": [1, 2], "interval_ms": "soon"},
    ],
    "invalid_timestamp": [
        *({"stream": "a", "value": 1, "timestamp": t} for t in ("noon", True, 1e40, math.nan, {})),
        {"stream": "a", "values": [1, 2], "timestamp": [1]},
        *({"stream": "a", "values": [1, 2], "interval_ms": i} for i in (-1, 1e30, math.nan)),
    ],
    "channels": [{"stream": "a", "values": v} for v in ([[1], [1, 2]], {"x": [1], "y": []})],
    "limit": [
        b"[" * 100_000,
        b" " * (limits.MAX_MESSAGE_BYTES + 1),
        {"stream": "a" * (limits.MAX_NAME_LENGTH + 1), "value": 1},
        {"stream": "a", "value": [0] * (MAX_CHANNELS + 1)},
        {"stream": "a", "value": {f"{n}" + "\0" * 250: 0 for n in range(MAX_CHANNELS)}},
        {"stream": "a", "values": [0] * (limits.MAX_BLOCK_SAMPLES + 1)},
        {"stream": "a", "values": [[0] * MAX_CHANNELS] + [None] * 100_000},
    ],
}


@pytest.mark.parametrize(
    ("reason", "message"),
    [
        pytest.param(reason, message, id=f"{reason}-{number}")
        for reason, messages in REJECTS.items()
        for number, message in enumerate(messages)
    ],
)
def test_a_bad_record_becomes_a_dead_letter_and_spares_its_neighbours(reason, message):
    good, bad = record({"stream": "a", "value": 1}), record(message)
    batches, undecodable = Decoder(Fields()).decode([good, bad, good])
    (letter,) = undecodable.letters
    assert (letter.reason, letter.topic, letter.partition, letter.offset) == (
        reason,
        "readings",
        3,
        42,
    )
    kept = base64.b64decode(letter.value_base64)
    assert bad.value.startswith(kept)
    assert letter.truncated == (kept != bad.value)
    assert len(msgspec.json.encode(letter)) < 1_000_000
    assert [len(unrolled(batch)) for _, batch in batches] == [2]


def test_brackets_in_text_are_not_nesting():
    assert decode({"stream": "a", "value": 1, "note": '\\"' + "[" * 500})[1].values == [1]


def test_a_tombstone_is_only_counted():
    batches, undecodable = Decoder(Fields()).decode([Record(None, b"a")])
    assert (batches, undecodable.letters, undecodable.tombstones) == ([], [], 1)


def test_batches_keep_each_streams_order_and_break_at_its_end():
    messages = [{"stream": "ab"[n % 2], "value": n, "end": n == 2} for n in range(6)]
    batches, _ = Decoder(Fields()).decode(map(record, messages))
    assert [(name, [r.values[0] for r in unrolled(b)], b.end) for name, b in batches] == [
        ("a", [0, 2], True),
        ("b", [1, 3, 5], False),
        ("a", [4], False),
    ]


def test_a_dense_block_is_not_held():
    sparse, dense = ({"stream": str(n), "values": [0] * n} for n in (100, 20_000))
    batches, _ = Decoder(Fields()).decode([record(sparse), record(dense)], hold=True)
    assert [stream for stream, _ in batches] == ["20000"]


def test_held_readings_go_on_in_order_and_within_their_memory(monkeypatch):
    monkeypatch.setattr(batching, "HELD_BYTES", 20_000)
    monkeypatch.setattr(batching, "FULL_BATCH_BYTES", 5000)
    names = ["busy" if n % 2 else f"s{n % 100}" for n in range(3000)]
    records = [record({"stream": s, "timestamp": n, "value": n}) for n, s in enumerate(names)]
    holder, batches = Decoder(Fields()), []
    for start in range(0, 3000, 30):
        batches += holder.decode(records[start : start + 30], hold=True)[0]
    rest = holder.decode([])[0]
    assert 10_000 < sum(len(batch.records) for _, batch in rest) <= 20_000
    assert len(batches) < 400
    for name in set(names):
        own = [batch for stream, batch in batches + rest if stream == name]
        places = [n for n in range(3000) if names[n] == name]
        assert [reading.values[0] for batch in own for reading in unrolled(batch)] == places
        assert [each for batch in own for each in batch.originals()] == [records[n] for n in places]


@pytest.mark.parametrize("message", [{"timestamp": 1734567890000, "value": 0.5}, {"values": [1]}])
@pytest.mark.parametrize("other", [{"key": b"j"}, {"key": None}, {"partition": 0}, {"topic": "t"}])
def test_a_batch_has_a_route_only_if_all_its_records_share_it(message, other):
    usual, end = record(message | {"stream": "a"}, b"k"), record({"stream": "a", "end": True}, b"k")
    odd, odd_end = (msgspec.structs.replace(each, **other) for each in (usual, end))

    def route(*records):
        ((_, batch),) = Decoder(Fields()).decode([usual] * 300 + [*records])[0]
        return batch.route

    assert route() == route(end) == route_of(usual.topic, usual.partition, usual.key) != 0
    assert route(odd, usual) == route(odd_end) == 0


def test_a_rejected_record_does_not_change_the_route():
    good, bad = record({"stream": "a", "value": 1}, b"k"), record({"stream": "a"}, b"other")
    assert Decoder(Fields()).decode([bad, good])[0][0][1].route == route_of(
        good.topic, good.partition, good.key
    )


def test_an_end_carries_the_time_of_its_record():
    ((_, batch),) = Decoder(Fields()).decode([record({"stream": "a", "end": True})])[0]
    assert (batch.end, batch.end_ms, batch.readings) == (True, KAFKA_MS, [])


@pytest.mark.parametrize(
    ("stream", "value", "name"),
    [("$topic", b"0.5", "boiler"), (("$topic", "n"), b'{"n": 2, "value": 0.5}', "boiler/2")],
)
def test_the_topic_can_name_the_stream(stream, value, name):
    decoder = Decoder(Fields(stream=stream))
    batches, undecodable = decoder.decode([Record(value, topic="boiler")] * 30)

    assert ([stream for stream, _ in batches], undecodable.letters) == ([name], [])
    assert decoder.absent_fields() == ()
