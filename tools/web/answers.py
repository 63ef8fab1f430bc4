"""What the page asks for. Each answer's size has a bound, whatever the board holds."""

import heapq
import math
import re
import time
from collections.abc import Callable
from fnmatch import translate
from typing import Annotated, Any, Literal

import numpy as np
from msgspec import Meta, Struct

from ...operators.clock import EARLIEST, LATEST
from ...operators.records import channel_names_of
from . import curve
from .board import Board, BoardEntry
from .changes import Change
from .series import Floats

ROWS = 50
CHANNELS = 4
# Unless a span is asked for, a plot reaches back over this many changes, or samples if more.
_RECENT_CHANGES, _RECENT_SAMPLES = 6, 2000
_PROFILE_POINTS = 1000

_Moment = Annotated[float, Meta(ge=EARLIEST / 1000, le=LATEST / 1000)]
_ORDERS: dict[str, Callable[[BoardEntry], Any]] = {
    "name": lambda entry: entry.order,
    "change": lambda entry: -(entry.log.last.time or 0) if entry.log.last else math.inf,
    "silence": lambda entry: entry.heard or -math.inf,
}


class ListQuery(Struct):
    """A page of the streams whose names hold ``search``, in which * stands for anything."""

    search: Annotated[str, Meta(max_length=300)] = ""
    order: Literal["name", "change", "silence"] = "name"
    page: Annotated[int, Meta(ge=0)] = 0


class StreamQuery(Struct):
    """One stream, from channel ``first`` on.

    It is drawn from ``start`` to ``stop``, or else for its last ``span`` milliseconds. A span of 0
    is a recent stretch that reads well, and one of -1 is all that is held.
    """

    name: str
    first: Annotated[int, Meta(ge=0)] = 0
    span: Annotated[float, Meta(ge=-1, le=1e12)] = 0
    start: _Moment | None = None
    stop: _Moment | None = None


def listing(board: Board, query: ListQuery) -> dict[str, Any]:
    """Some rows of the list of streams, and the dead letters."""
    with board.lock:
        entries = list(board.streams.values())
        letters = [
            {"reason": reason, "count": count, "examples": list(board.examples[reason])}
            for reason, count in board.letters.most_common()
        ]
    total, search = len(entries), query.search.strip().casefold()
    if "*" in search:
        matches = re.compile(translate(f"*{search}*".replace("[", "[[]"))).match
        entries = [entry for entry in entries if matches(entry.name.casefold())]
    elif search:
        entries = [entry for entry in entries if search in entry.name.casefold()]
    page = min(query.page, max(len(entries) - 1, 0) // ROWS)
    order = _ORDERS[query.order]
    with board.lock:
        first = heapq.nsmallest(ROWS * (page + 1), entries, lambda each: (order(each), each.order))
        rows = [_row(entry) for entry in first[ROWS * page :]]
    return {
        "now": time.time() * 1000,
        "total": total,
        "matching": len(entries),
        "page": page,
        "first": ROWS * page,
        "rows": rows,
        "letters": letters,
    }


def detail(board: Board, entry: BoardEntry, query: StreamQuery) -> dict[str, Any]:
    """One stream's signal, states, changes and profile."""
    with board.lock:
        names = channel_names_of(entry.samples.channels)
        first = query.first if query.first < len(names) else 0
        times, rows = entry.samples.copy(slice(first, first + CHANNELS))
        changes, stretches = list(entry.log.changes), entry.log.stretches()
        row, profile = _row(entry), board.profiles.get(entry.name)
    lines: list[dict[str, Any]] = []
    span, shown = None, slice(0, 0)
    if len(times):
        present = curve.present(times)
        times, order = curve.in_order(times)
        span = start, stop = _span(times, present, changes, query)
        shown = slice(int(times.searchsorted(start)), int(times.searchsorted(stop, "right")))
        for name, values in zip(names[first:], rows, strict=False):
            x, y = curve.reduced(times[shown], values[order][shown])
            lines.append({"channel": name, "times": x.round(3).tolist(), "values": y.tolist()})
    return row | {
        "now": time.time() * 1000,
        "channels": names,
        "first": first,
        "group": CHANNELS,
        "held": len(times),
        "shown": len(times[shown]),
        "span": span,
        "lines": lines,
        "stretches": [(max(start, EARLIEST / 1000), state) for start, state in stretches],
        "changes": changes,
        "profile": None if profile is None else _profile(*profile),
    }


def _row(entry: BoardEntry) -> dict[str, Any]:
    (state, seen_before), last = entry.log.state(), entry.log.last
    return {
        "name": entry.name,
        "state": state,
        "seen_before": seen_before,
        "change": last and {"kind": last.kind, "time": last.time},
        "heard": entry.heard,
        "ended": entry.ended,
    }


def _span(
    times: Floats, present: float, changes: list[Change], query: StreamQuery
) -> tuple[float, float]:
    if query.start is not None and query.stop is not None and query.start < query.stop:
        return query.start, query.stop
    if query.span >= 0:
        times = times[curve.unbroken_span(times, present)]
    start, stop = float(times[0]), float(times[-1])
    if query.span > 0:
        start = stop - query.span
    elif query.span == 0:
        marks = [each.time for each in changes if each.time and start < each.time < stop]
        if len(marks) > _RECENT_CHANGES:
            start = min(sorted(marks)[-_RECENT_CHANGES - 1], float(times[-_RECENT_SAMPLES:][0]))
    return (start, stop) if start < stop else (start - 1000, stop + 1000)


def _profile(times: Floats, scores: Floats) -> dict[str, Any]:
    dated = (times >= EARLIEST / 1000) & (times <= LATEST / 1000)
    times, scores = times[dated], scores[dated]
    if len(times) > _PROFILE_POINTS:
        firsts = np.arange(0, len(times), -(-len(times) // _PROFILE_POINTS))
        times, scores = times[firsts], np.maximum.reduceat(scores, firsts)
    return {"times": times.tolist(), "values": scores.tolist()}
