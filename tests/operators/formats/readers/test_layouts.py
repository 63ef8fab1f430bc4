"""Topics as common tools write them. A warm sensor steps up at sample 300; a damp one does not."""

import base64
import json
import struct
from datetime import datetime, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from google.protobuf import text_format
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet

from segstream.operators.settings import Encoding, Registry
from tests import registry as confluent
from tests.operators.formats.driving import SECONDS, decode, segment

NOISE = np.random.default_rng(4).normal(size=(2, 600))
WARM = np.round(18 + 0.3 * NOISE[0] + 6 * (np.arange(600) >= 300), 2).tolist()
DAMP = np.round(60 + 0.5 * NOISE[1], 2).tolist()
STEP = [(300, "level", "2025-04-14T13:00:00.000Z")]


def s(n):
    return SECONDS + 60 * n


def ms(n):
    return 1000 * s(n)


def at(n, zone=timezone.utc):
    return datetime.fromtimestamp(s(n), zone)


def iso(n):
    return at(n).isoformat()


def both(n):
    return [("warm", WARM[n]), ("damp", DAMP[n])]


def each(make, step=1):
    return [make(n) for n in range(0, 600, step)]


def tens(make):
    return each(lambda first: [make(n) for n in range(first, first + 10)], 10)


def decimal(number, scale, size):
    return base64.b64encode(round(number * 10**scale).to_bytes(size, "big", signed=True)).decode()


def telegraf(n, fields, **tags):
    return {"name": "air", "tags": {"host": "gw", **tags}, "fields": fields, "timestamp": s(n)}


def change(n, temp):
    return {"op": "c", "before": None, "after": {"tag": "warm", "at": s(n) * 10**6, "c": temp}}


def with_schema(row):
    column = {"field": "c", "name": "org.apache.kafka.connect.data.Decimal"}
    after = {"field": "after", "fields": [column | {"parameters": {"scale": "2"}}]}
    return {"schema": {"type": "struct", "fields": [after]}, "payload": row}


def opc_ua(n):
    writer = {"DataSetWriterId": 4, "Timestamp": iso(n), "Payload": {"Oven.T": {"Value": WARM[n]}}}
    return {"PublisherId": "plc", "Messages": [writer]}


