import numpy as np
import pytest

from segstream.core import Segmenter, segment
from segstream.core.timing.measures import Measure, fold_means
from segstream.core.timing.times import UNKNOWN
from tests.core.timing.making import at, indices, micros, wander

NAN = np.nan


@pytest.mark.parametrize(
    ("values", "seconds", "rates"),
    [
        pytest.param([0, 10, 50], [0, 5, 15], [NAN, 2, 4], id="uneven"),
        pytest.param([0, 10, NAN, 50], None, [NAN, 10, NAN, 20], id="no times"),
        pytest.param([90, 100, 3, 13], [0, 5, 10, 15], [NAN, 2, NAN, 2], id="reset"),
        pytest.param([0, NAN, np.inf, 30], [0, 5, 10, 15], [NAN, NAN, NAN, 2], id="missing"),
        pytest.param([0, 1, 2, 3, 4], [0, 0, 1, 1, 2], [NAN, NAN, 2, NAN, 2], id="shared times"),
        pytest.param([900, 0, 920, 930], [0, 5, 10, 15], [NAN, NAN, NAN, 2], id="dip"),
        pytest.param([900, 0, 0, 930, 940], range(5), [NAN, NAN, 0, NAN, 10], id="long dip"),
        pytest.param([0, 10, 20, 30], [50, 55, 0, 5], [NAN, 2, NAN, 2], id="clock set back"),
        pytest.param([0, 10, 20, 30], [0, 2e9, 10, 15], [NAN, NAN, NAN, 2], id="far future"),
    ],
)
def test_a_counter_gives_its_rate(values, seconds, rates):
    times = np.full(len(values), UNKNOWN) if seconds is None else micros(seconds)
    found = Measure("counter", 1).take(np.array(values, float)[:, None], times, UNKNOWN)
    np.testing.assert_array_equal(found[:, 0], rates)


def test_a_counters_rate_keeps_its_unit_when_the_times_stop():
    times = np.array([*micros([0, 5]), UNKNOWN])
    found = Measure("counter", 1).take(np.array([[0.0], [10], [20]]), times, UNKNOWN)
    assert found[1:, 0].tolist() == [2, 2]


@pytest.mark.parametrize("seed", range(3))
def test_a_register_that_wraps_changes_only_when_its_rate_does(seed):
    rng = np.random.default_rng(seed)
    gaps = rng.choice([20, 30, 40], 6000)
    register = rng.poisson(gaps * np.repeat([3, 5], [4000, 2000])).cumsum() % 2**16
    register[rng.integers(6000, size=5)] = 0
    (change,) = segment(register, times=at(gaps.cumsum()), measure="counter")
    assert change.index == pytest.approx(4000, abs=3)
    assert (*change.mean_before, *change.mean_after) == pytest.approx((3, 5), rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_a_heading_that_sways_across_north_does_not_change(seed):
    heading = (355 + 20 * wander(np.random.default_rng(seed), 8000, 0.95)) % 360
    assert segment(heading, measure="angle") == []


def test_a_turn_is_described_in_degrees_of_the_streams_own_channel():
    headings = np.random.default_rng(0).normal([180, 0], 5, (1200, 2))
    headings[600:, 1] -= 40
    segmenter = Segmenter(measure="angle")
    (change,) = changes = segmenter.extend(headings % 360)
    assert (indices(changes), change.channels, segmenter.n_channels) == ([600], (1,), 2)
    assert change.mean_after == pytest.approx((180, 320), abs=3)
    assert change.spread_before == pytest.approx((5, 5), rel=0.1)


def test_means_are_folded_along_their_last_axis():
    assert fold_means("angle", [[1, -1e-18, 0, 1]] * 2).tolist() == [[0, 90]] * 2
    assert fold_means("counter", [1, 2]).tolist() == [1, 2]
