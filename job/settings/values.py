"""Reads a value as a setting's declared type, and says in words what that type takes."""

import contextlib
from typing import Any

import msgspec
from msgspec import inspect


def convert(value: object, declared: Any) -> Any:
    """The value as ``declared``, or ``msgspec.ValidationError``. Any type can come as text."""
    if isinstance(value, str) and isinstance(bare(declared), inspect.VarTupleType):
        value = as_list(value)
    return msgspec.convert(value, declared, strict=not isinstance(value, str))


def as_list(text: str) -> list[Any]:
    """The items of a list in a flag: with commas between them, or as in a job file.

    >>> as_list("site, tag") == as_list('["site", "tag"]')
    True
    """
    with contextlib.suppress(ValueError, msgspec.DecodeError):
        return msgspec.json.decode(text, type=list[str | float])
    return [item.strip() for item in text.split(",") if item.strip()]


def accepts(declared: Any) -> str:
    """What a setting of this type takes.

    >>> accepts(tuple[bool, ...])
    'a list, each item true or false'
    """
    if len(forms := _forms(declared)) > 1:
        words = ("a number" if type(form) is inspect.FloatType else accepts(form) for form in forms)
        return " or ".join(words)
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
    """The type without its annotations, and without None. Of several, the first."""
    return _forms(declared)[0]


def _forms(declared: Any) -> list[inspect.Type]:
    info = declared if isinstance(declared, inspect.Type) else inspect.type_info(declared)
    if isinstance(info, inspect.Metadata):
        return _forms(info.type)
    if isinstance(info, inspect.UnionType):
        return [form for each in info.types for form in _forms(each)]
    return [] if isinstance(info, inspect.NoneType) else [info]
