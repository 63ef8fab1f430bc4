"""Reads a value as a setting's declared type, and says in words what that type takes."""

from __future__ import annotations

from typing import Any

import msgspec
from msgspec import inspect


def convert(value: object, declared: Any) -> Any:
    """The value as ``declared``, or ``msgspec.ValidationError``. Any type can come as text."""
    if isinstance(value, str) and isinstance(bare(declared), inspect.VarTupleType):
        value = [item.strip() for item in value.split(",") if item.strip()]
    return msgspec.convert(value, declared, strict=not isinstance(value, str))


def accepts(declared: Any) -> str:
    """What a setting of this type takes.

    >>> accepts(tuple[bool, ...])
    'a list, each item true or false'
    """
    match bare(declared):
        case inspect.BoolType():
            return "true or false"
        case inspect.IntType(ge=least, le=most):
            return f"a whole number from {least or 0}" + (f" to {most}" if most else "")
        case inspect.LiteralType(values=values):
            return " or ".join(map(str, values))
        case inspect.StrType(pattern=pattern):
            return "a topic's name, of letters, digits and . _ -" if pattern else "text"
        case inspect.VarTupleType(item_type=item):
            return f"a list, each item {accepts(item)}"
        case _:
            return "a table of names and plain values"


def bare(declared: Any) -> inspect.Type:
    """The type without its annotations, and without None."""
    info = declared if isinstance(declared, inspect.Type) else inspect.type_info(declared)
    if isinstance(info, inspect.Metadata):
        return bare(info.type)
    if isinstance(info, inspect.UnionType):
        return bare(next(each for each in info.types if not isinstance(each, inspect.NoneType)))
    return info
