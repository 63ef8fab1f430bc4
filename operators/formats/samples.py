"""From the plain values in a message to names and samples."""

from __future__ import annotations

import math
import reprlib
from functools import lru_cache
from typing import Any

import msgspec

from ...core import MAX_CHANNELS
from ..messages import Rejection
from ..records import count_channels
from .limits import MAX_BLOCK_SAMPLES, MAX_CHANNEL_NAME_BYTES, MAX_MESSAGE_BYTES, MAX_NAME_LENGTH

# The numbers, row after row, and the channels as in ``Reading``.
ParsedSamples = tuple[list[float], int | tuple[str, ...]]


def parse_name(value: object, what: str) -> str:
    """The name of a stream or a channel."""
    if type(value) is int or (type(value) is float and math.isfinite(value)):
        value = str(int(value) if value == int(value) else value)
    if type(value) is not str:
        raise Rejection("wrong_type", f"{what} must be text or a number: {reprlib.repr(value)}")
    if len(value) > MAX_NAME_LENGTH:
        raise Rejection(
            "limit", f"{what} has {len(value)} characters; the limit is {MAX_NAME_LENGTH}"
        )
    if not value.isascii() and value.encode(errors="replace").decode() != value:
        raise Rejection("invalid_utf8", f"{what} holds half of a surrogate pair")
    return value


def parse_number(value: object, what: str = "a sample") -> float:
    """A number, a number in a string, or NaN for null."""
    if value is None:
        return math.nan
    if type(value) is float or type(value) is int or (type(value) is str and "_" not in value):
        try:
            return float(value)
        except (ValueError, OverflowError):
            pass
    raise Rejection("wrong_type", f"{what} must be a number or null: {reprlib.repr(value)}")


def parse_sample(value: object) -> ParsedSamples:
    """One sample: a number, a list of channels, or an object of named channels."""
    if value is None:
        return [math.nan], 0
    if type(value) is dict:
        names = _channel_names(tuple(value))
        return _numbers(list(value.values())), names
    if type(value) is list:
        _check_channels(len(value))
        return _numbers(value), len(value)
    return [parse_number(value)], 1


def parse_block(block: object) -> ParsedSamples:
    """A list of samples, or an object with a list for each channel."""
    if type(block) is dict:
        return _parse_columns(block)
    if type(block) is not list:
        raise Rejection("wrong_type", f"a block must be a list: {reprlib.repr(block)}")
    _check_length(len(block))
    first = next((row for row in block if row is not None), None)
    if first is None:
        return [math.nan] * len(block), 0
    channels = parse_sample(first)[1]
    if type(first) is not dict and type(first) is not list:
        return _numbers(block), 1
    missing = [None] * count_channels(channels)
    if len(block) * len(missing) > MAX_MESSAGE_BYTES:
        raise Rejection("limit", f"the block has more than {MAX_MESSAGE_BYTES} numbers")
    cells: list[object] = []
    for row in block:
        if row is None:
            cells += missing
        elif type(row) is list and type(first) is list and len(row) == len(first):
            cells += row
        elif type(row) is dict and type(first) is dict and row.keys() == first.keys():
            cells += [row[name] for name in first]
        else:
            raise Rejection("channels", "the samples of the block do not have the same channels")
    return _numbers(cells), channels


def _parse_columns(block: dict[str, Any]) -> ParsedSamples:
    names = _channel_names(tuple(block))
    columns = list(block.values())
    if any(type(column) is not list for column in columns):
        raise Rejection("wrong_type", "each channel of a block must be a list")
    if len({len(column) for column in columns}) > 1:
        raise Rejection("channels", "the channels of the block differ in length")
    _check_length(len(columns[0]))
    return _numbers([cell for row in zip(*columns, strict=True) for cell in row]), names


def _numbers(cells: list[Any]) -> list[float]:
    try:
        return msgspec.convert(cells, list[float])
    except (msgspec.ValidationError, OverflowError):
        return [parse_number(cell) for cell in cells]


@lru_cache(maxsize=256)
def _channel_names(keys: tuple[str, ...]) -> tuple[str, ...]:
    _check_channels(len(keys))
    names = tuple(parse_name(key, "a channel's name") for key in keys)
    if (size := len(msgspec.json.encode(names))) > MAX_CHANNEL_NAME_BYTES:
        raise Rejection(
            "limit", f"the channels' names take {size} bytes; the limit is {MAX_CHANNEL_NAME_BYTES}"
        )
    return names


def _check_channels(count: int) -> None:
    if count == 0:
        raise Rejection("wrong_type", "a sample has no channels")
    if count > MAX_CHANNELS:
        raise Rejection("limit", f"a sample has {count} channels; the limit is {MAX_CHANNELS}")


def _check_length(length: int) -> None:
    if length > MAX_BLOCK_SAMPLES:
        raise Rejection(
            "limit", f"the block has {length} samples; the limit is {MAX_BLOCK_SAMPLES}"
        )
