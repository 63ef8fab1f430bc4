import numpy as np
import pytest

from segstream.core import MAX_CHANNELS, DetectorSettings, SampleError, segment
from segstream.job.evaluation.labelled import Series
from segstream.job.evaluation.scoring import Summary, detector_for, score, score_all, summarise


def labelled(*change_points, name="a"):
    return Series(name, np.zeros((1000, 1)), change_points)


def test_delay_runs_from_the_true_change_to_the_report():
    result = score(labelled(200, 600), [(205, 290), (400, 450)])
    assert (result.delays, result.misses, result.false_alarms, result.f1) == ({200: 90}, 1, 1, 0.5)


def test_the_margin_is_one_percent_of_the_length_unless_given():
    assert score(labelled(200), [(210, 300)]).f1 == 1
    assert score(labelled(200), [(211, 300)]).f1 == 0
    assert score(labelled(200), [(211, 300)], margin=11).f1 == 1


def test_a_report_from_before_the_change_has_no_delay():
    assert score(labelled(200), [(192, 195)]).delays == {}


def test_a_summary_averages_series_but_pools_delays():
    reports = {"a": [(200, 210), (600, 620)], "b": [(500, 900)], "c": []}
    series = [labelled(200, 600), labelled(500, name="b"), labelled(500, name="c")]
    scores = list(score_all(series, lambda one: reports[one.name], workers=2))
    assert [one.name for one in scores] == ["a", "b", "c"]
    assert summarise(scores) == Summary(3, pytest.approx(2.5 / 3), pytest.approx(2 / 3), 0, 1, 20)
    assert summarise(scores[2:]).median_delay is None


def test_a_long_series_goes_in_blocks_and_gets_the_change_points_of_the_library():
    samples = np.random.default_rng(0).normal(size=(40_000, 1))
    samples[35_000:] += 6
    settings, blocks = DetectorSettings.of(window=500), []
    reports = detector_for(settings, blocks.append)(Series("a", samples, ()))
    assert reports == [(p.index, p.detected_index) for p in segment(samples, settings)] != []
    assert (len(blocks), sum(blocks)) == (2, 40_000)


def test_a_series_that_the_detector_refuses_is_named():
    with pytest.raises(SampleError, match=r"^wide: "):
        detector_for(DetectorSettings.of())(Series("wide", np.zeros((5, MAX_CHANNELS + 1)), ()))
