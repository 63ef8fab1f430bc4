"""Blocks from a file as the messages that the job reads."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import msgspec
import numpy as np

from ...job.settings import Settings
from ...operators.formats.paths import KEY, TOPIC, WHOLE
from ...operators.settings import Fields
from ..files.block import Block
from .errors import USAGE, UserError

_VALUES_PER_MESSAGE = 10_000
"""Keeps a message well under the megabyte that a broker accepts by default."""


@dataclass(frozen=True)
class Outgoing:
    """A reading as bytes, ready to be sent. A lone channel with no name is not in `channels`."""

    stream: str
    key: str
    n_samples: int
    message: bytes
    channels: tuple[str, ...] = ()


def readings(blocks: Iterable[Block], fields: Fields, size: int) -> Iterator[Outgoing]:
    """Messages of at most `size` samples, the streams taking turns."""
    together: dict[str, Iterator[Outgoing]] = {}
    for block in blocks:
        if block.stream in together:
            yield from _interleaved(together.values())
            together.clear()
        together[block.stream] = _cut(block, fields, size)
        if block.caught_up:
            yield from _interleaved(together.values())
            together.clear()
    yield from _interleaved(together.values())


def endings(stream: str, channels: tuple[str, ...], fields: Fields) -> Iterator[Outgoing]:
    """The messages that end a stream, or with `fields.each` the streams of its channels."""
    apart = fields.each and channels and not fields.channels
    for suffix in [f"/{name}" for name in channels] if apart else [""]:
        key, record = _naming(stream + suffix, fields)
        # Only under its readings' key is an end sure to come after them.
        key = key if KEY in fields.stream_paths else stream
        yield Outgoing(stream, key, 0, _encode(record | {fields.end: True}, fields))


def check_writable(settings: Settings) -> None:
    """Refuse a job that would not read what `readings` gives."""
    source, paths = settings.input, settings.fields.stream_paths
    if source.format != "json":
        cause = f"writes JSON, but input.format is {source.format}; send these readings with the "
        cause += "topic's own producer, or give both this and the job --set input.format=json"
    elif TOPIC in paths:
        cause = f"names each stream, but fields.stream has {TOPIC}; "
        cause += "change it for both this and the job"
    elif KEY in paths and source.key_format not in ("auto", "text"):
        cause = f"writes keys as text, but input.key_format is {source.key_format} "
        cause += f"and fields.stream has {KEY}; change one of them"
    else:
        return
    raise UserError(f"produce {cause}", USAGE)


def _naming(stream: str, fields: Fields) -> tuple[str, dict[str, Any]]:
    """The Kafka key and the fields from which the job would make this id."""
    paths = fields.stream_paths
    parts = stream.split("/", len(paths) - 1)
    if len(parts) < len(paths):
        raise UserError(
            f"the job joins {' and '.join(paths)} into a stream's id, but {stream!r} has fewer "
            f"parts; name the stream like {'/'.join(paths)}"
        )
    named = dict(zip(paths, parts, strict=True))
    return named.pop(KEY, stream), named


def _interleaved(streams: Iterable[Iterator[Outgoing]]) -> Iterator[Outgoing]:
    return (reading for turn in zip_longest(*streams) for reading in turn if reading)


def _cut(block: Block, fields: Fields, size: int) -> Iterator[Outgoing]:
    size = 1 if fields.channels or fields.value == WHOLE else size
    size = min(size, _VALUES_PER_MESSAGE // block.samples.shape[1])
    order = _field_order(block, fields.channels)
    key, naming = _naming(block.stream, fields)
    width = block.samples.shape[1]
    channels = block.channels or tuple(map(str, range(width if width > 1 else 0)))
    for start in range(0, len(block.samples), size):
        samples = block.samples[start : start + size]
        record = dict(naming)
        if block.times is not None:
            # As text, because the unit of a number would depend on the job's settings.
            times = block.times[start : start + size].astype("datetime64[us]")
            texts = np.datetime_as_string(times, timezone="UTC").tolist()
            record[fields.timestamp] = texts if size > 1 else texts[0]
        if fields.channels:
            record |= zip(fields.channels, samples[0, order].tolist(), strict=True)
        else:
            values = samples if samples.shape[1] > 1 else samples[:, 0]
            values = values if size > 1 else values[0]
            record[fields.values if size > 1 else fields.value] = (
                dict(zip(block.channels, values.T.tolist(), strict=True))
                if block.channels
                else values.tolist()
            )
        yield Outgoing(block.stream, key, len(samples), _encode(record, fields), channels)


def _field_order(block: Block, paths: tuple[str, ...]) -> list[int]:
    """The column for each of the job's channel fields."""
    names = block.channels
    if not names and len(paths) == block.samples.shape[1]:
        return list(range(len(paths)))
    wanted = [path if path in names else path.rpartition(".")[2] for path in paths]
    if not set(wanted) <= set(names):
        raise UserError(
            f"the job reads the fields {', '.join(paths)}, but stream {block.stream} has other "
            "columns; pick columns of those names with --column"
        )
    return [names.index(name) for name in wanted]


def _encode(by_path: dict[str, Any], fields: Fields) -> bytes:
    record: dict[str, Any] = {}
    for path, value in by_path.items():
        if path == WHOLE:
            record |= value if isinstance(value, dict) else {"value": value}
            continue
        *parents, name = path.split(".")
        place = record
        for parent in parents:
            place = place.setdefault(parent, {})
            if not isinstance(place, dict):
                raise UserError(f"cannot write {path}, as [fields] has another use for {parent}")
        if isinstance(value, dict) and isinstance(place.get(name), dict):
            value = place[name] | value
        elif name in place:
            raise UserError(f"cannot write {path}, as [fields] has another use for it")
        place[name] = value
    for path in reversed(fields.readings.split(".*.")) if fields.readings else ():
        *parents, name = path.split(".")
        record = {name: [record]}
        for parent in reversed(parents):
            record = {parent: record}
    return msgspec.json.encode(record)
