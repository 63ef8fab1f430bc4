"""Each stream's signal, coloured by state and beside its baseline, above its score profile."""

import re
import warnings
from functools import partial
from itertools import pairwise
from pathlib import Path
from textwrap import fill
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure, SubFigure
from matplotlib.font_manager import get_font_names
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ...tables.table import Floats
from ...web.departures import headline
from ..streams import RecordedStream
from ..terminal import plain
from ..trace import Trace
from .report import summary
from .time_axis import HOUR, TimeAxis, as_days

MAX_CHANNELS = 12
# As on the live page. The legend has the numbers too, since the colours repeat.
_COLOURS = tuple(mpl.color_sequences["tab10"])
_MOST_IN_LEGEND = 20
_CHANGE, _DETECTED, _PROFILE, _BASELINE = "#222222", "#D55E00", "#555555", "#C8C8C8"
# Over more days than these, the baseline's line would hide the signal.
_MOST_DAYS = 62
_STYLE: dict[Any, Any] = {
    # Names come from the data, so a dollar sign is not the start of a formula.
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "svg.hashsalt": "segstream",
}


def draw(streams: list[RecordedStream], path: Path) -> None:
    """Write the picture in the format that the path's suffix names."""
    heights = [2.2 + (1.3 if s.n_channels == 1 else 0.75 * len(_shown(s))) for s in streams]
    with mpl.rc_context(_STYLE | {"font.family": _fonts()}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        layout = ConstrainedLayoutEngine(w_pad=0.08, h_pad=0.05)
        figure = Figure(figsize=(10, sum(heights)), dpi=110, layout=layout)
        parts = figure.subfigures(len(streams), squeeze=False, height_ratios=heights)
        for stream, part in zip(streams, parts[:, 0], strict=True):
            if stream.trace is not None:
                _draw_stream(part, stream, stream.trace)
        figure.savefig(path)


def _fonts() -> list[str]:
    """matplotlib's own font, then any of this machine's that have East Asian scripts."""
    wide = re.compile(r"Noto Sans CJK|Source Han Sans|WenQuanYi|PingFang|Arial Unicode")
    return ["DejaVu Sans", *sorted(filter(wide.match, get_font_names()))]


def _shown(stream: RecordedStream) -> list[int]:
    """All channels, or if there are too many, those that changed before the rest."""
    changed = {name for event in stream.events for name in event.channels}
    ranked = sorted(range(stream.n_channels), key=lambda i: stream.channels[i] not in changed)
    return sorted(ranked[:MAX_CHANNELS])


def _short(name: str, limit: int) -> str:
    return name if len(name) <= limit else name[: limit - 1] + "\u2026"


def _draw_stream(part: SubFigure, stream: RecordedStream, trace: Trace) -> None:
    shown = _shown(stream)
    ratios = [1.8 if len(shown) == 1 else 0.75] * len(shown) + [1]
    *signals, profile = part.subplots(len(ratios), sharex=True, height_ratios=ratios)
    hidden = f" ({len(shown)} channels shown)" if len(shown) < stream.n_channels else ""
    part.suptitle(_short(summary(stream) + hidden, 65), x=0.01, ha="left", fontweight="bold")
    axis = TimeAxis(trace, stream.detector.timezone)
    for channel, axes in zip(shown, signals, strict=True):
        _draw_channel(axes, stream, trace, axis, channel)
    _label_kinds(signals[0], stream, axis)
    _draw_profile(profile, stream, trace, axis)
    axis.label(profile)
    legend = [
        Line2D([], [], color=_CHANGE, linewidth=1, label="change point"),
        Line2D([], [], color=_DETECTED, marker="v", linewidth=1, label="detected"),
    ]
    if axis.is_dated and any(len(hours.times) for hours in trace.baselines):
        legend += [*map(partial(_draw_baseline, trace), signals, shown)][:1]
    part.legend(handles=legend, loc="upper right", ncols=3, frameon=False, borderpad=0)
    states = sorted({segment.state for segment in stream.segments()})[:_MOST_IN_LEGEND]
    if len(states) > 1:
        keys = [Line2D([], [], color=_colour(n), linewidth=5, label=f"state {n}") for n in states]
        layout = {"ncols": 10, "handlelength": 1, "columnspacing": 1.2}
        part.legend(handles=keys, loc="outside lower center", frameon=False, **layout)
    part.align_ylabels()


def _colour(state: int) -> Any:
    return _COLOURS[state % len(_COLOURS)]


def _stretches(stream: RecordedStream) -> dict[int, int]:
    """The state at each segment's start. With states off, each segment has one of its own."""
    starts = sorted({0, *(event.index for event in stream.events)})
    named = {segment.start: segment.state for segment in stream.segments()}
    return named or {start: number for number, start in enumerate(starts)}


def _label_kinds(axes: Axes, stream: RecordedStream, axis: TimeAxis) -> None:
    """Name each change above its line, as far as there is room."""
    labels: dict[float, str] = {}
    room = axis.span / (12 if any(event.deviation for event in stream.events) else 18)
    for event, place in zip(stream.events, axis.at([e.index for e in stream.events]), strict=True):
        if not labels or place - max(labels) > room:
            labels[place] = fill(headline(event) or event.kind, 13)
    if 0 < len(stream.events) <= 2 * len(labels):
        top = axes.secondary_xaxis("top")
        top.set_xticks(list(labels), list(labels.values()))
        top.spines["top"].set_visible(False)


def _mark(axes: Axes, places: Floats, style: str) -> None:
    width = 1 if len(places) <= 60 else 0.2
    place = axes.get_xaxis_transform()
    axes.vlines(places, 0, 1, _CHANGE, style, transform=place, linewidth=width)  # type: ignore[arg-type]


def _bridged(points: Floats, longest: float) -> Floats:
    """Without the short gaps, which would leave scattered samples with no line to show them."""
    known = points[~np.isnan(points[:, 1])]
    return np.insert(known, np.flatnonzero(np.diff(known[:, 0]) > longest) + 1, np.nan, 0)


def _held(points: Floats) -> Floats:
    """As steps, in which each value stands until the next."""
    doubled = np.repeat(points[~np.isnan(points[:, 1])], 2, axis=0)
    return np.column_stack([doubled[1:, 0], doubled[:-1, 1]])


def _draw_channel(
    axes: Axes, stream: RecordedStream, trace: Trace, axis: TimeAxis, channel: int
) -> None:
    # A line through each bucket's lowest and highest value looks the same as one through all.
    x = np.repeat(axis.places, 2)
    y = np.column_stack([trace.low[: len(trace), channel], trace.high[: len(trace), channel]])
    points = np.column_stack([x, y.ravel()])
    stretches = _stretches(stream)
    cuts = [*(2 * (start // trace.step) for start in stretches), len(x)]
    longest = max(axis.span / 200, 3 * axis.usual_step)
    line = _held if stream.detector.hold else partial(_bridged, longest=longest)
    segments = [line(points[start : end + 1]) for start, end in pairwise(cuts)]
    colours = [*map(_colour, stretches.values())]
    axes.add_collection(LineCollection(segments, colors=colours, linewidths=0.7))
    axes.autoscale_view()
    axes.yaxis.set_major_locator(MaxNLocator(3))
    name = stream.channels[channel]
    own = {e.index for e in stream.events if name in e.channels or stream.n_channels == 1}
    _mark(axes, axis.at(sorted(own)), "solid")
    _mark(axes, axis.at([e.index for e in stream.events if e.index not in own]), "dotted")
    per = "sample" if stream.first_time is None else "second"
    rate = f"rate per {per}" * (stream.detector.measure == "counter")
    if stream.n_channels > 1:
        # The paths of a message's fields differ at their ends.
        label = _short(plain(name)[::-1], 22)[::-1] if "." in name else _short(plain(name), 22)
        axes.set_ylabel(f"{label}\n{rate}".strip(), rotation=0, ha="right", va="center")
    else:
        axes.set_ylabel(rate or "signal")


def _draw_baseline(trace: Trace, axes: Axes, channel: int) -> Line2D:
    """What was expected of each hour or, in a long stream, each week's lowest and highest hour."""
    times = np.concatenate([part.times for part in trace.baselines]).astype("M8[ms]").astype(float)
    expected = np.concatenate([part.expected[:, channel] for part in trace.baselines])
    size = 1 if trace.times[len(trace) - 1] - trace.times[0] < _MOST_DAYS * 24 * HOUR else 168
    starts = np.flatnonzero(np.diff((times - times[0]) // (size * HOUR), prepend=-1))
    x = as_days((times[starts] + np.maximum.reduceat(times, starts) + HOUR) / 2)
    style: dict[str, Any] = {"color": _CHANGE, "linewidth": 0.6, "label": "baseline's weekly range"}
    if size == 1:
        style = {"color": _BASELINE, "linewidth": 2.2, "label": "baseline", "zorder": 1}
    for bound in (np.fmin, np.fmax)[:size]:
        points = _bridged(np.column_stack([x, bound.reduceat(expected, starts)]), 3 * size / 24)
        (line,) = axes.plot(*points.T, **style)
    return line


def _draw_profile(axes: Axes, stream: RecordedStream, trace: Trace, axis: TimeAxis) -> None:
    x, scores = axis.places, trace.scores[: len(trace)]
    axes.fill_between(x, 0, scores, color=_PROFILE, alpha=0.12, linewidth=0)
    axes.plot(x, scores, color=_PROFILE, linewidth=0.9)
    if np.isnan(scores).all():
        why = "its segments are too short" if stream.detector.shape else "shape is turned off"
        place = {"transform": axes.transAxes, "backgroundcolor": "white", "zorder": 5}
        axes.text(0.02, 0.4, f"no score profile: {why}", color=_PROFILE, fontdict=place)
    found = axis.at([event.index for event in stream.events])
    detected = [event.detected_index for event in stream.events]
    _mark(axes, found, "solid")
    # Changes in the warm-up are all detected at its end, so their arrows take turns in height.
    heights = [1.08 + 0.09 * (detected[:i][-50:].count(at) % 4) for i, at in enumerate(detected)]
    axes.hlines(heights, found, axis.at(detected), _DETECTED, linewidth=1)
    # Unclipped and empty, the line would claim the figure's corner, and wreck the layout.
    axes.plot(axis.at(detected), heights, "v", color=_DETECTED, markersize=5, clip_on=not detected)
    axes.set(ylim=(0, max(heights, default=1) + 0.08), yticks=[0, 0.5, 1])
    several = stream.n_channels > 1
    axes.set_ylabel(
        "shape score", rotation=0 if several else 90, ha="right" if several else "center"
    )
