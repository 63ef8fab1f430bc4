import json
import struct
from datetime import date, datetime, timezone
from decimal import Decimal
from uuid import UUID

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference
from confluent_kafka.schema_registry.avro import AvroSerializer
from fastavro.schema import fingerprint, to_parsing_canonical_form

from segstream.operators.formats.limits import MAX_MESSAGE_BYTES, MAX_NESTING
from segstream.operators.formats.schemas.avro import AvroReader
from segstream.operators.messages import Rejection
from segstream.operators.settings import Encoding
from tests.operators.formats.driving import decode
from tests.operators.formats.schemas.making import (
    READING,
    access,
    array,
    avro,
    by_avro_file,
    by_registry,
    container,
    framed,
    letter,
    logical,
    record,
)
from tests.registry import AVRO_READING, avro_serializer, bound

LOCAL = datetime(2025, 4, 14, 13, 0, 0, 123000)
UTC = LOCAL.replace(tzinfo=timezone.utc)
MS = READING["timestamp"]
READ = READING | {"timestamp": UTC}
BARE = avro(AVRO_READING, READING)
ID = UUID(int=0x1234 << 100)
CHAIN = record("Link", next=["null", "Link"])


def named(kind, name, **more):
    return {"type": kind, "connect.name": name, **more}


def fixed(size, **more):
    return {"type": "fixed", "name": "F", "size": size, **more}


VARIABLE = record("io.debezium.data.VariableScaleDecimal", scale="int", value="bytes")
TYPES = [
    (logical("long", "timestamp-millis"), UTC, UTC),
    (logical("long", "timestamp-micros"), UTC, UTC),
    (logical("long", "timestamp-nanos"), MS * 10**6 + 999, UTC),
    (logical("long", "local-timestamp-millis"), MS, LOCAL),
    (logical("long", "local-timestamp-micros"), MS * 1000, LOCAL),
    (logical("long", "local-timestamp-nanos"), MS * 10**6, LOCAL),
    (logical("int", "date"), date(2025, 4, 14), datetime(2025, 4, 14)),
    (logical("int", "time-millis"), 5000, 5000),
    (logical("long", "unheard-of"), 5, 5),
    (logical("string", "timestamp-millis"), "noon", "noon"),
    (named("long", "org.apache.kafka.connect.data.Timestamp"), MS, UTC),
    (named("long", "io.debezium.time.Timestamp"), MS, LOCAL),
    (named("long", "io.debezium.time.MicroTimestamp"), MS * 1000, LOCAL),
    (named("long", "io.debezium.time.NanoTimestamp"), MS * 10**6, LOCAL),
    (named("int", "io.debezium.time.Date"), 1, datetime(1970, 1, 2)),
    (named("string", "io.debezium.time.ZonedTimestamp"), "2025-04-14T13:00:00.123Z", UTC),
    (named("string", "io.debezium.time.ZonedTimestamp"), "infinity", "infinity"),
    (named("long", "io.debezium.time.Timestamp"), 2**62, f"a time out of range ({2**62})"),
    (logical("bytes", "decimal", precision=9, scale=2), Decimal("-21.57"), -21.57),
    (logical("bytes", "decimal", precision=9), Decimal(300), 300.0),
    (fixed(8, logicalType="decimal", precision=12, scale=3), Decimal("0.001"), 0.001),
    (
        named(
            "bytes",
            "org.apache.kafka.connect.data.Decimal",
            **{"connect.parameters": {"scale": "1"}},
        ),
        b"\x01\x00",
        25.6,
    ),
    (logical("bytes", "big-decimal"), b"\x04\x01\x00\x04", 2.56),
    (VARIABLE, {"scale": 3, "value": b"\xff\x00"}, -0.256),
    (VARIABLE, {"scale": -2, "value": b"\x07"}, 700.0),
    (VARIABLE, {"scale": -(2**31), "value": b"\x07"}, "a decimal out of range"),
    (logical("string", "uuid"), str(ID), str(ID)),
    (fixed(2), b"12", "0x3132"),
    ("bytes", b'{"t": 1}\n', '{"t": 1}\n'),
    ("bytes", b"\x01\x02", "0x0102"),
    ({"type": "enum", "name": "E", "symbols": ["OFF", "ON"]}, "ON", "ON"),
    ({"type": "map", "values": ["null", "float"]}, {"a": 0.5, "b": None}, {"a": 0.5, "b": None}),
    (array(record("Inner", on="boolean")), [{"on": True}], [{"on": True}]),
]


