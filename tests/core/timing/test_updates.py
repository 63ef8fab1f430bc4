import numpy as np
import pytest

from segstream.core import segment
from tests.core.timing.making import indices, wander

SEEDS = pytest.mark.parametrize("seed", range(3))
# The values of a sensor's updates, and how often each is polled.
POLLED = {
    "steady": lambda rng: (rng.normal(size=150), 45),
    "jitter": lambda rng: (rng.normal(size=150), rng.integers(32, 58, 150)),
    "repeats": lambda rng: (rng.normal(20, 2, 150).round(), 45),
    "wandering": lambda rng: (wander(rng, 150, 0.9), 45),
}


@SEEDS
@pytest.mark.parametrize("kind", POLLED)
def test_a_polled_value_is_quiet_after_its_first_updates(kind, seed):
    samples = np.repeat(*POLLED[kind](np.random.default_rng(seed)))
    assert [index for index in indices(segment(samples)) if index > 10 * 45] == []


@SEEDS
@pytest.mark.parametrize(("kind", "shift", "gain"), [("level", 8, 1), ("scale", 0, 0)])
def test_a_real_change_of_a_polled_value_is_found(kind, shift, gain, seed):
    values = np.random.default_rng(seed).normal(size=160)
    values[100:] = shift + gain * values[100:]
    (change,) = (one for one in segment(values.repeat(40)) if one.index > 400)
    assert (change.kind, change.index) == (kind, pytest.approx(4000, abs=100))


@SEEDS
@pytest.mark.parametrize("changed", [None, 0, 1])
def test_a_slow_channel_changes_only_when_its_own_values_do(changed, seed):
    samples = np.random.default_rng(seed).normal([5, 20], 1, (6000, 2))
    if changed is not None:
        samples[3011:, changed] += 8
    samples[np.arange(6000) % 50 != 11, 1] = np.nan
    found = [(change.index, change.channels) for change in segment(samples)]
    assert found == ([] if changed is None else [(3011, (changed,))])


def test_a_set_point_is_no_polled_value():
    levels, lengths = [18, 21, 19, 23, 16, 22, 20, 17, 24], [300, 90, 700, 150, 60, 400] + [250] * 3
    assert indices(segment(np.repeat(levels, lengths))) == np.cumsum(lengths)[:-1].tolist()


def test_a_square_wave_is_no_polled_value():
    changes = segment(np.tile(np.repeat([0, 1], 60), 10), cycle_edges=True)
    assert indices(changes) == list(range(60, 1200, 60))


@pytest.mark.parametrize(("seed", "detected"), [(0, 1727), (2, 1791), (5, 1727)])
def test_after_many_updates_a_step_is_judged_on_the_samples(seed, detected):
    """It is too low for 32 updates of white noise, but not for the 128 samples that hold them."""
    values = np.random.default_rng(seed).normal(size=600)
    values[400:] += 2.2
    (change,) = (one for one in segment(values.repeat(4)) if one.index > 100)
    assert change.index == pytest.approx(1600, abs=12)
    assert change.detected_index <= detected
