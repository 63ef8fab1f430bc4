"""Influx line protocol: ``measurement,tag=value field=1.5,other=2i 1744617600000000000``.

A line's *head* is its measurement and tags. It repeats in every line of a stream, so it is read
once and remembered, which a library that parses whole lines cannot do.
"""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import msgspec

from ..messages import Rejection
from .limits import MAX_HEAD_BYTES, MAX_LINE_BYTES, MAX_READINGS, over_limit
from .paths import shown

# Each pattern can match a text in one way only, so that a bad line fails in linear time.
_NAME = rb"(?:[^\\ ,=\n]|\\.)[^\\ ,=\n]*(?:\\.[^\\ ,=\n]*)*"
_HEAD = rb"(?:[^\\ \n#]|\\.)[^\\ \n]*(?:\\.[^\\ \n]*)*"
_STRING = rb'"[^"\\]*(?:\\[\s\S][^"\\]*)*"'
_FIELD = rb'(%s)=(%s|[^ ,"\r\n]+)' % (_NAME, _STRING)
_LINE = re.compile(
    rb"[ \t]*(?P<head>%s) +(?P<fields>%s(?:,%s)*)(?: +(?P<time>-?\d{1,19}))?[ \t\r]*(?=\n|\Z)"
    % (_HEAD, _FIELD, _FIELD)
)
_FIELDS = re.compile(_FIELD)
_FLOAT = re.compile(rb"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?")
_INTEGER = re.compile(rb"[-+]?\d{1,19}i|\d{1,20}u")
_BOOLEANS = {
    **dict.fromkeys([b"t", b"T", b"true", b"True", b"TRUE"], True),
    **dict.fromkeys([b"f", b"F", b"false", b"False", b"FALSE"], False),
}
_HEAD_PART = re.compile(r"((?:[^\\,]|\\.)*)(?:,|\Z)")
_TAG = re.compile(r"((?:[^\\=]|\\.)+)=(.+)")
_ESCAPE = re.compile(r"\\([ ,=\\])")
_STRING_ESCAPE = re.compile(r'\\(["\\])')

_FIRST_HEAD = re.compile(rb"(?![\s\xef])(%s) " % _HEAD)
_PLAIN_BOOLEAN = re.compile(rb"=(?:(true)|false)(?=,|\Z)")
_PLAIN_NAME = re.compile(r'[^\\\s,="]+')
_PLAIN_STRING = re.compile(rb',[\w.-]+="[^"\\]*"(?=,|\Z)')
_QUOTE, _COMMA = b'",'
_NOT_PLAIN = b'"\\ \t\r\n'
_decode_fields = msgspec.json.Decoder(dict[str, float]).decode


def split_lines(data: bytes) -> list[bytes]:
    """The lines that are neither blank nor comments."""
    if data.count(b"\n") > MAX_READINGS:
        raise Rejection("limit", f"the message has more than {MAX_READINGS} lines")
    data = data.removeprefix(b"\xef\xbb\xbf")
    lines = _around_strings(data) if b'"' in data else data.split(b"\n")
    return [line for line in lines if line.lstrip()[:1] not in b"#"]


def is_line(line: bytes) -> bool:
    """Whether it has the shape of a line, and is no JSON."""
    return line[:1] not in b'{["' and len(line) <= MAX_LINE_BYTES and bool(_LINE.fullmatch(line))


def parse_line(line: bytes) -> tuple[str, dict[str, Any]]:
    """The stream's id, and the line as Telegraf would give it in JSON.

    >>> parse_line(rb'air,room=wet\\ lab temp=20.5,fan=2i')[0]
    'air/wet lab'
    """
    if len(line) > MAX_LINE_BYTES:
        raise over_limit(f"the line has {len(line)} bytes", MAX_LINE_BYTES)
    if not (match := _LINE.fullmatch(line)):
        raise Rejection(
            "invalid_format",
            "the line is not line protocol, which is: measurement,tag=value field=1.5 time",
        )
    stream, name, tags = read_head(match["head"])
    fields = {
        _unescaped(_text(field)): _value(field, value)
        for field, value in _FIELDS.findall(match["fields"])
    }
    time = int(match["time"]) if match["time"] else None
    return stream, {"name": name, "tags": tags, "fields": fields, "timestamp": time}


