"""The report of `segstream inspect`."""

import base64
import textwrap
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from statistics import median_low

from rich.padding import Padding
from rich.table import Column

from ....job.settings import Settings
from ....operators.messages import DeadLetter
from ...inspection.diagnosis import Diagnosis
from ...inspection.excerpt import Excerpt
from ...inspection.history import matching
from ...inspection.outcome import Outcome, SeenStream
from ...tables.table import listed
from ..job_file import as_toml
from ..streams import RecordedStream
from ..terminal import new_table, out, plain, print_json
from .report import explain_unchanged, print_segments
from .wording import clock, counted, duration

_MOST_ROWS = 12
_WIDTH = 100
FLAG_FOR = {"records": "--records", "bytes": "--records", "time": "--timeout"}


def print_report(
    excerpt: Excerpt, diagnosis: Diagnosis, settings: Settings, pattern: str | None
) -> None:
    """``settings`` are those proposed, if any are."""
    _print_excerpt(excerpt, diagnosis)
    if not excerpt.records:
        return
    outcome, proposal = diagnosis.outcome, diagnosis.proposal
    _heading(f"With the settings as they are: {_totals(outcome)}")
    if not proposal:
        _print_streams(outcome, settings, pattern)
    _print_set_aside(outcome, brief=bool(proposal))
    _print_list("What does not fit", diagnosis.faults)
    if proposal:
        _heading("Proposed settings", "bold green")
        overrides = proposal.sampling.overrides
        for line in as_toml(proposal.changes, overrides[:_MOST_ROWS]).splitlines():
            out.print(f"  {plain(line)}".rstrip(), soft_wrap=True)
        if more := len(overrides[_MOST_ROWS:]):
            _say(f"and {more:,} more of [[overrides]]; --save-config writes them all.")
        if left_out := [f"{path} ({why})" for path, why in proposal.left_out.items()]:
            out.line()
            _say(f"Left out: {', '.join(left_out)}.")
        _heading(f"With the proposed settings: {_totals(proposal.outcome)}")
        _print_streams(proposal.outcome, settings, pattern)
        _print_set_aside(proposal.outcome, brief=False)
    _print_list("For you to decide", diagnosis.hints)
    doubts = [diagnosis.faults, diagnosis.hints, proposal, outcome.set_aside, outcome.absent]
    if outcome.streams and not any(doubts):
        _heading("The settings fit.", "bold green")


def print_changes(streams: list[RecordedStream]) -> None:
    """Each stream's segments. Of many streams, only those that have a change."""
    changed = [stream for stream in streams if stream.events]
    few = len(streams) <= _MOST_ROWS
    for stream in streams if few else changed:
        out.line()
        print_segments(stream)
    if few:
        explain_unchanged(streams)
        return
    n_events = counted(sum(len(stream.events) for stream in changed), "change point")
    usual = counted(median_low(stream.n_samples for stream in streams), "sample")
    _heading(f"{n_events} in {len(changed):,} of {len(streams):,} streams, of about {usual} each")


def print_as_json(
    excerpt: Excerpt,
    diagnosis: Diagnosis,
    pattern: str | None,
    segmented: list[RecordedStream] | None,
) -> None:
    proposal = diagnosis.proposal
    report = {
        "schema": "segstream.inspection.v1",
        "topics": sorted({topic for topic, _ in excerpt.places}),
        "partitions": len(excerpt.places),
        "records": len(excerpt.records),
        "complete": excerpt.bound is None,
        "formats": diagnosis.formats,
        "outcome": _as_plain(diagnosis.outcome, pattern),
        "faults": diagnosis.faults,
        "proposal": proposal
        and {
            "settings": proposal.changes,
            "overrides": [override.table() for override in proposal.sampling.overrides],
            "left_out": proposal.left_out,
            "outcome": _as_plain(proposal.outcome, pattern),
        },
        "hints": diagnosis.hints,
        "events": None if segmented is None else [e for s in segmented for e in s.events],
    }
    print_json(report)