@pytest.mark.parametrize(("kind", "sent", "wanted"), TYPES)
def test_each_type_gives_its_plain_value_also_in_a_union(registry, kind, sent, wanted):
    parse = by_registry(registry)
    for field in (kind, ["null", kind]):
        found = parse(avro_serializer(registry, schema=record(x=field))({"x": sent}))["x"]
        assert (found, type(found)) == (wanted, type(wanted))


def test_versions_of_a_schema_mix_on_one_topic_and_each_is_fetched_once(registry):
    newer = record("Reading", unit="string", value="float", stream="string")
    later = {"unit": "C", "value": 1.5, "stream": "a"}
    records = [avro_serializer(registry)(READING), avro_serializer(registry, schema=newer)(later)]
    parse, before = by_registry(registry), registry.requests
    assert [parse(data) for data in records * 3] == [READ, later] * 3
    assert registry.requests - before == 2


def test_references_are_followed_through_other_references(registry):
    client = registry.client()
    time = record("lab.Time", at=logical("long", "timestamp-millis"))
    to_time = SchemaReference("lab.Time", "common/time", 1)
    client.register_schema("common/time", Schema(json.dumps(time), "AVRO"))
    sample = record("Sample", time="Time", value="double") | {"namespace": "lab"}
    client.register_schema("sample", Schema(json.dumps(sample), "AVRO", [to_time]))
    top = json.dumps(record("plant.Top", sample="lab.Sample", sent="lab.Time"))
    schema = Schema(top, "AVRO", [SchemaReference("lab.Sample", "sample", 1), to_time])
    value = {"sample": {"time": {"at": UTC}, "value": 1.0}, "sent": {"at": UTC}}
    data = bound(AvroSerializer(client, schema, conf={"subject.name.strategy.type": "TOPIC"}))(
        value
    )
    assert by_registry(registry)(data) == value


def test_a_default_that_does_not_fit_its_type_is_no_obstacle():
    schema = record(value="double")
    schema["fields"][0]["default"] = None
    assert by_avro_file(schema)(struct.pack("<d", 2.0)) == {"value": 2.0}


def test_a_schema_file_reads_every_framing(registry):
    mark = bytes.fromhex(fingerprint(to_parsing_canonical_form(AVRO_READING), "CRC-64-AVRO"))
    parse = by_avro_file(AVRO_READING)
    assert parse(BARE) == parse(avro_serializer(registry)(READING)) == READ
    assert parse(b"\xc3\x01" + mark + BARE) == parse(container(AVRO_READING, [READING])) == READ
    assert "unknown_schema: the message's fingerprint" in letter(
        parse, b"\xc3\x01" + bytes(8) + BARE
    )


@pytest.mark.parametrize("start", [b"\0\0\0\0\x07", b"\0\0\0\0\0", b"\xc3\x01abc", b"Obj\x01a"])
def test_a_bare_record_may_begin_like_a_prefix(start):
    data = start + b"\0\x35\x40"
    parse = by_avro_file(record(value="double"))
    assert parse(data) == parse(framed(3, data)) == {"value": struct.unpack("<d", data)[0]}


def test_a_record_that_fits_both_bare_and_framed_is_set_aside():
    parse = by_avro_file(record(a="long", b="long", c="long", d="long", text="string"))
    assert "both with and without" in letter(parse, framed(12, b"\2\2\2\2\2x"))


def test_beside_a_file_the_registry_reads_framed_records_and_is_spared_bare_ones(registry):
    schema = record(note=["null", "string"], value="double")
    parse = by_avro_file(schema, registry=access(registry))
    assert parse(avro(schema, {"note": None, "value": 0.3})) == {"note": None, "value": 0.3}
    assert registry.requests == 0
    assert parse(avro_serializer(registry)(READING)) == READ