def plain_fields(text: bytes) -> dict[str, float]:
    """The numbers among a line's fields, if they are spelled as Telegraf does. Otherwise it raises.

    Spelled as JSON they are parsed in C. The caller must check the names with ``plain_names``.

    >>> plain_fields(b'temp=20.5,state="all well",fan=2i')
    {'temp': 20.5, 'fan': 2.0}
    """
    if _QUOTE in text:
        text = _PLAIN_STRING.sub(b"", b"," + text)[1:]
    if text.translate(None, _NOT_PLAIN) != text:
        raise ValueError
    try:
        return _as_json(text)
    except msgspec.ValidationError:
        return _as_json(_PLAIN_BOOLEAN.sub(lambda match: b"=1" if match[1] else b"=0", text))


def plain_names(names: tuple[str, ...]) -> bool:
    """Whether ``plain_fields`` can be trusted with fields of these names."""
    return all(map(_PLAIN_NAME.fullmatch, names))


def split_head(line: bytes) -> tuple[bytes, bytes]:
    """A line's head and what follows it, or ``ValueError``."""
    if not (match := _FIRST_HEAD.match(line)):
        raise ValueError
    return match[1], line[match.end() :]


@lru_cache(maxsize=8192)
def read_head(head: bytes) -> tuple[str, str, dict[str, str]]:
    """The stream's id, which may be too long for one, the measurement, and the tags."""
    if len(head) > MAX_HEAD_BYTES:
        raise Rejection("limit", f"the measurement and tags have more than {MAX_HEAD_BYTES} bytes")
    text = _text(head)
    name, *pairs = _HEAD_PART.findall(text)[:-1] if "\\" in text else text.split(",")
    matches = [match for pair in pairs if (match := _TAG.fullmatch(pair))]
    if not name or len(matches) < len(pairs):
        raise Rejection("invalid_format", f"{shown(text)} is not measurement,tag=value")
    name, tags = _unescaped(name), {_unescaped(m[1]): _unescaped(m[2]) for m in matches}
    return "/".join([name, *(tags[key] for key in sorted(tags))]), name, tags


def _around_strings(data: bytes) -> Iterator[bytes]:
    """Split at line breaks, other than those in a field's string."""
    start = 0
    while start < len(data):
        stop = data.find(b"\n", start) % (len(data) + 1)
        # A match takes memory for each field, so it may not run past the limit.
        if data.find(b'"', start, stop) >= 0:
            match = _LINE.match(data, start, furthest := start + MAX_LINE_BYTES + 1)
            stop = match.end() if match and match.end() < furthest else stop
        yield data[start:stop]
        start = stop + 1


def _as_json(text: bytes) -> dict[str, float]:
    if _COMMA in text:
        text = text.replace(b"i,", b",").replace(b"u,", b",").replace(b",", b',"')
    return _decode_fields(b'{"%b}' % text.rstrip(b"iu").replace(b"=", b'":'))


def _value(field: bytes, text: bytes) -> float | bool | str:
    if _INTEGER.fullmatch(text):
        return int(text[:-1])
    if _FLOAT.fullmatch(number := text.rstrip(b"iu")):
        return float(number)
    if text[:1] == b'"':
        return _STRING_ESCAPE.sub(r"\1", text[1:-1].decode(errors="replace"))
    if text in _BOOLEANS:
        return _BOOLEANS[text]
    raise Rejection(
        "invalid_format",
        f"the field {shown(_text(field))} is {shown(_text(text))}, which is no number, boolean "
        "or quoted string",
    )


def _text(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        raise Rejection("invalid_utf8", "the line is not valid UTF-8") from None


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text
