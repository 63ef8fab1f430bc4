"""What the lists in messages are: readings, blocks of samples, channels or whole columns."""

import re
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ...core import MAX_CHANNELS
from ...operators.formats import field_names as names
from ...operators.formats.field_names import hint_of, is_id_like
from ..tables.dates import is_time
from ..tables.numbers import is_number

Leaves = dict[str, Any]
"""Each value of an object that is no object, by its path."""

_BASE64 = re.compile(r"(?:[\w+/]{4}){0,3}[\w+/]{2}[\w+/=]{2}")
_DATABASE_ROWS = ("after", "payload", "payload.after")
_FEW_CHANNELS, _MANY_CHANNELS = 16, 64


def as_columns(message: dict[str, Any], is_alone: bool) -> dict[str, Any]:
    """With a list for each column, in place of a table as pandas or a database writes it.

    `is_alone` says that the message is the whole file.

    >>> as_columns({"columns": ["time", "x"], "values": [[1, 5], [2, 7]]}, False)
    {'time': [1, 2], 'x': [5, 7]}
    """
    if type(message.get("dsnames")) is type(message.get("values")) is list:  # collectd's.
        rest = {name: cell for name, cell in message.items() if type(cell) is not list}
        sample = zip(map(str, message["dsnames"]), message["values"], strict=True)
        return rest | {"value": dict(sample)}
    if "columns" in message and _all(message["columns"], str):
        holder = "data" if "data" in message else "values"
        if _all(rows := message.get(holder, []), list):
            rest = {name: cell for name, cell in message.items() if name not in ("columns", holder)}
            cells = map(list, zip(*rows, strict=True))
            return rest | dict(zip(message["columns"], cells, strict=True))
    if type(points := message.get("dps")) is dict:  # OpenTSDB's.
        return message | {"dps": list(points.values()), "time": list(points)}
    if not is_alone or not message:
        return message
    parts = list(message.values())
    if _all(parts, dict) and all(map(_is_index, message)):
        columns = dict.fromkeys(name for row in parts for name in row)
        return {"index": list(message)} | {n: [row.get(n) for row in parts] for n in columns}
    if _all(parts, dict) and all(map(_is_index, index := list(parts[0]))) and len(index) > 1:
        return {"index": index} | {name: list(map(c.get, index)) for name, c in message.items()}
    if len(parts) > 1 and all(_all(part, dict) or _all(part, list) for part in parts):
        return {"series": [{"name": name, "values": part} for name, part in message.items()]}
    return message


def find_lists(
    messages: list[Leaves], leaves_of: Callable[[Any], Leaves], is_alone: bool
) -> list[str]:
    """The list whose elements are readings, and any such list in those."""
    found: dict[str, list[Leaves]] = defaultdict(list)
    for leaves in messages:
        for path, cell in leaves.items():
            if type(cell) is list and not names.RADIO.holder(f"{path}.0"):
                with suppress(ValueError):
                    found[path] += [leaves_of(each) for each in cell[:20] if type(each) is dict]
    measured = {(p, c) for m in messages for p, c in m.items() if _is_measured(p, c)}
    varies = len(measured) > len(dict(measured))

    def holds_readings(path: str) -> bool:
        inside = {own: cell for element in found[path] for own, cell in element.items()}
        labels = [own for own, cell in inside.items() if type(cell) is str]
        has_id = any(map(is_id_like, inside)) or "n" in labels or any(map(names.PLACE.fits, labels))
        if path == "values":  # Unless they name their sensors, the job reads these as a block.
            return has_id
        is_told = is_alone or has_id or any("time" in hint_of(own) for own in inside)
        is_told |= names.READINGS.fits(path) and [*inside] == ["value"]
        is_plain = names.READINGS.fits(path) or not varies
        return bool(inside) and is_told and is_plain and not names.ABOUT.fits(path)

    if not (path := max(filter(holds_readings, found), key=lambda p: len(found[p]), default="")):
        return []
    has_own = any(names.VALUE.fits(p) or p == "values" for each in found[path] for p in each)
    if has_own or any(names.TIME.fits(p) and type(c) is list for p, c in found[path][0].items()):
        return [path]
    return [path, *find_lists(found[path][:100], leaves_of, is_alone)]


