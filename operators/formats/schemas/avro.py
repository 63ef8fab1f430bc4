"""Reads Avro with fastavro.

fastavro trusts its input: it would count to 2^63 in an array of nulls, and follow a recursive
schema until the stack ends. So it gets the writer's schema rewritten, with hooks in the form of a
logical type of our own. Some make plain values. Others count values and levels, and are there
only for records that could exceed the limits.
"""

import contextlib
import json
import math
from collections.abc import Callable, Iterable
from io import BytesIO
from itertools import count
from typing import Any, NamedTuple
from uuid import UUID

from fastavro import parse_schema, schemaless_reader
from fastavro.read import LOGICAL_READERS
from fastavro.schema import fingerprint, to_parsing_canonical_form

from ...clock import LOCAL_EPOCH, UTC_EPOCH
from ...messages import Rejection
from ..conventions import CONNECT_DECIMAL, CONNECT_TIMES, DAY_NS
from ..limits import MAX_BLOCK_SAMPLES, MAX_NESTING, MAX_VALUES, ExpansionLimit
from . import logical
from .errors import SchemaError

_Hook = Callable[[Any], Any]

_PRIMITIVES = ("null", "boolean", "int", "long", "float", "double", "bytes", "string")
_MS, _US, _NS = 10**6, 10**3, 1
# By logical type, or by the name that Kafka Connect gives the type.
_TIMES = CONNECT_TIMES | {
    "timestamp-millis": (UTC_EPOCH, _MS),
    "timestamp-micros": (UTC_EPOCH, _US),
    "timestamp-nanos": (UTC_EPOCH, _NS),
    "local-timestamp-millis": (LOCAL_EPOCH, _MS),
    "local-timestamp-micros": (LOCAL_EPOCH, _US),
    "local-timestamp-nanos": (LOCAL_EPOCH, _NS),
    "date": (LOCAL_EPOCH, DAY_NS),
}
_WRITTEN_TIMES = {"io.debezium.time.ZonedTimestamp", "io.debezium.time.IsoTimestamp"}
_DECIMALS = {"decimal", CONNECT_DECIMAL}
_VARIABLE_DECIMAL = "io.debezium.data.VariableScaleDecimal"
_DECIMAL_PARTS = [{"name": "value", "type": "bytes"}, {"name": "scale", "type": "int"}]
_BIG_DECIMAL = parse_schema({"type": "record", "name": "BigDecimal", "fields": _DECIMAL_PARTS})
# A value takes a byte or more, unless it is a null or a record that only wraps others.
_VALUES_PER_BYTE = 16
_LEAST_VALUES = 1000


def _run_hook(value: Any, schema: Any, reader_schema: Any) -> Any:
    return schema["hook"](value)


LOGICAL_READERS.update({f"{t}-segstream": _run_hook for t in (*_PRIMITIVES, "fixed", "record")})


class AvroReader:
    """Reads the records that one schema wrote. A schema that is not valid raises ``SchemaError``.

    Args:
        text: The schema, as JSON.
        references: The schemas of the types that it names, each after those that it needs.
        many: Whether the bytes hold an array of such records.

    >>> AvroReader('{"type": "array", "items": ["null", "long"]}').read(bytes([4, 0, 2, 14, 0]))
    [None, 7]
    """

    def __init__(self, text: str | bytes, references: Iterable[str] = (), many: bool = False):
        self._limit = ExpansionLimit()
        try:
            self._schema = json.loads(text)
            root = {"type": "array", "items": self._schema} if many else self._schema
            named = [json.loads(reference) for reference in references]
            self._uncounted, values = _Rewriter(None).parse(root, named)
            self._counted, _ = _Rewriter(self._limit).parse(root, named)
        except KeyError as error:
            raise SchemaError(f"it is not an Avro schema: a type lacks {error}") from None
        except Exception as error:  # JSON of any shape can come, and fastavro raises many kinds.
            raise SchemaError(f"it is not an Avro schema: {error}") from None
        # No byte adds more values than the whole schema has.
        self._counted_from_bytes = MAX_BLOCK_SAMPLES / values - 1
        whole = self._schema if isinstance(self._schema, dict) else {"type": self._schema}
        self._raw = _hook_for(whole) if whole["type"] == "bytes" else None

    def read(self, data: bytes) -> Any:
        """The plain values in ``data``, which must end where the record does."""
        schema, size = self._uncounted, len(data)
        if size >= self._counted_from_bytes:
            schema = self._counted
            self._limit.levels = MAX_NESTING
            self._limit.values = min(_LEAST_VALUES + _VALUES_PER_BYTE * size, MAX_VALUES)
        stream = BytesIO(data)
        try:
            value = schemaless_reader(stream, schema)
        except Rejection:
            raise
        except EOFError:
            raise _mismatch("it ends too soon") from None
        except UnicodeDecodeError:
            raise _mismatch("a string is not UTF-8") from None
        except Exception:  # fastavro has no error of its own for bad bytes.
            raise _mismatch("it has a branch, a symbol or a length that cannot be") from None
        if stream.tell() != size:
            raise _mismatch(f"{size - stream.tell()} of its {size} bytes are left over")
        return value

    def read_framed(self, data: bytes) -> Any:
        """The same for what follows a schema's id, where Confluent gives bytes no length."""
        if self._raw is None:
            return self.read(data)
        # Apicurio does give one. A decimal, or a number as text, could seem to have it by chance.
        if self._raw is logical.text_or_hex and not data[:1].isdigit():
            with contextlib.suppress(Rejection):
                return self.read(data)
        try:
            return self._raw(data)
        except Exception:  # A big-decimal has parts, and fastavro no error of its own.
            raise _mismatch("its bytes are no decimal") from None

    def fingerprint(self) -> bytes | None:
        """What names the schema in Avro's single-object encoding, if fastavro can tell."""
        try:
            form = to_parsing_canonical_form(self._schema)
            return bytes.fromhex(fingerprint(form, "CRC-64-AVRO"))
        except Exception:  # It is stricter about defaults than writers are.
            return None


