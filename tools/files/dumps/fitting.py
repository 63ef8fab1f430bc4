"""Finds the `[fields]` with which the job reads messages as their table's roles have it."""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any

import msgspec
import numpy as np
from msgspec import structs

from ....operators.formats.paths import KEY, WHOLE
from ....operators.records import Record
from ....operators.settings import Encoding, Fields
from ...tables.numbers import MISSING_WORDS
from ...tables.options import NONE, ReadOptions
from ...tables.table import Table, as_texts, matching, spellings, tidy
from ...tables.times import unit_in
from ..block import Block
from ..notes import SilentNotes
from ..roles.choice import Roles
from ..roles.clocks import SENT
from ..roles.names import is_value
from .replay import AS_THEY_COME, Decoding, Replay
from .tabulation import Tabulator

USUAL = Fields()
# The job reads the others as numbers.
_WORDS = sorted(word for word in MISSING_WORDS if "nan" not in word and "inf" not in word)


def with_flags(fields: Fields, options: ReadOptions) -> Fields:
    """The job's settings, with those of the reader's flags that it has too."""
    unit = options.time_unit if options.time_unit in ("s", "ms", "us", "ns") else None
    is_region = "/" in (options.timezone or "")
    return structs.replace(
        fields,
        missing=(*fields.missing, *options.missing),
        timezone=options.timezone if is_region else fields.timezone,
        timestamp_unit=unit or fields.timestamp_unit,
    )


def with_fields(options: ReadOptions, fields: Fields, table: Table, root: str) -> ReadOptions:
    """The reader's flags, with those of the job's settings that fit the table."""

    def columns(path: str) -> list[str]:
        own = {path, root + path, f"tags.{path}"}
        return sorted(n for n in table.columns if n in own or n.rpartition(".")[0] in own)

    stream = [columns(path) for path in fields.stream_paths if fields.stream != USUAL.stream]
    time = columns(fields.timestamp)[:1] if fields.timestamp != USUAL.timestamp else []
    unit = None if fields.timestamp_unit == "auto" else fields.timestamp_unit
    return replace(
        options,
        stream_columns=options.stream_columns or (sum(map(tuple, stream), ()) * all(stream)),
        time_column=options.time_column or next(iter(time), None),
        missing=(*options.missing, *map(str, fields.missing)),
        timezone=options.timezone or (fields.timezone if fields.zone() else None),
        time_unit=options.time_unit or unit,
    )


