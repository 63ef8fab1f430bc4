"""Sums up a dry run of some records: the streams that the job would see, and what it would lose."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...operators.formats.diagnostics import ENOUGH_READINGS
from ...operators.messages import DeadLetter
from ...operators.records import UNKNOWN, Record, Singles, channel_names_of
from ...operators.settings import Encoding, Fields, Rules
from ..dry_run import DryRunner, Rejected, Step
from ..files.block import Block
from ..tables.options import NONE
from .excerpt import Place

_EXAMPLES = 2
_SEARCHED = 2000


@dataclass(frozen=True)
class SeenStream:
    """A stream, as the detector would get it.

    Attributes:
        channels: Their names, as in an event.
        n_readings, n_samples: Those that are not set aside.
        interval_ms: The usual time between two samples, if the times show one.
        own_time: Whether its times are in the messages, and not only Kafka's.
        places: The partitions that its records lie in.
        keyed: Whether they all have the same key.
        block: Its samples since it last ended, if there are any.
    """

    name: str
    channels: tuple[str, ...]
    n_readings: int
    n_samples: int
    interval_ms: float | None
    own_time: bool
    places: frozenset[Place]
    keyed: bool
    block: Block | None


@dataclass
class SetAside:
    """The dead letters that have one reason."""

    count: int = 0
    streams: set[str] = field(default_factory=set)
    examples: list[DeadLetter] = field(default_factory=list)

    def add(self, rejected: Rejected) -> None:
        self.count += 1
        if rejected.stream is not None:
            self.streams.add(rejected.stream)
        wanted = len(self.examples) < _EXAMPLES and self.count < _SEARCHED
        if wanted and _wording(letter := rejected.letter()) not in map(_wording, self.examples):
            self.examples.append(letter)


@dataclass(frozen=True)
class Outcome:
    """The outcome of one choice of settings.

    Attributes:
        streams: Those with samples, by name.
        set_aside: By reason, the commonest first.
        absent: The configured fields that no message has.
        lateness_ms: The `streams.lateness_ms` that would let most late readings in.
    """

    streams: list[SeenStream]
    set_aside: dict[str, SetAside]
    tombstones: int
    absent: list[str]
    lateness_ms: int

    @property
    def n_samples(self) -> int:
        return sum(stream.n_samples for stream in self.streams)

    @property
    def n_readings(self) -> int:
        return sum(stream.n_readings for stream in self.streams)

    @property
    def n_set_aside(self) -> int:
        return sum(letters.count for letters in self.set_aside.values())

    @property
    def has_own_times(self) -> bool:
        return any(stream.own_time for stream in self.streams)

    @property
    def lost_share(self) -> float:
        return 1 - self.n_readings / max(self.n_readings + self.n_set_aside, 1)


def dry_run(records: Sequence[Record], fields: Fields, encoding: Encoding, rules: Rules) -> Outcome:
    """Take the records as the job would if they were all that it ever got."""
    runner = DryRunner(fields, encoding, rules, merge=True)
    steps, rejected, tombstones = runner.feed(records)
    runner.finish()
    if len(records) < ENOUGH_READINGS:
        # The decoder calls no field absent on so little evidence, but this is all that there is.
        runner.decoder.decode(list(records) * ENOUGH_READINGS)
    by_stream: dict[str, list[Step]] = defaultdict(list)
    for step in sorted(steps, key=lambda step: step.recorder.stream):
        by_stream[step.recorder.stream].append(step)
    set_aside: dict[str, SetAside] = defaultdict(SetAside)
    for each in rejected + [r for own in by_stream.values() for s in own for r in s.rejected()]:
        set_aside[each.why.reason].add(each)
    streams = [_seen(name, own) for name, own in by_stream.items()]
    delays = [delay for step in steps if step.rejections for delay in _delays(step)]
    # `fields.timestamp = "none"` is meant to be absent, so that Kafka's timestamps are taken.
    absent = runner.decoder.absent_fields()
    return Outcome(
        [stream for stream in streams if stream.n_samples],
        dict(sorted(set_aside.items(), key=lambda item: -item[1].count)),
        tombstones,
        [path for path in absent if not path == fields.timestamp == NONE],
        int(np.ceil(np.quantile(delays, 0.95, method="higher") / 1000)) if delays else 0,
    )


def _seen(name: str, steps: list[Step]) -> SeenStream:
    records = [record for step in steps for record in step.batch.originals()]
    keys = {record.key for record in records}
    block, n_samples = None, 0
    for recorder, _, _ in steps:
        if taken := recorder.take():
            samples, times = taken
            block = Block(name, recorder.channels, samples, None if UNKNOWN in times else times)
            n_samples += len(samples)
    readings = (item for step in steps for item in step.batch.readings)
    return SeenStream(
        name,
        channel_names_of(block.channels or block.samples.shape[1]) if block else (),
        len(records) - sum(len(step.rejections) for step in steps),
        n_samples,
        _interval_ms(block) if block else None,
        any(isinstance(item, Singles) or item.own_time for item in readings),
        frozenset((record.topic or "", record.partition or 0) for record in records),
        len(keys) == 1 and all(keys),
        block,
    )


def _delays(step: Step) -> list[int]:
    """How many microseconds each late reading is behind the newest before it."""
    times = np.array(step.batch.times())
    behind = np.maximum.accumulate(times) - times
    return [int(behind[place]) for place, why in step.rejections if why.reason == "late"]


def _interval_ms(block: Block) -> float | None:
    if block.times is None:
        return None
    # Several samples may share a time: a block with no interval, or a coarse clock.
    moves = np.flatnonzero(np.diff(block.times, prepend=block.times[0] - 1))
    steps = np.diff(block.times[moves]) / np.diff(moves)
    return float(np.median(steps[steps > 0])) / 1000 if (steps > 0).any() else None


def _wording(letter: DeadLetter) -> str:
    """The start of the detail, which is the same for the same fault."""
    return "".join(filter(str.isalpha, letter.detail))[:24]
