"""Blocks from a file as the messages that the job reads."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import msgspec
import numpy as np

from ...operators.settings import Fields
from ..files.recording import Block
from .errors import UserError

_VALUES_PER_MESSAGE = 10_000
"""Keeps a message well under the megabyte that a broker accepts by default."""


@dataclass(frozen=True)
class Outgoing:
    """A reading as bytes, ready to be sent."""

    stream: str
    n_samples: int
    message: bytes


def readings(blocks: Iterable[Block], fields: Fields, size: int) -> Iterator[Outgoing]:
    """Messages of at most `size` samples, the streams taking turns."""
    together: dict[str, Iterator[Outgoing]] = {}
    for block in blocks:
        if block.stream in together:
            yield from _in_turns(together.values())
            together.clear()
        together[block.stream] = _cut(block, fields, size)
        if block.caught_up:
            yield from _in_turns(together.values())
            together.clear()
    yield from _in_turns(together.values())


def ending(stream: str, fields: Fields) -> Outgoing:
    """The message that ends a stream."""
    return Outgoing(stream, 0, _encode({fields.stream: stream, fields.end: True}))


def _in_turns(streams: Iterable[Iterator[Outgoing]]) -> Iterator[Outgoing]:
    return (reading for turn in zip_longest(*streams) for reading in turn if reading)


def _cut(block: Block, fields: Fields, size: int) -> Iterator[Outgoing]:
    size = 1 if fields.channels else min(size, _VALUES_PER_MESSAGE // block.samples.shape[1])
    order = _field_order(block, fields.channels)
    for start in range(0, len(block.samples), size):
        samples = block.samples[start : start + size]
        record: dict[str, Any] = {fields.stream: block.stream}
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
        yield Outgoing(block.stream, len(samples), _encode(record))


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


def _encode(by_path: dict[str, Any]) -> bytes:
    record: dict[str, Any] = {}
    for path, value in by_path.items():
        *parents, name = path.split(".")
        place = record
        for parent in parents:
            place = place.setdefault(parent, {})
        place[name] = value
    return msgspec.json.encode(record)
