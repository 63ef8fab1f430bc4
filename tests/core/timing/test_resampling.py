import numpy as np
import pytest

from segstream.core import DetectorSettings, Segmenter, segment
from segstream.core.samples import Block
from segstream.core.timing.resampling import Resampler
from tests.core.timing.making import at, indices, micros

NAN = np.nan


def resampled(values, seconds, **options):
    """Each value that goes on, with its index."""
    resampler = Resampler(DetectorSettings(**options), 1)
    block = Block(np.array(values, float)[:, None], np.arange(len(values)), micros(seconds))
    blocks = [*(rows for rows, _ in resampler.take(block)), resampler.close()]
    return [pair for one in blocks for pair in zip(one.samples[:, 0], one.indices, strict=True)]


def test_an_interval_has_the_mean_of_its_real_samples_and_an_empty_one_is_skipped():
    found = resampled([1, NAN, 3, 7, 9], [5, 6, 9, 10, 55], interval="10s")
    assert found == [(2, 0), (7, 3), (9, 4)]


def test_held_values_count_for_as_long_as_they_stood():
    found = resampled([10, 0, NAN, 4], [0, 1, 25, 40], interval="10s", hold=True)
    assert [value for value, _ in found] == pytest.approx([1, 0, 0, 0, 4], abs=1e-5)
    assert [index for _, index in found] == [0, 1, 2, 2, 3]
    assert resampled([1, 2, 3], [0, 900, 910], hold=True) == [(1, 0)] * 3 + [(2, 1), (3, 2)]


def test_a_rate_is_held_for_the_time_before_its_reading():
    found = resampled([NAN, 2, 3], [0, 600, 900], hold=True, measure="counter")
    assert found == [(2, 0), (2, 0), (3, 1), (3, 2)]


@pytest.mark.parametrize("options", [{"hold": True}, {"hold": True, "interval": "1min"}])
def test_a_wrong_clock_joins_nothing_and_a_long_stand_is_cut_short(options):
    assert resampled([1, 2, 3, 4], [30, 2e9, 40, 20], **options) == [(1, 0), (2, 1), (3, 2), (4, 3)]
    assert 256 < len(resampled([1, 2], [0, 2e7], **options)) < 260


@pytest.mark.parametrize("seed", range(3))
def test_each_start_and_stop_of_a_pump_that_is_silent_at_rest_is_found(seed):
    rng = np.random.default_rng(seed)
    flow, gaps = rng.normal(40, 0.5, 500), np.full(500, 10)
    stops = [90, 200, 330, 420]
    flow[stops], gaps[stops] = 0, rng.integers(7200, 50_000, 4)
    times = at(gaps.cumsum() - gaps)
    assert indices(segment(flow, times=times, hold=True)) == sorted([*stops, *np.add(stops, 1)])
    assert segment(flow, times=times) == []


def test_averages_keep_the_samples_indices_and_no_record_of_each():
    rng = np.random.default_rng(0)
    samples = rng.normal(size=60_000) + (np.arange(60_000) >= 36_000)
    times = at(np.arange(60_000) + rng.uniform(0, 0.5, 60_000))
    segmenter = Segmenter(interval="2min")
    (change,) = segmenter.extend(samples, times)
    assert (change.index, change.time, change.detected_index % 120) == (36_000, times[36_000], 0)
    assert change.spread_before[0] == pytest.approx(120**-0.5, rel=0.2)
    assert len(segmenter.to_bytes()) < 20_000


@pytest.mark.parametrize(("step", "window"), [(60, 10_000), (15, 10_000), (2, 1000)])
def test_min_duration_in_time_means_the_same_at_any_rate(step, window):
    minutes = np.arange(0, 1500 * 60, step) / 60
    raised = ((minutes >= 500) & (minutes < 510)) | ((minutes >= 900) & (minutes < 960))
    samples = np.random.default_rng(0).normal(size=len(minutes)) + 12 * raised
    changes = segment(samples, times=at(minutes * 60), min_duration="30min", window=window)
    assert minutes[indices(changes)] == pytest.approx([900, 960], abs=0.5)


@pytest.mark.parametrize(("duration", "count"), [("30min", 1), ("5h", 0)])
def test_min_duration_in_time_also_holds_for_relation_alone(duration, count):
    first, noise = np.random.default_rng(0).normal(size=(2, 4000))
    second = np.repeat([1, -1, 1], [3000, 100, 900]) * first + 0.1 * noise
    alone = {"level": False, "scale": False, "relation": True, "seasonal": False}
    times = at(np.arange(4000) * 60)
    assert len(segment(np.c_[first, second], times=times, min_duration=duration, **alone)) == count


@pytest.mark.parametrize("options", [{"hold": True}, {"interval": "1h"}, {"min_duration": "1h"}])
def test_without_times_each_sample_counts_once_and_there_is_a_warning(options):
    samples = np.random.default_rng(0).normal(np.repeat([0, 9], 300))
    with pytest.warns(UserWarning, match="need the samples' times"):
        assert indices(segment(samples, **options)) == [300]


SAMPLING = [
    {"measure": "counter"},
    {"measure": "angle"},
    {"hold": True},
    {"interval": "4s"},
    {"min_duration": "1min"},
    {"min_duration": "6min"},
]


@pytest.mark.parametrize("options", SAMPLING, ids=str)
@pytest.mark.parametrize("turned_on", [True, False])
def test_a_change_of_these_settings_is_no_change_point_and_hides_none(options, turned_on):
    samples = np.random.default_rng(0).normal(np.repeat([20, 50], [5000, 2000]))
    times, register = at(np.arange(7000)), samples.cumsum()
    old, new = ({}, options) if turned_on else (options, {})
    before, after = (register if one.get("measure") == "counter" else samples for one in (old, new))
    segmenter = Segmenter(window=1000, **old)
    assert segmenter.extend(before[:2001], times[:2001]) == []
    assert segmenter.reconfigure(DetectorSettings(window=1000, **new)) == ()
    segmenter = Segmenter.from_bytes(segmenter.to_bytes())
    assert indices(segmenter.extend(after[2001:], times[2001:])) == pytest.approx([5000], abs=3)
