"""Sparkplug B's births, which give the names and the types that its data messages leave out.

Only the MQTT topic says which device sent a message, and whether it is a birth. Bridges put that
topic, or a part of it, into the Kafka key. With less than the whole topic, a birth is told by its
metrics.
"""

from __future__ import annotations

import contextlib
import heapq
import re
import zlib
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from msgspec import Struct

from ..messages import Rejection
from ..records import Record
from ..settings import Fields
from .conventions import SPARKPLUG_VALUES, sparkplug_value
from .names import parse_name
from .paths import shown

# The devices are kept in so many groups. Savepoints hold the groups' numbers.
GROUPS = 64
MAX_GROUP_METRICS = 125_000
_DEVICE_METRICS = 20
# Kafka's timestamps may be this far out of order between two partitions.
_SKEW_MS = 4000
_FIRST_ARRAY_TYPE = 22
_SESSION = "bdSeq"
_KIND = re.compile(r"(?<=[/.:][ND])(?:BIRTH|DATA|DEATH|CMD)(?=[/.:])")
_MARKS = {*SPARKPLUG_VALUES, "string_value", "stringValue", "is_null", "isNull"}

Metric = dict[str, Any]


class Birth(Struct, array_like=True):
    """What is known of one device's metrics. It is stored, so only append to its fields.

    Attributes:
        names: By alias.
        types: Sparkplug's number for each type, by name.
        since_ms: Kafka's timestamp of the birth, if it replaced one that said otherwise.
    """

    names: dict[int, str] = {}
    types: dict[str, int] = {}
    since_ms: int | None = None


class Payload(Struct):
    """A Sparkplug message.

    Attributes:
        sender: What its record's key says of who sent it.
        device: The same, with what the message itself says.
        kind: BIRTH, DATA, DEATH or CMD, or empty if its MQTT topic is not known.
        fields: The object that holds the metrics.
    """

    sender: str
    device: str
    kind: str
    fields: dict[str, Any]
    metrics: list[Metric]
    record: Record

    @classmethod
    def of(
        cls, ids: list[str], fields: dict[str, Any], metrics: list[Any], record: Record
    ) -> Payload | None:
        """It is None for other messages. ``ids`` are the parts of the device, the sender first."""
        kind = next((match[0] for each in ids if (match := _KIND.search(each))), "")
        if {*map(type, metrics)} != {dict} or not (kind or any(map(_is_metric, metrics))):
            return None
        ids = [_KIND.sub("DATA", each, count=1) for each in ids]
        return cls(ids[0], "/".join(ids), kind, fields, metrics, record)

    def deferred(self) -> Deferred:
        """The record, with what tells its place among those of its sender."""
        sent, time = self.record.timestamp_ms or 0, str(self.fields.get("timestamp"))
        own = int(time) if len(time) < 19 and time.isdecimal() else 0
        is_birth = self.kind == "BIRTH" if self.kind else _told(self.metrics) != Birth()
        return Deferred(self.sender, sent, own or sent, not is_birth, self.record)


class Deferred(Struct, array_like=True, gc=False):
    """A record that is read once its sender's earlier ones are. It is stored, like ``Birth``.

    Attributes:
        sent_ms, own_ms: Kafka's timestamp, and the payload's.
        round_ms: The source's clock when it was read, or None if the source has none.
    """

    sender: str
    sent_ms: int
    own_ms: int
    is_data: bool
    record: Record
    round_ms: int | None = None

    def __lt__(self, other: Deferred) -> bool:
        # A device's clock may be set back at a restart, so it decides only where Kafka's cannot.
        if abs(self.sent_ms - other.sent_ms) > _SKEW_MS:
            return self.sent_ms < other.sent_ms
        mine = self.own_ms, self.is_data, self.sent_ms
        return mine < (other.own_ms, other.is_data, other.sent_ms)


class Births:
    """The newest birth of each device. A group that is full forgets its oldest.

    Attributes:
        groups: By ``group_of`` their senders, the births of the devices, oldest first.
        changed: The groups that have changed, for whoever stores them to clear.
    """

    def __init__(self) -> None:
        self.groups: dict[int, dict[str, Birth]] = {number: {} for number in range(GROUPS)}
        self.changed: set[int] = set()

    def complete(self, payload: Payload) -> list[Metric]:
        """Learn from a message, and give its metrics with the names and types that are known."""
        number, sent = group_of(payload.sender), payload.record.timestamp_ms
        known = self.groups[number].get(payload.device) or Birth()
        birth = _after(known, payload)
        if (birth.names, birth.types) != (known.names, known.types):
            self._keep(number, payload.device, birth)
        elif sent is not None and known.since_ms and sent < known.since_ms - _SKEW_MS:
            return payload.metrics  # The birth that it belongs to is gone.
        return [_completed(metric, birth) for metric in payload.metrics]

    def adopt(self, older: Births) -> None:
        """Take the births of the devices that are not known here."""
        for number, group in older.groups.items():
            for device in group.keys() - set(self.groups[number]):
                self._keep(number, device, group[device])

    def _keep(self, number: int, device: str, birth: Birth) -> None:
        group = self.groups[number]
        group.pop(device, None)
        group[device] = birth
        excess = sum(map(_size, list(group.values()))) - MAX_GROUP_METRICS
        while excess > 0:
            excess -= _size(group.pop(next(iter(group))))
        self.changed.add(number)