def _as_plain(outcome: Outcome, pattern: str | None) -> dict[str, object]:
    streams = [
        {
            "stream": stream.name,
            "channels": stream.channels,
            "samples": stream.n_samples,
            "interval_ms": stream.interval_ms,
            "own_time": stream.own_time,
            "partitions": len(stream.places),
        }
        for stream in matching(outcome.streams, pattern)
    ]
    set_aside = {
        reason: {"count": letters.count, "examples": letters.examples}
        for reason, letters in outcome.set_aside.items()
    }
    return {
        "streams": streams,
        "set_aside": set_aside,
        "tombstones": outcome.tombstones,
        "absent_fields": outcome.absent,
    }


def _heading(text: str, style: str = "bold") -> None:
    out.line()
    out.print(text, style=style, soft_wrap=True)


def _say(text: str, indent: int = 2, style: str = "", bullet: str = "") -> None:
    width = min(out.width, _WIDTH)
    first, rest = " " * indent + bullet, " " * (indent + len(bullet))
    lines = textwrap.wrap(
        plain(text), width, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
    )
    out.print("\n".join(lines), style=style, soft_wrap=True)


def _print_list(heading: str, items: list[str]) -> None:
    if items:
        _heading(heading, "bold yellow")
    for item in items:
        _say(item, bullet="- ")


def _share(part: float) -> str:
    return "under 1%" if part < 0.01 else "over 99%" if 0.99 < part < 1 else f"{part:.0%}"


def _print_excerpt(excerpt: Excerpt, diagnosis: Diagnosis) -> None:
    records = excerpt.records
    topics = listed(sorted({topic for topic, _ in excerpt.places}))
    amount = counted(len(records), "record")
    if excerpt.bound:
        amount = f"the newest {amount} of about {excerpt.offsets:,}"
    title = f"{topics}: {amount}, in {counted(len(excerpt.places), 'partition')}"
    out.print(plain(title), style="bold", soft_wrap=True)
    if not records:
        slow = "None came in time; give a longer --timeout."
        _say(slow if excerpt.bound else "Nothing is committed there yet, or all of it has expired.")
        return
    if times := [r.timestamp_ms for r in records if r.timestamp_ms and r.timestamp_ms > 0]:
        first, last = (clock(time - time % 1000) for time in (min(times), max(times)))
        more = f" For more, raise {FLAG_FOR[excerpt.bound]}." if excerpt.bound else ""
        _say(f"Sent from {first} to {last} UTC.{more}")
    if idle := len(excerpt.places) - len({(r.topic, r.partition) for r in records}):
        _say(f"Nothing came to {counted(idle, 'partition')} in that time.")
    mixed = len(diagnosis.formats) > 1
    formats = [name + f" ({_share(part)})" * mixed for name, part in diagnosis.formats.items()]
    keyed = sum(bool(record.key) for record in records) / len(records)
    keys = "no keys" if not keyed else "keys" if keyed == 1 else f"keys on {_share(keyed)}"
    _say(f"Format: {'; '.join(formats) or 'no record has a value'}, with {keys}.")
    if tombstones := diagnosis.outcome.tombstones:
        _say(f"{counted(tombstones, 'tombstone')}, which the job passes over.")


def _totals(outcome: Outcome) -> str:
    found = f"{counted(len(outcome.streams), 'stream')}, {counted(outcome.n_samples, 'sample')}"
    if not outcome.set_aside:
        return f"{found}, nothing set aside"
    return f"{found}, {outcome.n_set_aside:,} set aside ({_share(outcome.lost_share)})"


