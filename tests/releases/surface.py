"""The public surface as plain data, and the ways in which a later one can break an earlier one."""

import dataclasses
import inspect
import json
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import msgspec
from typer.main import get_command

from segstream.core import OPTIONS, DetectorSettings
from segstream.job.settings import Settings
from segstream.operators.messages import DeadLetter, Event, ScoreProfile
from segstream.tools.cli.app import build_app
from tests.manual import ROOT

# None stands for the module's `__all__`.
PUBLIC = {
    "segstream.core": None,
    "segstream.job.cli": ["main"],
    "segstream.job.local": None,
    "segstream.job.settings": ["Settings", "load_settings"],
    "segstream.operators.datastream": ["Segmented", "segment_streams"],
    "segstream.operators.settings": ["Fields", "Rule", "Rules", "StreamSettings"],
}


def describe():
    """All that a program can rely on in the installed segstream."""
    surface = {
        "python": {module: _module(module, names) for module, names in PUBLIC.items()},
        "commands": _commands(),
        "job_flags": _job_flags(),
        "settings": _settings(),
        "paper_preset": dataclasses.asdict(DetectorSettings.of(preset="paper")),
        "messages": {
            kind.__struct_config__.tag: _fields(kind) for kind in (Event, DeadLetter, ScoreProfile)
        },
        "metrics": _metrics(),
    }
    return json.loads(json.dumps(surface))


def _keeps_all(old, new):
    return all(item in new for item in old)


# How each of these may grow. Any other value must stay, and a table may gain keys.
_MAY_GROW = {
    **dict.fromkeys(["bases", "enum", "job_flags", "metrics"], _keeps_all),
    "positional": lambda old, new: new[: len(old)] == old,
    "required": lambda old, new: _keeps_all(new, old),
    "minimum": lambda old, new: new <= old,
    "maximum": lambda old, new: new >= old,
}


def breaks(old, new, path=()):
    """Each promise of the surface `old` that `new` does not keep, in words."""
    where = " > ".join(path)
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if key in new:
                yield from breaks(value, new[key], (*path, key))
            else:
                yield f"{where} has lost {key}"
    elif old != new and not (path[-1] in _MAY_GROW and _MAY_GROW[path[-1]](old, new)):
        yield f"{where} was {old}, but is {new}"


def _module(name, names):
    module = import_module(name)
    return {name: _object(getattr(module, name)) for name in names or module.__all__}


def _object(value):
    if inspect.isclass(value):
        return _class(value)
    if inspect.isroutine(value):
        return _call(value)
    return {"maximum": value} if isinstance(value, int) else {}  # The numbers are all limits.


def _class(kind):
    if issubclass(kind, Exception):
        return {"bases": [base.__name__ for base in kind.__mro__[1:-1]]}
    members = {}
    for name in dir(kind):
        if not hasattr(tuple, name) and (name[0] != "_" or name in ("__enter__", "__exit__")):
            member = getattr(kind, name)
            if inspect.isfunction(member) or inspect.ismethod(member):
                members[name] = _call(member)
            else:
                writable = isinstance(member, property) and member.fset
                members[name] = {"writable": True} if writable else {}
    if dataclasses.is_dataclass(kind):
        members |= {field.name: {} for field in dataclasses.fields(kind)}
    if hasattr(kind, "__enter__"):  # A server sets its attributes when it is made.
        members |= {name: {} for name in vars(kind(Path())) if name[0] != "_"}
    # The default detector may improve, so its values are no promise. The paper's are.
    call = _call(kind, defaults=kind is not DetectorSettings)
    return {"bases": ["tuple"] * issubclass(kind, tuple), "call": call, "members": members}


def _call(function, defaults=True):
    positional, required, named = [], [], {}
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            named["*" if parameter.kind is parameter.VAR_POSITIONAL else "**"] = {}
            continue
        if name == "self":
            continue
        if parameter.kind is not parameter.KEYWORD_ONLY:
            positional.append(name)
        if parameter.default is parameter.empty:
            required.append(name)
        if parameter.kind is not parameter.POSITIONAL_ONLY:
            plain = isinstance(parameter.default, int | float | str | tuple | None)
            named[name] = {"default": parameter.default} if plain and defaults else {}
    return {"positional": positional, "required": required, "named": named}


def _commands():
    root = get_command(build_app([]))
    return {name: _command(command) for name, command in {"": root, **root.commands}.items()}


def _command(command):
    flags, arguments = {}, []
    for parameter in command.params:
        if parameter.param_type_name == "argument":
            arguments.append(f"{parameter.name}{'...' if parameter.nargs < 0 else ''}")
            continue
        form = "switch" if parameter.is_flag else "values" if parameter.multiple else "value"
        default = "" if parameter.default is None else f", default {parameter.default}"
        flags |= dict.fromkeys([*parameter.opts, *parameter.secondary_opts], form + default)
    required = [parameter.name for parameter in command.params if parameter.required]
    return {"positional": arguments, "required": required, "flags": flags}


def _job_flags():
    command = [sys.executable, "-m", "segstream.job", "--help"]
    usage = subprocess.check_output(command, text=True).partition("\n\n")[0]
    return sorted(set(re.findall(r"--[\w-]+", usage)))


def _settings():
    detector = {}
    for name, option in OPTIONS.items():
        detector[name] = {"enum": [True, False] if option.type is bool else option.choices}
        if option.type in (int, float):
            detector[name] |= {"minimum": option.minimum, "maximum": option.maximum}
    whole = Settings()
    tables = {**vars(whole), "streams": whole.rules.default.stream}
    return {"detector": detector} | {
        name: _with_defaults(table)
        for name, table in tables.items()
        if isinstance(table, msgspec.Struct)
    }


def _with_defaults(table):
    fields = _fields(type(table))
    for name, value in msgspec.structs.asdict(table).items():
        fields[name]["default"] = value
    return fields


def _fields(kind):
    """Each field's choices and limits, and the JSON types that it may have."""
    fields = {}
    for name, schema in msgspec.json.schema(kind)["$defs"][kind.__name__]["properties"].items():
        forms, keys = schema.get("anyOf", [schema]), ("enum", "minimum", "maximum")
        fields[name] = {key: form[key] for form in forms for key in keys if key in form}
        if kind.__struct_config__.tag:  # A setting may come to take more types, but no message.
            types = {form["type"] for form in forms if "type" in form}
            fields[name]["types"] = " or ".join(sorted(types))
    return fields


def _metrics():
    """Those of the manual. tests/e2e/test_upgrade.py looks for them on a real cluster."""
    page = (ROOT / "docs" / "operations.md").read_text(encoding="utf-8")
    table = page.partition("| Metric |")[2].partition("\n\n")[0]
    return re.findall(r"^\| `(\w+)", table, re.MULTILINE)