def _mismatch(cause: str) -> Rejection:
    return Rejection("invalid_format", f"the message does not fit its Avro schema: {cause}")


class _Rewritten(NamedTuple):
    """A type for fastavro, with the most values and levels in it if each list has one item."""

    schema: Any
    values: float = 1
    levels: float = 0
    takes_no_bytes: bool = False


class _Rewriter:
    """Rewrites one schema. It keeps only what reading needs, and so no default can be at fault."""

    def __init__(self, limit: ExpansionLimit | None) -> None:
        self._limit = limit
        self._definitions: dict[str, tuple[dict[str, Any], str]] = {}
        self._written: dict[str, _Rewritten] = {}
        self._names = (f"T{serial}" for serial in count(1))

    def parse(self, root: Any, references: list[Any]) -> tuple[Any, float]:
        """The schema as fastavro takes it, and its values: infinite if bytes do not bound them."""
        for reference in references:
            self._rewrite(reference, "")
        # fastavro must meet each definition inside the one schema that it gets.
        self._written.clear()
        found = self._rewrite(root, "")
        # Only a record is marked as parsed. Any other type would be parsed again at each read.
        schema = found.schema
        if not (isinstance(schema, dict) and schema["type"] == "record"):
            schema = _hooked(self._record({"value": schema}), lambda record: record["value"])
        parsed = parse_schema(schema)
        _pad_unions(parsed)
        return parsed, found.values if found.levels <= MAX_NESTING else math.inf

    def _rewrite(self, schema: Any, space: str) -> _Rewritten:
        if isinstance(schema, list):
            branches = [self._rewrite(branch, space) for branch in schema]
            if any(isinstance(branch.schema, list) for branch in branches):
                raise ValueError("a union holds another")
            return _Rewritten(
                [branch.schema for branch in branches],
                max((branch.values for branch in branches), default=1),
                max((branch.levels for branch in branches), default=0),
            )
        if isinstance(schema, str):
            schema = {"type": schema}
        if not isinstance(schema, dict):
            raise ValueError(f"{schema!r} is not a type")
        kind = schema["type"]
        if not isinstance(kind, str):
            return self._rewrite(kind, space)
        if kind in _PRIMITIVES:
            hook = _hook_for(schema)
            rewritten = _hooked({"type": kind}, hook) if hook else kind
            return _Rewritten(rewritten, takes_no_bytes=kind == "null")
        if kind in ("array", "map"):
            return self._collection(schema, space)
        if kind in ("record", "error", "enum", "fixed"):
            name, space = schema["name"], schema.get("namespace", space)
            name = name if "." in name or not space else f"{space}.{name}"
            if name not in self._written:
                self._definitions[name] = schema, name.rpartition(".")[0]
        else:
            name = f"{space}.{kind}" if f"{space}.{kind}" in self._definitions else kind.lstrip(".")
        return self._named(name)

    def _collection(self, schema: dict[str, Any], space: str) -> _Rewritten:
        part = "items" if schema["type"] == "array" else "values"
        item = self._rewrite(schema[part], space)
        items = self._counted(item.schema, 1, levels=0) if item.takes_no_bytes else item.schema
        values = math.inf if item.takes_no_bytes else 1 + item.values
        rewritten = self._counted({"type": schema["type"], part: items}, 1)
        return _Rewritten(rewritten, values, 1 + item.levels)

    def _named(self, name: str) -> _Rewritten:
        if name not in self._definitions:
            raise ValueError(f"the type {name!r} is not defined")
        schema, space = self._definitions[name]
        found = self._written.get(name) or self._define(name, schema, space)
        if schema["type"] in ("enum", "fixed"):
            return found
        return found._replace(schema=self._counted(found.schema, 1 + len(schema["fields"])))

    def _define(self, name: str, schema: dict[str, Any], space: str) -> _Rewritten:
        if schema["type"] == "enum":
            self._written[name] = _Rewritten(_enum(name, schema["symbols"]))
            return self._written[name]
        alias = next(self._names)
        if schema["type"] == "fixed":
            if type(size := schema["size"]) is not int or size < 0:
                raise ValueError(f"the size of {name!r} is not a number of bytes")
            fixed = {"type": "fixed", "name": alias, "size": size}
            hook = _hook_for(schema) or logical.hexadecimal
            found = _Rewritten(_hooked(fixed, hook), takes_no_bytes=size == 0)
        else:
            # What its own fields find, if they lead back to it.
            self._written[name] = _Rewritten(alias, math.inf, math.inf)
            if not all(isinstance(field["name"], str) for field in schema["fields"]):
                raise ValueError(f"a field of {name!r} has no name")
            parts = {f["name"]: self._rewrite(f["type"], space) for f in schema["fields"]}
            if len(parts) < len(schema["fields"]):
                raise ValueError(f"two fields of {name!r} have the same name")
            record = self._record({field: part.schema for field, part in parts.items()})
            if _VARIABLE_DECIMAL in (name, schema.get("connect.name")):
                record = _hooked(self._record({"scale": "int", "value": "bytes"}), _scaled)
            found = _Rewritten(
                record | {"name": alias},
                1.0 + sum(part.values for part in parts.values()),
                1 + max((part.levels for part in parts.values()), default=0),
                all(part.takes_no_bytes for part in parts.values()),
            )
        self._written[name] = found._replace(schema=alias)
        return found

    def _counted(self, schema: Any, values: int, levels: int = 1) -> Any:
        """The type behind a null, whose hook runs first and takes no bytes."""
        if (limit := self._limit) is None:
            return schema

        def leave(record: dict[str, Any]) -> Any:
            limit.levels += levels
            return record["value"]

        counter = _hooked({"type": "null"}, lambda _: limit.enter(values, levels))
        return _hooked(self._record({"counter": counter, "value": schema}), leave)

    def _record(self, types: dict[str, Any]) -> dict[str, Any]:
        fields = [{"name": name, "type": schema} for name, schema in types.items()]
        return {"type": "record", "name": next(self._names), "fields": fields}


