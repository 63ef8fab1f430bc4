"""Finds the field at a path such as ``device.tags.0``, and lists the paths that a message has."""

import reprlib
from collections import deque
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import islice
from typing import Any

from ..messages import Rejection
from .json import parse_json

ABSENT: Any = object()
WHOLE = "."
"""The path of the reading itself."""
KEY = "$key"
"""In ``fields.stream``, the Kafka key."""
TOPIC = "$topic"
"""In ``fields.stream``, the topic's name."""

Finder = Callable[[dict[str, Any]], Any]

_MOST_LISTED = 300


def finder(path: str) -> Finder:
    """A function that gives what an object has at ``path``, or ``ABSENT``.

    >>> finder("tags.Line1.Oven.1")({"tags": '{"Line1.Oven": [3, 4]}'})
    4
    """
    if path == WHOLE:
        return lambda message: message
    steps = path.split(".")
    if len(steps) == 1:
        return lambda message: message.get(path, ABSENT)

    def find(message: dict[str, Any]) -> Any:
        found: Any = message
        try:
            for step in steps:
                found = found[step]
        except (KeyError, TypeError):
            return _search(message, steps)
        return found

    return find


def opened(value: Any) -> Any:
    """The object or list that a string holds as JSON. Any other value stays as it is."""
    if type(value) is not str or not value[:20].lstrip().startswith(("{", "[")):
        return value
    inside = _inside(value)
    if isinstance(inside, Rejection):
        raise Rejection(inside.reason, inside.detail)
    return inside


def walk(message: object) -> Iterator[tuple[str, Any]]:
    """The first paths of a message with their values, outer ones first, and one element a list."""
    waiting: deque[tuple[str, Any]] = deque([("", message)])
    room = _MOST_LISTED
    while waiting and room:
        prefix, value = waiting.popleft()
        is_json = type(value) is str and len(value) < 10_000 and value.startswith(("{", "["))
        inside = _inside(value) if is_json else value
        if type(inside) is dict or type(inside) is list:
            items = inside.items() if type(inside) is dict else enumerate(inside[:1])
            for name, item in islice(items, room):
                room -= 1
                path = prefix + str(name)[:100]
                yield path, item
                if path != "schema":  # Kafka Connect's, which would crowd out the payload.
                    waiting.append((f"{path}.", item))


def shown(value: object) -> str:
    """A value for a dead letter's detail, at a cost that does not grow with its size."""
    if isinstance(value, dict):
        return "an object"
    if isinstance(value, list):
        return "a list"
    if isinstance(value, int) and value.bit_length() > 128:
        return "a huge number"
    return reprlib.repr(value)


def _search(value: Any, steps: list[str]) -> Any:
    if not steps:
        return value
    value = opened(value)
    if type(value) is dict:
        # A key may itself have dots.
        for count in range(1, len(steps) + 1):
            name = ".".join(steps[:count])
            if name in value and (found := _search(value[name], steps[count:])) is not ABSENT:
                return found
    elif type(value) is list and steps[0].isdecimal() and int(steps[0]) < len(value):
        return _search(value[int(steps[0])], steps[1:])
    return ABSENT


# Several paths, and every element of a list, may lead through the same string.
@lru_cache(maxsize=8)
def _inside(text: str) -> Any:
    try:
        return parse_json(text.encode(errors="replace"))
    except Rejection as rejection:
        return rejection.with_traceback(None) if rejection.reason == "limit" else text
