"""Messages in the layouts of common tools, with made-up data.

A sensor sends 600 samples, one a minute. Temperatures step up at sample 300, and humidities stay.
"""

import base64
import json
import struct
from datetime import datetime, timezone

import numpy as np

from segstream.operators.records import Record

N = 600
START = 1_750_000_020
_random = np.random.default_rng(11)
TEMP = (np.where(np.arange(N) < 300, 18, 24) + _random.normal(0, 0.25, N)).round(2).tolist()
HUM = _random.normal(48, 0.6, N).round(2).tolist()


def seconds(i):
    return START + 60 * i


def ms(i):
    return 1000 * seconds(i)


def iso(i, zone=timezone.utc, suffix="Z"):
    return f"{datetime.fromtimestamp(seconds(i), zone):%Y-%m-%dT%H:%M:%S}{suffix}"


def records(layout, key=b"dev", n=N, partitions=1):
    """``layout(i)`` is minute i's message, or a tuple of them. ``key`` may be a function of the
    record's number. Records take turns in the partitions."""
    found = []
    for i in range(n):
        messages = layout(i)
        for message in messages if type(messages) is tuple else [messages]:
            value = message if type(message) is bytes else json.dumps(message).encode()
            number = len(found)
            own = key(number) if callable(key) else key
            place = number % partitions, number // partitions
            found.append(Record(value, own, ms(i) + 40, "sensors", *place))
    return found


def telegraf(i, name, tags, **fields):
    return {"fields": fields, "name": name, "tags": tags, "timestamp": seconds(i)}


def connect(payload, *fields):
    return {"schema": {"type": "struct", "fields": fields}, "payload": payload}


def debezium(i, temp):
    row = {"id": 9000 + i, "probe": "p7", "taken": seconds(i) * 10**6, "celsius": temp}
    source = {"connector": "postgresql", "name": "plant", "lsn": 5000 + 312 * i, "ts_ms": ms(i)}
    return {"before": None, "after": row, "source": source, "op": "c", "ts_ms": ms(i) + 31}


def decimal(number):
    return base64.b64encode(round(100 * number).to_bytes(2, "big")).decode()


def sparkplug(i, label, value="value"):
    metrics = [
        label(number, name) | {"timestamp": ms(i), "datatype": 10, value: series[i]}
        for number, (name, series) in enumerate([("temp", TEMP), ("hum", HUM)], 1)
    ]
    return {"timestamp": ms(i) + 5, "metrics": metrics, "seq": i % 256}


def born(i):
    return sparkplug(i, lambda n, name: {"alias": n} | ({} if i else {"name": name}), "doubleValue")


def opc_ua(i):
    payload = {
        tag: {"Value": series[i], "SourceTimestamp": iso(i), "StatusCode": 0}
        for tag, series in [("Oven.Temp", TEMP), ("Oven.Hum", HUM)]
    }
    return {"DataSetWriterId": 4, "SequenceNumber": i, "Timestamp": iso(i), "Payload": payload}


def ttn(i):
    gateway = {"gateway_ids": {"gateway_id": f"gw{i * i % 3}"}, "rssi": -90 - i * i % 11}
    return {
        "end_device_ids": {"device_id": "field-3", "dev_eui": "70B3D57ED0000003"},
        "received_at": iso(i, suffix=".481516234Z"),
        "uplink_message": {
            "f_port": 2,
            "f_cnt": 70 + i,
            "frm_payload": decimal(TEMP[i]),
            "decoded_payload": {"temp": TEMP[i], "hum": HUM[i], "probe": "soil"},
            "rx_metadata": [gateway | {"snr": HUM[-i] / 7, "time": iso(i)}],
            "settings": {"frequency": str(868_100_000 + 200_000 * (i * i % 3))},
        },
    }


