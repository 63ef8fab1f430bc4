import numba
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from segstream.core.steps.blocks import MEAN, SPREAD, despiked, measure


@numba.njit
def measured(samples, size, feature):
    out = np.empty(len(samples) // size)
    measure(samples, size, feature, np.zeros(2 * len(samples) + 256), out)
    return out


@pytest.mark.parametrize("height", [20, -1e3, 1e140])
def test_spikes_go_and_the_noise_and_the_edge_stay(height):
    samples = np.random.default_rng(0).uniform(-1, 1, 500) + np.repeat([0, 50], 250)
    spiky, spikes = samples.copy(), [0, 100, 101, 300, 499]
    spiky[spikes] += height
    clean = despiked(spiky)
    assert np.flatnonzero(clean != spiky).tolist() == spikes
    assert clean == pytest.approx(samples, abs=2)


@pytest.mark.parametrize("count", [5, 6, 32, 35, 36, 37, 64, 68, 69, 257, 1000])
@pytest.mark.parametrize("noise", [0, 1])
def test_despiking_left_correct_with_a_slow_reference(count, noise):
    rng = np.random.default_rng(count)
    samples = noise * rng.normal(size=count) + (rng.random(count) < 0.06) * rng.normal(0, 30, count)
    medians = np.pad(np.median(sliding_window_view(samples, 5), axis=1), 2, "edge")
    distances = abs(samples - medians)
    quantile, bound = np.sort(distances)[-1 - count // 8], 8 * distances.mean()
    while bound and bound / 2 >= quantile:
        bound /= 2
    assert despiked(samples).tolist() == np.where(distances > 2 * bound, medians, samples).tolist()


@pytest.mark.parametrize("count", range(1, 5))
def test_too_few_values_for_a_median_stay(count):
    assert despiked(np.arange(count) ** 9.0).tolist() == (np.arange(count) ** 9).tolist()


@pytest.mark.parametrize("offset", [0, 1e9])
@pytest.mark.parametrize("size", [1, 4, 16, 33, 256])
def test_a_block_is_measured_by_its_mean(size, offset):
    samples = np.arange(8 * size) ** 2 / size**2
    means = samples.reshape(-1, size).mean(axis=1) - despiked(samples)[-1]
    assert measured(samples + offset, size, MEAN)[2:-2] == pytest.approx(means[2:-2], abs=1e-5)


def test_a_flat_block_has_a_finite_spread_far_below_the_others():
    samples = np.tile([-1.0, 0, 1, 0, 0], 96) * np.repeat([0, 1, 2], 160) + 7
    flat, single, double = np.expm1(measured(samples, 16, SPREAD)[[5, 15, 25]])
    assert (flat, double / single) == (0, pytest.approx(2))
    assert single > 5