ROW = {"stream": "after.tag", "timestamp": "after.at", "value": "after.c"}
PAIR = {"k/warm": STEP, "k/damp": []}
# The messages, the settings, and each stream's events.
LAYOUTS = {
    "array of readings": (tens(lambda n: {"timestamp": ms(n), "value": WARM[n]}), {}, {"k": STEP}),
    "objects in values": (
        [{"values": rows} for rows in tens(lambda n: {"timestamp": ms(n), "value": WARM[n]})],
        {},
        {"k": STEP},
    ),
    "points of a chart": (
        [{"values": rows} for rows in tens(lambda n: {"x": ms(n), "y": WARM[n]})],
        {},
        {"k": STEP},
    ),
    "pairs in values": (
        [{"values": rows} for rows in tens(lambda n: [s(n), str(WARM[n])])],
        {},
        {"k": STEP},
    ),
    "pairs with the time last": (tens(lambda n: [WARM[n], s(n)]), {}, {"k": STEP}),
    "prometheus": (
        each(lambda n: {"metric": {"job": "warm"}, "value": [s(n), str(WARM[n])]}),
        {"stream": "metric.job"},
        {"warm": STEP},
    ),
    "telegraf, two tags": (
        [telegraf(n, {"v": v}, room=room) for n in range(600) for room, v in both(n)],
        {"stream": ("tags.host", "tags.room"), "value": "fields.v"},
        {"gw/warm": STEP, "gw/damp": []},
    ),
    "telegraf, batch": (
        each(lambda n: {"metrics": [telegraf(n, {"v": v}, room=room) for room, v in both(n)]}),
        {"readings": "metrics", "stream": ("name", "tags"), "value": "fields"},
        {"air/gw/warm": STEP, "air/gw/damp": []},
    ),
    "telegraf, each": (
        each(lambda n: telegraf(n, dict(both(n), mode="eco"))),
        {"value": "fields", "each": True},
        PAIR,
    ),
    "telegraf, varying fields": (
        each(lambda n: telegraf(n, dict(both(n)[n < 2 : 2 - (n % 7 == 6)], mode="eco"))),
        {"value": "fields"},
        {"k": STEP},
    ),
    "line protocol": (
        each(lambda n: f"air,room=lab warm={WARM[n]},damp={DAMP[n]} {s(n)}000000000\n".encode()),
        {"format": "line-protocol"},
        {"air/lab": STEP},
    ),
    "sparkplug, names": (
        each(lambda n: {"timestamp": ms(n), "m": [{"name": k, "value": v} for k, v in both(n)]}),
        {"readings": "m"},
        PAIR,
    ),
    "sparkplug, aliases": (
        each(
            lambda n: {
                "timestamp": ms(n),
                "m": [{"alias": 0, "value": WARM[n]}, {"alias": 1, "value": DAMP[n]}],
            }
        ),
        {"readings": "m", "stream": ("$key", "alias")},
        {"k/0": STEP, "k/1": []},
    ),
    "sparkplug, by position": (
        each(lambda n: {"timestamp": ms(n), "m": [{"value": v} for _, v in both(n)]}),
        {"value": "m.0.value"},
        {"k": STEP},
    ),
    "senml": (
        each(
            lambda n: [
                {"bn": "urn:7:", "bt": s(n) - 5, "bv": 10, "n": "warm", "t": 5, "v": WARM[n] - 10},
                {"n": "damp", "v": DAMP[n] - 10},
            ]
        ),
        {},
        {"urn:7:warm": STEP, "urn:7:damp": []},
    ),
    "opc ua": (
        each(opc_ua),
        {
            "readings": "Messages",
            "stream": ("PublisherId", "DataSetWriterId"),
            "timestamp": "Timestamp",
            "value": "Payload.Oven.T.Value",
        },
        {"plc/4": STEP},
    ),
    "a phone's sensors": (
        each(
            lambda n: {
                "deviceId": "k",
                "payload": [
                    {"name": k, "time": s(n) * 10**9, "values": {"x": v}} for k, v in both(n)
                ],
            }
        ),
        {"readings": "payload", "stream": ("deviceId", "name"), "timestamp": "time"},
        PAIR,
    ),
    "json in a string": (
        each(lambda n: {"timestamp": iso(n), "body": json.dumps({"c": WARM[n]})}),
        {"value": "body.c"},
        {"k": STEP},
    ),
    "json behind a prefix": (
        each(
            lambda n: b"\0\0\0\1\x2c" + json.dumps({"timestamp": s(n), "value": WARM[n]}).encode()
        ),
        {},
        {"k": STEP},
    ),
    "decimals with a schema": (
        each(lambda n: with_schema(change(n, decimal(WARM[n], 2, 2)))),
        ROW,
        {"warm": STEP},
    ),
    "decimals with no schema": (
        each(lambda n: change(n, decimal(-WARM[n], 5, 3))),
        ROW | {"decimal_scale": 5},
        {"warm": STEP},
    ),
    "a word for missing": (
        each(lambda n: {"timestamp": s(n), "value": "unavailable" if 90 < n < 130 else WARM[n]}),
        {"missing": ("unavailable",)},
        {"k": STEP},
    ),
    "binary keys": (
        [{"timestamp": s(n), "value": v} for n in range(600) for _, v in both(n)],
        {"key": [struct.pack(">q", 7), struct.pack(">q", 200)] * 600},
        {"7": STEP, "200": []},
    ),
    **{
        f"time as {spell(0)}": (
            each(lambda n, spell=spell: {"timestamp": spell(n), "value": WARM[n]}),
            {},
            {"k": STEP},
        )
        for spell in (
            lambda n: at(n).strftime("%Y%m%d%H%M%S"),
            lambda n: list(at(n).timetuple()[:5]),
            lambda n: at(n, ZoneInfo("Asia/Tokyo")).isoformat() + "[Asia/Tokyo]",
        )
    },
}


def found(messages, **settings):
    results = segment(messages, **settings)
    assert {samples for samples, _ in results.values()} == {600}
    return {name: [(e.index, e.kind, e.time) for e in own] for name, (_, own) in results.items()}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_sensor_has_its_samples_and_its_change(layout):
    messages, settings, wanted = LAYOUTS[layout]
    assert found(messages, **settings) == wanted


