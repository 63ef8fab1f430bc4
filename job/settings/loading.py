"""The job's settings, from a TOML file, the environment and flags, in rising precedence."""

import contextlib
import difflib
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec

from ...core import OPTIONS, DetectorSettings, SettingsError
from ...operators.settings import Encoding, Fields, Rule, Rules, StreamSettings
from .encoding import RegistrySettings, resolve
from .kafka import KafkaSettings
from .nested import flatten
from .sections import InputSettings, JobSettings, OutputSettings
from .values import accepts, as_list, convert

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

SECTIONS: Mapping[str, type[msgspec.Struct]] = {
    "kafka": KafkaSettings,
    "registry": RegistrySettings,
    "input": InputSettings,
    "output": OutputSettings,
    "fields": Fields,
    "streams": StreamSettings,
    "job": JobSettings,
}
_NAMES = [f"detector.{name}" for name in OPTIONS] + [
    f"{section}.{name}" for section, kind in SECTIONS.items() for name in kind.__struct_fields__
]
_PREFIX = "SEGSTREAM_"
# Kubernetes makes such variables for every service, and one may well be named segstream-kafka.
_SERVICE_VARIABLE = re.compile(r"_(SERVICE_HOST|SERVICE_PORT\w*|PORT|PORT_\d+_\w+)$")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Everything that the job needs. ``rules`` holds [detector], [streams] and [[overrides]]."""

    kafka: KafkaSettings = field(default_factory=KafkaSettings)
    registry: RegistrySettings = field(default_factory=RegistrySettings)
    input: InputSettings = field(default_factory=InputSettings)
    output: OutputSettings = field(default_factory=OutputSettings)
    fields: Fields = field(default_factory=Fields)
    rules: Rules = field(default_factory=Rules)
    job: JobSettings = field(default_factory=JobSettings)
    flink: Mapping[str, str] = field(default_factory=dict, repr=False)

    @property
    def required_topics(self) -> tuple[str, ...]:
        """The topics that must exist before the job starts."""
        return (() if self.input.topic_pattern else self.input.topics) + self.output.topics

    def encoding(self) -> Encoding:
        """How records are read. This reads the schema file and the registry's password."""
        return resolve(self.input, self.registry)


def load_settings(
    path: str | Path | None = None,
    flags: Mapping[str, object] | None = None,
    environ: Mapping[str, str] = os.environ,
) -> Settings:
    """Read and check the settings, or raise ``SettingsError`` with the name of the bad one.

    >>> load_settings(flags={"detector.window": "5000"}, environ={}).rules.default.detector.window
    5000
    """
    document = _read(Path(path)) if path else {}
    overrides = document.pop("overrides", [])
    given = dict(flatten(document))
    for layer in (dict(_from_environment(environ)), flags or {}):
        if layer.get("input.topics") is not None:
            given.pop("input.topic_pattern", None)
        if layer.get("input.topic_pattern"):
            given.pop("input.topics", None)
        given |= {name: value for name, value in layer.items() if value is not None}
        # A file has lists of its own, so there a comma is part of the path.
        if isinstance(text := layer.get("fields.stream"), str) and re.search(r',|^\["', text):
            given["fields.stream"] = as_list(text)
    if given.get("input.topic_pattern") and "input.topics" in given:
        raise SettingsError("input.topics and input.topic_pattern exclude each other; keep one")

    flink = {name: _flink_text(value) for name, value in _take(given, "flink.").items()}
    properties = _take(given, "kafka.properties.")
    for name in given:
        if name not in _NAMES:
            raise _unknown(name, _NAMES)
    if properties:
        given["kafka.properties"] = properties
    tables = {name: _take(given, f"{name}.") for name in ("detector", *SECTIONS)}
    detector, streams = tables.pop("detector"), tables.pop("streams")
    sections = {name: _section(name, table) for name, table in tables.items()}
    detector.setdefault("timezone", sections["fields"].timezone)
    settings = Settings(**sections, rules=_rules(detector, streams, overrides), flink=flink)
    _refuse_loop(settings.input, settings.output)
    return settings


def parse_assignments(assignments: Iterable[str]) -> dict[str, object]:
    """The flags for :func:`load_settings`, from texts such as ``streams.lateness_ms=500``."""
    flags: dict[str, object] = {}
    for assignment in assignments:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise SettingsError(f"--set {name} has no value; write --set section.name=value")
        flags[name.strip()] = value
    return flags


