"""Turns a dry run of a file's messages into blocks, and its rejections into the reader's notes."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from ....operators.messages import DeadLetter
from ....operators.records import UNKNOWN, Record
from ....operators.settings import Encoding, Fields, Rule, Rules, StreamSettings
from ....operators.streams.stream import YOUNG
from ...dry_run import DryRunner, Recorder, Rejected
from ...tables.numbers import cure_for_words
from ..block import Block, channel_names
from ..notes import IDLE, Fault, Notes
from ..tabular import MISSING
from ..time_gaps import TimeGaps
from .scanning import MEND

AS_THEY_COME = Rules(Rule(stream=StreamSettings(order="arrival")))

_OF_ORDER = {
    "late": "reading(s) are late, and were skipped as the job would; see streams.lateness_ms",
    "duplicate": "reading(s) come twice, and were skipped as the job would",
}


@dataclass(frozen=True)
class Decoding:
    """The job's settings for some messages, and the names that the file's reader gives the result.

    Attributes:
        key: It takes the place of Kafka's, which a plain dump has lost.
        overrides_key: Whether it also replaces one that names messages, and not sensors.
        stream_prefix: What to put before a stream's id, once the key is taken from its start.
    """

    fields: Fields
    encoding: Encoding
    key: bytes | None = None
    overrides_key: bool = False
    stream_prefix: str | None = None

    def stream_name(self, stream: str) -> str:
        if self.stream_prefix is None:
            return stream
        own = stream.removeprefix(f"{self.key.decode()}/") if self.key else stream
        return self.stream_prefix + own


class Replay:
    """Follows each stream from one batch of records to the next.

    Attributes:
        first_letter: That of the first record that the job would set aside.
    """

    def __init__(self, decoding: Decoding, rules: Rules, notes: Notes) -> None:
        self._decoding, self._notes = decoding, notes
        self._runner = DryRunner(decoding.fields, decoding.encoding, rules)
        self.fields, self.decoder = decoding.fields, self._runner.decoder
        self._time_gaps = TimeGaps(notes)
        self._lives: Counter[str] = Counter()
        self.first_letter: DeadLetter | None = None
        self._n_out_of_order = 0

    @property
    def n_setbacks(self) -> int:
        """How often a stream's time has gone back or stood still."""
        return self._n_out_of_order + self._time_gaps.n_setbacks

    def blocks(self, records: list[Record], caught_up: bool) -> list[Block]:
        if key := self._decoding.key:
            keeps = not self._decoding.overrides_key
            records = [r if r.key and keeps else replace(r, key=key, partition=0) for r in records]
        steps, undecodable, _ = self._runner.feed(records)
        blocks, rejected = [], [*undecodable]
        for step in steps:
            rejected += step.rejected()
            if step.batch.end:
                blocks += self._take(step.recorder)
                self._lives[step.recorder.stream] += bool(step.recorder.n_samples)
        for stream, recorder in self._runner.open.values():
            # A young stream may still gain channels.
            if caught_up or (recorder.n_samples >= YOUNG and stream.channels):
                blocks += self._take(recorder)
        self._set_aside(rejected)
        self._notes.settle(sum(step.batch.extent(0)[2] for step in steps) + len(rejected))
        return blocks

    def finish(self) -> list[Block]:
        self._runner.finish()
        return [block for _, each in self._runner.open.values() for block in self._take(each)]

    def _take(self, recorder: Recorder) -> list[Block]:
        if (taken := recorder.take()) is None:
            return []
        (samples, times), name = taken, recorder.stream
        samples[np.isinf(samples)] = np.nan
        self._notes.count(MISSING, int(np.isnan(samples).sum()))
        names = channel_names(list(recorder.channels))
        life = self._lives[name]
        mended = self._time_gaps.mend(f"{life} {name}", np.where(times == UNKNOWN, np.nan, times))
        return [Block(self._decoding.stream_name(name), names, samples, mended, life=life)]

    def _is_heard(self, stream: str | None) -> bool:
        """Whether the stream has sent numbers. If none has, all text is a fault."""
        running, ended = self._runner.open, self._lives
        return stream in running or stream in ended or not (running or ended)

    def _set_aside(self, rejected: list[Rejected]) -> None:
        texts = []
        found = (why.word for _, why, stream in rejected if why.word and self._is_heard(stream))
        words = list(dict.fromkeys(found))
        if rejected and not self.first_letter:
            self.first_letter = rejected[0].letter()
        for each in rejected:
            line, why, stream = each.record.offset or 0, each.why, each.stream
            if why.reason in _OF_ORDER:
                self._n_out_of_order += 1
                self._notes.count(_OF_ORDER[why.reason], 1, f"line {line}")
            elif why.reason == "missing_field" and stream:
                self._notes.count(IDLE, 1, f"line {line}")
            elif why.reason == "wrong_type" and stream and not self._is_heard(stream):
                texts.append(stream)
            elif why.word:
                self._notes.fault(Fault(line, f"line {line}: {why.cause}", cure_for_words(words)))
            else:
                cure = "segment them with --each" if why.setting == "fields.each" else MEND
                self._notes.fault(Fault(line, f"line {line}: {each.letter().detail}", cure))
        self._notes.note_texts(texts)
