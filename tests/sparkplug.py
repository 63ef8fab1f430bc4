"""Sparkplug B as its specification has nodes send it, with the fields that the job looks at."""

from functools import cache

from segstream.operators.settings import Encoding
from tests.operators.formats.schemas.making import descriptor_set
from tests.registry import message_class

SCHEMA = """syntax = "proto2"; package org.eclipse.tahu.protobuf;
message Payload {
  message Metric {
    optional string name = 1; optional uint64 alias = 2; optional uint64 timestamp = 3;
    optional uint32 datatype = 4; optional bool is_null = 7;
    oneof value {
      uint32 int_value = 10; uint64 long_value = 11; double double_value = 13;
      bytes bytes_value = 16;
    }
  }
  optional uint64 timestamp = 1; repeated Metric metrics = 2; optional uint64 seq = 3;
  optional string uuid = 4; optional bytes body = 5;
}"""
INT8, INT16, INT32, INT64, UINT32, UINT64, DOUBLE, INT8_ARRAY = 1, 2, 3, 4, 7, 8, 10, 22
SESSION = {"name": "bdSeq", "datatype": INT64, "long_value": 0}


def encoding():
    return Encoding(format="protobuf", schema=descriptor_set(SCHEMA))


def payload(time, *metrics, **more):
    return _payload_class()(timestamp=time, metrics=metrics, **more).SerializeToString()


def declared(name, alias, number, datatype=INT32):
    """A metric in a birth."""
    return {"name": name, "datatype": datatype} | sent(alias, number)


def sent(alias, number):
    """A metric in a data message."""
    return {"alias": alias, "int_value": number % 2**32}


def topic(kind, node="edge", device=None):
    return "/".join(filter(None, ["spBv1.0/plant", kind, node, device]))


@cache
def _payload_class():
    return message_class(descriptor_set(SCHEMA), "org.eclipse.tahu.protobuf.Payload")
