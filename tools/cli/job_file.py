"""Writes the settings that were just tried as a job file."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import msgspec
import tomlkit
from tomlkit.exceptions import TOMLKitError

from ...job.settings import Settings
from ..inference.proposals import Decided, Override, Proposals
from .errors import UserError
from .flags import DetectorFlags, JobFlags

_SEGMENTING = ("streams", "overrides")
"""The tables that, with the detector's, decide where change points fall."""
_READING = ("topic_pattern", "format", "key_format", "schema_file", "message_type")


def _read(path: Path) -> tomlkit.TOMLDocument:
    try:
        return tomlkit.parse(path.read_text(encoding="utf-8-sig"))
    except (TOMLKitError, UnicodeError):
        raise UserError(f"{path} exists and is not a job file; name another one") from None


def _documents(path: Path, job: JobFlags, settings: Settings) -> tuple[Any, Any]:
    """The job file that was tried, and the one to edit. They are the same unless `path` exists."""
    if job.config:
        tried = _read(job.config)
    else:
        tried = tomlkit.document()
        tried.add(tomlkit.comment("Run with `segstream run --config FILE`, or with `flink run`."))
        tried["kafka"] = {"bootstrap_servers": settings.kafka.bootstrap_servers}
        tried["input"] = {"topics": list(settings.input.topics)}
        tried["output"] = {"events": settings.output.events}
    return tried, _read(path) if path.is_file() else tried


def decided_by(job: JobFlags, detector: DetectorFlags) -> Decided:
    """The settings that are given, even at their defaults. No proposal replaces them."""
    tables = _read(job.config).unwrap().get("overrides", []) if job.config else []
    general = _given(job, detector)
    return lambda stream: general.union(
        next((table for table in tables if fnmatchcase(stream, table["match"])), ())
    )


def _given(job: JobFlags, detector: DetectorFlags) -> set[str]:
    in_file = _read(job.config).get("detector", {}) if job.config else {}
    dotted = [key.partition(".") for key in job.overrides]
    return {*detector, *in_file, *(name for section, _, name in dotted if section == "detector")}


def save_job_file(
    path: Path, job: JobFlags, settings: Settings, given: DetectorFlags, proposals: Proposals
) -> None:
    """A file that exists keeps its comments, and all that is not about segmenting."""
    tried, document = _documents(path, job, settings)
    proposed = [each.table() for each in proposals.overrides]
    for name in _SEGMENTING:
        if name in tried and document is not tried:
            document[name] = tried[name]
        elif name not in tried and name in document and document[name].unwrap() != proposed:
            raise UserError(
                f"{path} has [{name}] settings that this run did not use; "
                f"add --config {path} to try them too, or save to another file"
            )
    detector = settings.rules.default.detector
    # At its default, one of these still says that it is not to be proposed.
    kept = [name for name in ("measure", "hold") if name in _given(job, given)]
    values = {name: getattr(detector, name) for name in ("preset", *kept)} | detector.overrides()
    table = document.setdefault("detector", tomlkit.table())
    for name in set(table) - set(values):
        del table[name]
    table.update(values)
    _write_proposals(proposals, document)
    _copy_flags(job, settings, document)
    path.write_text(tomlkit.dumps(document), encoding="utf-8")


def save_input(
    path: Path, job: JobFlags, settings: Settings, detector: DetectorFlags, proposals: Proposals
) -> None:
    """Write how the input is read, the flags and the proposals. A file keeps all else."""
    tried, document = _documents(path, job, settings)
    for name in ("kafka", "registry"):
        if name in tried and name not in document:
            document[name] = tried[name]
    source = settings.input
    _write_table(document, "input", source, _READING)
    _write_table(document, "fields", settings.fields, settings.fields.__struct_fields__)
    _copy_flags(job, settings, document)
    if not source.topic_pattern and document["input"].get("topics") != list(source.topics):
        document["input"]["topics"] = list(source.topics)
    document["input"].pop("topics" if source.topic_pattern else "topic_pattern", None)
    if detector:
        document.setdefault("detector", tomlkit.table()).update(detector)
    _write_proposals(proposals, document)
    path.write_text(tomlkit.dumps(document), encoding="utf-8")


def as_toml(changes: Mapping[str, object], overrides: Sequence[Override]) -> str:
    """Settings with dotted names, as the tables of a job file."""
    tables: dict[str, Any] = {}
    for key, value in changes.items():
        section, _, name = key.partition(".")
        tables.setdefault(section, {})[name] = value
    if overrides:
        tables["overrides"] = [each.table() for each in overrides]
    return tomlkit.dumps(tables)


def _write_proposals(proposals: Proposals, document: Any) -> None:
    if proposals.detector:
        document.setdefault("detector", tomlkit.table()).update(proposals.detector)
    matches = [table["match"] for table in document.get("overrides", [])]
    for override in proposals.overrides:
        tables = document.setdefault("overrides", tomlkit.aot())
        if override.match in matches:
            tables[matches.index(override.match)].update(override.settings)
            continue
        # Only the first table that matches a stream counts, so the new one repeats the old.
        place = matches.index(override.within) if override.within in matches else len(matches)
        tables.insert(place, (tables[place].unwrap() if matches[place:] else {}) | override.table())
        matches.insert(place, override.match)


def _write_table(document: Any, section: str, part: msgspec.Struct, names: tuple[str, ...]) -> None:
    """Make the table say what `part` does, with as few edits as that takes."""
    table = document.get(section, tomlkit.table())
    for name in names:
        value, default = (_plain(getattr(each, name)) for each in (part, type(part)()))
        if table.get(name, default) == value:
            continue
        if value == default:
            del table[name]
        else:
            table[name] = value
    if section not in document and (table or section == "input"):
        document[section] = table


def _plain(value: object) -> object:
    return list(value) if isinstance(value, tuple) else value


def _copy_flags(job: JobFlags, settings: Settings, document: Any) -> None:
    """Write the settings that were given as flags, each with its proper type."""
    for key in job.overrides:
        section, _, name = key.partition(".")
        if section == "detector" or not name:
            continue
        part = settings.rules.default.stream if section == "streams" else getattr(settings, section)
        values, table = msgspec.to_builtins(part), document.setdefault(section, tomlkit.table())
        name = name if name in values else name.partition(".")[0]
        if values.get(name) is not None:
            table[name] = values[name]
