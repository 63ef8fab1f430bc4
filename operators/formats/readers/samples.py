"""From the plain values in a message to samples, with any times among them set apart."""

import contextlib
import math
import re
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import Any

import msgspec

from ....core import MAX_CHANNELS
from ...messages import Rejection
from ...records import Record
from ...settings import Fields
from ..conventions import from_base64, is_decimal
from ..diagnostics import Diagnostics
from ..field_names import hint_of
from ..limits import MAX_BLOCK_SAMPLES, MAX_MESSAGE_BYTES, MAX_NESTING, over_limit, too_deep
from ..names import channel_names, check_channels
from ..paths import WHOLE, opened, shown
from ..timestamps import TimeReader

# The numbers, row after row; the channels as in ``Reading``; and each row's time, if it has one.
ParsedSamples = tuple[list[float], int | tuple[str, ...], list[Any] | None]

_Columns = dict[str, list[Any]]

_SWITCH = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0}
# Such a time stays the same from one sample to the next.
_OF_THE_PAST = re.compile("boot|start|reset|changed|install|calibrat|expir", re.IGNORECASE)
_UNEQUAL = "the samples of the block do not have the same channels"
_LONGEST_NUMBER = 400
_MOST_SHAPES = 1000
_MOST_FIELDS = 4 * MAX_CHANNELS
_FLOATS = list[float]
_FLOAT = {float}
_NUMERIC = {float, int}


