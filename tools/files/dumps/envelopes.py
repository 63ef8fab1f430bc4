"""Takes messages out of the envelopes in which tools and services save them."""

import base64
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any

from ....operators.formats.field_names import ENCODED
from ....operators.formats.json import parse_json, to_json
from ....operators.formats.line_protocol import is_line
from ....operators.formats.senml import BASE_FIELDS, is_senml
from ....operators.formats.timestamps import TimeReader
from ....operators.messages import Rejection
from ....operators.records import Record
from ...tables.table import key

_OF_KAFKA = re.compile(
    r"topic|partition(id)?|offset|key|headers|ts|broker|leaderepoch|compression|truncated"
    r"|istransactional|.*(timestamp|type|size|schema|schemaid|serde|format|properties)"
)
_PAYLOADS = ("payload", "value", "content", "message")
_BASE64 = re.compile(r"[\w+/-]{2,}={0,2}")
_PATIENCE = 100
"""So many messages in a row with no base64, and none is sought any more."""


class Unwrapper:
    """Gives each message as the job would get it from the topic.

    Attributes:
        rewritten: The fields whose base64 it has opened, which the job would not.
    """

    def __init__(self) -> None:
        self.rewritten: set[str] = set()
        self._senml: dict[str, Any] = {}
        self._closed: set[str] = set()
        self._n_plain = 0

    def open(self, record: Record, value: Any) -> Record:
        """`value` is the record's JSON, or None if it was not parsed."""
        if type(value) is not dict:
            return record
        if parts := _kafka_parts(tuple(value)):
            return _from_kafka({role: value[name] for role, name in parts.items()}, record)
        if self._senml or (type(value.get("bn")) is str and is_senml([value])):
            # A pack that is a whole file comes record by record, and its base holds for them all.
            self._senml |= {name: value[name] for name in BASE_FIELDS if name in value}
            return Record(to_json([self._senml | value]), offset=record.offset)
        if self.rewritten or self._n_plain < _PATIENCE:
            self._n_plain += 1
            if paths := list(self._open_base64(value, "")):
                self.rewritten.update(paths)
                return Record(to_json(value), offset=record.offset)
        return record

    def _open_base64(self, message: dict[str, Any], prefix: str) -> Iterator[str]:
        """Put the JSON in place of each payload in base64, and yield its path."""
        if any("decoded" in name or name == "object" for name in message):
            return
        for name, cell in message.items():
            path = prefix + name
            if type(cell) is dict and prefix.count(".") < 3:
                yield from self._open_base64(cell, f"{path}.")
            elif type(cell) is str and cell and path not in self._closed and ENCODED.fits(name):
                try:
                    # A short word may spell a number by chance.
                    data = _decoded(cell) if len(cell) > 4 or "=" in cell else None
                    message[name] = parse_json(data or b"")
                    yield path
                except Rejection:
                    self._closed |= {path} - self.rewritten


@lru_cache(maxsize=1000)
def _kafka_parts(names: tuple[str, ...]) -> dict[str, str]:
    """The field for each part of a Kafka record, if these are the fields of one."""
    fields = {key(name): name for name in names}
    payload = next((word for word in _PAYLOADS if word in fields), None)
    others = fields.keys() - {payload}
    if not (payload and "offset" in fields and all(map(_OF_KAFKA.fullmatch, others))):
        return {}
    parts = {role: fields[role] for role in ("key", "topic", "ts") if role in fields}
    parts |= {"ts": fields["timestamp"]} if "timestamp" in fields else {}
    return parts | {"value": fields[payload]}


def _from_kafka(parts: dict[str, Any], record: Record) -> Record:
    value, own_key = _as_bytes(parts["value"]), _as_bytes(parts.get("key"))
    # Kafka's REST proxy has both in base64.
    if type(parts["value"]) is str and (decoded := _decoded(parts["value"])):
        value = decoded
        with suppress(ValueError):
            own_key = base64.b64decode(own_key or b"", validate=True)
    time = None
    with suppress(Rejection):
        time = None if parts.get("ts") in (None, -1) else TimeReader().read(parts["ts"]) // 1000
    topic = parts["topic"] if type(parts.get("topic")) is str else None
    return Record(value, own_key, time, topic, offset=record.offset)


def _as_bytes(part: Any) -> bytes | None:
    if type(part) is str:
        return part.encode(errors="replace")
    return None if part is None else to_json(part)


def _decoded(text: str) -> bytes | None:
    """The JSON or the line protocol that the text has in base64."""
    if _BASE64.fullmatch(text) and not text.isdigit():
        with suppress(ValueError, Rejection):
            data = base64.b64decode(text, b"-_" if "-" in text or "_" in text else None, True)
            is_message = is_line(data.partition(b"\n")[0]) or type(parse_json(data)) is not str
            return data if is_message else None
    return None