def _read(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise SettingsError(f"cannot read the job file {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise SettingsError(f"the job file {path} is not UTF-8; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"the job file {path} is not valid TOML: {error}") from None


def _from_environment(environ: Mapping[str, str]) -> Iterator[tuple[str, object]]:
    names = {_PREFIX + name.upper().replace(".", "_"): name for name in _NAMES}
    sections = tuple(f"{_PREFIX}{section.upper()}_" for section in ("detector", *SECTIONS))
    bare = {_PREFIX + name.split(".")[1].upper(): variable for variable, name in names.items()}
    for variable, value in environ.items():
        if variable in names:
            yield names[variable], value
        elif variable.startswith(f"{_PREFIX}KAFKA_PROPERTIES_"):
            yield variable.removeprefix(_PREFIX).lower().replace("_", "."), value
        elif variable in bare and f"{_PREFIX}PASSWORD" != variable:
            raise SettingsError(f"unknown setting {variable!r}; did you mean {bare[variable]}?")
        elif variable.startswith(sections) and not _SERVICE_VARIABLE.search(variable):
            raise _unknown(variable, list(names))


def _unknown(name: str, known: list[str]) -> SettingsError:
    misplaced = [each for each in known if each.split(".")[-1] == name.split(".")[-1]]
    close = misplaced or difflib.get_close_matches(name, known, n=1)
    hint = f"did you mean {close[0]}?" if close else "docs/job.md lists them all"
    return SettingsError(f"unknown setting {name!r}; {hint}")


def _take(given: dict[str, object], prefix: str) -> dict[str, object]:
    names = [name for name in given if name.startswith(prefix)]
    return {name.removeprefix(prefix): given.pop(name) for name in names}


def _section(section: str, table: dict[str, object]) -> Any:
    types = {each.name: each.type for each in msgspec.structs.fields(SECTIONS[section])}
    values = {}
    for name, value in table.items():
        try:
            values[name] = convert(value, types[name])
        except msgspec.ValidationError:
            shown = "" if name in ("password", "properties") else f", but is {value!r}"
            raise SettingsError(f"{section}.{name} must be {accepts(types[name])}{shown}") from None
    return SECTIONS[section](**values)


def _rules(detector: dict[str, object], stream: dict[str, object], overrides: object) -> Rules:
    default = _rule(detector, stream)
    if not isinstance(overrides, list) or not all(isinstance(each, dict) for each in overrides):
        raise SettingsError("overrides must be a list of tables; begin each with [[overrides]]")
    rules = []
    known = [*OPTIONS, *StreamSettings.__struct_fields__]
    for table in overrides:
        pattern = table.pop("match", None)
        if not isinstance(pattern, str):
            raise SettingsError('each [[overrides]] needs a pattern, such as match = "ecg-*"')
        try:
            if unknown := [name for name in table if name not in known]:
                raise _unknown(unknown[0], known)
            own = {name: table.pop(name) for name in OPTIONS if name in table}
            rules.append((pattern, _rule(detector | own, stream | table)))
        except SettingsError as error:
            raise SettingsError(f"in the overrides for {pattern!r}: {error}") from None
    return Rules(default, tuple(rules))


def _rule(detector: dict[str, object], stream: dict[str, object]) -> Rule:
    parsed = {
        name: OPTIONS[name].parse(value) if isinstance(value, str) else value
        for name, value in detector.items()
    }
    return Rule(DetectorSettings.of(**parsed), _section("streams", stream))


def _flink_text(value: object) -> str:
    return value if isinstance(value, str) else msgspec.json.encode(value).decode().strip('"')


def _refuse_loop(source: InputSettings, sink: OutputSettings) -> None:
    # A dead letter would come back as a bad reading, and so on for ever.
    for topic in sink.topics:
        read = not source.topic_pattern and topic in source.topics
        with contextlib.suppress(re.error):  # Java has syntax that Python lacks.
            read = read or bool(re.fullmatch(source.topic_pattern, topic))
        if read:
            name = "input.topic_pattern" if source.topic_pattern else "input.topics"
            raise SettingsError(f"{name} takes in {topic!r}, which the job writes; leave it out")
