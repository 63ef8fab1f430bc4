"""Changes that anyone can see. `make steps` runs 2,000 of the generated ones."""

import numpy as np
import pytest

from benchmarks.steps import plain
from segstream.core import Segmenter
from tests.core.steps.test_detector import noisy

SEEDS = pytest.mark.parametrize("seed", range(5))


def live(samples):
    return [(change.index, change.kind) for change in Segmenter().extend(samples)]


def test_nearly_all_generated_plain_changes_are_found_and_placed_with_few_other_events():
    cases = [plain.case_of(seed) for seed in range(300)]
    assert {case.background for case in cases} == set(plain.BACKGROUNDS)
    outcomes = [plain.outcome_of(case) for case in cases]
    missed = [seed for seed, outcome in enumerate(outcomes) if outcome.delay is None]
    assert len(missed) <= 0.02 * len(cases), missed
    assert sum(outcome.others for outcome in outcomes) <= 0.03 * len(cases)


@SEEDS
@pytest.mark.parametrize("slope", [-3, -0.2, 1])
def test_a_tank_that_is_topped_up_has_a_step(slope, seed):
    samples = noisy([500, 600], [400, 200], seed=seed) + slope * np.arange(600)
    assert live(samples) == [(400, "level")]


@pytest.mark.parametrize("blips", [[700], [700, 701], [300, 900, 1400]])
def test_a_switch_that_has_blipped_is_reported_when_it_goes_on_for_good(blips):
    samples = np.repeat([0.0, 1.0], [1500, 200])
    samples[blips] = 1
    assert live(samples) == [(1500, "level")]


@pytest.mark.parametrize("factor", [0.1, 10])
def test_a_tenfold_noise_is_nearly_always_found_with_100_samples_on_each_side(factor):
    runs = [live(noisy([0], 200, seed=seed) * np.repeat([1, factor], 100)) for seed in range(50)]
    assert runs.count([(pytest.approx(100, abs=10), "scale")]) >= 45


@SEEDS
def test_short_plateaus_hide_no_edge_between_long_ones(seed):
    lengths = [14, 8, 20, 10, 17, 21, 70, 45, 13, 9, 18, 12, 80, 60]
    edges = np.cumsum(lengths)[[6, 12]].tolist()
    assert {(edge, "level") for edge in edges} <= set(live(noisy([0, 150] * 7, lengths, seed=seed)))


@SEEDS
def test_a_wave_on_a_random_walk_has_no_step(seed):
    walk = np.random.default_rng(seed).normal(0, 0.2, 20_000).cumsum()
    samples = walk + 5 * np.sin(np.arange(20_000) / 46) + noisy([0], 20_000, 0.5, seed + 5)
    assert [change for change in Segmenter().extend(samples) if change.index > 1200] == []


@pytest.mark.parametrize("background", ["wave", "walk"])
def test_a_jump_of_40_times_the_noise_is_mostly_found_however_the_signal_wanders(background):
    wave, jump = 300 * np.sin(np.arange(3500) / 500), np.repeat([0, 40], [3000, 500])
    noises = [noisy([0], 3500, seed=seed) for seed in range(20)]
    runs = [live(jump + (one.cumsum() if background == "walk" else one + wave)) for one in noises]
    assert runs.count([(3000, "level")]) >= 14


@pytest.mark.parametrize("period", [700, 1440, 3000])
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_smooth_wave_has_no_bend(period, noise):
    samples = np.sin(np.arange(20_000) * 2 * np.pi / period + 1) + noisy([0], 20_000, noise)
    assert Segmenter(shape=False).extend(samples) == []


@SEEDS
def test_steps_in_one_channel_neither_cause_nor_hide_one_in_another(seed):
    lengths = np.random.default_rng(seed).integers(60, 200, 60)
    busy = noisy([0, 30] * 30, lengths, seed=seed)
    step = int(lengths[:40].sum()) + 35
    calm = noisy([0, 8], [step, len(busy) - step], seed=seed + 5)
    changes = Segmenter().extend(np.c_[busy, calm])
    expected = sorted([(step, (1,)), *((edge, (0,)) for edge in lengths.cumsum()[:-1])])
    assert [(change.index, change.channels) for change in changes] == expected


@pytest.mark.parametrize("seed", range(10))
def test_the_smallest_window_and_the_highest_sensitivity_leave_each_side_some_samples(seed):
    rng = np.random.default_rng(seed)
    samples = noisy(rng.normal(0, 9, 200), rng.integers(2, 40, 200), seed=seed)
    settings = {"window": 110, "warmup": 110, "relearn_width": True, "min_duration": 4}
    changes = Segmenter(sensitivity=10, **settings).extend(samples)
    assert len(changes) > 50
    assert np.isfinite([change.mean_before + change.mean_after for change in changes]).all()