def _print_streams(outcome: Outcome, settings: Settings, pattern: str | None) -> None:
    streams = matching(outcome.streams, pattern)
    if pattern is not None and outcome.streams:
        _say(f"{pattern} matches {counted(len(streams), 'stream')}.")
    if not streams:
        return
    few = len(streams) <= _MOST_ROWS
    kinds = [[stream] for stream in streams] if few else _kinds(streams)
    headings = ("stream" if few else "such as", "channels")
    texts = [Column(heading, overflow="fold", max_width=48) for heading in headings]
    table = new_table(*["streams"] * (not few), *texts, "samples", "one every")
    for kind in kinds[:_MOST_ROWS]:
        channels, counts = kind[0].channels, [stream.n_samples for stream in kind]
        intervals = [stream.interval_ms for stream in kind if stream.interval_ms]
        table.add_row(
            *[f"{len(kind):,}"] * (not few),
            plain(kind[0].name),
            plain(listed(channels, 4 if len(channels) > 5 else 5)),
            _range(counts, "{:,}".format),
            _range(intervals, duration) if intervals else "?",
        )
    out.print(Padding(table, (0, 0, 0, 2), expand=False))
    if others := sum(map(len, kinds[_MOST_ROWS:])):
        _say(f"and {counted(others, 'stream')} of other kinds; --json lists them all.")
    out.line()
    for remark in _remarks(streams, settings):
        _say(remark)


def _kinds(streams: list[SeenStream]) -> list[list[SeenStream]]:
    """The streams with the same channels and about the same rate, the largest group first."""
    groups: dict[tuple[str, ...], list[list[SeenStream]]] = defaultdict(list)
    for stream in sorted(streams, key=lambda stream: stream.interval_ms or 0):
        alike = groups[stream.channels]
        if not alike or (stream.interval_ms or 0) > 1.5 * (alike[-1][-1].interval_ms or 0):
            alike.append([])
        alike[-1].append(stream)
    kinds = [sorted(kind, key=lambda s: s.name) for alike in groups.values() for kind in alike]
    return sorted(kinds, key=lambda kind: (-len(kind), kind[0].name))


def _range(values: Sequence[float], spell: Callable[[float], str]) -> str:
    """The usual value, or the least and the greatest if they are far apart."""
    if max(values) <= 1.2 * min(values):
        return spell(median_low(values))
    return f"{spell(min(values))} to {spell(max(values))}"


def _remarks(streams: list[SeenStream], settings: Settings) -> Iterator[str]:
    def among(count: int) -> str:
        return "" if count == len(streams) else f", for {count:,} of {len(streams):,} streams"

    untimed = sum(not stream.own_time for stream in streams)
    yield f"Times: Kafka's{among(untimed)}." if untimed else "Times: from the messages."
    if unknown := sum(stream.interval_ms is None for stream in streams):
        yield f"Rates: too few different times to tell{among(unknown)}."
    spread = [stream for stream in streams if len(stream.places) > 1]
    if any(settings.rules.for_stream(each.name).stream.order == "arrival" for each in spread):
        fate = 'With streams.order = "arrival", the job mixes up their readings.'
    else:
        fate = "The job merges their readings by time, which takes a few seconds."
    if spread:
        yield f"Partitions: several to a stream{among(len(spread))}. {fate}"
    elif all(stream.keyed for stream in streams):
        yield "Partitions: each stream keeps to one."
    else:
        yield "Partitions: each stream is in one here, but no steady key holds it there."


def _print_set_aside(outcome: Outcome, brief: bool) -> None:
    if outcome.absent:
        _say(f"Set, but in no message: {listed(list(map(repr, outcome.absent)))}.", style="red")
    for reason, letters in outcome.set_aside.items():
        names = sorted(letters.streams)
        where = f", in {names[0]}" if names else ""
        where += f" and {counted(len(names) - 1, 'other stream')}" * (len(names) > 1)
        if not brief and outcome.streams:
            out.line()
        _say(f"{letters.count:,} set aside as {reason}{where}", style="red")
        for letter in letters.examples[: 1 if brief else None]:
            _say(letter.detail, 4)
            out.print(f"    {_example(letter)}", style="dim", soft_wrap=True)


def _example(letter: DeadLetter) -> str:
    data = base64.b64decode(letter.value_base64)[:_WIDTH]
    text = " ".join(letter.preview.split())
    if "\ufffd" in text[:-1] or b"\0" in data:
        text = data.hex(" ")
    line = plain(f"partition {letter.partition}, offset {letter.offset}: {text}")
    room = 2 * min(out.width, _WIDTH) - 40
    return line if len(line) <= room else line[: room - 3] + "..."