def may_have_births(fields: Fields) -> bool:
    """Whether these are settings for Sparkplug."""
    return fields.readings.rpartition(".")[2].lower() == "metrics"


def group_of(sender: str) -> int:
    """The number of the group that has a sender's births."""
    return zlib.crc32(sender.encode()) % GROUPS


def in_order(deferred: Iterable[Deferred]) -> list[list[Deferred]]:
    """Each sender's records as it sent them. Those of one key and partition keep their order."""
    senders: dict[str, dict[tuple[str, int, bytes], list[Deferred]]] = {}
    for each in deferred:
        route = each.record.topic or "", each.record.partition or 0, each.record.key or b""
        senders.setdefault(each.sender, defaultdict(list))[route].append(each)
    return [[*heapq.merge(*(own[route] for route in sorted(own)))] for own in senders.values()]


def data_stream(stream: str) -> str:
    """The stream of a birth's metric, which is the one that its data messages go on with.

    >>> data_stream("spBv1.0/plant/DBIRTH/edge/oven/temp")
    'spBv1.0/plant/DDATA/edge/oven/temp'
    """
    return _KIND.sub(lambda kind: kind[0].replace("BIRTH", "DATA"), stream, count=1)


def check_metric(metric: Metric, needs_name: bool) -> None:
    """Refuse a metric that would be misread."""
    name, datatype, alias = metric.get("name"), metric.get("datatype"), _alias(metric)
    if needs_name and not name and alias is not None:
        raise Rejection(
            "no_birth",
            f"the metric has only the alias {alias}, and no birth that names it has been read",
            cure='have the node send its births again, or set fields.stream = ["$key", "alias"]',
        )
    if type(datatype) is int and datatype >= _FIRST_ARRAY_TYPE:
        raise Rejection("wrong_type", f"the metric {shown(name or alias)} is a Sparkplug array")
    if not datatype and type(value := sparkplug_value(metric)) is int:
        is_long = metric.get("long_value", metric.get("longValue")) is not None
        is_int = metric.get("int_value", metric.get("intValue")) is not None
        if (is_long and value >> 63 == 1) or (is_int and value >> 31 == 1):
            raise Rejection(
                "no_birth",
                f"the metric {shown(name or alias)} is {value} or a negative number, and no birth "
                "that gives its type has been read",
                cure="have the node send its births again",
            )


def _is_metric(metric: Metric) -> bool:
    is_empty = "datatype" in metric and "value" not in metric
    return is_empty or _alias(metric) is not None or not _MARKS.isdisjoint(metric)


def _alias(metric: Metric) -> int | None:
    alias = metric.get("alias")
    if type(alias) is str and len(alias) <= 20 and alias.isdecimal():
        alias = int(alias)  # Protobuf's JSON has 64-bit numbers as text.
    return alias if type(alias) is int and 0 <= alias < 2**64 else None


def _told(metrics: list[Metric]) -> Birth:
    """What the metrics say of themselves."""
    birth = Birth()
    for metric in metrics:
        if name := metric.get("name"):
            with contextlib.suppress(Rejection):
                name = parse_name(name, "a metric's name")
                if (alias := _alias(metric)) is not None:
                    birth.names[alias] = name
                if type(datatype := metric.get("datatype")) is int and 0 < datatype < 256:
                    birth.types[name] = datatype
    return birth


def _after(known: Birth, payload: Payload) -> Birth:
    """What is known of a device after this message."""
    if payload.kind not in ("", "BIRTH"):
        return known
    told = _told(payload.metrics)
    if payload.kind:
        told.since_ms = None if known == Birth() else payload.record.timestamp_ms
        return told
    # A node's birth has its session's number and more. Its devices' births then add to it.
    if _SESSION in told.types and len(told.types) > 1:
        return told
    if told.names.items() <= known.names.items() and told.types.items() <= known.types.items():
        return known
    # With no presence, as in proto3, every metric has the alias 0.
    renames = any(alias and known.names.get(alias, n) != n for alias, n in told.names.items())
    if renames and _SESSION not in known.types:
        return told
    named = set(told.names.values())
    kept = {alias: name for alias, name in known.names.items() if name not in named}
    return Birth(kept | told.names, known.types | told.types)


def _completed(metric: Metric, birth: Birth) -> Metric:
    name = metric.get("name")
    if not name and (alias := _alias(metric)) is not None and alias in birth.names:
        metric = metric | {"name": (name := birth.names[alias])}
    if not metric.get("datatype") and type(name) is str and name in birth.types:
        metric = metric | {"datatype": birth.types[name]}
    return metric


def _size(birth: Birth) -> int:
    return _DEVICE_METRICS + max(len(birth.names), len(birth.types))
