import struct
from datetime import datetime, timezone

import pytest
from google.protobuf import json_format
from google.protobuf.descriptor_pb2 import FileDescriptorSet

from segstream.operators.formats.limits import MAX_NESTING, MAX_VALUES
from segstream.operators.formats.schemas import SchemaError, protobuf
from tests.operators.formats.schemas.making import (
    READING,
    by_protobuf_file,
    by_registry,
    descriptor_set,
    framed,
    letter,
)
from tests.registry import PROTOBUF_READING, message_class, protobuf_serializer

UNITS = 'syntax = "proto3"; package lab; enum Unit { NONE = 0; KELVIN = 1; }'
SAMPLE = """syntax = "proto3"; package lab; import "units.proto";
message Sample { double value = 1; Unit unit = 2; }"""
PLANT = """syntax = "proto3"; package plant;
import "sample.proto";
import "confluent/meta.proto";
import "confluent/type/decimal.proto";
import "google/protobuf/struct.proto";
import "google/protobuf/timestamp.proto";
import "google/protobuf/wrappers.proto";
import "google/type/date.proto";
import "google/type/decimal.proto";
message All {
  optional double maybe = 1;
  oneof reading { double celsius = 2; string fault = 3; }
  map<string, lab.Sample> by_name = 4;
  repeated float block = 5;
  google.protobuf.Timestamp at = 6;
  google.protobuf.DoubleValue wrapped = 7;
  confluent.type.Decimal exact = 8
    [(confluent.field_meta) = { params: [{ key: "scale", value: "2" }] }];
  google.protobuf.Struct extra = 9;
  google.type.Date day = 10;
  google.type.Decimal written = 11;
  map<int32, bytes> raw = 12;
  repeated All children = 13;
}
message Outer { message First { bool on = 1; } message Second { sint32 count = 1; } }"""
# The fields of Sparkplug B that hold a metric's name, time and value.
SPARKPLUG = """syntax = "proto2"; package org.eclipse.tahu.protobuf;
message Payload {
  message Metric {
    optional string name = 1; optional uint64 timestamp = 3;
    optional uint32 datatype = 4; optional bool is_null = 7;
    oneof value { uint32 int_value = 10; uint64 long_value = 11; double double_value = 13; }
  }
  optional uint64 timestamp = 1; repeated Metric metrics = 2;
}"""
EMPTY = {"by_name": {}, "block": [], "raw": {}, "children": []}
TIME = datetime(2025, 4, 14, 13, 0, 0, 123456, timezone.utc)
FIELDS = [
    ({}, {}),
    ({"maybe": 0}, {"maybe": 0.0}),
    ({"celsius": 0}, {"celsius": 0.0, "reading": 0.0}),
    ({"fault": "open"}, {"fault": "open", "reading": "open"}),
    ({"by_name": {"a": {}}}, {"by_name": {"a": {"value": 0.0, "unit": "NONE"}}}),
    ({"by_name": {"a": {"unit": 1}}}, {"by_name": {"a": {"value": 0.0, "unit": "KELVIN"}}}),
    ({"block": [0, 1.5]}, {"block": [0.0, 1.5]}),
    ({"at": "2025-04-14T13:00:00.123456789Z"}, {"at": TIME}),
    ({"wrapped": 0}, {"wrapped": 0.0}),
    ({"exact": {"value": "95o=", "scale": 2}}, {"exact": -21.5}),
    ({"extra": {"a": [1, None, {"b": "c"}]}}, {"extra": {"a": [1.0, None, {"b": "c"}]}}),
    ({"day": {"year": 2025, "month": 4, "day": 14}}, {"day": datetime(2025, 4, 14)}),
    ({"written": {"value": "2.5e1"}}, {"written": 25.0}),
    ({"raw": {"7": "AQI="}}, {"raw": {"7": "0x0102"}}),
    ({"children": [{"maybe": 1}]}, {"children": [EMPTY | {"maybe": 1.0}]}),
]


def plant():
    return descriptor_set(PLANT, sample=SAMPLE, units=UNITS)


def register_as_text(registry):
    def to(name):
        return [{"name": f"{name}.proto", "subject": name, "version": 1}]

    registry.register("units", UNITS, "PROTOBUF")
    registry.register("sample", SAMPLE, "PROTOBUF", to("units"))
    return registry.register("plant", PLANT, "PROTOBUF", to("sample"))


def test_every_kind_of_field_is_plain_from_descriptors_from_text_and_from_a_file(registry):
    kind = message_class(plant(), "plant.All")
    serialize = protobuf_serializer(registry, message=kind)
    text_id, parse = register_as_text(registry), by_registry(registry, "protobuf")
    from_file = by_protobuf_file(plant(), "All")
    for sent, wanted in FIELDS:
        message = json_format.ParseDict(sent, kind())
        data = serialize(message)
        found = [parse(data), parse(framed(text_id, data[5:]))]
        found += [from_file(data), from_file(message.SerializeToString())]
        assert found == [EMPTY | wanted] * 4
        assert type(found[0]["block"]) is list


def test_a_reading_of_zero_is_zero_though_it_is_not_sent(registry):
    zero = READING | {"value": 0.0}
    serialize = protobuf_serializer(registry)
    assert len(serialize(zero)) < len(serialize(READING))
    assert by_registry(registry, "protobuf")(serialize(zero)) == zero


def test_the_keys_of_a_map_come_in_order():
    names = [90, 3, 1000, 17, 64, 5, 300, 41]
    message = message_class(plant(), "plant.All")(raw=dict.fromkeys(names, b""))
    found = by_protobuf_file(plant(), "All")(message.SerializeToString())
    assert list(found["raw"]) == [str(name) for name in sorted(names)]


