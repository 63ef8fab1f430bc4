"""From Protobuf schemas, as a registry or a file holds them, to linked descriptors."""

import base64
from collections.abc import Iterable, Iterator
from functools import cache
from importlib import import_module
from pathlib import Path

from google.protobuf import text_format
from google.protobuf.descriptor import Descriptor, FieldDescriptor, FileDescriptor
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message import DecodeError

from .errors import SchemaError
from .protoc import compile_file, compile_text

# Serializers take these files for granted, and register no reference to them.
_GOOGLE_FILES = {
    "protobuf": "any api descriptor duration empty field_mask source_context struct timestamp type "
    "wrappers",
    "type": "calendar_period color date datetime dayofweek decimal expr fraction interval latlng "
    "localized_text money month phone_number postal_address quaternion timeofday",
}
_CONFLUENT_FILES = (
    """name: "confluent/type/decimal.proto" package: "confluent.type" syntax: "proto3"
    message_type { name: "Decimal"
      field { name: "value" number: 1 label: LABEL_OPTIONAL type: TYPE_BYTES }
      field { name: "precision" number: 2 label: LABEL_OPTIONAL type: TYPE_UINT32 }
      field { name: "scale" number: 3 label: LABEL_OPTIONAL type: TYPE_INT32 } }""",
    """name: "confluent/types/decimal.proto" syntax: "proto3"
    dependency: "confluent/type/decimal.proto" public_dependency: 0""",
    """name: "confluent/type/variant.proto" package: "confluent.type" syntax: "proto3"
    message_type { name: "Variant"
      field { name: "metadata" number: 1 label: LABEL_OPTIONAL type: TYPE_BYTES }
      field { name: "value" number: 2 label: LABEL_OPTIONAL type: TYPE_BYTES } }""",
    """name: "confluent/meta.proto" package: "confluent" syntax: "proto3"
    dependency: "google/protobuf/descriptor.proto"
    message_type { name: "Rule"
      field { name: "name" number: 1 label: LABEL_OPTIONAL type: TYPE_STRING }
      field { name: "doc" number: 2 label: LABEL_OPTIONAL type: TYPE_STRING }
      field { name: "expr" number: 3 label: LABEL_OPTIONAL type: TYPE_STRING }
      field { name: "sql" number: 4 label: LABEL_OPTIONAL type: TYPE_STRING } }
    message_type { name: "Meta"
      field { name: "doc" number: 1 label: LABEL_OPTIONAL type: TYPE_STRING }
      field { name: "params" number: 2 label: LABEL_REPEATED type: TYPE_MESSAGE
              type_name: ".confluent.Meta.Param" }
      field { name: "tags" number: 3 label: LABEL_REPEATED type: TYPE_STRING }
      field { name: "rules" number: 4 label: LABEL_REPEATED type: TYPE_MESSAGE
              type_name: ".confluent.Rule" }
      nested_type { name: "Param"
        field { name: "key" number: 1 label: LABEL_OPTIONAL type: TYPE_STRING }
        field { name: "value" number: 2 label: LABEL_OPTIONAL type: TYPE_STRING } } }"""
    + "".join(
        f"""extension {{ name: "{name}_meta" number: 1088 label: LABEL_OPTIONAL type: TYPE_MESSAGE
        type_name: ".confluent.Meta"
        extendee: ".google.protobuf.{name.title().replace("_", "")}Options" }}"""
        for name in ("file", "message", "field", "enum", "enum_value")
    ),
)


def registered_file(schema: str, references: Iterable[tuple[str, str]]) -> FileDescriptor:
    """A registry's schema, given its imports by name, each after those that it needs.

    Each may be .proto text, or a descriptor in base64.
    """
    files = dict(_standard_files())
    # Its own name is of no use, and may be that of one of its imports.
    for name, text in (*references, ("the schema", schema)):
        try:
            file = FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
        except (ValueError, DecodeError):
            file = compile_text(text, files.values())
        file.name = name
        files[name] = file
    return _defining(_link(files, ["the schema"])[0])


def compiled(path: Path) -> bytes:
    """The descriptor set of a .proto file, whose imports lie in or under its folder."""
    return compile_file(path.absolute(), _standard_files().values()).SerializeToString()


