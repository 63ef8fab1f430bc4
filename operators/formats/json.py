"""From bytes to JSON's values."""

import json
import math
import re
from typing import Any

import msgspec
import numpy as np

from ..messages import Rejection
from .limits import MAX_NESTING, too_deep

_ESCAPE = re.compile(rb"\\.", re.DOTALL)
# A zero and a schema's id. A short number after them is more likely Avro, or the end of a long.
_PREFIXED = re.compile(rb"\0(?!\0{4}[^{[]).{4}(?:[{[]|[-\d\"].{3})", re.DOTALL)
_decode = msgspec.json.Decoder().decode
_encode = msgspec.json.Encoder().encode


def parse_json(data: bytes) -> Any:
    """Read JSON, allowing a byte-order mark, Confluent's prefix, and a bare NaN."""
    if len(data) > 2 * MAX_NESTING:
        _check_nesting(data)
    try:
        return _decode(data)
    except (ValueError, msgspec.DecodeError):
        pass
    if _PREFIXED.match(data):
        return parse_json(data[5:])
    try:
        text = data.decode("utf-8-sig").strip()
    except UnicodeDecodeError as error:
        raise Rejection("invalid_utf8", f"byte {error.start} is not valid UTF-8") from None
    if not text:
        raise Rejection("empty", "the message is empty")
    try:
        return math.nan if text == "nan" else json.loads(text)
    except ValueError as error:
        raise Rejection("invalid_json", f"the message is not JSON: {error}") from None


def to_json(value: object) -> bytes:
    """Plain values as JSON, whatever they hold."""
    try:
        return _encode(value)
    except (TypeError, ValueError, OverflowError):
        return json.dumps(value, default=str, skipkeys=True).encode()


def _check_nesting(data: bytes) -> None:
    if data.count(b"[") + data.count(b"{") > MAX_NESTING:
        outside_strings = b"".join(_ESCAPE.sub(b"", data).split(b'"')[::2])
        brackets = np.frombuffer(re.sub(rb"[^][{}]+", b"", outside_strings), np.uint8)
        steps = np.where((brackets == ord("[")) | (brackets == ord("{")), 1, -1)
        if steps.cumsum().max(initial=0) > MAX_NESTING:
            raise too_deep()
