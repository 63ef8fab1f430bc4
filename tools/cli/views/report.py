"""The tables of segments and of states, and the reason when there is only one segment."""

from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import get_args

from rich.table import Column
from rich.text import Text

from ....core.change_point import Kind
from ....core.settings import WIDTHS_PER_WINDOW
from ...inference.proposals import MEASURES, Proposals
from ...tables.table import flags, listed
from ..streams import RecordedStream
from ..terminal import new_table, note, out, plain
from .wording import clock, counted, duration, is_elapsed, what_changed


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
    events = {event.index: event for event in stream.events}
    states = {segment.start: segment.state for segment in stream.segments()}
    starts = sorted({0, *events, *states})
    if len(starts) == 1:
        return
    times = {guess.segment_start: guess.segment_start_timestamp for guess in stream.guesses}
    times |= {0: stream.first_time} | {index: event.timestamp for index, event in events.items()}
    timed = stream.first_time is not None
    time = Column("time" if is_elapsed(stream.first_time or 0) else "time (UTC)", no_wrap=True)
    optional: list[str | Column] = [*["state"] * bool(states), *[time] * timed]
    change = Column("change", overflow="fold")
    table = new_table("start", "length", *optional, change, "score", "delay")
    for start, stop in pairwise([*starts, stream.n_samples]):
        cells: list[str | Text] = [f"{start:,}", f"{stop - start:,}"]
        cells += [str(states.get(start, ""))] * bool(states) + [clock(times[start])] * timed
        if event := events.get(start):
            delay = f"{event.detected_index - event.index:,}"
            if event.deviation and event.timestamp and event.detected_timestamp:
                delay += f" ({duration(event.detected_timestamp - event.timestamp)})"
            cells += [what_changed(event), f"{event.score:.2f}", delay]
        elif start:
            cells.append("after a gap")
        table.add_row(*cells)
    out.print(table)
    if states:
        out.line()
        _print_states(stream, [*(times[start] for start in states), stream.last_time])


def _print_states(stream: RecordedStream, bounds: list[float | None]) -> None:
    """How long each state lasted in all. ``bounds`` has each segment's time, and then the end's."""
    known = [time for time in bounds if time is not None]
    spans = [later - time for time, later in pairwise(known)]
    timed = len(known) == len(bounds) and min(spans) >= 0
    places: dict[int, list[int]] = {}
    segments = stream.segments()
    for place, segment in enumerate(segments):
        places.setdefault(segment.state, []).append(place)
    table = new_table("state", "segments", "samples", "share", *["time"] * timed)
    for state, own in sorted(places.items()):
        samples = sum(segments[place].stop - segments[place].start for place in own)
        cells = [str(state), f"{len(own):,}", f"{samples:,}", f"{samples / stream.n_samples:.0%}"]
        if timed:
            cells.append(duration(sum(spans[place] for place in own)))
        table.add_row(*cells)
    out.print(table)


def explain_unchanged(streams: Iterable[RecordedStream]) -> None:
    """Say why streams have no change point, once for all that share a reason."""
    names: dict[str, list[str]] = {}
    for stream in streams:
        if not stream.events:
            names.setdefault(_why_no_change(stream), []).append(stream.name)
    for reason, same in names.items():
        note(f"{listed(same)}: no change point: {reason}", "yellow")


def explain_proposals(proposals: Proposals, job_file: Path | None) -> None:
    """Name the settings that would fit better. `job_file` is where they are about to be saved."""
    for reason in proposals.reasons:
        note(reason, "yellow")
    if proposals.reasons:
        keeps = f"{job_file} gets" if job_file else "--save-config FILE keeps"
        where = "in [[overrides]] for the streams that need it"
        place = where if proposals.overrides else "under [detector]"
        note(f"That was not applied here. {keeps} it {place}; --config then uses it.")
    for name, measure in list(proposals.odd_channels.items())[:3]:
        note(
            f"{name} holds {MEASURES[measure]}, but a setting applies to all of a stream's "
            f"channels; {flags('--column', [name])} --measure {measure} takes it alone, and "
            "--each --save-config FILE gives it a stream and a setting of its own",
            "yellow",
        )


def _why_no_change(stream: RecordedStream) -> str:
    """The likeliest reason that a stream is one segment, and flags that are known to find more."""
    detector = stream.detector
    if not stream.n_filled:
        return "every sample is missing"
    if not stream.varies:
        return "the signal is constant" if stream.n_filled > 1 else "there is only one sample"
    reason = "no change stands out from the signal's own variation"
    if stream.n_filled < 2 * detector.min_samples:
        reason = "there are too few samples to tell a change from chance"
    elif detector.shape and stream.width and stream.n_filled < WIDTHS_PER_WINDOW * stream.width:
        reason = (
            f"the stream is too short for its width: a change of shape at width {stream.width} "
            f"takes {WIDTHS_PER_WINDOW * stream.width:,} samples, and there are {stream.n_filled:,}"
        )
    elif off := [kind for kind in get_args(Kind) if not detector.reports(kind)]:
        reason = f"changes of {' and '.join(off)} are turned off"
    advice = stream.trial and stream.trial.advice(detector)
    return f"{reason}; {advice} finds a change" if advice else reason