def _enum(name: str, symbols: Any) -> dict[str, Any]:
    """An enum as its index, since fastavro would count a negative one from the last symbol."""
    if not isinstance(symbols, list) or not all(isinstance(symbol, str) for symbol in symbols):
        raise ValueError(f"the symbols of {name!r} are not a list of names")
    return _hooked({"type": "int"}, dict(enumerate(symbols)).__getitem__)


def _pad_unions(schema: Any) -> None:
    """Make -1 to -n fail in a parsed union of n branches, where fastavro counts from the end.

    Those are what a flipped sign bit gives. Padding for all that a byte can spell would double
    the time to read a record of unions.
    """
    if isinstance(schema, list):
        for branch in schema:
            _pad_unions(branch)
        schema.extend([None] * len(schema))
    elif isinstance(schema, dict):
        for part in (*map(schema.get, ("type", "items", "values")), *schema.get("fields", ())):
            _pad_unions(part)


def _hooked(schema: dict[str, Any], hook: _Hook) -> dict[str, Any]:
    return schema | {"logicalType": "segstream", "hook": hook}


def _hook_for(schema: dict[str, Any]) -> _Hook | None:
    """What makes a plain value of a primitive or fixed type, if it is not one already."""
    kind = schema["type"]
    for name in (str(schema.get("logicalType")), str(schema.get("connect.name"))):
        if name in _TIMES and kind in ("int", "long"):
            return logical.counted_time(*_TIMES[name])
        if name in _WRITTEN_TIMES and kind == "string":
            return logical.written_time
        if name in _DECIMALS and kind in ("bytes", "fixed"):
            scale = int(schema.get("scale", schema.get("connect.parameters", {}).get("scale", 0)))
            return lambda unscaled: logical.decimal(unscaled, scale)
        if name == "big-decimal" and kind == "bytes":
            return lambda data: _scaled(schemaless_reader(BytesIO(data), _BIG_DECIMAL))
        if name == "uuid" and kind == "fixed" and schema["size"] == 16:
            return lambda data: str(UUID(bytes=data))
    return logical.text_or_hex if kind == "bytes" else None


def _scaled(record: Any) -> float | str:
    return logical.decimal(record["value"], record["scale"])
