"""Writes the settings that were just tried as a job file."""

from pathlib import Path
from typing import Any

import msgspec
import tomlkit
from tomlkit.exceptions import TOMLKitError

from ..settings import Settings
from .errors import UserError
from .flags import JobFlags

_SEGMENTING = ("streams", "overrides")
"""The tables that, with the detector's, decide where change points fall."""


def _read(path: Path) -> tomlkit.TOMLDocument:
    try:
        return tomlkit.parse(path.read_text(encoding="utf-8-sig"))
    except (TOMLKitError, UnicodeError):
        raise UserError(f"{path} exists and is not a job file; name another one") from None


def _fresh(settings: Settings) -> tomlkit.TOMLDocument:
    document = tomlkit.document()
    document.add(tomlkit.comment("Run with `segstream run --config FILE`, or with `flink run`."))
    document["kafka"] = {"bootstrap_servers": settings.kafka.bootstrap_servers}
    document["input"] = {"topics": list(settings.input.topics)}
    document["output"] = {"events": settings.output.events}
    return document


def save_job_file(path: Path, job: JobFlags, settings: Settings) -> None:
    """A file that exists keeps its comments, and all that is not about segmenting."""
    tried = _read(job.config) if job.config else _fresh(settings)
    document = _read(path) if path.is_file() else tried
    for name in _SEGMENTING:
        if name in tried and document is not tried:
            document[name] = tried[name]
        elif name not in tried and name in document:
            raise UserError(
                f"{path} has [{name}] settings that this run did not use; "
                f"add --config {path} to try them too, or save to another file"
            )
    detector = settings.rules.default.detector
    values = {"preset": detector.preset} | detector.overrides()
    table = document.setdefault("detector", tomlkit.table())
    for name in set(table) - set(values):
        del table[name]
    table.update(values)
    for key in job.overrides:
        section, _, name = key.partition(".")
        if section != "detector" and name:
            _copy(settings, section, name, document.setdefault(section, tomlkit.table()))
    path.write_text(tomlkit.dumps(document), encoding="utf-8")


def _copy(settings: Settings, section: str, name: str, table: Any) -> None:
    """Write a setting that was given as a flag, with its proper type."""
    part = settings.rules.default.stream if section == "streams" else getattr(settings, section)
    values = msgspec.to_builtins(part)
    name = name if name in values else name.partition(".")[0]
    if values.get(name) is not None:
        table[name] = values[name]
