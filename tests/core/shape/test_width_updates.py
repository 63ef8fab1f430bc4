import numpy as np
import pytest

from segstream.core import Segmenter
from tests.core import signals


def widths(**settings):
    """After a quick wave, and after the slow one that follows it."""
    rng, segmenter = np.random.default_rng(0), Segmenter(**settings)
    segmenter.extend(signals.wave(rng, 3000, "sine", 20, 0.05))
    first = segmenter.width
    segmenter.extend(signals.wave(rng, 9000, "sine", 90, 0.05))
    return first, segmenter.width


@pytest.mark.parametrize("relearn_width", [False, True])
def test_the_width_follows_the_stream(relearn_width):
    assert widths(width="fft", relearn_width=relearn_width) == pytest.approx((20, 90), rel=0.1)


@pytest.mark.parametrize("settings", [{"width": 20}, {"width": "fft", "warmup": 1000}])
def test_a_given_width_or_warmup_settles_it(settings):
    assert widths(**settings) == (20, 20)


@pytest.mark.parametrize(("preset", "length"), [("default", 64), ("paper", 10_000)])
def test_an_unset_warmup_is_the_presets(preset, length):
    segmenter = Segmenter(preset=preset)
    segmenter.extend(np.zeros(length - 1))
    assert segmenter.warming_up
    segmenter.update(0.0)
    assert not segmenter.warming_up
