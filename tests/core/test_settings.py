import pickle
from dataclasses import asdict, replace
from pathlib import Path

import pytest

from segstream.core import DetectorSettings, Segmenter, SettingsError
from segstream.core.presets import PRESETS


def test_the_constructor_gives_the_papers_values():
    settings = DetectorSettings(preset="paper")
    assert (settings.level, settings.scale) == (False, False)
    assert (settings.significance, settings.similarity) == (1e-50, "pearson")


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("given", [{}, {"window": 500}, {"level": True, "significance": 1e-5}])
def test_every_way_to_name_a_preset_gives_the_same_settings(preset, given):
    settings = DetectorSettings(preset=preset, **given)
    assert asdict(settings).items() >= given.items()
    assert DetectorSettings.of(preset=preset, **given) == settings
    assert Segmenter(preset=preset, **given).settings == settings
    assert Segmenter(DetectorSettings(preset=preset), **given).settings == settings


def test_settings_that_differ_from_their_preset_survive_every_copy():
    mixed = DetectorSettings(**asdict(DetectorSettings()) | {"preset": "paper"})
    assert (mixed.level, mixed.similarity) == (True, "concordance")
    assert replace(mixed) == pickle.loads(pickle.dumps(mixed)) == mixed
    assert DetectorSettings.of(**mixed.overrides()) == mixed
    assert Segmenter.from_bytes(Segmenter(mixed).to_bytes()).settings == mixed


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, True),
        ({"shape": False}, True),
        ({"level": False, "scale": False}, False),
        ({"shape": False, "scale": False}, False),
        ({"shape": False, "level": False, "scale": False, "relation": True}, True),
        ({"relation": False}, False),
        ({"preset": "paper"}, False),
        ({"preset": "paper", "level": True, "scale": True}, False),
        ({"preset": "paper", "relation": True}, True),
    ],
)
def test_relation_is_on_unless_a_preset_or_a_single_kind_was_picked(given, expected):
    settings = DetectorSettings(**given)
    assert settings.relation is expected
    assert DetectorSettings.of(**settings.overrides()) == settings
    assert Segmenter.from_bytes(Segmenter(settings).to_bytes()).settings == settings


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(("preset", "expected"), [("default", True), ("paper", False)])
def test_state_from_before_relation_takes_it_from_its_preset(version, preset, expected):
    data = (Path(__file__).with_name("stored") / f"v{version}-{preset}.bin").read_bytes()
    assert Segmenter.from_bytes(data).settings.relation is expected


@pytest.mark.parametrize("preset", ["best", None, ["paper"]])
def test_the_constructor_refuses_an_unknown_preset_by_name(preset):
    with pytest.raises(SettingsError, match="preset must be default or paper"):
        DetectorSettings(preset=preset)