def test_message_indexes_choose_among_a_files_messages(registry):
    second = message_class(plant(), "plant.Outer.Second")
    data = protobuf_serializer(registry, message=second)({"count": -3})
    parse = by_registry(registry, "protobuf")
    assert parse(data) == by_protobuf_file(plant(), "Outer.Second")(data) == {"count": -3}
    assert "is a plant.Outer.Second" in letter(by_protobuf_file(plant(), "All"), data)
    assert "no message at the indexes [9]" in letter(parse, data[:5] + b"\2\x12")
    for junk in (b"", b"\1", b"\4\2", b"\xfe" * 500):
        assert "no Protobuf message indexes" in letter(parse, data[:5] + junk)


def test_versions_of_a_message_mix_on_one_topic(registry):
    newer = descriptor_set('syntax = "proto3"; message Reading { float level = 4; }')
    old = protobuf_serializer(registry)(READING)
    new = protobuf_serializer(registry, message=message_class(newer, "Reading"))({"level": 2})
    parse = by_registry(registry, "protobuf")
    assert [parse(data) for data in (old, new, old)] == [READING, {"level": 2.0}, READING]


def test_text_that_protoc_refuses_is_asked_for_as_a_descriptor(registry):
    data = protobuf_serializer(registry)(READING)
    text = {"schemaType": "PROTOBUF", "schema": "message Reading { odd }"}
    registry.intercept = lambda path: None if "format=serialized" in path else (200, text)
    assert by_registry(registry, "protobuf")(data) == READING


@pytest.mark.parametrize("status", [200, 500, 501])
def test_with_no_descriptor_either_the_letter_has_the_way_out(registry, status):
    schema_id = registry.register("odd", "message Reading { odd }", "PROTOBUF")
    if status != 200:
        registry.intercept = lambda path: (status, {}) if "format=" in path else None
    found = letter(by_registry(registry, "protobuf"), framed(schema_id, b"\0"))
    assert found.startswith("unknown_schema: schema 1 cannot be used: protoc refuses it")
    assert "input.schema_file" in found


def test_the_name_of_a_reference_is_no_path(registry, tmp_path):
    registry.register("units", UNITS, "PROTOBUF")
    reference = {"name": str(tmp_path / "units.proto"), "subject": "units", "version": 1}
    text = 'syntax = "proto3"; message M { int32 a = 1; }'
    schema_id = registry.register("m", text, "PROTOBUF", [reference])
    assert by_registry(registry, "protobuf")(framed(schema_id, b"\0")) == {"a": 0}
    assert list(tmp_path.iterdir()) == []


def test_sparkplug_metrics_have_a_value_with_its_sign():
    schema = descriptor_set(SPARKPLUG)
    metrics = [
        {"datatype": 10, "double_value": 21.5},
        {"datatype": 3, "int_value": 2**32 - 5},
        {"datatype": 2, "int_value": 2**16 - 5},
        {"datatype": 2, "int_value": 2**32 - 5},
        {"datatype": 4, "long_value": 2**64 - 5},
        {"datatype": 7, "int_value": 2**32 - 5},
        {"datatype": 10, "is_null": True},
    ]
    payload = message_class(schema, "org.eclipse.tahu.protobuf.Payload")(metrics=metrics)
    found = by_protobuf_file(schema)(payload.SerializeToString())
    assert [each["value"] for each in found["metrics"]] == [21.5, -5, -5, -5, -5, 2**32 - 5, None]
    assert "timestamp" not in found


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"\x0a\x01a\x1d" + struct.pack("<f", 21.5), "its field 'value' has another type"),
        (b"\x48\x01", "none of that type's fields"),
        (b"\x0a\x01a\0", "damaged"),
        (b"\x0a\xff\xff\xff\xff\x07", "damaged"),
        (b"\x0a\x01\xff", "damaged"),
    ],
)
def test_another_message_is_not_read_as_zeros(data, cause):
    assert cause in letter(by_protobuf_file(PROTOBUF_READING), data)


def test_a_field_that_the_schema_file_does_not_know_yet_is_skipped():
    assert by_protobuf_file(PROTOBUF_READING)(b"\x0a\x01a\x48\x01")["stream"] == "a"


@pytest.mark.parametrize("change", [{"number": 73}, {"type": 1}, {"label": 3}])
def test_a_malformed_map_is_refused_before_the_runtime_crashes_on_it(change):
    text = 'syntax = "proto3"; message M { map<string, string> tags = 1; }'
    files = FileDescriptorSet.FromString(descriptor_set(text))
    key = files.file[0].message_type[0].nested_type[0].field[0]
    key.MergeFrom(type(key)(**change))
    with pytest.raises(SchemaError, match="map"):
        by_protobuf_file(files.SerializeToString())


def test_nesting_is_limited():
    schema = descriptor_set('syntax = "proto3"; message Link { Link next = 1; }')

    def chain(length):
        link = first = message_class(schema, "Link")()
        for _ in range(length - 1):
            link = link.next
            link.SetInParent()
        return first.SerializeToString()

    parse = by_protobuf_file(schema)
    assert letter(parse, chain(MAX_NESTING + 1)).startswith("limit")
    assert "nests too deep" in letter(parse, chain(500))
    assert str(parse(chain(MAX_NESTING))).count("{") == MAX_NESTING


def test_the_values_of_a_message_are_limited(monkeypatch):
    monkeypatch.setattr(protobuf, "MAX_VALUES", MAX_VALUES // 1000)
    parse = by_protobuf_file(plant(), "All")
    assert letter(parse, b"\x6a\0" * 1000).startswith("limit")
    assert len(parse(b"\x6a\0" * 100)["children"]) == 100
