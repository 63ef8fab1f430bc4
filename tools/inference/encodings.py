"""Sees which format the records have, and parses them as the decoder does."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast

import numpy as np

from ...operators.formats.json import parse_json
from ...operators.formats.line_protocol import parse_line, split_lines
from ...operators.formats.recognition import KnownFormat, is_plain_text, recognise
from ...operators.formats.schemas import schema_type
from ...operators.formats.serializers import NUMBERS, Parser, message_parser
from ...operators.messages import Rejection
from ...operators.records import Record
from ...operators.settings import Encoding, Format

_PREFIX = 5
_TITLES = {
    "json": "JSON",
    "avro": "Avro",
    "protobuf": "Protobuf",
    "line-protocol": "Influx line protocol",
    **{name: f"a binary {name}" for name in NUMBERS},
}
_UNKNOWN = "unknown"
_SOME = 300
_Item = TypeVar("_Item")


@dataclass(frozen=True)
class FormatReport:
    """What the records' bytes are.

    Attributes:
        formats: Each format in words, with its share of the records, the commonest first.
        encoding: What reads the most of them.
        cure: What the user must supply, if nothing that is at hand reads them.
    """

    formats: dict[str, float]
    encoding: Encoding
    cure: str = ""


def find_format(records: Sequence[Record], encoding: Encoding) -> FormatReport:
    some = some_of([record for record in records if record.value])
    values = [record.value or b"" for record in some]
    if not values:
        return FormatReport({}, encoding)
    known = [_recognise(record.value or b"", record.topic, encoding) for record in some]
    guesses = [name for name, _ in Counter(each and each.format for each in known).most_common()]
    # Any four bytes are an int, so that a number parses says little.
    trusted = [] if encoding.format in NUMBERS else [encoding.format]
    read = {
        name: _which_parse(some, replace(encoding, format=name))
        for name in dict.fromkeys(filter(None, [*trusted, *guesses, encoding.format]))
    }
    best = max(read, key=lambda name: round(sum(read[name]) / len(values), 1))
    titles = Counter(
        _title(best, data) if parsed else _guessed_title(guess)
        for data, parsed, guess in zip(values, read[best], known, strict=True)
    )
    formats = {title: count / len(values) for title, count in titles.most_common()}
    cure = ""
    if 2 * sum(read[best]) < len(values) and best not in ("avro", "protobuf"):
        usual = next(iter(formats))
        cure = _cure(next((x for x in known if _guessed_title(x) == usual), None), encoding)
        if usual == _UNKNOWN and all(map(is_plain_text, values)):
            cure = "of text formats, the job reads only JSON and line protocol"
    keys = some_of([record.key for record in records if record.key])
    wrapped = encoding.key_format == "auto" and keys and all(map(_is_wrapped, keys))
    key_format = "json" if wrapped else encoding.key_format
    return FormatReport(formats, replace(encoding, format=best, key_format=key_format), cure)


def parser_for(encoding: Encoding) -> Parser:
    """It gives a record's plain values, or raises `Rejection`."""
    return _points if encoding.format == "line-protocol" else message_parser(encoding)


def some_of(items: Sequence[_Item]) -> list[_Item]:
    """A few hundred, in order, from all over. Their spacing is uneven, as sensors take turns."""
    picked = np.random.default_rng(0).choice(len(items), min(len(items), _SOME), replace=False)
    return [items[index] for index in sorted(picked.tolist())]


def _recognise(data: bytes, topic: str | None, encoding: Encoding) -> KnownFormat | None:
    known = recognise(data)
    # Eight bytes may be a number, and the registry would be asked for a schema for each.
    may_be_framed = len(data) != 8 or encoding.format not in NUMBERS
    if may_be_framed and (name := schema_type(encoding, data, topic)):
        schema_id = int.from_bytes(data[1:_PREFIX], "big")
        return KnownFormat(_TITLES[name], cast(Format, name), "", schema_id)
    return known


def _points(data: bytes, _topic: str | None) -> list[dict[str, Any]]:
    """Lines of line protocol, in the job's own layout."""
    messages = []
    for stream, point in map(parse_line, split_lines(data)):
        sample = {name: cell for name, cell in point.pop("fields").items() if type(cell) is not str}
        message = {"stream": stream} | {n: cell for n, cell in point.items() if cell is not None}
        messages.append(message | {"value": sample["value"] if [*sample] == ["value"] else sample})
    return messages


def _which_parse(records: list[Record], encoding: Encoding) -> list[bool]:
    if encoding.format in ("avro", "protobuf") and not (encoding.registry or encoding.schema):
        return [False] * len(records)
    parse = parser_for(encoding)

    def parses(record: Record) -> bool:
        try:
            return (
                parse(record.value or b"", record.topic) != [] or encoding.format != "line-protocol"
            )
        except Rejection:
            return False

    return list(map(parses, records))


def _title(name: Format, data: bytes) -> str:
    framed = name not in NUMBERS and data[0] == 0
    return _TITLES[name] + " in Confluent's wire format" * framed


def _guessed_title(known: KnownFormat | None) -> str:
    return known.name.partition(", with schema")[0] if known else _UNKNOWN


def _cure(known: KnownFormat | None, encoding: Encoding) -> str:
    if known is None:
        return "if it is Avro or Protobuf, set input.format and input.schema_file"
    if known.schema_id is None:
        return known.cure
    if encoding.registry:
        return f"the registry at {encoding.registry.url} has no usable schema {known.schema_id}"
    return "the schema is in a registry, so run this again with --set registry.url=URL"


def _is_wrapped(key: bytes) -> bool:
    try:
        return key.startswith(b"{") and type(parse_json(key)) is dict
    except Rejection:
        return False