class SampleReader:
    """Reads one sample or a block. ``own`` is always the time that the message gave, if any."""

    def __init__(self, fields: Fields, times: TimeReader, diagnostics: Diagnostics) -> None:
        self._fields = fields
        self._times = times
        self._diagnostics = diagnostics
        self._words = {str(word).strip().lower() for word in fields.missing}
        self.sentinels: set[float] = set()
        for word in fields.missing:
            with contextlib.suppress(ValueError):
                self.sentinels.add(float(word))
        # Other parts of a reading may lie inside its sample.
        self._time_names = self._inside_samples(fields.timestamp) | {fields.timestamp}
        self._other_names = self._inside_samples(*fields.stream_paths, fields.end)
        self._texts: set[str] = set()
        self._shapes: dict[tuple[str, ...], bool] = {}

    def number(self, value: object) -> float:
        """A number, or what stands for one. A missing one is NaN."""
        number = self._number(value)
        if number is None and type(value) is str and len(value) < 10:
            number = _SWITCH.get(value.strip().lower())
        if number is None:
            raise _no_number("a sample", value)
        return number

    def numbers(self, cells: list[Any]) -> list[float]:
        """The same for many."""
        if not self.sentinels:
            if len(cells) < 10 and _FLOAT.issuperset(map(type, cells)):
                return cells
            try:
                return msgspec.convert(cells, _FLOATS)
            except (msgspec.ValidationError, OverflowError, UnicodeError):
                pass
        return [self.number(cell) for cell in cells]

    def is_word(self, text: str) -> bool:
        """Whether the text stands for a number, or for a missing one."""
        return self.is_missing(text) or text.strip().lower() in _SWITCH

    def is_text(self, value: object) -> bool:
        """Whether it is text that stands for no number, and holds no JSON."""
        is_string = type(value) is str and not value.startswith(("{", "["))
        return is_string and self._number(value) is None

    def spells_number(self, text: str) -> bool:
        """Whether the text is a number, and no word for a missing one."""
        return self._number(text) is not None and not self.is_missing(text)

    def is_missing(self, text: str) -> bool:
        """Whether the text is one of ``fields.missing``."""
        return text.strip().lower() in self._words

    def are_channels(self, names: tuple[str, ...]) -> bool:
        """Whether numbers under these names are all channels, whatever their values."""
        if (plain := self._shapes.get(names)) is None:
            if not 0 < len(names) <= MAX_CHANNELS:
                return False
            channel_names(names)
            if len(self._shapes) >= _MOST_SHAPES:
                self._shapes.clear()
            plain = self._shapes[names] = not any(
                "time" in hint_of(name) or name in self._time_names or name in self._other_names
                for name in names
            )
            for name in () if self._fields.channels else names:
                if hint_of(name) in ("sensor", "counter") and name not in self._other_names:
                    self._diagnostics.note(
                        name, "looks like an id or a counter; fields.channels can leave it out"
                    )
        return plain

    def sample(self, value: Any, own: int | None, record: Record) -> ParsedSamples:
        """One sample: a number, a list of channels, or an object of named channels."""
        if value is None:
            return [math.nan], 0, None
        if type(value) is str:
            value = opened(value)
        if type(value) is list:
            is_plain = 0 < len(value) <= MAX_CHANNELS and _NUMERIC.issuperset(map(type, value))
            if is_plain and max(value) < 1e9:  # Too small for any to be a time.
                return self.numbers(value), len(value), None
            return self._from_lists([value], own, record)
        if type(value) is not dict or ("scale" in value and is_decimal(value)):
            return [self.number(value)], 1, None
        if self.are_channels(names := tuple(value)):
            # Most samples hold numbers alone, or text beside them that was seen before.
            cells = list(value.values())
            if _FLOAT.issuperset(map(type, cells)) and not self.sentinels:
                return cells, names, None
            if _NUMERIC.issuperset(map(type, cells)):
                return self.numbers(cells), names, None
            kept = {n: c for n, c in value.items() if type(c) is not str or c not in self._texts}
            if kept and _NUMERIC.issuperset(map(type, cells := list(kept.values()))):
                return self.numbers(cells), tuple(kept), None
        columns = {name: [cell] for name, cell in islice(_flat(value), _MOST_FIELDS + 1)}
        if len(columns) > _MOST_FIELDS:
            check_channels(len(columns))
        return self._from_columns(columns, own, record, False)

    def block(self, block: Any, own: int | None, record: Record) -> ParsedSamples:
        """A list of samples, or an object with a list for each channel."""
        if type(block) is str:
            block = opened(block)
        if type(block) is dict:
            return self._from_object(block, own, record)
        if type(block) is not list:
            raise Rejection(
                "wrong_type",
                f"a block must be a list, but is {shown(block)}; one sample is fields.value",
            )
        _check_size(len(block), 1)
        first = next((row for row in block if row is not None), None)
        if first is None:
            return [math.nan] * len(block), 0, None
        if type(first) is list:
            return self._from_lists(block, own, record)
        if type(first) is dict and not is_decimal(first):
            return self._from_columns(_columns_of(block), own, record, True)
        if len(block) == 2 and sum(self._times.is_time(c, own, record, 1) for c in block) == 1:
            return self._from_lists([block], own, record)
        return self.numbers(block), 1, None

    def named(self, cells: list[Any], dsnames: list[Any]) -> ParsedSamples:
        """One sample as collectd writes it, with its channels' names in a list of their own."""
        if dsnames == ["value"] and len(cells) == 1:
            return self.numbers(cells), 1, None
        names = channel_names(tuple(dsnames))
        if not len(cells) == len(names) == len(set(names)):
            raise Rejection(
                "channels", f"'dsnames' does not give each of {len(cells)} values a name of its own"
            )
        return self.numbers(cells), names, None

    def _number(self, value: Any) -> float | None:
        kind, scale = type(value), self._fields.decimal_scale
        try:
            if kind is float or kind is int or kind is bool:
                number = float(value)
            elif value is None:
                return math.nan
            elif kind is dict and is_decimal(value):
                number = from_base64(value["value"], value["scale"])
            elif kind is not str or len(value) > _LONGEST_NUMBER:
                return None
            elif self._words and self.is_missing(value):
                return math.nan
            elif "_" in value:
                return None
            else:
                number = float(value) if scale is None else from_base64(value, scale)
        except (ValueError, OverflowError):
            return None
        return math.nan if number in self.sentinels else number

    def _from_object(self, block: dict[str, Any], own: int | None, record: Record) -> ParsedSamples:
        lengths = {len(column) if type(column) is list else None for column in block.values()}
        if lengths <= {None}:
            return self.sample(block, own, record)
        if None in lengths:
            raise Rejection("wrong_type", "each channel of a block must be a list")
        if len(lengths) > 1:
            raise Rejection("channels", "the channels of the block differ in length")
        check_channels(len(block))
        _check_size(lengths.pop() or 0, len(block))
        return self._from_columns(dict(block), own, record, True)

    def _from_lists(self, rows: list[Any], own: int | None, record: Record) -> ParsedSamples:
        first = next(row for row in rows if row is not None)
        width = len(first)
        check_channels(width)
        _check_size(len(rows), width)
        cells: list[Any] = []
        for row in rows:
            if row is not None and (type(row) is not list or len(row) != width):
                raise Rejection("channels", _UNEQUAL)
            cells += row or [None] * width
        # A block may reach far back from its message's time.
        days = 1 if len(rows) == 1 else 366
        timed = [p for p, cell in enumerate(first) if self._times.is_time(cell, own, record, days)]
        # Among more channels, several numbers of that size are no times.
        if width > 1 and (len(timed) == 1 or (width == 2 and timed and own is None)):
            place = timed[0]
            self._diagnostics.note(str(place), "of a sample's list is read as its time")
            stamps = cells[place::width]
            del cells[place::width]
            return self.numbers(cells), width - 1, stamps
        return self.numbers(cells), width, None

    def _from_columns(
        self, columns: _Columns, own: int | None, record: Record, is_block: bool
    ) -> ParsedSamples:
        has_fields = bool(columns)
        stamps = self._take_times(columns, own, record, is_block)
        channels: dict[str, list[float]] = {}
        text = None
        for name, column in columns.items():
            if name in self._other_names:
                continue
            first = next((cell for cell in column if cell is not None), None)
            is_text = type(first) is str and self._number(first) is None
            if is_block and (is_text or name == "id" or hint_of(name) == "sensor"):
                self._refuse_mixed_sensors(name, column, stamps, is_text)
            if is_text and all(self._number(c) is None for c in column[1:] if c is not None):
                self._diagnostics.note(name, "holds text, and is no channel")
                text = text or (name, first)
                if len(self._texts) < _MOST_SHAPES and len(str(first)) < 100:
                    self._texts.add(str(first))
            elif type(first) is list:
                raise Rejection(
                    "wrong_type",
                    f"the channel {shown(name)} holds a list; a block of samples is fields.values, "
                    "and fields.channels picks single fields",
                )
            else:
                channels[name] = self.numbers(column) if is_block else [self.number(column[0])]
        if text and not channels:
            raise _no_number(f"the sample's {shown(text[0])}", text[1])
        if has_fields and not channels:
            return [], 0, None
        names = tuple(channels)
        check_channels(len(names))
        self.are_channels(names)
        return [cell for row in zip(*channels.values(), strict=True) for cell in row], names, stamps

    def _take_times(
        self, columns: _Columns, own: int | None, record: Record, is_block: bool
    ) -> list[Any] | None:
        """Remove the columns that hold times, and return the one that dates the samples."""
        ranked: list[tuple[int, list[Any]]] = []
        for name, column in list(columns.items()):
            first = next((cell for cell in column if cell is not None), None)
            hint = hint_of(name)
            if name in self._time_names:
                self._diagnostics.saw(self._fields.timestamp)
                ranked.append((0, column))
            elif hint == "time":
                stated = self._fields.timestamp_unit != "auto" and own is None
                if stated or self._times.is_time(first, None, record):
                    ranked.append((1, column))
            elif hint == "maybe time" and self._times.is_time(first, own, record):
                if not _OF_THE_PAST.search(name):
                    ranked.append((2, column))
            elif is_block and own is None and self._rises_like_time(column, record):
                ranked.append((3, column))
            elif not hasattr(first, "isoformat"):
                continue
            if name not in self._time_names:
                self._diagnostics.note(name, "holds a time, and is no channel")
            del columns[name]
        return min(ranked, key=lambda pair: pair[0])[1] if ranked else None

    def _rises_like_time(self, column: list[Any], record: Record) -> bool:
        return (
            len(column) > 1
            and all(self._times.is_time(cell, None, record) for cell in column)
            and all(a < b for a, b in pairwise(map(self._times.read, column)))
        )

    def _refuse_mixed_sensors(
        self, name: str, column: list[Any], stamps: list[Any] | None, is_text: bool
    ) -> None:
        """A list of several sensors' readings must not pass for successive samples of one."""
        names_sensor = hint_of(name) == "sensor" or (name == "id" and is_text)
        one_at_a_time = stamps and all(a != b for a, b in pairwise(stamps))
        if names_sensor or (not one_at_a_time and any(cell != column[0] for cell in column)):
            raise Rejection(
                "channels",
                f"the block's samples each have a {shown(name)}, so they may be of several "
                f'sensors; set fields.readings = "{self._fields.values}" in place of '
                f"fields.values, and name {shown(name)} in fields.stream",
            )

    def _inside_samples(self, *paths: str) -> set[str]:
        places = (self._fields.value, self._fields.values)
        prefixes = ["" if place == WHOLE else f"{place}." for place in places]
        return {p.removeprefix(start) for p in paths for start in prefixes if p.startswith(start)}


