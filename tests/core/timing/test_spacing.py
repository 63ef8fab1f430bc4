import numpy as np
import pytest

from segstream.core import Segmenter, segment
from tests.core.timing.making import at, indices, micros

SIGNALS = {
    "wave": lambda rng, t: 10 * np.sin(t / 70) + rng.normal(size=len(t)),
    "slope": lambda rng, t: t / 50 + rng.normal(size=len(t)),
    "walk": lambda rng, t: (rng.normal(size=len(t)) * np.diff(t, prepend=0) ** 0.5).cumsum(),
}
LATER = np.arange(5000) >= 2500
# The seconds before each sample.
SPACINGS = {
    "faster": np.where(LATER, 3, 8),
    "slower": np.where(LATER, 48, 8),
    "outage": np.where(np.arange(5000) == 2500, 30_000, 8),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("signal", SIGNALS)
@pytest.mark.parametrize("spacing", SPACINGS)
def test_a_signal_that_goes_on_as_before_does_not_change_with_its_spacing(spacing, signal, seed):
    seconds = SPACINGS[spacing].cumsum()
    assert segment(SIGNALS[signal](np.random.default_rng(seed), seconds), times=at(seconds)) == []


@pytest.mark.parametrize("spacing", ["faster", "outage"])
@pytest.mark.parametrize(("kind", "shift", "gain"), [("level", 4, 1), ("scale", 0, 8)])
def test_a_real_change_at_that_very_sample_is_found(spacing, kind, shift, gain):
    samples = np.random.default_rng(0).normal(shift * LATER, np.where(LATER, gain, 1))
    (change,) = segment(samples, times=at(SPACINGS[spacing].cumsum()))
    assert (change.kind, change.index) == (kind, pytest.approx(2500, abs=10))


def test_a_wave_that_changes_during_an_outage_is_found():
    seconds = SPACINGS["outage"].cumsum()
    samples = SIGNALS["wave"](np.random.default_rng(0), seconds * np.where(LATER, 2.5, 1))
    assert indices(segment(samples, times=at(seconds))) == pytest.approx([2500], abs=50)


def test_missing_samples_are_an_outage_without_times_too():
    samples = SIGNALS["slope"](np.random.default_rng(0), np.arange(6000) * 8.0)
    samples[2500:3500] = np.nan
    assert segment(samples) == []


@pytest.mark.parametrize(("exact", "count"), [(True, 0), (False, 1)])
def test_times_of_arrival_explain_nothing(exact, count):
    seconds = SPACINGS["faster"].cumsum()
    samples = SIGNALS["wave"](np.random.default_rng(0), seconds)
    segmenter = Segmenter()
    segmenter.feed(samples[:2000], micros(seconds[:2000]), exact=exact)
    segmenter = Segmenter.from_bytes(segmenter.to_bytes())
    assert len(segmenter.feed(samples[2000:], micros(seconds[2000:]))) == count