@pytest.mark.parametrize("codec", ["null", "deflate"])
def test_a_container_file_gives_its_records_by_its_own_schema(registry, codec):
    data = container(AVRO_READING, [READING] * 50, codec, sync_interval=100)
    assert by_registry(registry)(data) == by_avro_file("long")(data) == [READ] * 50
    assert letter(by_registry(registry), data[:-1]).startswith("invalid_format")


def test_a_container_file_is_bounded_and_names_a_codec_that_it_cannot_read():
    parse = by_avro_file("long")
    assert "'bzip2'" in letter(parse, container("long", [1], "bzip2"))
    assert letter(parse, container("bytes", [bytes(MAX_MESSAGE_BYTES)], "deflate"))[:5] == "limit"
    endless = container("null", []) + avro("long", 2**60) + b"\0" + b"s" * 16
    assert letter(parse, endless)[:5] == "limit"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (BARE + b"\0", "1 of its 22 bytes are left over"),
        (BARE[:-1], "ends too soon"),
        (b"", "ends too soon"),
        (avro("long", 2**60) + BARE, "ends too soon"),
        (b"\x02\xff" + BARE[7:], "not UTF-8"),
    ],
)
def test_bytes_that_do_not_fit_say_why(data, cause):
    found = letter(by_avro_file(AVRO_READING), data)
    assert found.startswith("invalid_format")
    assert cause in found


def doubling(depth):
    schema = record("L0", a="null")
    for level in range(1, depth):
        schema = record(f"L{level}", a=schema, b=f"L{level - 1}")
    return schema


@pytest.mark.parametrize(
    ("schema", "data"),
    [
        (array("null"), avro("long", 2**62)),
        (array(record()), avro("long", 2**62)),
        (array(fixed(0)), avro("long", 2**62)),
        (array(array("null")), avro("long", 500) + (avro("long", 900) + b"\0") * 500 + b"\0"),
        (doubling(50), b""),
        (record("Self", again="Self"), b""),
        (CHAIN, b"\2" * 1_000_000),
    ],
    ids=["nulls", "records", "fixed", "arrays", "doubling", "endless", "chain"],
)
def test_bytes_that_would_unfold_without_bound_meet_a_limit(schema, data):
    assert letter(by_avro_file(schema), data).startswith("limit")


def test_a_record_that_fits_its_schema_may_still_be_too_large():
    encoding = Encoding(format="avro", schema=b'"bytes"')
    (found,) = decode(avro("bytes", bytes(MAX_MESSAGE_BYTES)), encoding=encoding).letters
    assert (found.reason, f"the limit is {MAX_MESSAGE_BYTES}" in found.detail) == ("limit", True)


def test_a_recursive_schema_is_read_up_to_the_limit_of_nesting():
    parse, wanted = by_avro_file(CHAIN), None
    assert "64 levels" in letter(parse, b"\2" * MAX_NESTING + b"\0")
    for _ in range(MAX_NESTING):
        wanted = {"next": wanted}
    assert parse(b"\2" * (MAX_NESTING - 1) + b"\0") == wanted


def test_a_large_block_is_read_whole():
    schema = record(values=array(record("Sample", at="long", value="double")))
    value = {"values": [{"at": i, "value": i / 2} for i in range(30_000)]}
    assert by_avro_file(schema)(avro(schema, value)) == value


@pytest.mark.parametrize(
    ("kind", "second"),
    [(["int", "null"], None), ({"type": "enum", "name": "E", "symbols": ["a", "b"]}, "b")],
)
def test_a_negative_index_does_not_count_from_the_end(kind, second):
    inner = {"type": "record", "name": "Inner", "fields": [{"name": "x", "type": kind}]}
    fields = [{"name": "first", "type": inner}, {"name": "again", "type": "Inner"}]
    reader = AvroReader(json.dumps({"type": "record", "name": "Outer", "fields": fields}))
    assert reader.read(b"\2\2") == {"first": {"x": second}, "again": {"x": second}}
    for damaged in (b"\1\2", b"\2\1", b"\3\2", b"\4\2"):
        with pytest.raises(Rejection, match="a branch, a symbol"):
            reader.read(damaged)
