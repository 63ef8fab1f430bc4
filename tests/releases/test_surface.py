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


def test_every_setting_is_taken_as_a_flag_and_from_the_environment(promised):
    for table, settings in promised["settings"].items():
        for name, about in settings.items():
            default = (
                about.get("default") if table != "detector" else promised["paper_preset"][name]
            )
            if default in (None, {}):
                continue
            text = (
                ",".join(default) if isinstance(default, list) else json.dumps(default).strip('"')
            )
            loaded = load_settings(flags={f"{table}.{name}": text}, environ={})
            assert load_settings(environ={f"SEGSTREAM_{table}_{name}".upper(): text}) == loaded
            rule = loaded.rules.default
            part = {"detector": rule.detector, "streams": rule.stream}.get(table)
            value = getattr(part or getattr(loaded, table), name)
            assert (list(value) if isinstance(value, tuple) else value) == default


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
