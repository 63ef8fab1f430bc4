import numba
import numpy as np
import pytest
from scipy.stats import norm, ranksums

from segstream.core.engine.detection import p_value
from segstream.core.shape import significance
from segstream.core.shape.significance import EXPECTED, NONE, RANDOM, Confusion, critical_z


@numba.njit
def statistic(confusion, resampling, sample_size, seed, recent=0):
    test = significance.Test(resampling, sample_size)
    return significance.statistic(confusion, test, recent, seed)


def reference(confusion):
    left = [1] * int(confusion.left_correct) + [0] * int(confusion.left_wrong)
    right = [0] * int(confusion.right_correct) + [1] * int(confusion.right_wrong)
    return ranksums(left, right)


@pytest.mark.parametrize("seed", range(20))
def test_statistic_and_p_value_are_scipys(seed):
    confusion = Confusion(*np.random.default_rng(seed).integers(1, 300, 4).astype(float))
    z, expected = statistic(confusion, NONE, 1000, 0), reference(confusion)
    assert z == pytest.approx(expected.statistic)
    assert p_value(z) == pytest.approx(expected.pvalue, rel=1e-9, abs=0)


def test_the_expected_draw_scales_the_votes_to_the_sample_size():
    z = statistic(Confusion(2100.0, 700.0, 3500.0, 700.0), EXPECTED, 1000, 0)
    assert z == pytest.approx(reference(Confusion(300, 100, 500, 100)).statistic)


def test_beside_a_short_right_side_only_the_recent_votes_weigh():
    z = statistic(Confusion(7200.0, 1800.0, 150.0, 50.0), EXPECTED, 1000, 0, 1000)
    assert z == pytest.approx(reference(Confusion(640, 160, 150, 50)).statistic)


def test_random_draws_repeat_by_seed_and_scatter_around_the_expected_one():
    confusion = Confusion(2100.0, 700.0, 3500.0, 700.0)
    draws = [statistic(confusion, RANDOM, 1000, seed) for seed in range(500)]
    assert draws[7] == statistic(confusion, RANDOM, 1000, 7)
    assert np.mean(draws) == pytest.approx(statistic(confusion, EXPECTED, 1000, 0), abs=0.15)
    binomial_error = np.sqrt(0.75 * 0.25 / 400 + 5 / 36 / 600) * np.sqrt(3 * 400 * 600 / 1001)
    assert np.std(draws) == pytest.approx(binomial_error, rel=0.15)


@pytest.mark.parametrize("level", [0.5, 1e-5, 1e-50, 1e-300])
def test_critical_statistic_is_scipys(level):
    assert critical_z(level) == pytest.approx(norm.isf(level / 2))
