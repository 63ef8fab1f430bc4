"""Takes messages through the job's own decoder, channels and ordering, and keeps the samples."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ....core import DetectorSettings
from ....operators.formats.decoder import Decoder
from ....operators.formats.paths import WHOLE
from ....operators.messages import DeadLetter, Event
from ....operators.records import Record, StreamBatch
from ....operators.settings import Encoding, Fields, Rule, Rules, StreamSettings
from ....operators.streams.stream import YOUNG, Stream
from ....operators.streams.timeline import UNKNOWN
from ....operators.streams.tracker import Tracker
from ..block import Block, channel_names
from ..chronology import Chronology
from ..logbook import IDLE, Fault, Logbook
from ..numbers import cure_for_words
from ..table import Floats
from ..tabular import MISSING
from .scanning import MEND

AS_THEY_COME = Rules(Rule(stream=StreamSettings(order="arrival")))

_WORD = re.compile(r"""but is (?:'([^'\\]+)'|"([^"\\]+)"); if that means a missing""")
_OF_ORDER = {
    "late": "reading(s) are late, and were skipped as the job would; see streams.lateness_ms",
    "duplicate": "reading(s) come twice, and were skipped as the job would",
}


@contextmanager
def quiet_decoder() -> Iterator[None]:
    """The decoder's warnings are for the job's log. A command says the same in its own words."""
    log = logging.getLogger("segstream.operators.formats")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


class Recorder(Tracker):
    """Keeps the samples that the detector would get."""

    def __init__(self, stream: str, detector: DetectorSettings) -> None:
        super().__init__(stream, detector)
        self._parts: list[tuple[Floats, NDArray[np.int64]]] = []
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

    def take(self) -> Block | None:
        """All since the last call. A channel that the stream gained is missing before then."""
        if not self._parts:
            return None
        parts, clocks = zip(*self._parts, strict=True)
        times = np.concatenate(clocks)
        samples = np.full((len(times), parts[-1].shape[1]), np.nan)
        for part, stop in zip(parts, accumulate(map(len, parts)), strict=True):
            samples[stop - len(part) : stop, : part.shape[1]] = part
        # What has been handed on can gain no more channels.
        self._parts, self._count = [], max(self._count, YOUNG)
        return Block(self.stream, self.channels, samples, times)


@dataclass(frozen=True)
class Decoding:
    """The job's settings for some messages, and the names that the file's reader gives the result.

    Attributes:
        key: It stands in for Kafka's, which a plain dump has lost.
        overrides_key: Whether it also replaces one that names messages, and not sensors.
        channel_prefix: What a channel's column has before the job's name for it.
        stream_prefix: What to put before a stream's id, once the key is taken from its start.
    """

    fields: Fields
    encoding: Encoding
    key: bytes | None = None
    overrides_key: bool = False
    channel_prefix: str = ""
    stream_prefix: str | None = None

    def takes_whole(self, column: str) -> bool:
        """Whether the column lies in an object of which all numbers are read."""
        path, holder = column.removeprefix("payload."), self.fields.value
        return not self.fields.channels and (holder == WHOLE or f"{path}.".startswith(f"{holder}."))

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

    def __init__(self, decoding: Decoding, rules: Rules, logbook: Logbook) -> None:
        self._decoding, self._rules, self._logbook = decoding, rules, logbook
        self.decoder = Decoder(decoding.fields, decoding.encoding)
        self._chronology = Chronology(logbook)
        self._open: dict[str, tuple[Stream, Recorder]] = {}
        self._lives: dict[str, int] = {}
        self.first_letter: DeadLetter | None = None
        self._n_out_of_order = 0

    @property
    def n_setbacks(self) -> int:
        """How often a stream's time has gone back or stood still."""
        return self._n_out_of_order + self._chronology.n_setbacks

    def blocks(self, records: list[Record], caught_up: bool) -> list[Block]:
        if key := self._decoding.key:
            always = self._decoding.overrides_key
            records = [
                r
                if r.key and not always
                else Record(r.value, key, r.timestamp_ms, r.topic, 0, r.offset)
                for r in records
            ]
        with quiet_decoder():
            batches, undecodable = self.decoder.decode(records)
        letters, blocks, n_samples = undecodable.letters, [], 0
        for name, batch in batches:
            n_samples += batch.extent(0)[2]
            blocks += self._step(name, batch, letters)
        for name, (stream, recorder) in self._open.items():
            # A young stream may still gain channels.
            if caught_up or (recorder.n_samples >= YOUNG and stream.channels):
                blocks += self._take(name)
        self._set_aside(letters)
        self._logbook.settle(n_samples + len(undecodable.letters))
        return blocks

    def finish(self) -> list[Block]:
        for stream, _ in self._open.values():
            stream.step([], flush=True)
        return [block for name in self._open for block in self._take(name)]

    def _step(self, name: str, batch: StreamBatch, letters: list[DeadLetter]) -> list[Block]:
        if name not in self._open:
            rule = self._rules.for_stream(name)
            recorder = Recorder(name, rule.detector)
            self._open[name] = Stream(rule.stream, recorder), recorder
        if rejections := self._open[name][0].step(batch.readings, flush=batch.end).rejections:
            records = batch.originals()
            letters += (DeadLetter.of(records[place], why, name) for place, why in rejections)
        if not batch.end:
            return []
        blocks = self._take(name)
        self._lives[name] = self._lives.get(name, 0) + bool(self._open.pop(name)[1].n_samples)
        return blocks

    def _take(self, name: str) -> list[Block]:
        if (block := self._open[name][1].take()) is None or block.times is None:
            return []
        life, stream = self._lives.get(name, 0), self._decoding.stream_name(name)
        known = np.where(block.times == UNKNOWN, np.nan, block.times)
        block.samples[np.isinf(block.samples)] = np.nan
        self._logbook.count(MISSING, int(np.isnan(block.samples).sum()))
        names = channel_names([self._decoding.channel_prefix + name for name in block.channels])
        times = self._chronology.mend(f"{life} {name}", known)
        return [replace(block, stream=stream, channels=names, times=times, life=life)]

    def _is_heard(self, stream: str | None) -> bool:
        """Whether the stream has sent numbers. If none has, all text is a fault."""
        return stream in self._open or stream in self._lives or not (self._open or self._lives)

    def _set_aside(self, letters: list[DeadLetter]) -> None:
        texts = []
        found = (_WORD.search(letter.detail) for letter in letters if self._is_heard(letter.stream))
        words = list(dict.fromkeys(word[1] or word[2] for word in found if word))
        for letter in letters:
            self.first_letter = self.first_letter or letter
            line, stream = letter.offset or 0, letter.stream
            if letter.reason in _OF_ORDER:
                self._n_out_of_order += 1
                self._logbook.count(_OF_ORDER[letter.reason], 1, f"line {line}")
            elif letter.reason == "missing_field" and stream:
                self._logbook.count(IDLE, 1, f"line {line}")
            elif letter.reason == "wrong_type" and stream and not self._is_heard(stream):
                texts.append(stream)
            else:
                cause = letter.detail
                cure = "segment them with --each" if "fields.each" in cause else MEND
                if _WORD.search(cause):
                    cause, cure = cause.partition(";")[0], cure_for_words(words)
                self._logbook.fault(Fault(line, f"line {line}: {cause}", cure))
        self._logbook.note_texts(texts)