@pytest.mark.parametrize(
    ("messages", "settings"),
    [
        (tens(WARM.__getitem__), {}),
        ([struct.pack(">d", value) for value in WARM], {"format": "double"}),
    ],
    ids=["array of numbers", "double"],
)
def test_numbers_with_no_times_have_their_change(messages, settings):
    assert [event[:2] for event in found(messages, **settings)["k"]] == [(300, "level")]


def test_booleans_are_samples():
    odds = np.where(np.arange(600) < 300, 0.04, 0.9)
    seen = (np.random.default_rng(0).random(600) < odds).tolist()
    ((index, _, _),) = found([{"motion": each} for each in seen], value="motion")["k"]
    assert abs(index - 300) <= 10


@pytest.mark.parametrize(
    "make",
    [
        lambda t, v: {"values": [{"timestamp": 1000 * t, "value": v}]},
        lambda t, v: {"values": [[t, v]]},
        lambda t, v: {"value": [t, str(v)]},
        lambda t, v: {"value": {"ts": t, "damp": v}},
        lambda t, v: {"value": {"last_seen": t, "damp": v}},
        lambda t, v: {"values": {"time": [t], "damp": [v]}},
    ],
)
def test_a_pause_is_no_change_because_a_time_is_no_channel(make):
    assert found(each(lambda n: make(s(n) + 7200 * (n >= 200), DAMP[n]))) == {"k": []}


def test_no_sample_is_lost_when_the_clocks_go_back():
    night = int(datetime(2025, 10, 25, 20, tzinfo=timezone.utc).timestamp())
    times = [datetime.fromtimestamp(night + 60 * n, ZoneInfo("Europe/Berlin")) for n in range(600)]
    messages = each(lambda n: {"timestamp": times[n].isoformat()[:19], "value": WARM[n]})
    wanted = [(300, "level", "2025-10-26T01:00:00.000Z")]
    assert found(messages, timezone="Europe/Berlin") == {"k": wanted}


@pytest.mark.parametrize("name", ["avro", "protobuf"])
def test_confluents_wire_format_has_its_change(name):
    with confluent.StandInRegistry() as registry:
        write = getattr(confluent, f"{name}_serializer")(registry)
        messages = each(lambda n: write({"stream": "warm", "timestamp": ms(n), "value": WARM[n]}))
        encoding = Encoding(format=name, registry=Registry(url=registry.url, patience_s=10))
        assert found(messages, encoding=encoding) == {"warm": STEP}
    (letter,) = decode(messages[0]).letters
    assert f'set input.format = "{name}"' in letter.detail


SPARKPLUG = """name: "b.proto" message_type { name: "Payload"
    field { name: "timestamp" number: 1 label: LABEL_OPTIONAL type: TYPE_UINT64 }
    field { name: "metrics" number: 2 label: LABEL_REPEATED type: TYPE_MESSAGE type_name: "Metric" }
    nested_type { name: "Metric" oneof_decl { name: "value" }
      field { name: "name" number: 1 label: LABEL_OPTIONAL type: TYPE_STRING }
      field { name: "alias" number: 2 label: LABEL_OPTIONAL type: TYPE_UINT64 }
      field { name: "timestamp" number: 3 label: LABEL_OPTIONAL type: TYPE_UINT64 }
      field { name: "datatype" number: 4 label: LABEL_OPTIONAL type: TYPE_UINT32 }
      field { name: "int_value" number: 10 label: LABEL_OPTIONAL type: TYPE_UINT32 oneof_index: 0 }
      field { name: "double_value" number: 13 label: LABEL_OPTIONAL type: TYPE_DOUBLE
        oneof_index: 0 } } }"""


def test_sparkplug_b_is_read_with_the_settings_that_its_dead_letter_names():
    file = text_format.Parse(SPARKPLUG, FileDescriptorProto())
    schema = FileDescriptorSet(file=[file]).SerializeToString()
    payload = confluent.message_class(schema, "Payload")

    def write(n):
        warm = {"name": "warm", "datatype": 10, "double_value": WARM[n]}
        damp = {"name": "damp", "datatype": 3, "int_value": round(100 * DAMP[n] - 6000) % 2**32}
        return payload(timestamp=ms(n), metrics=[warm, damp]).SerializeToString()

    assert 'fields.readings = "metrics"' in decode(write(0)).letters[0].detail
    settings = {"encoding": Encoding(format="protobuf", schema=schema), "readings": "metrics"}
    assert found(each(write), **settings) == PAIR
    assert max(decode(*each(write), **settings).values["k/damp"]) < 300
