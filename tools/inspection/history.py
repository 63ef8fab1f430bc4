"""Reads further back for a few streams. An excerpt of a large fleet has few samples of each."""

import re
from collections.abc import Callable, Collection
from fnmatch import fnmatchcase
from functools import partial

from ...job.settings import Settings
from ...operators.formats.decoder import Decoder
from ...operators.records import Record
from ...operators.settings import Encoding
from ..inference.encodings import some_of
from .excerpt import Bound, Excerpt, Place
from .outcome import Outcome, SeenStream, dry_run

_WORD = re.compile(rb"[\w-]+")
_MOST_SOUGHT = 100
_SEARCHED = 30_000


def matching(streams: list[SeenStream], pattern: str | None) -> list[SeenStream]:
    return [stream for stream in streams if pattern is None or _matches(pattern, stream.name)]


def chooser(outcome: Outcome, pattern: str | None, most: int) -> Callable[[str], bool]:
    """Picks the names that match or, with no pattern, so many of the longest streams."""
    if pattern is not None:
        return partial(_matches, pattern)
    longest = sorted(outcome.streams, key=lambda stream: -stream.n_samples)[:most]
    return {stream.name for stream in longest}.__contains__


def with_history(
    is_chosen: Callable[[str], bool],
    outcome: Outcome,
    excerpt: Excerpt,
    read: Callable[..., Excerpt],
    settings: Settings,
    encoding: Encoding,
) -> tuple[list[SeenStream], Bound | None]:
    """The chosen streams, and what kept them from being longer. ``read`` is `read_excerpt`."""
    chosen = [stream for stream in outcome.streams if is_chosen(stream.name)]
    if excerpt.bound is None or 2 * _n_samples(chosen) > outcome.n_samples:
        return chosen, excerpt.bound

    def streams_in(records: list[Record]) -> list[SeenStream]:
        streams = dry_run(records, settings.fields, encoding, settings.rules).streams
        return [stream for stream in streams if is_chosen(stream.name)]

    decoder, may_have = Decoder(settings.fields, encoding), _mentions(chosen, excerpt)

    def keep(records: list[Record]) -> list[Record]:
        batches = decoder.decode(filter(may_have, records) if may_have else records)[0]
        wanted = (batch for name, batch in batches if is_chosen(name))
        kept = {_address(record) for batch in wanted for record in batch.originals()}
        return [record for record in records if _address(record) in kept]

    # The short cut must find all that the decoder found.
    if _n_samples(streams_in(newer := keep(excerpt.records))) != _n_samples(chosen):
        may_have = None
        newer = keep(excerpt.records)
    places: Collection[Place] = excerpt.places
    if chosen and all(stream.keyed for stream in chosen):
        places = sorted({place for stream in chosen for place in stream.places})
    older = read(places=places, before=excerpt, keep=keep)
    return streams_in(older.records + newer), older.bound


def _mentions(streams: list[SeenStream], excerpt: Excerpt) -> Callable[[Record], bool] | None:
    """A test for the streams' names in a record's bytes, which takes a tenth of decoding it."""
    if not 0 < len(streams) <= _MOST_SOUGHT:
        return None
    some = b"".join(map(_bytes_of, some_of(excerpt.records)))
    everything = b"".join(map(_bytes_of, excerpt.records[-_SEARCHED:]))
    words = set()
    for stream in streams:
        parts = [part for part in _WORD.findall(stream.name.encode()) if part in everything]
        words.add(min(parts, key=lambda part: (some.count(part), -len(part)), default=b""))
    search = re.compile(b"|".join(map(re.escape, words))).search
    return lambda record: search(_bytes_of(record)) is not None


def _bytes_of(record: Record) -> bytes:
    return (record.key or b"") + (record.value or b"")


def _address(record: Record) -> tuple[object, ...]:
    return record.topic, record.partition, record.offset


def _n_samples(streams: list[SeenStream]) -> int:
    return sum(stream.n_samples for stream in streams)


def _matches(pattern: str, name: str) -> bool:
    # A name that is copied from the report may have brackets, which a pattern reads otherwise.
    return name == pattern or fnmatchcase(name, pattern)
