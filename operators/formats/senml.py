"""SenML in JSON, as RFC 8428 has it: a pack of records that share base fields."""

from collections import defaultdict
from typing import Any

from ..messages import Rejection
from .limits import MAX_NAME_LENGTH
from .paths import shown

BASE_FIELDS = ("bn", "bt", "bu", "bv", "bs", "bver")
_VALUES = ("v", "vb", "vs", "vd", "s")
_FIELDS = {*BASE_FIELDS, *_VALUES, "n", "u", "t", "ut"}
_MARKS = {"bn", "bt", "bver"}
_NAMED_MARKS = {*_MARKS, "v", "vb", "vs", "vd"}
# A smaller time counts from now.
_ABSOLUTE = 2**28
_MOST_TRIED = 3


def is_senml(elements: list[Any]) -> bool:
    """Whether a list is a pack, going by its first records."""
    for record in elements[:_MOST_TRIED]:
        if type(record) is not dict or "value" in record:
            break
        marks = _NAMED_MARKS if "n" in record else _MARKS
        if not marks.isdisjoint(record) or ({"n", "s"} <= record.keys() <= _FIELDS):
            return True
    return False


def resolve_senml(pack: list[Any], now: int | None, *, by_unit: bool = True) -> list[Any]:
    """The records with their base fields applied, under the default field names.

    With ``by_unit``, quantities that share a name get names of their own.

    >>> pack = [{"bn": "mast", "bu": "Cel", "v": 11}, {"u": "%EL", "v": 87}]
    >>> [(record["stream"], record["value"]) for record in resolve_senml(pack, None)]
    [('mast', 11), ('mast/%EL', 87)]
    """
    base: dict[str, Any] = {}
    base_units: dict[str, Any] = {}
    resolved = []
    for entry in pack:
        if type(entry) is not dict:
            resolved.append(entry)
            continue
        for name in entry.keys() - _FIELDS:
            if name.endswith("_"):
                cause = f"the SenML pack cannot be read without knowing its field {shown(name)}"
                raise Rejection("invalid_format", cause)
        base |= {name: entry[name] for name in BASE_FIELDS if name in entry}
        if "bu" in entry and type(prefix := base.get("bn", "")) is str:
            base_units.setdefault(prefix, entry["bu"])
        kind = next((name for name in _VALUES if name in entry), None)
        if kind is None and "n" not in entry:
            continue
        added = {"u": unit[:MAX_NAME_LENGTH]} if type(unit := base.get("bu")) is str else {}
        if kind:
            added["value"] = added[kind] = _plus(base.get(f"b{kind}", 0), entry[kind])
        if type(prefix := base.get("bn")) is str and type(name := entry.get("n", "")) is str:
            added["stream"] = prefix[: MAX_NAME_LENGTH + 1] + name
        elif "n" in entry:
            added["name"] = entry["n"]
        time = _plus(base.get("bt", 0), entry.get("t", 0))
        if type(time) not in (int, float) or time >= _ABSOLUTE:
            added["timestamp"] = time
        elif now is not None and ("bt" in base or "t" in entry):
            added["timestamp"] = _plus(now / 1e6, time)
        sums = {"s": _plus(base.get("bs", 0), entry["s"])} if "s" in entry else {}
        resolved.append(added | entry | sums | ({kind: added[kind]} if kind else {}))
    if by_unit:
        _tell_apart([each for each in resolved if type(each) is dict], base_units)
    return resolved


def _tell_apart(records: list[dict[str, Any]], base_units: dict[str, Any]) -> None:
    """Add the unit to a name that has several, and ``sum`` to the sums of one that has values.

    The base unit's quantity keeps the bare name, so a pack that lacks the others still adds to it.
    ``base_units`` has the first one that was given under each base name.
    """
    named = defaultdict(list)
    for record in records:
        key = "stream" if "stream" in record else "name"
        if type(name := record.get(key, "")) is str and ("v" in record or "s" in record):
            named[key, name].append(record)
    for (key, name), own in named.items():
        units = {unit for record in own if type(unit := record.get("u")) is str}
        base_unit = base_units.get(name, next(iter(base_units.values()), None))
        if name in base_units and type(base_unit) is str:
            units.add(base_unit)
        has_values = any("v" in record for record in own)
        for record in own:
            parts = [name] if name else []
            if len(units) > 1 and type(unit := record.get("u")) is str and unit != base_unit:
                parts.append(unit)
            if has_values and "v" not in record:
                parts.append("sum")
            if parts:
                record[key] = "/".join(parts)


def _plus(base: Any, own: Any) -> Any:
    """The sum of two numbers. Otherwise whichever is no number, which is refused later."""
    if type(own) not in (int, float) or base == 0:
        return own
    if type(base) not in (int, float):
        return base if type(base) is str and len(base) < 80 and own == 0 else {}
    try:
        return base + own
    except OverflowError:
        return {}
