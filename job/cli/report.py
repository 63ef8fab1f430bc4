"""The table of segments, and the reason when there is only one."""

from rich import box
from rich.table import Table
from rich.text import Text

from ...core.settings import WIDTHS_PER_WINDOW
from .streams import Stream
from .terminal import out, plain
from .wording import KIND_STYLES, clock, counted, what_changed


def summary(stream: Stream) -> str:
    facts = [counted(stream.n_samples, "sample")]
    if stream.n_channels > 1:
        facts.append(counted(stream.n_channels, "channel"))
    if stream.width:
        facts.append(f"width {stream.width}")
    facts.append(counted(len(stream.events), "change point"))
    return f"{plain(stream.name)}: {', '.join(facts)}"


def print_segments(stream: Stream) -> None:
    out.print(summary(stream), style="bold", soft_wrap=True)
    if not stream.events:
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    timed = stream.first_time is not None
    for heading in ("start", "length"):
        table.add_column(heading, justify="right", no_wrap=True)
    if timed:
        table.add_column("time (UTC)", no_wrap=True)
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
            Text.assemble((event.kind, KIND_STYLES[event.kind]), " ", what_changed(event)),
            f"{event.score:.2f}",
            f"{event.detected_index - event.index:,}",
        )
    out.print(table)


def why_no_change(stream: Stream) -> str:
    """The likeliest reason that a stream is one segment, and what to try."""
    detector = stream.detector
    if not stream.n_filled:
        return "every sample is missing"
    if not stream.varies:
        return "the signal is constant" if stream.n_filled > 1 else "there is only one sample"
    if stream.n_filled < 100:
        return f"{stream.n_filled} samples are too few to tell a change from chance"
    if detector.shape and stream.width and stream.n_filled < WIDTHS_PER_WINDOW * stream.width:
        return (
            f"the stream is too short for its width: a change of shape at width {stream.width} "
            f"takes {WIDTHS_PER_WINDOW * stream.width:,} samples, and there are "
            f"{stream.n_filled:,}; record more, or give a smaller --width"
        )
    if off := [kind for kind in KIND_STYLES if not getattr(detector, kind)]:
        flags = " ".join(f"--{kind}" for kind in off)
        return f"changes of {' and '.join(off)} are turned off; {flags} would look for them"
    return (
        "no change stands out from the signal's own variation; "
        f"try --sensitivity {min(10, 2 * detector.sensitivity):g}, or look at it with --plot"
    )
