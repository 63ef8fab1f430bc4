"""Conventions on top of plain values: Kafka Connect's envelope, Sparkplug and Telegraf."""

import base64
import contextlib
from datetime import timedelta
from typing import Any

from ..clock import LOCAL_EPOCH, UTC_EPOCH
from .paths import ABSENT

DAY_NS = 86_400 * 10**9
CONNECT_DECIMAL = "org.apache.kafka.connect.data.Decimal"
CONNECT_TIMES = {
    "org.apache.kafka.connect.data.Timestamp": (UTC_EPOCH, 10**6),
    "org.apache.kafka.connect.data.Date": (LOCAL_EPOCH, DAY_NS),
    "io.debezium.time.Date": (LOCAL_EPOCH, DAY_NS),
    "io.debezium.time.Timestamp": (LOCAL_EPOCH, 10**6),
    "io.debezium.time.MicroTimestamp": (LOCAL_EPOCH, 10**3),
    "io.debezium.time.NanoTimestamp": (LOCAL_EPOCH, 1),
}
"""For each type of time, where it counts from, and its unit in nanoseconds."""
_SPARKPLUG_KINDS = ("double", "float", "int", "long", "boolean")
SPARKPLUG_VALUES = [kind + ending for kind in _SPARKPLUG_KINDS for ending in ("_value", "Value")]
# Sparkplug keeps its signed types in unsigned fields.
_SPARKPLUG_BITS = {1: 8, 2: 16, 3: 32, 4: 64}


def is_envelope(message: object) -> bool:
    """Whether Kafka Connect's JsonConverter wrote it, with its schema."""
    return (
        type(message) is dict and len(message) == 2 and "schema" in message and "payload" in message
    )


def with_logical_types(value: Any, schema: Any) -> Any:
    """An envelope's payload, with the decimals and times of its schema as floats and datetimes."""
    if type(schema) is not dict:
        return value
    if type(value) is dict and type(fields := schema.get("fields")) is list:
        # A struct has all its schema's fields. More of them would multiply the work in a list.
        named = {
            name: field
            for field in fields[: 4 * len(value) + 16]
            if type(field) is dict and type(name := field.get("field")) is str
        }
        for name in named.keys() & value.keys():
            value[name] = with_logical_types(value[name], named[name])
    elif type(value) is dict:
        return {key: with_logical_types(item, schema.get("values")) for key, item in value.items()}
    elif type(value) is list:
        return [with_logical_types(item, schema.get("items")) for item in value]
    elif type(kind := schema.get("name")) is str:
        with contextlib.suppress(ValueError, TypeError, KeyError, OverflowError):
            if kind == CONNECT_DECIMAL and type(value) is str:
                return from_base64(value, int(schema["parameters"]["scale"]))
            if kind in CONNECT_TIMES and type(value) is int:
                epoch, unit_ns = CONNECT_TIMES[kind]
                return epoch + timedelta(microseconds=value * unit_ns // 1000)
    return value


def is_decimal(value: dict[str, Any]) -> bool:
    """Whether it is Debezium's decimal of variable scale."""
    return len(value) == 2 and type(value.get("scale")) is int and type(value.get("value")) is str


def from_base64(text: str, scale: int) -> float:
    """A decimal as Kafka Connect writes it, or ``ValueError``.

    >>> from_base64("B9A=", 2)
    20.0
    """
    if not 0 < len(text) <= 88 or abs(scale) > 100:
        raise ValueError
    unscaled = int.from_bytes(base64.b64decode(text, validate=True), "big", signed=True)
    return float(f"{unscaled}e{-scale}")


def sparkplug_value(metric: dict[str, Any]) -> Any:
    """The value of a metric that keeps it in a field for its type, or ``ABSENT``."""
    if metric.get("is_null") is True or metric.get("isNull") is True:
        return None
    value = next((metric[name] for name in SPARKPLUG_VALUES if metric.get(name) is not None), None)
    if value is None:
        return ABSENT
    if type(value) is str and value.isdecimal() and len(value) <= 20:
        value = int(value)  # Protobuf's JSON has 64-bit numbers as text.
    return sparkplug_signed(value, metric.get("datatype"))


def sparkplug_signed(value: Any, datatype: object) -> Any:
    """The value with its sign, if it is a whole number of one of the signed types."""
    if type(value) is int and type(datatype) is int and (bits := _SPARKPLUG_BITS.get(datatype)):
        half = 1 << bits - 1
        return (value + half) % (2 * half) - half
    return value


def telegraf_fields(part: dict[str, Any]) -> dict[str, Any]:
    """The fields of a point in Telegraf's layout. Any other object has none."""
    fields = part.get("fields")
    return fields if type(fields) is dict and "name" in part and "tags" in part else {}
