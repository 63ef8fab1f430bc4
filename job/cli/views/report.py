"""The table of segments, and the reason when there is only one."""

from collections.abc import Iterable
from typing import get_args

from rich import box
from rich.table import Table

from ....core.change_point import Kind
from ....core.settings import WIDTHS_PER_WINDOW
from ...files.roles import listed
from ..streams import RecordedStream
from ..terminal import note, out, plain
from .wording import clock, counted, is_elapsed, what_changed


def summary(stream: RecordedStream) -> str:
    facts = [counted(stream.n_samples, "sample")]
    if stream.n_channels > 1:
        facts.append(counted(stream.n_channels, "channel"))
    if stream.width:
        facts.append(f"width {stream.width}")
    facts.append(counted(len(stream.events), "change point"))
    return f"{plain(stream.name)}: {', '.join(facts)}"


def print_segments(stream: RecordedStream) -> None:
    out.print(summary(stream), style="bold", soft_wrap=True)
    if not stream.events:
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    timed = stream.first_time is not None
    for heading in ("start", "length"):
        table.add_column(heading, justify="right", no_wrap=True)
    if stream.first_time is not None:
        table.add_column("time" if is_elapsed(stream.first_time) else "time (UTC)", no_wrap=True)
    table.add_column("change", overflow="fold")
    for heading in ("score", "delay"):
        table.add_column(heading, justify="right", no_wrap=True)
    events = sorted(stream.events, key=lambda event: event.index)
    ends = [event.index for event in events] + [stream.n_samples]
    table.add_row("0", f"{ends[0]:,}", *[clock(stream.first_time)] * timed)
    for event, end in zip(events, ends[1:], strict=True):
        table.add_row(
            f"{event.index:,}",
            f"{end - event.index:,}",
            *[clock(event.timestamp)] * timed,
            what_changed(event),
            f"{event.score:.2f}",
            f"{event.detected_index - event.index:,}",
        )
    out.print(table)


def explain_unchanged(streams: Iterable[RecordedStream]) -> None:
    """Say why streams have no change point, once for all that share a reason."""
    names: dict[str, list[str]] = {}
    for stream in streams:
        if not stream.events:
            names.setdefault(_why_no_change(stream), []).append(stream.name)
    for reason, same in names.items():
        note(f"{listed(same)}: no change point: {reason}", "yellow")


def _why_no_change(stream: RecordedStream) -> str:
    """The likeliest reason that a stream is one segment, and flags that are known to find more."""
    detector = stream.detector
    if not stream.n_filled:
        return "every sample is missing"
    if not stream.varies:
        return "the signal is constant" if stream.n_filled > 1 else "there is only one sample"
    reason = "no change stands out from the signal's own variation"
    if stream.n_filled < 2 * detector.min_duration:
        reason = "there are too few samples to tell a change from chance"
    elif detector.shape and stream.width and stream.n_filled < WIDTHS_PER_WINDOW * stream.width:
        reason = (
            f"the stream is too short for its width: a change of shape at width {stream.width} "
            f"takes {WIDTHS_PER_WINDOW * stream.width:,} samples, and there are {stream.n_filled:,}"
        )
    elif off := [kind for kind in get_args(Kind) if not detector.reports(kind)]:
        reason = f"changes of {' and '.join(off)} are turned off"
    flags = stream.trial and stream.trial.advice(detector)
    return f"{reason}; {flags} finds a change" if flags else reason
