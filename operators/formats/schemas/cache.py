"""Keeps a reader for each schema id, and remembers for a while which ids have none."""

import logging
import math
import re
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal
from weakref import WeakValueDictionary

from ...messages import Rejection
from ...settings import Registry
from ..json import parse_json
from .avro import AvroReader
from .descriptors import registered_file
from .errors import SchemaError
from .protobuf import FramedReader
from .registry import RegisteredSchema, RegistryClient, SchemaReference

MAX_SCHEMAS = 1000
MAX_REFERENCES = 200
REMEMBER_S = 10.0
# A replica may not yet have a schema that was registered a moment ago.
SECOND_LOOK_S = 0.5
_MAP = re.compile(r"\bmap\s*<")

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class KnownSchema:
    """A schema's type, and the function that reads what follows its id."""

    format: str
    read: Callable[[bytes], Any]


class SchemaCache:
    """A registry's schemas, as each topic's records name them. The oldest are forgotten first.

    One id can mean another schema in another topic, but topics with the same schema share a reader.
    """

    def __init__(
        self, registry: Registry, part: Literal["key", "value"], time_field: str = ""
    ) -> None:
        self._client = RegistryClient(registry)
        self._part, self._time_field = part, time_field
        self.known: defaultdict[str | None, dict[bytes, KnownSchema]] = defaultdict(dict)
        self._by_content: WeakValueDictionary[object, KnownSchema] = WeakValueDictionary()
        # Kept apart, so that junk cannot push good schemas out. Each has its end, and its cause.
        self._unknown: dict[object, tuple[float, str]] = {}
        self._next_second_look = -math.inf

    def find(self, prefix: bytes, topic: str | None) -> KnownSchema:
        """The schema that a record's first five bytes name. It waits for the registry."""
        if known := self.known[topic].get(prefix):
            return known
        until, cause = self._unknown.get((topic, prefix), (-math.inf, ""))
        if time.monotonic() >= until:
            schema_id = int.from_bytes(prefix[1:], "big", signed=True)
            try:
                known = self._load(schema_id, topic and f"{topic}-{self._part}", not cause)
            except SchemaError as error:
                cause = f"schema {schema_id} cannot be used: {error}"
                _keep(self._unknown, (topic, prefix), (time.monotonic() + REMEMBER_S, cause))
            else:
                _keep(self.known[topic], prefix, known)
                _log.info("Read schema %d (%s) from the registry", schema_id, known.format)
                return known
        raise Rejection("unknown_schema", cause)

    def _load(self, schema_id: int, subject: str | None, first_time: bool) -> KnownSchema:
        if schema_id <= 0:
            raise SchemaError("ids begin at 1, so the message may not be in Confluent's format")
        try:
            schema = self._client.by_id(schema_id, subject)
        except SchemaError as error:
            # Rationed, since junk can bring a new id in every record.
            if first_time and time.monotonic() >= self._next_second_look:
                self._next_second_look = time.monotonic() + REMEMBER_S
                time.sleep(SECOND_LOOK_S)
                return self._load(schema_id, subject, first_time=False)
            raise SchemaError(f"{error}; check that registry.url is the producer's") from None
        if schema.format == "json":
            return KnownSchema("json", _read_json)
        if schema.format not in ("avro", "protobuf"):
            raise SchemaError(f"its type is {schema.format}, not Avro, Protobuf or JSON")
        imports = self._imports(schema)
        content = schema.format, schema.schema, *imports
        if known := self._by_content.get(content):
            return known
        if schema.format == "avro":
            read = AvroReader(schema.schema, [text for _, text in imports]).read_framed
        else:
            read = self._protobuf(schema_id, subject, schema.schema, imports).read
        return self._by_content.setdefault(content, KnownSchema(schema.format, read))

    def _protobuf(
        self, schema_id: int, subject: str | None, text: str, imports: list[tuple[str, str]]
    ) -> FramedReader:
        # Every registry gives text, and only some give descriptors. Those are the second choice,
        # for text that a registry accepts and protoc does not.
        try:
            file = registered_file(text, imports)
        except SchemaError as error:
            try:
                packed = self._client.by_id(schema_id, subject, serialized=True)
                file = registered_file(packed.schema, self._imports(packed, True))
            except SchemaError:
                raise SchemaError(
                    f"{error}; give a descriptor set as input.schema_file, in place of registry.url"
                ) from None
        # Indexes count the messages that a schema spells out, and `map<...>` spells out no entry.
        counts_entries = not _MAP.search(dict(imports).get(file.name, text))
        return FramedReader(file, self._time_field, counts_entries=counts_entries)

    def _imports(self, root: RegisteredSchema, serialized: bool = False) -> list[tuple[str, str]]:
        """The name and text of all that a schema refers to, each after those that it needs."""
        found: dict[SchemaReference, str] = {}

        def visit(schema: RegisteredSchema, path: tuple[SchemaReference, ...]) -> None:
            for reference in schema.imports():
                label = f"version {reference.version} of {reference.subject[:100]!r}"
                if reference in path:
                    raise SchemaError(f"its references run in a circle, through {label}")
                if reference in found:
                    continue
                if len(found) + len(path) >= MAX_REFERENCES:
                    raise SchemaError(f"it has more than {MAX_REFERENCES} references")
                try:
                    imported = self._client.by_reference(reference, serialized)
                except SchemaError as error:
                    raise SchemaError(f"it refers to {label}, and {error}") from None
                visit(imported, (*path, reference))
                found[reference] = imported.schema

        visit(root, ())
        return [(reference.name, text) for reference, text in found.items()]


def _keep(cache: dict[Any, Any], key: object, entry: object) -> None:
    cache[key] = entry
    if len(cache) > MAX_SCHEMAS:
        del cache[next(iter(cache))]


def _read_json(data: bytes) -> Any:
    try:
        return parse_json(data)
    except Rejection as rejection:
        if rejection.reason == "limit":
            raise
        raise Rejection("invalid_format", rejection.detail) from None