@dataclass(frozen=True)
class Fitter:
    """Tries settings on the `first` records of a file, whose only stream has that `name`."""

    first: list[Record]
    tabulator: Tabulator
    encoding: Encoding
    name: str
    options: ReadOptions

    def as_given(self, fields: Fields, axes: Roles, absent: tuple[str, ...]) -> Decoding:
        """The job's own settings. The roles stand in for the key and the time that a dump lacks."""
        found = self._axes(fields, axes)
        has_key = any(record.key for record in self.first)
        has_time = any(record.timestamp_ms for record in self.first)
        changes: dict[str, Any] = {}
        is_unset = fields.stream == USUAL.stream or not set(absent).isdisjoint(fields.stream_paths)
        if self.options.stream_columns or (is_unset and not has_key):
            changes["stream"] = found.stream
        is_unset = fields.timestamp == USUAL.timestamp or fields.timestamp in absent
        if self.options.time_column or (is_unset and not has_time):
            changes |= {"timestamp": found.timestamp, "timestamp_unit": found.timestamp_unit}
        fields = structs.replace(fields, each=fields.each or self.options.each, **changes)
        decoding = self._decoding(fields, axes)
        key = self.name.encode() if KEY in fields.stream_paths else decoding.key
        return replace(decoding, key=key, overrides_key=self.options.stream_columns == (NONE,))

    def fit(
        self, fields: Fields, roles: Roles, wanted: list[Block] | None, n_faults: int = 0
    ) -> Decoding | None:
        """The first settings that give the `wanted` blocks, or any samples if none are known.

        They may set aside few more records than the `n_faults` that came with those blocks.
        """
        base = self._axes(fields, roles)
        words = _WORDS if self.encoding.format == "json" else ()
        base = structs.replace(base, each=self.options.each, missing=(*base.missing, *words))
        for changes, prefix in self._sample_settings(roles):
            decoding = self._decoding(structs.replace(base, **changes), roles)
            decoding = replace(decoding, channel_prefix=prefix)
            blocks = Replay(decoding, AS_THEY_COME, notes := SilentNotes()).blocks(self.first, True)
            if not blocks or notes.n_faults > len(self.first) / 20 + n_faults:
                continue
            if wanted is None or _are_alike(wanted, blocks):
                return decoding
            # In the job's own layout, its reading holds wherever the two differ.
            if not changes and self._is_whole(roles, blocks) and _size(blocks) >= _size(wanted):
                return decoding
        return None

    def _is_whole(self, roles: Roles, blocks: list[Block]) -> bool:
        """Whether the job's blocks have nothing that the roles or the flags would change."""
        options = self.options
        asked = options.columns or options.exclude or options.each or options.time_unit
        if asked or options.timezone or options.date_order or len(roles.time) > 1:
            return False
        read = {f"value.{name}" for block in blocks for name in block.channels}
        dropped = {name for name, why in roles.left_out.items() if why not in ("text", "empty")}
        return not read & dropped and all(block.stream == tidy(block.stream) for block in blocks)

    def _path(self, column: str) -> str:
        if self.encoding.format == "line-protocol":
            return column.removeprefix("value.")
        return column.removeprefix("payload." * self.tabulator.is_wrapped)

    def _axes(self, fields: Fields, roles: Roles) -> Fields:
        paths = tuple(map(self._path, roles.stream))
        stream = paths if len(paths) > 1 else paths[0] if paths not in ((), (KEY,)) else "stream"
        time = self._path(roles.time[0]) if roles.time else USUAL.timestamp
        # The decoder finds a time among the samples by itself.
        time = USUAL.timestamp if time == SENT or time.rpartition(".")[2].isdigit() else time
        unit = unit_in(time) if fields.timestamp_unit == "auto" else fields.timestamp_unit
        return structs.replace(
            USUAL,
            stream=NONE if self.options.stream_columns == (NONE,) else stream,
            timestamp=NONE if self.options.time_column == NONE else time,
            timestamp_unit=unit if unit in ("s", "ms", "us", "ns") else "auto",
            readings=self._path(self.tabulator.readings),
            timezone=fields.timezone,
            missing=fields.missing,
        )

    def _decoding(self, fields: Fields, roles: Roles) -> Decoding:
        if roles.stream:
            prefix = f"{self.name}/" if self.options.name else None
            return Decoding(fields, self.encoding, stream_prefix=prefix)
        prefix = "" if self.options.each and not self.options.name else None
        return Decoding(fields, self.encoding, self.name.encode(), True, stream_prefix=prefix)

    def _sample_settings(self, roles: Roles) -> Iterator[tuple[dict[str, Any], str]]:
        """Each way to say where the samples are, with what it takes from the columns' names."""
        paths = list(map(self._path, roles.values))
        if all(map(is_value, roles.values)):
            yield {}, ""
        root = roles.values[0].removesuffix(paths[0])
        if len(paths) == 1 and not self.options.each:
            yield {"value": paths[0]}, ""
        yield {"channels": tuple(paths)}, root
        levels = zip(*(path.split(".")[:-1] for path in paths), strict=False)
        holder = [steps[0] for steps in takewhile(lambda steps: len(set(steps)) == 1, levels)]
        yield {"value": ".".join(holder) or WHOLE}, root + "".join(f"{step}." for step in holder)
        if holder or len(paths) == 1:
            block = paths[0] if len(paths) == 1 else ".".join(holder)
            yield {"values": block}, f"{root}{block}."


def job_flags(decoding: Decoding, given: Fields, table: Table) -> str:
    """The `--set` flags that give these settings. Of the usual words, they name those in use."""
    changes: dict[str, Any] = structs.asdict(decoding.fields)
    used = {
        cell.lower()
        for cells in map(as_texts, table.columns.values())
        if matching(cells, r"^-?\d").any()
        for cell in spellings(cells)[0]
    }
    words = [w for w in decoding.fields.missing if w not in _WORDS or (w and w in used)]
    changes["missing"] = tuple(dict.fromkeys([*given.missing, *words]))
    changes = {f"fields.{n}": value for n, value in changes.items() if value != getattr(given, n)}
    if decoding.encoding.format != "json":
        changes = {"input.format": decoding.encoding.format} | changes
    return " ".join(f"--set {shlex.quote(f'{n}={_as_flag(v)}')}" for n, v in changes.items())


def _as_flag(value: object) -> str:
    if type(value) is tuple and all("," not in str(item) for item in value):
        return ",".join(map(str, value))
    return value if type(value) is str else msgspec.json.encode(value).decode()


def _size(blocks: list[Block]) -> int:
    return sum(int(np.isfinite(block.samples).sum()) for block in blocks)


def _are_alike(wanted: list[Block], blocks: list[Block]) -> bool:
    """Whether the blocks start with the wanted ones. A table may end within the records."""
    found = {block.stream: block for block in reversed(blocks)}
    for block in wanted:
        other, length = found.get(block.stream), len(block.samples)
        if other is None or other.channels != block.channels:
            return False
        if not np.array_equal(other.samples[:length], block.samples, equal_nan=True):
            return False
        if block.times is None or other.times is None:
            if block.times is not other.times:
                return False
        elif np.abs(other.times[:length] - block.times).max() > 1:
            return False
    return True
