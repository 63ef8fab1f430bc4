"""What the job would make of some records: its own decoder and ordering, without the detector."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from heapq import heappop, heappush

import numpy as np

from ...operators.formats.decoder import Decoder
from ...operators.formats.oversight import ENOUGH_READINGS
from ...operators.messages import DeadLetter
from ...operators.records import Reading, Record, Singles, StreamBatch
from ...operators.settings import Encoding, Fields, Rule, Rules
from ...operators.state.waiting import WAIT_MS
from ...operators.streams.stream import Stream
from ...operators.streams.timeline import UNKNOWN
from ..files.block import Block
from ..files.dumps.replay import Recorder
from .excerpt import Place

NO_TIME = "none"
"""As `fields.timestamp` it is meant to be absent, so that Kafka's timestamps are taken."""

_EXAMPLES = 2
_SEARCHED = 2000
# Dead letters are larger than their records, so they are counted and let go in batches.
_BATCH = 25_000
_Arrival = tuple[Reading, Record]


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

    def add(self, letter: DeadLetter) -> None:
        self.count += 1
        if letter.stream is not None:
            self.streams.add(letter.stream)
        wanted = len(self.examples) < _EXAMPLES and self.count < _SEARCHED
        if wanted and _wording(letter) not in map(_wording, self.examples):
            self.examples.append(letter)


@dataclass(frozen=True)
class DryRun:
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
    def lost_share(self) -> float:
        return 1 - self.n_readings / max(self.n_readings + self.n_set_aside, 1)


def dry_run(records: Sequence[Record], fields: Fields, encoding: Encoding, rules: Rules) -> DryRun:
    """Take the records as the job would if they were all that it ever got."""
    decoder = Decoder(fields, encoding)
    set_aside: dict[str, SetAside] = defaultdict(SetAside)
    by_stream: dict[str, list[StreamBatch]] = defaultdict(list)
    tombstones = 0
    for start in range(0, len(records), _BATCH):
        batches, undecodable = decoder.decode(records[start : start + _BATCH])
        tombstones += undecodable.tombstones
        for letter in undecodable.letters:
            set_aside[letter.reason].add(letter)
        for name, batch in batches:
            by_stream[name].append(batch)
    if len(records) < ENOUGH_READINGS:
        # The decoder calls no field absent on so little evidence, but this is all that there is.
        decoder.decode(list(records) * ENOUGH_READINGS)
    delays: list[int] = []
    streams = [
        _follow(name, by_stream[name], rules.for_stream(name), set_aside, delays)
        for name in sorted(by_stream)
    ]
    return DryRun(
        [stream for stream in streams if stream.n_samples],
        dict(sorted(set_aside.items(), key=lambda item: -item[1].count)),
        tombstones,
        [path for path in decoder.absent_fields() if not path == fields.timestamp == NO_TIME],
        int(np.ceil(np.quantile(delays, 0.95, method="higher") / 1000)) if delays else 0,
    )


def _follow(
    name: str,
    batches: list[StreamBatch],
    rule: Rule,
    set_aside: dict[str, SetAside],
    delays: list[int],
) -> SeenStream:
    lives = list(_lives(batches))
    records = [record for life in lives for _, record in life]
    places = frozenset((record.topic or "", record.partition or 0) for record in records)
    keys = {record.key for record in records}
    keyed = len(keys) == 1 and all(keys)
    blocks: list[Block] = []
    n_readings = len(records)
    for life in lives:
        if rule.stream.order == "timestamp" and not (keyed and len(places) == 1):
            life = _merged(life)
        recorder = Recorder(name, rule.detector)
        outcome = Stream(rule.stream, recorder).step([each for each, _ in life], flush=True)
        if block := recorder.take():
            is_timed = block.times is not None and UNKNOWN not in block.times
            blocks.append(block if is_timed else replace(block, times=None))
        n_readings -= len(outcome.rejections)
        if outcome.rejections:
            times = np.array([reading.time or 0 for reading, _ in life])
            behind = np.maximum.accumulate(times) - times
            for position, why in outcome.rejections:
                set_aside[why.reason].add(DeadLetter.of(life[position][1], why, name))
                delays += [int(behind[position])] * (why.reason == "late")
    block = blocks[-1] if blocks else None
    return SeenStream(
        name,
        _channel_names(block) if block else (),
        n_readings,
        sum(len(each.samples) for each in blocks),
        _interval_ms(block) if block else None,
        any(reading.own_time for life in lives for reading, _ in life),
        places,
        keyed,
        block,
    )


def _lives(batches: list[StreamBatch]) -> Iterator[list[_Arrival]]:
    """A stream's readings, from one of its ends to the next."""
    life: list[_Arrival] = []
    for batch in batches:
        readings = [
            reading
            for item in batch.readings
            for reading in (item.readings() if isinstance(item, Singles) else [item])
        ]
        life += zip(readings, batch.originals(), strict=True)
        if batch.end:
            yield life
            life = []
    yield life


def _merged(life: list[_Arrival]) -> list[_Arrival]:
    """In the order that a live job gives to readings whose order Kafka has not kept.

    Each waits for a while from when it was sent. It then goes on, after all earlier ones that have
    come by then. One that comes later still stays out of order.
    """
    keys = [(reading.time or 0, record.timestamp_ms or 0) for reading, record in life]
    if keys == sorted(keys):
        return life
    waiting: list[tuple[tuple[int, int], int]] = []
    gone: dict[int, _Arrival] = {}
    oldest = 0
    for place, key in enumerate(keys):
        while keys[oldest][1] + WAIT_MS < key[1]:
            while oldest not in gone:
                _, first = heappop(waiting)
                gone[first] = life[first]
            oldest += 1
        heappush(waiting, (key, place))
    return [*gone.values(), *(life[place] for _, place in sorted(waiting))]


def _channel_names(block: Block) -> tuple[str, ...]:
    count = block.samples.shape[1]
    return block.channels or (("value",) if count == 1 else tuple(map(str, range(count))))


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
