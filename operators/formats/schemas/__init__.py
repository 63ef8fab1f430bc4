"""From Avro and Protobuf to plain values, with schemas from a registry or a file.

`parsers` sees how a record is framed, and so which schema wrote it. For an id, `cache` keeps a
reader, and asks `registry` for the schemas that it lacks. `avro` and `protobuf` make the readers,
which turn times, decimals and bytes into plain values with `logical`.
`container` opens Avro files that are sent as records. `descriptors` links Protobuf's files, and has
`protoc` compile those that are text. `errors` has what they raise besides `Rejection`.
"""

from .errors import RegistryError, SchemaError
from .parsers import key_parser, schema_type, value_parser
from .registry import check_registry

__all__ = [
    "RegistryError",
    "SchemaError",
    "check_registry",
    "key_parser",
    "schema_type",
    "value_parser",
]
