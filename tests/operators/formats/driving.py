"""Runs messages through the decoder, and through a stream for each id."""

import json
from typing import NamedTuple

from segstream.operators.formats.decoder import Decoder
from segstream.operators.records import Record, Singles
from segstream.operators.settings import Encoding, Fields, Rule
from segstream.operators.streams.stream import Stream

SECONDS = 1_744_617_600
TIME = SECONDS * 10**6
# Long after the readings, as on a topic that was filled from an archive.
KAFKA_MS = 1_790_000_000_000


class Decoded(NamedTuple):
    readings: dict
    letters: list
    records: dict

    @property
    def values(self):
        return {name: [v for r in own for v in r.values] for name, own in self.readings.items()}

    @property
    def only(self):
        assert self.letters == []
        (((reading,)),) = self.readings.values()
        return reading


def records_of(messages, key=b"k", sent_ms=KAFKA_MS):
    keys = key if isinstance(key, list) else [key] * len(messages)
    values = [m if isinstance(m, bytes) else json.dumps(m).encode() for m in messages]
    return [Record(v, keys[n], sent_ms, "readings", 3, n) for n, v in enumerate(values)]


def unrolled(batch):
    return [r for e in batch.readings for r in (e.readings() if type(e) is Singles else [e])]


def decode(*messages, key=b"k", sent_ms=KAFKA_MS, encoding=None, format="json", **fields):
    decoder = Decoder(Fields(**fields), encoding or Encoding(format=format))
    batches, undecodable = decoder.decode(records_of(messages, key, sent_ms))
    decoded = Decoded({}, undecodable.letters, {})
    for stream, batch in batches:
        decoded.readings.setdefault(stream, []).extend(unrolled(batch))
        decoded.records.setdefault(stream, []).extend(batch.originals())
    return decoded


def segment(messages, **settings):
    """For each stream its number of samples and its events. Nothing may be set aside."""
    decoded, results = decode(*messages, **settings), {}
    assert [letter.detail for letter in decoded.letters[:1]] == []
    for name, readings in decoded.readings.items():
        stream = Stream.start(name, Rule())
        outcome = stream.step(readings, flush=True)
        assert outcome.rejections == []
        results[name] = outcome.samples, outcome.events + stream.tracker.finish()
    return results
