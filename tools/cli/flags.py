"""Groups of flags that several commands share, derived from the settings' declarations."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer

from ...core import OPTIONS, DetectorSettings, SettingsError
from ...job.settings import Settings, load_settings, parse_assignments
from ..tables.options import ReadOptions
from ..tables.zones import zone_name

_FILES = typer.Argument(metavar="FILE", help="Recordings, or - for standard input.")
Recordings = Annotated[list[str] | None, _FILES]


class DetectorFlags(dict[str, Any]):
    """The detector's settings that were given as flags, ready for `DetectorSettings.of`."""


@dataclass(frozen=True)
class JobFlags:
    """The job file, and the flags that override it."""

    config: Path | None
    overrides: dict[str, object]

    def load(self, detector: DetectorFlags | None = None) -> Settings:
        flags = {f"detector.{name}": value for name, value in (detector or {}).items()}
        return load_settings(self.config, self.overrides | flags)

    def with_zone(self, zone: str | None) -> "JobFlags":
        """For a job that reads Kafka, `--timezone` is also the zone of times with no offset."""
        zoned = {"fields.timezone": zone_name(zone) or zone} if zone else {}
        return replace(self, overrides=zoned | self.overrides)


Flag = tuple[str, Any, Any, Any]
"""A parameter's name, type, option and default."""


def _job_flags() -> Iterator[Flag]:
    config = typer.Option("--config", metavar="FILE", help="Take the settings from this job file.")
    yield "config", Path | None, config, None
    brokers = typer.Option("--brokers", metavar="HOST:PORT", help="Where Kafka is.")
    yield "brokers", str | None, brokers, None
    help = "Override any key of the job file, like output.events=alerts. Repeatable."
    yield "set", list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help=help), None


def _job(given: dict[str, Any]) -> JobFlags:
    overrides: dict[str, object] = dict(parse_assignments(given.get("set", [])))
    if "brokers" in given:
        overrides["kafka.bootstrap_servers"] = given["brokers"]
    return JobFlags(given.get("config"), overrides)


def _detector_flags() -> Iterator[Flag]:
    defaults = DetectorSettings()
    for name, option in OPTIONS.items():
        flag, default = name.replace("_", "-"), getattr(defaults, name)
        if option.type is bool:
            usual = "" if default is None else f"  [default: {'on' if default else 'off'}]"
            help = option.help + usual
            yield name, bool | None, typer.Option(f"--{flag}/--no-{flag}", help=help), None
        else:
            help = option.help if default is None else f"{option.help}  [default: {default}]"
            forms = [*map(str, option.choices), *["N"] * bool(option.type)]
            forms += [option.text.metavar] if option.text else []
            metavar = "|".join(forms)
            yield name, str | None, typer.Option(f"--{flag}", metavar=metavar, help=help), None


def _detector(given: dict[str, Any]) -> DetectorFlags:
    return DetectorFlags({name: OPTIONS[name].parse(str(text)) for name, text in given.items()})


def _file_flags() -> Iterator[Flag]:
    for field in fields(ReadOptions):
        about = field.metadata
        forms = "|".join(about.get("choices", ())) or about["metavar"] or None
        option = typer.Option(about["flag"], metavar=forms, help=about["help"])
        if field.default == ():
            yield field.name, list[str] | None, option, None
        else:
            yield field.name, field.type, option, field.default


def _file(given: dict[str, Any]) -> ReadOptions:
    for field in fields(ReadOptions):
        value, choices = given.get(field.name), field.metadata.get("choices")
        if isinstance(value, list):
            given[field.name] = tuple(value)
        elif value is not None and choices and value not in choices:
            flag = field.metadata["flag"]
            raise SettingsError(f"{flag} must be one of {', '.join(choices)}, but is {value!r}")
    return ReadOptions(**given)


# For each group: its heading in the help, its flags, and what builds it from those that are given.
_GROUPS: dict[type, tuple[str, Callable[[], Iterator[Flag]], Callable[..., object]]] = {
    JobFlags: ("Job file", _job_flags, _job),
    DetectorFlags: ("Detector", _detector_flags, _detector),
    ReadOptions: ("Reading files", _file_flags, _file),
}


def as_flags(reading: ReadOptions) -> list[str]:
    """The words that give these options."""
    words = []
    for field in fields(ReadOptions):
        flag, value = field.metadata["flag"], getattr(reading, field.name)
        if value is True:
            words.append(flag)
        elif value != field.default:
            for each in value if isinstance(value, tuple) else [value]:
                words += [flag, str(each)]
    return words


def _share_zone(reading: ReadOptions, detector: DetectorFlags, job: JobFlags) -> None:
    """Cycles follow the clock that a file's times are in, unless `--set` names another."""
    if (zone := zone_name(reading.timezone or "")) and "detector.timezone" not in job.overrides:
        detector["timezone"] = zone


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Turn each keyword parameter that has a group's type into that group's flags."""
    parameters: list[Parameter] = []
    builders: dict[str, Callable[..., object]] = {}
    declared = signature(command, eval_str=True).parameters
    for group, parameter in declared.items():
        if not (isinstance(parameter.annotation, type) and parameter.annotation in _GROUPS):
            parameters.append(parameter)
            continue
        heading, flags, builders[group] = _GROUPS[parameter.annotation]
        for name, kind, option, default in flags():
            if (group, name) == ("detector", "timezone") and "reading" in declared:
                continue  # The reader's flag of that name sets both.
            option.rich_help_panel = heading
            flag = Parameter(f"{group}__{name}", Parameter.KEYWORD_ONLY, default=default)
            parameters.append(flag.replace(annotation=Annotated[kind, option]))

    @functools.wraps(command)
    def expanded(**arguments: Any) -> None:
        for group, build in builders.items():
            own = [name for name in arguments if name.startswith(f"{group}__")]
            values = {name.removeprefix(f"{group}__"): arguments.pop(name) for name in own}
            arguments[group] = build({n: v for n, v in values.items() if v is not None})
        if {"detector", "reading"} <= builders.keys():
            _share_zone(arguments["reading"], arguments["detector"], arguments["job"])
        command(**arguments)

    expanded.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return expanded
