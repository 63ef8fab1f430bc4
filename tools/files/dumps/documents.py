"""JSON that holds whole columns, in the layouts of pandas, databases and web services."""

from typing import Any

from ....core import MAX_CHANNELS
from ...naming import PACE, Naming
from ...tables.dates import is_time
from ...tables.numbers import is_number
from ..roles.clocks import is_named_time

_BLOCK = Naming(r"samples|waveform|points|datapoints")


def as_columns(message: dict[str, Any], is_alone: bool) -> dict[str, Any]:
    """With a list for each column, in place of a table in some other layout.

    `is_alone` says that the message is the whole file.

    >>> as_columns({"columns": ["time", "x"], "values": [[1, 5], [2, 7]]}, False)
    {'time': [1, 2], 'x': [5, 7]}
    """
    names, holder = message.get("columns"), "data" if "data" in message else "values"
    if _all(names, str) and _all(message.get(holder), list):
        rows = message[holder]
        rest = {name: cell for name, cell in message.items() if name not in ("columns", holder)}
        return rest | dict(zip(message["columns"], map(list, zip(*rows, strict=True)), strict=True))
    if type(points := message.get("dps")) is dict:  # OpenTSDB's.
        return message | {"dps": list(points.values()), "time": list(points)}
    if not is_alone or not message:
        return message
    parts = list(message.values())
    if _all(parts, dict) and all(map(_is_index, message)):
        columns = dict.fromkeys(name for row in parts for name in row)
        return {"index": list(message)} | {
            name: [row.get(name) for row in parts] for name in columns
        }
    if _all(parts, dict) and all(map(_is_index, index := list(parts[0]))) and len(index) > 1:
        return {"index": index} | {name: list(map(c.get, index)) for name, c in message.items()}
    if len(parts) > 1 and all(_all(part, dict) or _all(part, list) for part in parts):
        return {"series": [{"name": name, "values": part} for name, part in message.items()]}
    return message


def find_block(leaves: dict[str, Any], is_alone: bool) -> dict[str, list[Any]]:
    """The lists that have an item for each sample, and not one for each channel.

    It raises `ValueError` if they differ in length.
    """
    lists = {path: cell for path, cell in leaves.items() if type(cell) is list}
    if not lists:
        return {}
    block = [path for path in lists if path.partition(".")[0] == "values"]
    timed = sorted(filter(is_named_time, lists), key=lambda path: -len(lists[path]))
    if block:
        block += timed[:1]
    else:
        most = 6 if any(map(PACE.fits, leaves)) else MAX_CHANNELS
        long = [path for path in lists if _BLOCK.fits(path) or len(lists[path]) > most]
        whole = [path for path in lists if is_alone and path != "value"]
        block = (timed + long + sorted(whole, key=lambda path: -len(lists[path])))[:1]
    if len(lengths := {len(lists[path]) for path in block}) > 1:
        raise ValueError
    return {path: cell for path, cell in lists.items() if len(cell) in lengths}


def _all(items: Any, kind: type) -> bool:
    return type(items) is list and bool(items) and all(type(item) is kind for item in items)


def _is_index(name: str) -> bool:
    return is_number(name) or is_time(name)