def _no_number(what: str, value: object) -> Rejection:
    cause = f"{what} must be a number or null, but is {shown(value)}"
    if type(value) is not str or len(value) >= 100:
        return Rejection("wrong_type", cause)
    cure = "if that means a missing sample, add it to fields.missing"
    with contextlib.suppress(ValueError):
        from_base64(value, 0)
        cure += (
            "; if it is a decimal in base64, as Debezium writes them, set "
            "fields.decimal_scale to its number of decimal places"
        )
    return Rejection("wrong_type", cause, cure=cure, word=value if value.isprintable() else "")


def _flat(sample: dict[str, Any], prefix: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """The fields of an object, and those of the objects in it under their paths."""
    if len(sample) > _MOST_FIELDS:
        check_channels(len(sample))
    if depth > MAX_NESTING:
        raise too_deep()
    for key, cell in sample.items():
        name = f"{prefix}{key}"
        if type(cell) is dict and not is_decimal(cell) and hint_of(name) != "time":
            channel_names((name,))
            yield from _flat(cell, f"{name}.", depth + 1)
        else:
            yield name, cell


def _columns_of(rows: list[Any]) -> _Columns:
    """A column for each field of the rows. What a row lacks is missing."""
    columns: _Columns = {}
    for place, row in enumerate(rows):
        if row is None:
            continue
        if type(row) is not dict:
            raise Rejection("channels", _UNEQUAL)
        for name, cell in _flat(row) if dict in map(type, row.values()) else row.items():
            if (column := columns.get(name)) is None:
                if len(columns) >= _MOST_FIELDS:
                    check_channels(len(columns))
                _check_size(len(rows), len(columns) + 1)
                column = columns[name] = [None] * len(rows)
            column[place] = cell
    return columns


def _check_size(length: int, width: int) -> None:
    if length > MAX_BLOCK_SAMPLES:
        raise over_limit(f"the block has {length} samples", MAX_BLOCK_SAMPLES)
    if length * width > MAX_MESSAGE_BYTES:
        raise Rejection("limit", f"the block has more than {MAX_MESSAGE_BYTES} numbers")
