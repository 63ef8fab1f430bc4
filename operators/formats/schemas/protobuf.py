"""Reads Protobuf with Google's runtime, and turns its messages into plain values."""

import re
from collections.abc import Callable
from datetime import datetime
from typing import Any

from google.protobuf.descriptor import Descriptor, FieldDescriptor, FileDescriptor
from google.protobuf.message_factory import GetMessageClass
from google.protobuf.unknown_fields import UnknownFieldSet

from ...clock import UTC_EPOCH
from ...messages import Rejection
from ..conventions import sparkplug_signed
from ..limits import MAX_NESTING, MAX_VALUES, ExpansionLimit
from . import logical
from .descriptors import with_nested
from .errors import SchemaError

_Convert = Callable[[Any], Any]
_Place = tuple[int, ...] | str

# The length of a message, whose field 1 is a name with its own length.
_NAME = re.compile(rb"[\x03-\x7f]\x0a.([\w.]{1,125})", re.DOTALL)
_SPARKPLUG_METRIC = "Payload.Metric"
_utc_time = logical.counted_time(UTC_EPOCH, 1000)


class ProtobufReader:
    """Reads one type of message. A field named ``time_field`` is absent if it is not sent."""

    def __init__(self, descriptor: Descriptor, time_field: str = "") -> None:
        self._name, self._time_field = descriptor.full_name, time_field
        try:
            self._parse = GetMessageClass(descriptor).FromString
        except Exception as error:  # Such as a chain of a thousand types.
            raise SchemaError(f"{self._name} cannot be built: {error}") from None
        self._limit = ExpansionLimit()
        self._converters: dict[str, _Convert] = {}
        self._convert = self._converter(descriptor)

    def read(self, data: bytes) -> Any:
        """The plain values of a message with no prefix."""
        self._limit.values, self._limit.levels = MAX_VALUES, MAX_NESTING
        try:
            message = self._parse(data)
            # Nearly any message parses as any other, whose numbers would all be read as zero.
            if len(UnknownFieldSet(message)) and not message.ListFields():
                raise _mismatch(self._name, "it has none of that type's fields")
            return self._convert(message)
        except Rejection:
            raise
        except Exception:  # Besides DecodeError, odd keys and names fail as they are read.
            raise _mismatch(self._name, "it is damaged, or nests too deep") from None

    def _converter(self, descriptor: Descriptor) -> _Convert:
        """A function from a message of this type to its plain value."""
        if (convert := self._converters.get(descriptor.full_name)) is None:
            convert = self._special(descriptor) or self._general(descriptor)
            self._converters[descriptor.full_name] = convert
        return convert

    def _special(self, descriptor: Descriptor) -> _Convert | None:
        """The converter of a message that stands for one value, if this is one."""
        name = descriptor.full_name
        # A schema may give any message such a name, so its fields must fit too.
        shape = {f.name: f.cpp_type for f in descriptor.fields if not _is_repeated(f)}
        int32, int64 = FieldDescriptor.CPPTYPE_INT32, FieldDescriptor.CPPTYPE_INT64
        if name == "google.protobuf.Timestamp" and shape == {"seconds": int64, "nanos": int32}:
            return lambda time: _utc_time(time.seconds * 1_000_000 + time.nanos // 1000)
        if name == "google.type.Date" and shape == dict.fromkeys(("year", "month", "day"), int32):
            return _date
        if (
            (name == "confluent.type.Decimal" or descriptor.name == "VariableScaleDecimal")
            and shape.get("scale") == int32
            and "value" in shape
            and descriptor.fields_by_name["value"].type == FieldDescriptor.TYPE_BYTES
        ):
            return lambda number: logical.decimal(number.value, number.scale)
        if name.startswith(("google.protobuf.", "google.type.")):
            general = self._general(descriptor)
            if name == "google.protobuf.Value":
                return lambda value: (
                    None if "null_value" in (v := general(value)) else v.get("kind")
                )
            if name == "google.type.Decimal":
                return lambda number: _number(general(number).get("value"))
            if name.endswith(("Value", ".Struct")) and len(descriptor.fields) == 1:
                only = descriptor.fields[0].name
                return lambda wrapper: general(wrapper).get(only)
        if name.endswith(_SPARKPLUG_METRIC) and {"datatype", "is_null", "int_value"} <= set(shape):
            metric = self._general(descriptor)
            return lambda message: _sparkplug(metric(message))
        return None

    def _general(self, descriptor: Descriptor) -> _Convert:
        limit, size = self._limit, 1 + len(descriptor.fields)
        # The wire leaves out a field with no presence when it is zero or empty.
        plan = [
            (field.name, field.has_presence, self._field(field), _oneof(field))
            for field in descriptor.fields
        ]
        time = descriptor.fields_by_name.get(self._time_field)
        unset = time.name if time is not None and not time.has_presence else None

        def convert(message: Any) -> dict[str, Any]:
            limit.enter(size)
            if len(unknown := UnknownFieldSet(message)):
                _check_types(descriptor, unknown)
            values = {}
            for name, optional, plain, oneof in plan:
                if not optional or message.HasField(name):
                    value = getattr(message, name)
                    values[name] = value = plain(value) if plain else value
                    if oneof:
                        values[oneof] = value
            if unset and not values[unset]:
                del values[unset]
            limit.levels += 1
            return values

        return convert

    def _field(self, field: FieldDescriptor) -> _Convert | None:
        if not _is_repeated(field):
            return self._element(field)
        limit, entry = self._limit, field.message_type
        is_map = entry is not None and _is_entry(entry)
        plain = self._element(entry.fields_by_number[2] if entry and is_map else field)

        def convert(items: Any) -> Any:
            limit.enter(0)
            values: Any
            if is_map:
                # A map has no order of its own, and that of its channels must not vary.
                values = {str(k): plain(items[k]) if plain else items[k] for k in sorted(items)}
            else:
                values = list(map(plain, items)) if plain else items[:]
            limit.levels += 1
            return values

        return convert

    def _element(self, field: FieldDescriptor) -> _Convert | None:
        if (inner := field.message_type) is not None:
            # It is sought at first use, because a type may contain itself.
            known, name = self._converters, inner.full_name
            return lambda message: (known.get(name) or self._converter(inner))(message)
        if field.enum_type is not None:
            names = {value.number: value.name for value in reversed(field.enum_type.values)}
            return lambda number: names.get(number, f"an unknown symbol ({number})")
        if field.type == field.TYPE_BYTES:
            return logical.text_or_hex
        if field.type == field.TYPE_STRING and (field.has_presence or _is_repeated(field)):
            return _text
        return None


class FramedReader:
    """Reads what follows a schema's id: which of a file's messages it is, and that one.

    Args:
        only: The message that it must be.
        counts_entries: Whether indexes are likely to count the entry types of maps.
    """

    def __init__(
        self,
        file: FileDescriptor,
        time_field: str,
        *,
        only: Descriptor | None = None,
        counts_entries: bool = False,
    ) -> None:
        self._tops: list[Descriptor] = list(file.message_types_by_name.values())
        self._time_field, self._only, self._counts_entries = time_field, only, counts_entries
        self._readers: dict[_Place, ProtobufReader] = {}

    def read(self, data: bytes) -> Any:
        """The plain values of the message."""
        # A count of zero is short for the first message, which it nearly always is.
        place, start = ((0,), 1) if data[:1] == b"\0" else _place(data)
        if (reader := self._readers.get(place)) is None:
            try:
                reader = self._readers[place] = ProtobufReader(self._find(place), self._time_field)
            except SchemaError as error:
                raise Rejection("unknown_schema", str(error)) from None
        return reader.read(data[start:])

    def _find(self, place: _Place) -> Descriptor:
        if isinstance(place, str):
            found = [m for m in (*self._tops, *with_nested(self._tops)) if place == m.name]
            found += [m for m in with_nested(self._tops) if place == m.full_name]
            where = f"named {place!r}"
        else:
            ways = self._counts_entries, not self._counts_entries
            found = [message for way in ways if (message := self._at(place, way))]
            where = f"at the indexes {list(place)}"
        if not found:
            raise Rejection("invalid_format", f"the schema has no message {where}")
        if self._only is not None and self._only not in found:
            raise Rejection(
                "invalid_format",
                f"the message's prefix says that it is a {found[0].full_name}, but "
                f"input.message_type is {self._only.full_name}",
            )
        return self._only or found[0]

    def _at(self, indexes: tuple[int, ...], counts_entries: bool) -> Descriptor | None:
        messages = self._tops
        for index in indexes:
            if index >= len(messages):
                return None
            found = messages[index]
            messages = [m for m in found.nested_types if counts_entries or not _is_entry(m)]
        return None if _is_entry(found) else found


def _place(data: bytes) -> tuple[_Place, int]:
    """Confluent's indexes or Apicurio's name, and where the message begins."""
    named = _NAME.match(data)
    if not named or data[0] != data[2] + 2 or len(named[1]) < data[2]:
        return _indexes(data)
    end = data[0] + 1
    # Apicurio can write the indexes too. No field begins with so small a byte.
    if b"" < data[end : end + 1] < b"\x08":
        indexes, size = _indexes(data[end : end + 2 * MAX_NESTING])
        return indexes, end + size
    return data[3:end].decode(), end


def _indexes(data: bytes) -> tuple[tuple[int, ...], int]:
    """The path to a message, and where it ends. It is a count and the steps, as zigzag varints."""
    numbers, number, shift = [], 0, 0
    for end, byte in enumerate(data[: 2 * MAX_NESTING], 1):
        number |= (byte & 0x7F) << shift
        shift += 7
        if byte < 0x80:
            if number & 1:  # It is negative.
                break
            numbers.append(number >> 1)
            number = shift = 0
            if len(numbers) > numbers[0]:
                return tuple(numbers[1:]) or (0,), end
    raise Rejection("invalid_format", "no Protobuf message indexes follow the schema id")


def _is_entry(message: Descriptor) -> bool:
    return bool(message.GetOptions().map_entry)


def _is_repeated(field: FieldDescriptor) -> bool:
    return bool(field.label == field.LABEL_REPEATED)


def _oneof(field: FieldDescriptor) -> str | None:
    """The name of the field's oneof, unless protoc made that up for an ``optional``."""
    oneof = field.containing_oneof
    made_up = oneof is not None and len(oneof.fields) == 1 and oneof.name.lstrip("X")[:1] == "_"
    return None if oneof is None or made_up else str(oneof.name)


def _check_types(descriptor: Descriptor, unknown: Any) -> None:
    """The runtime skips a field that comes as another type, and a number would be read as zero."""
    for each in unknown:
        field = descriptor.fields_by_number.get(each.field_number)
        if field is not None and field.enum_type is None:
            raise _mismatch(descriptor.full_name, f"its field {field.name!r} has another type")


def _mismatch(name: str, cause: str) -> Rejection:
    return Rejection("invalid_format", f"the message is not a Protobuf {name}: {cause}")


def _text(value: str | bytes) -> str:
    # proto2 lets a string hold any bytes, and then gives those.
    return value if isinstance(value, str) else logical.hexadecimal(value)


def _number(text: Any) -> Any:
    try:
        return float(text)
    except (TypeError, ValueError):
        return text


def _date(date: Any) -> datetime | str:
    try:
        return datetime(date.year, date.month, date.day)
    except ValueError:
        return f"a date out of range ({date.year}, {date.month}, {date.day})"


def _sparkplug(metric: dict[str, Any]) -> dict[str, Any]:
    for name in metric.keys() & {"int_value", "long_value", "value"}:
        metric[name] = sparkplug_signed(metric[name], metric.get("datatype"))
    if metric.get("is_null"):
        metric["value"] = None
    return metric
