"""What the serializers of Confluent and Apicurio write, and how they look schemas up."""

import json
import struct

import pytest

from segstream.operators.formats.decoder import Decoder
from segstream.operators.records import Record
from segstream.operators.settings import Encoding, Fields
from tests.operators.formats.driving import KAFKA_MS, decode
from tests.operators.formats.schemas.making import (
    access,
    avro,
    by_avro_file,
    by_protobuf_file,
    by_registry,
    descriptor_set,
    framed,
    letter,
    logical,
    record,
)
from tests.registry import avro_serializer, message_class, protobuf_serializer

PROTO3 = 'syntax = "proto3"; '
NESTED = """message O { map<string, string> tags = 1;
  message A { double a = 1; } message B { double b = 1; } } message P { double p = 1; }"""
BODY = b"\x09" + struct.pack("<d", 20.5)


def test_one_id_means_another_schema_in_the_context_of_each_topic_and_of_its_keys(registry):
    def entry(schema, **more):
        return 200, {"schema": json.dumps(schema), **more}

    part = {"name": "Part", "subject": "part", "version": 1}
    registry.intercept = {
        "/schemas/ids/1?subject=a-value": entry(record(value="long", other="long")),
        "/schemas/ids/1?subject=b-value": entry("Part", subject=":.b:b-value", references=[part]),
        "/subjects/%3A.b%3Apart/versions/1?deleted=true": entry(
            record("Part", other="long", value="long")
        ),
        "/schemas/ids/1?subject=a-key": entry("long"),
        "/schemas/ids/1?subject=b-key": entry({"type": "enum", "name": "E", "symbols": ["x"]}),
    }.get
    decoder = Decoder(Fields(), Encoding(format="avro", registry=access(registry)))
    batches, _ = decoder.decode(Record(framed(1, b"\2\4"), framed(1, b"\0"), 0, t) for t in "ab")
    assert {name: batch.readings[0].values for name, batch in batches} == {"0": [1], "x": [2]}


def test_an_id_of_another_subject_is_still_found(registry):
    data = avro_serializer(registry, "other")({"stream": "s", "timestamp": 10**12, "value": 2})
    absent = 404, {"error_code": 40403}
    registry.intercept = lambda path: absent if "subject=" in path else None
    encoding = Encoding(format="avro", registry=access(registry))
    assert decode(data, encoding=encoding).values == {"s": [2]}


@pytest.mark.parametrize(
    ("schema", "data", "wanted"),
    [
        ("bytes", b"20.5", "20.5"),
        ({"type": "bytes"}, b'{"value": 1}', '{"value": 1}'),
        ("bytes", b"0." + b"5" * 23, "0." + "5" * 23),
        (logical("bytes", "decimal", precision=4, scale=2), b"\2\5", 5.17),
    ],
)
def test_avro_bytes_by_themselves_have_no_length(registry, schema, data, wanted):
    sent = avro_serializer(registry, schema=schema)(data)
    assert sent[5:] == data
    assert by_registry(registry)(sent) == by_avro_file(schema)(sent) == wanted


def test_avro_bytes_that_do_have_a_length_are_read_too(registry):
    sent = framed(registry.register("s", '"bytes"'), avro("bytes", b"20.5"))
    assert by_registry(registry)(sent) == by_avro_file("bytes")(sent[5:]) == "20.5"


@pytest.mark.parametrize(
    ("field", "time"),
    [
        ("int64 at", KAFKA_MS * 1000),
        ("fixed64 at", KAFKA_MS * 1000),
        ("double at", KAFKA_MS * 1000),
        ("string at", KAFKA_MS * 1000),
        ("repeated int64 at", KAFKA_MS * 1000),
        ("optional int64 at", 0),
    ],
)
def test_a_proto3_time_that_is_not_sent_is_no_time(field, time):
    schema = descriptor_set(PROTO3 + f"message M {{ double value = 1; {field} = 2; }}")
    encoding = Encoding(format="protobuf", schema=schema)
    data = BODY + b"\x10\0" * field.startswith("optional")
    assert decode(data, encoding=encoding, timestamp="at").only.time == time


def test_a_proto3_counter_may_start_at_zero_and_a_block_needs_no_value():
    text = "message M { double value = 1; int64 timestamp = 2; repeated double values = 3; }"
    encoding = Encoding(format="protobuf", schema=descriptor_set(PROTO3 + text))
    assert decode(BODY, encoding=encoding, timestamp_unit="ms").only.time == 0
    block = message_class(encoding.schema, "M")(values=[1, 2]).SerializeToString()
    assert decode(block, b"", encoding=encoding).values == {"k": [1, 2, 0]}


def named(name):
    return bytes([len(name) + 2, 10, len(name)]) + name.encode()


@pytest.mark.parametrize(
    ("place", "name"),
    [
        (b"\4\0\0", "O.A"),
        (b"\4\0\2", "O.B"),
        (named("P"), "P"),
        (named("B"), "O.B"),
        (named("O.A"), "O.A"),
        (named("P") + b"\2\2", "P"),
    ],
)
def test_java_serializers_name_a_message_or_count_no_entry_of_a_map(registry, place, name):
    data = framed(registry.register("s", PROTO3 + NESTED, "PROTOBUF"), place + BODY)
    from_file = by_protobuf_file(descriptor_set(PROTO3 + NESTED), name)
    assert by_registry(registry, "protobuf")(data) == from_file(data) == {name[-1].lower(): 20.5}


def test_a_name_that_the_schema_lacks_is_in_the_letter(registry):
    data = framed(registry.register("s", PROTO3 + NESTED, "PROTOBUF"), named("Other") + BODY)
    assert "no message named 'Other'" in letter(by_registry(registry, "protobuf"), data)


@pytest.mark.parametrize("name", ["O.A", "O.B"])
def test_the_python_serializer_registers_the_entries_of_maps_and_counts_them(registry, name):
    schema, fields = descriptor_set(PROTO3 + NESTED), {name[-1].lower(): 20.5}
    data = protobuf_serializer(registry, message=message_class(schema, name))(fields)
    assert by_registry(registry, "protobuf")(data) == by_protobuf_file(schema, name)(data) == fields


def test_a_file_may_hold_only_a_public_import(registry):
    text = PROTO3 + 'import public "real.proto";'
    registry.register("real", PROTO3 + NESTED, "PROTOBUF")
    real = {"name": "real.proto", "subject": "real", "version": 1}
    data = framed(registry.register("s", text, "PROTOBUF", [real]), b"\4\0\2" + BODY)
    assert by_registry(registry, "protobuf")(data) == {"b": 20.5}
    schema = descriptor_set(text, real=PROTO3 + "message P { double p = 1; }")
    assert by_protobuf_file(schema)(BODY) == {"p": 20.5}


def test_confluents_variant_and_rules_are_built_in(registry):
    text = """import "confluent/meta.proto"; import "confluent/type/variant.proto";
    message M { double value = 1 [(confluent.field_meta) = { rules: [{ name: "r", expr: "e" }] }];
      confluent.type.Variant extra = 2; }"""
    data = framed(registry.register("s", PROTO3 + text, "PROTOBUF"), b"\0" + BODY)
    assert by_registry(registry, "protobuf")(data) == {"value": 20.5}
