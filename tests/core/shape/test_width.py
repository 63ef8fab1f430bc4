import numpy as np
import pytest

from segstream.core.presets import PRESETS
from segstream.core.shape.width import learn_width
from tests.core import signals
from tests.core.shape import naive

DEFAULT, PAPER = PRESETS["default"], PRESETS["paper"]
METHODS = ["suss", "fft", "acf", "mwf"]


def wave(period, shape="sine", n=4000):
    return signals.wave(np.random.default_rng(0), n, shape, period, noise=0.1)


@pytest.mark.parametrize("period", [30, 75, 160])
def test_suss_is_the_reference_and_the_paper_doubles_it(period):
    samples = wave(period, n=1500)
    assert learn_width(samples, "suss", DEFAULT) == naive.suss(samples)
    assert learn_width(samples, "suss", PAPER) == 2 * naive.suss(samples)


@pytest.mark.parametrize("method", ["fft", "acf", "mwf"])
@pytest.mark.parametrize("period", [25, 80, 200])
def test_the_period_of_a_wave_is_found(method, period):
    assert learn_width(wave(period), method, PAPER) == pytest.approx(period, rel=0.05)


@pytest.mark.parametrize("method", METHODS)
def test_a_glitch_hardly_moves_the_default_width(method):
    samples = wave(80)
    clean = learn_width(samples, method, DEFAULT)
    samples[1000] = 1e12
    assert learn_width(samples, method, DEFAULT) == pytest.approx(clean, rel=0.2)


def test_a_row_spans_both_edges_of_a_square_wave():
    assert learn_width(wave(90, "square"), "suss", DEFAULT) == 90


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("preset", PRESETS)
def test_constant_and_tiny_samples_have_no_width(method, preset):
    assert learn_width(np.ones(500), method, PRESETS[preset]) is None
    assert learn_width(wave(10, n=20), method, PRESETS[preset]) is None


def test_a_row_spans_a_period_of_a_noisy_wave():
    samples = signals.wave(np.random.default_rng(0), 8000, "sine", 120, noise=0.4)
    assert learn_width(samples, "suss", DEFAULT) == pytest.approx(120, abs=6)
