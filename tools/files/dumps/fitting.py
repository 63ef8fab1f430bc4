"""Between the reader's flags and the job's `[fields]`, in both directions."""

import shlex
from dataclasses import replace
from typing import Any

import msgspec
from msgspec import structs

from ....operators.formats.paths import KEY
from ....operators.settings import Encoding, Fields
from ...inference.flattening import Flattener
from ...inference.schema import USUAL, Schema, changed_settings
from ...tables.numbers import MISSING_WORDS
from ...tables.options import NONE, ReadOptions
from ...tables.table import Table
from ...tables.times import unit_in

_UNITS = ("s", "ms", "us", "ns")
# The job reads the others as numbers.
_WORDS = sorted(word for word in MISSING_WORDS if "nan" not in word and "inf" not in word)


def with_flags(fields: Fields, options: ReadOptions) -> Fields:
    """The job's settings, with those of the reader's flags that it has too."""
    return structs.replace(
        fields,
        missing=(*fields.missing, *options.missing),
        timezone=options.timezone if "/" in (options.timezone or "") else fields.timezone,
        timestamp_unit=options.time_unit if options.time_unit in _UNITS else fields.timestamp_unit,
    )


def with_fields(
    options: ReadOptions, fields: Fields, flattener: Flattener, table: Table
) -> ReadOptions:
    """The reader's flags, with those of the job's settings that fit the table."""
    paths = fields.stream_paths if fields.stream != USUAL.stream else ()
    stream = [tuple(sorted(flattener.columns(table, path))) for path in paths]
    time = flattener.columns(table, fields.timestamp) if fields.timestamp != USUAL.timestamp else []
    unit = None if fields.timestamp_unit == "auto" else fields.timestamp_unit
    return replace(
        options,
        stream_columns=options.stream_columns or (sum(stream, ()) if all(stream) else ()),
        time_column=options.time_column or next(iter(time), None),
        missing=(*options.missing, *map(str, fields.missing)),
        timezone=options.timezone or (fields.timezone if fields.zone() else None),
        time_unit=options.time_unit or unit,
    )


def inferred_fields(schema: Schema, given: Fields, options: ReadOptions) -> Fields:
    """The schema's settings, with the zone, the unit and the missing words that are given."""
    time = schema.time_setting() or USUAL.timestamp
    unit = unit_in(time) if given.timestamp_unit == "auto" else given.timestamp_unit
    stream = schema.stream_setting() or USUAL.stream
    words = _WORDS if schema.flattener.encoding.format == "json" else ()
    return structs.replace(
        USUAL,
        stream=NONE if options.stream_columns == (NONE,) else stream,
        timestamp=NONE if options.time_column == NONE else time,
        timestamp_unit=unit if unit in _UNITS else "auto",
        readings=schema.flattener.readings,
        timezone=given.timezone,
        missing=(*given.missing, *words),
        **(schema.sample_settings(schema.roles.values) if schema.roles.values else {}),
    )


def job_flags(fields: Fields, encoding: Encoding, given: Fields, schema: Schema) -> str:
    """The `--set` flags that give these settings. Of the usual words, they name those in use."""
    used = {word.lower() for word in schema.missing_words(schema.roles.values)}
    words = [word for word in fields.missing if word not in _WORDS or word in used]
    fields = structs.replace(fields, missing=tuple(dict.fromkeys([*given.missing, *words])))
    changes: dict[str, Any] = {} if encoding.format == "json" else {"input.format": encoding.format}
    if encoding.key_format != "auto" and KEY in schema.roles.stream:
        changes["input.key_format"] = encoding.key_format
    changes |= changed_settings("fields", given, fields)
    return " ".join(f"--set {shlex.quote(f'{n}={_as_flag(v)}')}" for n, v in changes.items())


def _as_flag(value: object) -> str:
    if type(value) is tuple and all("," not in str(item) for item in value):
        return ",".join(map(str, value))
    return value if type(value) is str else msgspec.json.encode(value).decode()