def home_assistant(i):
    states = {
        "sensor.temp": "unavailable" if 90 <= i < 120 else str(TEMP[i]),
        "sensor.hum": "unknown" if i == 7 else str(HUM[i]),
        "weather.home": ["sunny", "cloudy", "rainy"][i // 50 % 3],
    }
    return tuple(
        {
            "entity_id": entity,
            "state": state,
            "attributes": {"friendly_name": entity.title()},
            "last_changed": iso(i - i % 50),
            "last_updated": iso(i),
            "context": {"id": f"{entity}{i:x}"},
        }
        for entity, state in states.items()
    )


def both(message):
    """Two sensors, of which `a` has the temperatures."""
    return lambda i: (message(i, "a", TEMP[i]), message(i, "b", HUM[i]))


def tens(message):
    return lambda i: () if i % 10 else message(range(i, i + 10))


ONE = ("value",)
# For each layout: its records, and the streams with their channels. The first stream changes.
LAYOUTS = {
    "telegraf": (
        records(lambda i: telegraf(i, "air", {"host": "h1"}, t=TEMP[i], h=HUM[i], s="ok"), None),
        {"air/h1": ("t", "h")},
    ),
    "telegraf, two tags": (
        records(both(lambda i, x, v: telegraf(i, "disk", {"host": "h", "path": x}, used=v)), b"h"),
        {"disk/h/a": ONE, "disk/h/b": ONE},
    ),
    "telegraf, several plugins": (
        records(
            lambda i: (
                telegraf(i, "air", {"host": "h", "room": "lab"}, t=TEMP[i], h=HUM[i]),
                telegraf(i, "cpu", {"host": "h"}, idle=HUM[i], busy=HUM[-i]),
            ),
            None,
        ),
        {"air/h/lab": ("t", "h"), "cpu/h": ("idle", "busy")},
    ),
    "telegraf, batch": (
        records(
            lambda i: {
                "metrics": list(both(lambda i, x, v: telegraf(i, "air", {"host": x}, t=v))(i))
            },
            None,
        ),
        {"air/a": ONE, "air/b": ONE},
    ),
    "line protocol": (
        records(lambda i: b"air,room=lab t=%r,h=%r %d" % (TEMP[i], HUM[i], ms(i) * 10**6), None),
        {"air/lab": ("t", "h")},
    ),
    "line protocol with a counter": (
        records(lambda i: b"air t=%r,h=%r,sent=%di %d" % (TEMP[i], HUM[i], i * i, ms(i) * 10**6)),
        {"air": ("t", "h")},
    ),
    "connect": (
        records(both(lambda i, x, v: connect({"id": x, "ts": ms(i), "reading": v})), None),
        {"a": ONE, "b": ONE},
    ),
    "connect, with its key": (
        records(
            lambda i: connect(
                {"ts": ms(i), "temp": decimal(TEMP[i])},
                {
                    "field": "temp",
                    "name": "org.apache.kafka.connect.data.Decimal",
                    "parameters": {"scale": "2"},
                },
            ),
            b'{"schema":{"type":"string"},"payload":"p7"}',
        ),
        {"p7": ONE},
    ),
    "debezium": (
        records(lambda i: debezium(i, TEMP[i]), lambda n: b'{"id":%d}' % n),
        {"p7": ONE},
    ),
    "debezium, decimals": (
        records(lambda i: debezium(i, decimal(TEMP[i])), None),
        {"p7": ONE},
    ),
    "sparkplug": (
        records(lambda i: sparkplug(i, lambda _, name: {"name": name})),
        {"dev/temp": ONE, "dev/hum": ONE},
    ),
    "sparkplug, aliases and typed values": (
        records(lambda i: sparkplug(i, lambda number, _: {"alias": number}, "doubleValue")),
        {"dev/1": ONE, "dev/2": ONE},
    ),
    "sparkplug, a birth and then aliases": (
        records(born),
        {"dev/temp": ONE, "dev/hum": ONE},
    ),
    "senml": (
        records(
            lambda i: [
                {"bn": "urn:7:", "bt": seconds(i), "n": "temp", "v": TEMP[i]},
                {"n": "hum", "v": HUM[i]},
            ]
        ),
        {"urn:7:temp": ONE, "urn:7:hum": ONE},
    ),
    "opc ua": (
        records(lambda i: {"MessageId": f"m{i}", "PublisherId": "plc", "Messages": [opc_ua(i)]}),
        {"dev": ("Payload.Oven.Temp.Value", "Payload.Oven.Hum.Value")},
    ),
    "opc ua, variants": (
        records(lambda i: {"Timestamp": iso(i), "Payload": {"T": {"Type": 11, "Body": TEMP[i]}}}),
        {"dev": ONE},
    ),
    "zigbee2mqtt": (
        records(
            lambda i: {
                "battery": 97,
                "humidity": HUM[i],
                "last_seen": iso(i),
                "linkquality": 80 + i * i % 23,
                "temperature": TEMP[i],
            }
        ),
        {"dev": ("battery", "humidity", "linkquality", "temperature")},
    ),
    "tasmota": (
        records(
            lambda i: {
                "Time": iso(i, suffix=""),
                "ENERGY": {"TotalStartTime": iso(-9000), "Total": i // 3 / 1000, "Power": TEMP[i]},
            }
        ),
        {"dev": ONE},
    ),
    "the things network": (records(ttn, None), {"field-3": ("temp", "hum")}),
    "iot hub": (
        records(
            lambda i: {
                "deviceId": "d9",
                "enqueuedTime": iso(i),
                "sequenceNumber": 3 * i,
                "content": json.dumps({"temp": TEMP[i]}),
            },
            None,
        ),
        {"d9": ONE},
    ),
    "thingsboard": (
        records(lambda i: {"ts": ms(i), "values": {"temp": TEMP[i], "hum": HUM[i]}}),
        {"dev": ("temp", "hum")},
    ),
    "home assistant": (records(home_assistant, None), {"sensor.temp": ONE, "sensor.hum": ONE}),
    "prometheus adapter": (
        records(
            both(
                lambda i, x, v: {
                    "timestamp": iso(i),
                    "value": str(v),
                    "name": "load",
                    "labels": {"instance": x, "job": "node"},
                }
            ),
            None,
        ),
        {"load/a/node": ONE, "load/b/node": ONE},
    ),
    "prometheus query": (
        records(both(lambda i, x, v: {"metric": {"pod": x}, "value": [seconds(i), str(v)]}), None),
        {"a": ONE, "b": ONE},
    ),
    "a phone's sensors": (
        records(
            lambda i: {
                "messageId": i,
                "deviceId": "phone",
                "payload": [{"name": "light", "time": ms(i) * 10**6, "values": {"lux": TEMP[i]}}],
            },
            None,
        ),
        {"phone/light": ("lux",)},
    ),
    "lists in lists": (
        records(
            tens(
                lambda some: {
                    "series": [
                        {"tag": x, "points": [{"at": iso(i), "v": values[i]} for i in some]}
                        for x, values in [("a", TEMP), ("b", HUM)]
                    ]
                }
            ),
            None,
        ),
        {"a": ONE, "b": ONE},
    ),
    "blocks": (
        records(
            tens(lambda some: {"t0": ms(some[0]), "dt_ms": 60_000, "wave": [TEMP[i] for i in some]})
        ),
        {"dev": ONE},
    ),
    "blocks with a list of times": (
        records(
            tens(lambda some: {"values": [TEMP[i] for i in some], "timestamps": [*map(ms, some)]})
        ),
        {"dev": ONE},
    ),
    "names that say nothing": (
        records(
            both(
                lambda i, x, v: {
                    "f1": i % 200,
                    "f2": "xy"[i * i % 7 % 2],
                    "f3": x,
                    "f4": ms(i) + 900 * (x == "b"),
                    "f5": v,
                }
            ),
            None,
        ),
        {"a": ONE, "b": ONE},
    ),
    "numbered sensors": (
        records(both(lambda i, x, v: {"u": 40 + (x == "b"), "w": seconds(i), "z": v}), None),
        {"40": ONE, "41": ONE},
    ),
    "a key for each record": (
        records(
            both(lambda i, x, v: {"sensor": x, "timestamp": ms(i), "value": v}),
            lambda n: b"%x" % n,
            partitions=3,
        ),
        {"a": ONE, "b": ONE},
    ),
    "doubles with long keys": (
        records(
            both(lambda i, x, v: struct.pack(">d", v)), lambda n: struct.pack(">q", 7 + n % 2 * 193)
        ),
        {"7": ONE, "200": ONE},
    ),
    "ints": (records(lambda i: struct.pack(">i", round(100 * TEMP[i]))), {"dev": ONE}),
    "json behind a prefix": (
        records(lambda i: b"\0\0\0\0\3" + json.dumps({"at": iso(i), "temp": TEMP[i]}).encode()),
        {"dev": ONE},
    ),
}
