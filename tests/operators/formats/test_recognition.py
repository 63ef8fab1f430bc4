import gzip
import struct
import zlib

import pytest
from msgspec import msgpack

from segstream.operators.formats.recognition import recognise
from tests.operators.formats.driving import decode

JSON = b'{"stream": "a",\n"value": 1}'
DOUBLE = struct.pack("<d", 20.5)


@pytest.mark.parametrize(
    ("data", "name", "format"),
    [
        (JSON, "JSON", "json"),
        (b"air,room=lab x=1 1\nair x=2 2\n", "line protocol", "line-protocol"),
        (b"\0\0\0\0\x05\x06abc" + DOUBLE, "Avro in Confluent's wire format, with schema 5", "avro"),
        (b"\0\0\0\0\x05\0\x0a\x03abc\x11" + DOUBLE, "Protobuf in Confluent's", "protobuf"),
        (b"Obj\x01\x04\x14avro.codec", "Avro container", "avro"),
        (b"\x0a\x03abc\x11" + DOUBLE, "Protobuf", "protobuf"),
        (struct.pack(">d", 20.2), "binary double", "double"),
        (struct.pack(">f", 20.5), "binary float", "float"),
        (struct.pack(">q", 200), "binary long", "long"),
        (gzip.compress(JSON, mtime=0), "gzip", None),
        (zlib.compress(JSON), "zlib", None),
        (msgpack.encode({"value": 20.5}), "MessagePack", None),
        (JSON.decode().encode("utf-16"), "UTF-16", None),
        (b"<reading>1</reading>", "XML", None),
    ],
)
def test_bytes_in_another_format_give_one_letter_with_its_name_and_setting(data, name, format):
    assert recognise(data).format == format
    for expected in {"json", "line-protocol"} - {format}:
        (letter,) = decode(data, format=expected).letters
        assert letter.reason == "invalid_format"
        assert name in letter.detail
        assert format is None or f'set input.format = "{format}"' in letter.detail


@pytest.mark.parametrize("data", [b"", b"hello", b"warm", b'{"value": 1', b'{"a b=1'])
def test_broken_text_is_no_other_format(data):
    assert recognise(data) is None


@pytest.mark.parametrize(
    "data",
    [
        b"servers.h1.temp 40.54 1797729241\n",
        "servers.küche.temp 40.54 1797729241".encode(),
        "温度 40.54".encode(),
        "21.5 °C".encode(),
        "outside 21.5 °C".encode("latin-1"),
    ],
)
@pytest.mark.parametrize("format", ["json", "line-protocol"])
def test_no_binary_format_is_suggested_for_plain_text(data, format):
    (letter,) = decode(data, format=format).letters
    assert "input.format" not in letter.detail


def test_unknown_binary_bytes_may_be_avro():
    (letter,) = decode(b"\x06abc" + DOUBLE).letters
    assert "if it is Avro or Protobuf" in letter.detail
