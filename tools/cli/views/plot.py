"""Each stream's signal, coloured by state, above its score profile."""

import re
import warnings
from itertools import pairwise
from pathlib import Path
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
from ..streams import RecordedStream
from ..terminal import plain
from ..trace import Trace
from .report import summary
from .wording import clock, is_elapsed

MAX_CHANNELS = 12
# As on the live page. The legend has the numbers too, since the colours repeat.
_COLOURS = tuple(mpl.color_sequences["tab10"])
_MOST_IN_LEGEND = 20
_CHANGE, _DETECTED, _PROFILE = "#222222", "#D55E00", "#555555"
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
    part.suptitle(_short(summary(stream) + hidden, 85), x=0.01, ha="left", fontweight="bold")
    for channel, axes in zip(shown, signals, strict=True):
        _draw_channel(axes, stream, trace, channel)
    _label_kinds(signals[0], stream)
    _draw_profile(profile, stream, trace)
    _label_samples(profile, trace)
    legend = [
        Line2D([], [], color=_CHANGE, linewidth=1, label="change point"),
        Line2D([], [], color=_DETECTED, marker="v", linewidth=1, label="detected"),
    ]
    part.legend(handles=legend, loc="upper right", ncols=2, frameon=False, borderpad=0)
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


def _label_kinds(axes: Axes, stream: RecordedStream) -> None:
    """Name each change above its line, as far as there is room."""
    labels: dict[int, str] = {}
    for event in stream.events:
        if not labels or event.index - max(labels) > stream.n_samples / 20:
            labels[event.index] = event.kind
    if 0 < len(stream.events) <= 2 * len(labels):
        top = axes.secondary_xaxis("top")
        top.set_xticks(list(labels), list(labels.values()))
        top.spines["top"].set_visible(False)


def _mark(axes: Axes, indices: list[int], style: str) -> None:
    width = 1 if len(indices) <= 60 else 0.2
    place = axes.get_xaxis_transform()
    axes.vlines(indices, 0, 1, _CHANGE, style, transform=place, linewidth=width)  # type: ignore[arg-type]


def _bridged(points: Floats, longest: float) -> Floats:
    """Without the short gaps, which would leave scattered samples with no line to show them."""
    known = points[~np.isnan(points[:, 1])]
    return np.insert(known, np.flatnonzero(np.diff(known[:, 0]) > max(longest, 3)) + 1, np.nan, 0)


def _draw_channel(axes: Axes, stream: RecordedStream, trace: Trace, channel: int) -> None:
    # A line through each bucket's lowest and highest value looks the same as one through all.
    x = np.repeat(np.arange(len(trace)) * trace.step, 2)
    y = np.column_stack([trace.low[: len(trace), channel], trace.high[: len(trace), channel]])
    points = np.column_stack([x, y.ravel()])
    stretches = _stretches(stream)
    cuts = [*(2 * (start // trace.step) for start in stretches), len(x)]
    segments = [_bridged(points[start : end + 1], x[-1] / 200) for start, end in pairwise(cuts)]
    colours = [*map(_colour, stretches.values())]
    axes.add_collection(LineCollection(segments, colors=colours, linewidths=0.7))
    axes.autoscale_view()
    axes.yaxis.set_major_locator(MaxNLocator(3))
    name = stream.channels[channel]
    own = {e.index for e in stream.events if name in e.channels or stream.n_channels == 1}
    _mark(axes, sorted(own), "solid")
    _mark(axes, [event.index for event in stream.events if event.index not in own], "dotted")
    if stream.n_channels > 1:
        # The paths of a message's fields differ at their ends.
        label = _short(plain(name)[::-1], 22)[::-1] if "." in name else _short(plain(name), 22)
        axes.set_ylabel(label, rotation=0, ha="right", va="center")
    else:
        axes.set_ylabel("signal")


def _draw_profile(axes: Axes, stream: RecordedStream, trace: Trace) -> None:
    x, scores = np.arange(len(trace)) * trace.step, trace.scores[: len(trace)]
    axes.fill_between(x, 0, scores, color=_PROFILE, alpha=0.12, linewidth=0)
    axes.plot(x, scores, color=_PROFILE, linewidth=0.9)
    if np.isnan(scores).all():
        why = "its segments are too short" if stream.detector.shape else "shape is turned off"
        place = {"transform": axes.transAxes, "backgroundcolor": "white", "zorder": 5}
        axes.text(0.02, 0.4, f"no score profile: {why}", color=_PROFILE, fontdict=place)
    found = [event.index for event in stream.events]
    detected = [event.detected_index for event in stream.events]
    _mark(axes, found, "solid")
    # Changes in the warm-up are all detected at its end, so their arrows take turns in height.
    heights = [1.08 + 0.09 * (detected[:i][-50:].count(at) % 4) for i, at in enumerate(detected)]
    axes.hlines(heights, found, detected, _DETECTED, linewidth=1)
    # Unclipped and empty, the line would claim the figure's corner, and wreck the layout.
    axes.plot(detected, heights, "v", color=_DETECTED, markersize=5, clip_on=not detected)
    axes.set(ylim=(0, max(heights, default=1) + 0.08), yticks=[0, 0.5, 1])
    axes.set_xlim(0, max(stream.n_samples - 1, 1))
    several = stream.n_channels > 1
    axes.set_ylabel("score", rotation=0 if several else 90, ha="right" if several else "center")


def _label_samples(axes: Axes, trace: Trace) -> None:
    axes.set_xlabel("sample")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 2.5, 5]))
    times = trace.times[: len(trace)]
    if np.isnan(times[0]):
        return
    ticks = [tick for tick in axes.get_xticks() if 0 <= tick < trace.n_samples]
    # Within a bucket the samples are taken to be evenly spaced.
    moments = np.interp(ticks, np.arange(len(trace)) * trace.step, times)
    moments -= moments % (1000 if times[-1] - times[0] > 60_000 else 1)
    texts = [clock(moment) for moment in moments.tolist()]
    if is_elapsed(times[0]):
        heading = "time"
    elif len(days := {text.partition(" ")[0] for text in texts}) == 1:
        heading, texts = f"time on {days.pop()} (UTC)", [text.partition(" ")[2] for text in texts]
    elif all(text.endswith(" 00:00:00") for text in texts):
        heading, texts = "date", [text.partition(" ")[0] for text in texts]
    else:
        heading, texts = "time (UTC)", [text.replace(" ", "\n") for text in texts]
    labels = [f"{tick:,.0f}\n{text}" for tick, text in zip(ticks, texts, strict=True)]
    axes.set_xticks(ticks, labels)
    axes.set_xlabel(f"sample, and its {heading}")