def message_in(descriptor_set: bytes, name: str) -> Descriptor:
    """The message of that name, with or without its package. With none, the set's only root."""
    try:
        own = {file.name: file for file in FileDescriptorSet.FromString(descriptor_set).file}
    except DecodeError:
        own = {}
    if not own or not all(isinstance(each, str) and each for each in own):
        raise SchemaError(
            "it is not a descriptor set; give a .proto file, or make a set with "
            "`protoc --include_imports --descriptor_set_out=FILE`"
        )
    files = _link(_standard_files() | own, own)
    if name:
        tops = [message for file in files for message in file.message_types_by_name.values()]
        everything = [each for each in with_nested(tops) if not each.GetOptions().map_entry]
        found = [each for each in everything if each.full_name == name.lstrip(".")]
        found = found or [each for each in everything if each.full_name.endswith(f".{name}")]
    else:
        found = _roots(files)
    if len(found) == 1:
        return found[0]
    names = ", ".join(sorted(message.full_name for message in found or _roots(files))[:8])
    if not names:
        raise SchemaError("it has no message; give the file that has the records' type")
    cause = "several messages" if found else f"no message {name!r}"
    raise SchemaError(f"it has {cause}; set input.message_type to the records' type: {names}")


def _roots(files: list[FileDescriptor]) -> list[Descriptor]:
    """The messages of files that none imports, less those that are parts of another."""
    imported = {each.name for file in files for each in file.dependencies}
    roots = dict.fromkeys(_defining(file) for file in files if file.name not in imported)
    tops = [message for file in roots for message in file.message_types_by_name.values()]
    parts = {
        field.message_type.full_name
        for top in tops
        for message in with_nested([top])
        for field in message.fields
        if field.message_type and field.message_type is not top
    }
    return [top for top in tops if top.full_name not in parts] or tops


def _defining(file: FileDescriptor) -> FileDescriptor:
    """The file, or the one that it stands for if it holds nothing but ``import public``."""
    while not file.message_types_by_name and file.public_dependencies:
        file = file.public_dependencies[0]
    return file


def with_nested(messages: Iterable[Descriptor]) -> Iterator[Descriptor]:
    """The messages, and all that are defined inside them."""
    for message in messages:
        yield message
        yield from with_nested(message.nested_types)


def _link(files: dict[str, FileDescriptorProto], wanted: Iterable[str]) -> list[FileDescriptor]:
    # A pool of their own, since two versions of a schema define the same names.
    pool, seen = DescriptorPool(), set()

    def add(name: str) -> None:
        if name not in files:
            raise ValueError(f"it imports {name}, which is not given with it")
        if name not in seen:
            seen.add(name)
            for dependency in files[name].dependency:
                add(dependency)
            linked = pool.AddSerializedFile(files[name].SerializeToString())  # type: ignore[no-untyped-call]
            for message in with_nested(linked.message_types_by_name.values()):
                _check_maps(message)

    try:
        for name in wanted:
            add(name)
        return [pool.FindFileByName(name) for name in wanted]  # type: ignore[no-untyped-call]
    except (TypeError, ValueError, KeyError, DecodeError, RecursionError) as error:
        raise SchemaError(error) from None


def _check_maps(message: Descriptor) -> None:
    """Refuse a map that protoc would not have written: the runtime takes it, and then crashes."""
    for field in message.fields:
        entry = field.message_type
        is_map = field.label == field.LABEL_REPEATED and field.type == field.TYPE_MESSAGE
        if entry is not None and entry.GetOptions().map_entry and not is_map:
            raise ValueError(f"{field.full_name} is not a valid map")
    if message.GetOptions().map_entry:
        parts = [(f.name, f.number, f.label == f.LABEL_OPTIONAL) for f in message.fields]
        if (
            parts != [("key", 1, True), ("value", 2, True)]
            or message.oneofs
            or message.containing_type is None
            or message.fields[1].type == FieldDescriptor.TYPE_GROUP
        ):
            raise ValueError(f"{message.full_name} is not a valid entry of a map")


@cache
def _standard_files() -> dict[str, FileDescriptorProto]:
    files = [text_format.Parse(text, FileDescriptorProto()) for text in _CONFLUENT_FILES]
    for package, names in _GOOGLE_FILES.items():
        for name in names.split():
            module = import_module(f"google.{package}.{name}_pb2")
            files.append(FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb))
    return {file.name: file for file in files}
