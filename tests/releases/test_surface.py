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
VALUES |= {"kafka.token_url": "https://login/token", "fields.timezone": "Asia/Tokyo"}
VALUES |= {"registry.url": "https://other:8081", "registry.password": "${env:X}"}
VALUES |= {"kafka.sasl_mechanism": "PLAIN"}
LOGIN = {"kafka.sasl_mechanism": "SCRAM-SHA-512", "kafka.username": "other"}
OAUTH = {"kafka.sasl_mechanism": "OAUTHBEARER", "kafka.token_url": "https://other/token"}
REGISTRY = {"registry.url": "https://registry:8081", "registry.username": "other"}
BESIDE = {
    "kafka.token_url": OAUTH,
    "kafka.scope": OAUTH,
    "input.format": REGISTRY,
    "input.schema_file": {"input.format": "avro"},
    "input.message_type": {"input.format": "protobuf", "input.schema_file": "x"},
    **{f"registry.{name}": REGISTRY for name in ("username", "password", "ca_file")},
}


def in_force(settings, table, name):
    rule = settings.rules.default
    part = {"detector": rule.detector, "streams": rule.stream}.get(table)
    return getattr(part or getattr(settings, table), name)


def test_every_setting_takes_effect_as_a_flag_and_from_the_environment(promised):
    for table, settings in promised["settings"].items():
        for name, about in settings.items():
            key = f"{table}.{name}"
            beside = LOGIN | BESIDE.get(key, {})
            others = {other: text for other, text in beside.items() if other != key}
            usual = in_force(load_settings(flags=LOGIN, environ={}), table, name)
            if isinstance(usual, dict):
                continue
            if key in VALUES:
                value = VALUES[key]
            elif isinstance(usual, bool):
                value = not usual
            elif about.get("enum"):
                value = next(choice for choice in about["enum"] if choice != usual)
            elif "minimum" in about:
                value = min((usual or 100) * 2, about.get("maximum", 2**40))
            else:
                value = "x"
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
