"""The names of streams and channels, within their limits."""

import math

import msgspec

from ...core import MAX_CHANNELS
from ..messages import Rejection
from .limits import MAX_CHANNEL_NAME_BYTES, MAX_NAME_LENGTH, over_limit
from .paths import shown


def parse_name(value: object, what: str) -> str:
    """The name of a stream or a channel."""
    if type(value) is int or (type(value) is float and math.isfinite(value)):
        value = str(int(value) if value == int(value) else value)
    if type(value) is not str:
        raise Rejection("wrong_type", f"{what} must be text or a number, but is {shown(value)}")
    if len(value) > MAX_NAME_LENGTH:
        raise over_limit(f"{what} has {len(value)} characters", MAX_NAME_LENGTH)
    if not value.isascii() and value.encode(errors="replace").decode() != value:
        raise Rejection("invalid_utf8", f"{what} holds half of a surrogate pair")
    return value


def joined_name(value: object, what: str) -> str:
    """A name, or the values of an object in the order of their keys, joined with slashes.

    >>> joined_name({"room": "lab", "floor": 2}, "the tags")
    '2/lab'
    """
    if type(value) is not dict:
        return parse_name(value, what)
    if len(value) > MAX_NAME_LENGTH:
        raise Rejection("limit", f"{what} has more than {MAX_NAME_LENGTH} characters")
    parts = [
        part if type(part) is str and len(part) < MAX_NAME_LENGTH else parse_name(part, what)
        for key in sorted(value)
        if (part := value[key]) is not None
    ]
    return parse_name("/".join(parts), what)


def channel_names(keys: tuple[str, ...]) -> tuple[str, ...]:
    """The names, if they are within the limits."""
    check_channels(len(keys))
    names = tuple(parse_name(key, "a channel's name") for key in keys)
    if (size := len(msgspec.json.encode(names))) > MAX_CHANNEL_NAME_BYTES:
        raise over_limit(f"the channels' names take {size} bytes", MAX_CHANNEL_NAME_BYTES)
    return names


def check_channels(count: int) -> None:
    """Refuse a sample with no channels, or too many."""
    if count == 0:
        raise Rejection("wrong_type", "a sample has no channels")
    if count > MAX_CHANNELS:
        cause = f"a sample has {count} channels; the limit is {MAX_CHANNELS}"
        raise Rejection("limit", f"{cause}. Pick some with fields.channels")