def find_samples(messages: list[Leaves]) -> dict[str, bool]:
    """Whether a list of numbers is one sample or a block, where the lists themselves show that."""
    lists: dict[str, dict[object, list[Any]]] = defaultdict(lambda: defaultdict(list))
    found: dict[str, bool] = {}
    for leaves in messages:
        sensor = tuple(c for path, c in leaves.items() if type(c) is str and is_id_like(path))
        for path, cell in leaves.items():
            if _all(cell, int, float):
                lists[path][sensor, len(cell)].append(cell)
            elif _all(cell, list) and names.READINGS.fits(path):
                found[path] = False
    for path, groups in lists.items():
        lengths = {len(rows[0]) for rows in groups.values()}
        votes = [_has_levels(rows) for rows in groups.values() if len(rows) > 4]
        if not votes and len(lengths) == 1 and len(groups) > 4:  # A fleet, with few lists of each.
            votes = [_has_levels([row for rows in groups.values() for row in rows])]
        most = _FEW_CHANNELS if names.READINGS.fits(path) else _MANY_CHANNELS
        if 2 * sum(votes) > len(votes):
            found |= {path: True} if max(lengths) <= _FEW_CHANNELS else {}
        elif path != "value" and (len(lengths) > 3 or (votes and max(lengths) > most)):
            found[path] = False
    return found


def find_block(leaves: Leaves, samples: dict[str, bool], is_alone: bool) -> dict[str, list[Any]]:
    """The lists that have an item for each sample. It raises `ValueError` if they differ in length.

    `samples` is what `find_samples` gave.
    """
    if list not in map(type, leaves.values()):
        return {}
    lists = {path: cell for path, cell in leaves.items() if type(cell) is list}
    timed = sorted(filter(names.TIME.fits, lists), key=lambda path: -len(lists[path]))
    has_pace = any(map(names.PACE.fits, leaves))
    if not (timed or has_pace):
        lists = {path: cell for path, cell in lists.items() if not samples.get(path)}
    if block := [path for path in lists if path.partition(".")[0] == "values"]:
        block += timed[:1]
    else:
        most = 6 if has_pace else MAX_CHANNELS
        long = [p for p in lists if names.BLOCK.fits(p) or len(lists[p]) > most]
        long += [path for path in lists if samples.get(path) is False]
        whole = [path for path in lists if is_alone and path != "value"]
        block = (timed + long + sorted(whole, key=lambda path: -len(lists[path])))[:1]
    if len(lengths := {len(lists[path]) for path in block}) > 1:
        raise ValueError
    return {path: cell for path, cell in lists.items() if len(cell) in lengths}


def find_decimals(messages: list[Leaves]) -> list[str]:
    """The fields with decimals in base64, as Kafka Connect writes them with no schema."""
    cells: dict[str, set[str]] = defaultdict(set)
    for leaves in messages:
        for path, cell in leaves.items():
            if type(cell) is str and path.rpartition(".")[0] in _DATABASE_ROWS:
                cells[path].add(cell)
    return [
        path
        for path, some in cells.items()
        if len(some) > 3 and all(map(_BASE64.fullmatch, some)) and set("+/=") & set("".join(some))
    ]


def _has_levels(lists: list[Any]) -> bool:
    """In a block, a sample is no further from the next than from one in the next block."""
    with suppress(OverflowError), np.errstate(all="ignore"):
        rows = np.array(lists, float)
        across = np.median(np.abs(np.diff(rows, axis=1)), axis=0).max(initial=0)
        return bool(across > 4 * np.median(np.abs(np.diff(rows, axis=0)), axis=0).max())
    return False


def _is_measured(path: str, cell: Any) -> bool:
    return type(cell) is float and "time" not in hint_of(path) and not names.HOUSEKEEPING.fits(path)


def _all(items: Any, *kinds: type) -> bool:
    return type(items) is list and bool(items) and all(type(item) in kinds for item in items)


def _is_index(name: str) -> bool:
    return is_number(name) or is_time(name)
