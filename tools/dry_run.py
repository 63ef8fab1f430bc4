"""Runs the job's decoder, merge and ordering with no cluster, and keeps the samples that come out.

The samples are those that the detector would get. The detector itself does not run.
"""

from collections.abc import Iterable, Iterator
from itertools import accumulate, groupby
from typing import NamedTuple

import numpy as np
from msgspec import msgpack, structs
from numpy.typing import ArrayLike, NDArray

from ..core import DetectorSettings
from ..operators.formats.decoder import Decoder
from ..operators.messages import DeadLetter, Event, Rejection
from ..operators.records import Reading, Record, Singles, StreamBatch, joined
from ..operators.settings import Encoding, Fields, Rules
from ..operators.state.waiting import END_OF_INPUT, WAIT_MS, MergeQueue
from ..operators.streams.stream import YOUNG, Stream
from ..operators.streams.tracker import Tracker

# A live job gathers the records that arrive within about this time into one batch.
_ROUND_MS = 250

_Samples = tuple[NDArray[np.float64], NDArray[np.int64]]


class Rejected(NamedTuple):
    """A record that the job would set aside."""

    record: Record
    why: Rejection
    stream: str | None

    def letter(self) -> DeadLetter:
        return DeadLetter.of(self.record, self.why, self.stream)


class Recorder(Tracker):
    """Stands in for a stream's detector, from the stream's start to its end."""

    def __init__(self, stream: str, detector: DetectorSettings) -> None:
        super().__init__(stream, detector)
        self._parts: list[_Samples] = []
        self._count = 0

    @property
    def n_samples(self) -> int:
        return self._count

    def extend(self, samples: ArrayLike, times: ArrayLike | None = None) -> list[Event]:
        self._parts.append((np.asarray(samples), np.asarray(times, np.int64)))
        self._count += len(self._parts[-1][1])
        return []

    def start_afresh(self) -> list[Event]:
        return []

    def take(self) -> _Samples | None:
        """The samples and times since the last call. A new channel is missing before it came."""
        if not self._parts:
            return None
        parts, clocks = zip(*self._parts, strict=True)
        times = np.concatenate(clocks)
        samples = np.full((len(times), parts[-1].shape[1]), np.nan)
        for part, stop in zip(parts, accumulate(map(len, parts)), strict=True):
            samples[stop - len(part) : stop, : part.shape[1]] = part
        # What has been handed on can gain no more channels.
        self._parts, self._count = [], max(self._count, YOUNG)
        return samples, times


class Step(NamedTuple):
    """A batch as its stream took it, and the places in it of the readings that were rejected."""

    recorder: Recorder
    batch: StreamBatch
    rejections: list[tuple[int, Rejection]]

    def rejected(self) -> list[Rejected]:
        records = self.batch.originals() if self.rejections else []
        return [Rejected(records[at], why, self.recorder.stream) for at, why in self.rejections]


class Progress(NamedTuple):
    """What some records gave. A stream has a step for each of its ends, and one for the rest."""

    steps: list[Step]
    undecodable: list[Rejected]
    tombstones: int


class DryRunner:
    """Follows each stream from one call of `feed` to the next.

    With `merge`, the records are taken to come from Kafka at their timestamps, and the readings of
    one call whose order Kafka has not kept are merged. Without, their order stands, as a file's.

    >>> runner = DryRunner(Fields(), Encoding(), Rules())
    >>> progress = runner.feed([Record(b"0.5", b"pump"), Record(b"broken", b"pump")])
    >>> progress.steps[0].recorder.take()[0], progress.undecodable[0].why.reason
    (array([[0.5]]), 'invalid_json')

    Attributes:
        open: The streams that have not ended, each with its recorder.
    """

    def __init__(
        self, fields: Fields, encoding: Encoding, rules: Rules, *, merge: bool = False
    ) -> None:
        self._rules, self._merge = rules, merge
        self._undecodable: list[Rejected] = []
        self.decoder = Decoder(fields, encoding, self._set_aside)
        self.open: dict[str, tuple[Stream, Recorder]] = {}

    def feed(self, records: Iterable[Record]) -> Progress:
        batches, others = self.decoder.decode_merged(records)
        undecodable, self._undecodable = self._undecodable, []
        steps = [self._step(name, batch) for name, batch in batches]
        return Progress(steps, undecodable, others.tombstones)

    def finish(self) -> None:
        """Give the recorders the readings that still wait for earlier ones."""
        for stream, _ in self.open.values():
            stream.step([], flush=True)

    def _set_aside(self, record: Record, why: Rejection) -> None:
        why.__traceback__ = why.__context__ = None  # They would keep the parsed message alive.
        self._undecodable.append(Rejected(record, why, why.stream))

    def _step(self, name: str, batch: StreamBatch) -> Step:
        if name not in self.open:
            rule = self._rules.for_stream(name)
            recorder = Recorder(name, rule.detector)
            self.open[name] = Stream(rule.stream, recorder), recorder
        stream, recorder = self.open.pop(name) if batch.end else self.open[name]
        if self._merge and not batch.route and (times := batch.times()) != sorted(times):
            batch = _merged(name, batch, self._rules)
        return Step(recorder, batch, stream.step(batch.readings, flush=batch.end).rejections)


class _ListState(list[bytes]):
    """Flink's list state for one stream, in memory."""

    def get(self) -> list[bytes]:
        return self

    def add_all(self, values: list[bytes]) -> None:
        self.extend(values)

    def update(self, values: list[bytes]) -> None:
        self[:] = values


def _merged(name: str, batch: StreamBatch, rules: Rules) -> StreamBatch:
    """The batch as it leaves the job's merge queue, if it enters round by round."""
    queue, going = MergeQueue(_ListState(), rules), []
    for now, coming in _rounds(batch):
        going += queue.release(name, now)
        going += queue.admit(name, [coming], now, release=False, restored=False)
    (merged,) = joined(going + queue.release(name, END_OF_INPUT))
    return structs.replace(batch, readings=merged.readings, records=merged.records)


def _rounds(batch: StreamBatch) -> Iterator[tuple[int, StreamBatch]]:
    """The batch in the parts that were sent together, each with the time at which it was."""
    records, times = batch.originals(), batch.times()
    sent = np.maximum.accumulate([record.timestamp_ms or 0 for record in records])
    first_ahead = np.searchsorted(np.maximum.accumulate(times), times)
    if (sent - sent[first_ahead]).max() <= WAIT_MS:
        # The queue waits for all of these, so one round gives the same order, and far sooner.
        yield 0, structs.replace(batch, end=False, round_ms=0)
        return
    readings: list[Reading] = []
    for item in batch.readings:
        readings += item.readings() if isinstance(item, Singles) else [item]
    for now, group in groupby(range(len(sent)), (sent - sent % _ROUND_MS).tolist().__getitem__):
        places = list(group)
        packed = b"".join(msgpack.encode(records[place]) for place in places)
        yield now, StreamBatch([readings[place] for place in places], packed, round_ms=now)
