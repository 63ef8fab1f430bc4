import pickle
from dataclasses import asdict, replace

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


@pytest.mark.parametrize("preset", ["best", None, ["paper"]])
def test_the_constructor_refuses_an_unknown_preset_by_name(preset):
    with pytest.raises(SettingsError, match="preset must be default or paper"):
        DetectorSettings(preset=preset)
