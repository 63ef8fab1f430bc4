"""Schemas, parsers and bytes for the tests of this folder."""

import json
from functools import cache
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

import fastavro
import pytest

from segstream.operators.formats.schemas import value_parser
from segstream.operators.formats.schemas.descriptors import compiled
from segstream.operators.messages import Rejection
from segstream.operators.settings import Encoding, Registry

READING = {"stream": "pump-7", "timestamp": 1_744_635_600_123, "value": 21.5}


def record(name="R", /, **fields):
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


def array(items):
    return {"type": "array", "items": items}


def logical(kind, name, **more):
    return {"type": kind, "logicalType": name, **more}


def avro(schema, value):
    stream = BytesIO()
    fastavro.schemaless_writer(stream, schema, value)
    return stream.getvalue()


def container(schema, values, codec="null", **options):
    stream = BytesIO()
    fastavro.writer(stream, schema, values, codec, sync_marker=b"s" * 16, **options)
    return stream.getvalue()


def framed(schema_id, data=b""):
    return b"\0" + schema_id.to_bytes(4, "big", signed=True) + data


@cache
def descriptor_set(text, **imports):
    with TemporaryDirectory() as folder:
        for name, content in {"main": text, **imports}.items():
            Path(folder, f"{name}.proto").write_text(content)
        return compiled(Path(folder, "main.proto"))


def access(registry, **changes):
    given = {name: getattr(registry, name) for name in ("url", "username", "password", "authority")}
    return Registry(**given | changes)


def _parser(encoding):
    parse = value_parser(encoding)
    return lambda data: parse(data, None)


def by_registry(registry, kind="avro", **changes):
    return _parser(Encoding(format=kind, registry=access(registry, **changes)))


def by_avro_file(schema, **more):
    return _parser(Encoding(format="avro", schema=json.dumps(schema).encode(), **more))


def by_protobuf_file(schema, name=""):
    return _parser(Encoding(format="protobuf", schema=schema, message_type=name))


def letter(parse, data):
    """The reason and the detail, as one text."""
    with pytest.raises(Rejection) as caught:
        parse(data)
    return f"{caught.value.reason}: {caught.value.detail}"
