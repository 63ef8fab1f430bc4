"""Every release's names, arguments, commands, flags, settings and message fields are still here."""

import json

import pytest

from segstream.job.settings import load_settings

from .surface import breaks, describe


@pytest.fixture
def promised(release):
    return json.loads((release / "surface.json").read_text(encoding="utf-8"))


def test_the_public_surface_only_grows(promised):
    assert list(breaks(promised, describe())) == []


# Settings that take only some text, or only beside another one.
VALUES = {"kafka.bootstrap_servers": "kafka:1", "kafka.password": "${env:X}"}
LOGIN = {"kafka.sasl_mechanism": "SCRAM-SHA-512", "kafka.username": "other"}


def in_force(settings, table, name):
    rule = settings.rules.default
    part = {"detector": rule.detector, "streams": rule.stream}.get(table)
    return getattr(part or getattr(settings, table), name)


def test_every_setting_takes_effect_as_a_flag_and_from_the_environment(promised):
    for table, settings in promised["settings"].items():
        for name, about in settings.items():
            key = f"{table}.{name}"
            others = {other: text for other, text in LOGIN.items() if other != key}
            usual = in_force(load_settings(flags=LOGIN, environ={}), table, name)
            if isinstance(usual, dict):
                continue
            if isinstance(usual, bool):
                value = not usual
            elif about.get("enum"):
                value = next(choice for choice in about["enum"] if choice != usual)
            elif "minimum" in about:
                value = (usual or 100) * 2
            else:
                value = VALUES.get(key, "x")
            text = json.dumps(value).strip('"')
            variable = f"SEGSTREAM_{table}_{name}".upper()
            flagged = load_settings(flags=others | {key: text}, environ={})
            assert in_force(flagged, table, name) in (value, (value,)), key
            assert load_settings(flags=others, environ={variable: text}) == flagged


@pytest.mark.parametrize(
    ("key", "old", "kept", "broken"),
    [
        ("named", {"a": {}}, {"a": {}, "b": {}}, {"b": {}}),
        ("default", 1, 1, 2),
        ("positional", ["a", "b"], ["a", "b", "c"], ["a", "c", "b"]),
        ("required", ["a"], [], ["a", "b"]),
        ("enum", ["a", "b"], ["c", "b", "a"], ["a"]),
        ("minimum", 3, 2, 4),
        ("maximum", 3, 4, 2),
    ],
)
def test_an_addition_is_told_from_a_break(key, old, kept, broken):
    assert list(breaks({"x": {key: old}}, {"x": {key: kept}})) == []
    (found,) = breaks({"x": {key: old}}, {"x": {key: broken}})
    assert found.startswith(f"x > {key} ")
