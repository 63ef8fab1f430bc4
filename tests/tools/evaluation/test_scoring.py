import numpy as np
import pytest

from segstream.core import MAX_CHANNELS, DetectorSettings, SampleError, Segmenter, segment
from segstream.tools.evaluation.labelled import Series
from segstream.tools.evaluation.scoring import (
    Reported,
    Summary,
    detector_for,
    score,
    score_all,
    summarise,
)


def labelled(*change_points, name="a"):
    return Series(name, np.zeros((1000, 1)), change_points)


def test_delay_runs_from_the_true_change_to_the_report():
    result = score(labelled(200, 600), Reported([(205, 290), (400, 450)]))
    assert (result.delays, result.misses, result.false_alarms, result.f1) == ({200: 90}, 1, 1, 0.5)


def test_the_margin_is_one_percent_of_the_length_unless_given():
    assert score(labelled(200), Reported([(210, 300)])).f1 == 1
    assert score(labelled(200), Reported([(211, 300)])).f1 == 0
    assert score(labelled(200), Reported([(211, 300)]), margin=11).f1 == 1


def test_a_report_from_before_the_change_has_no_delay():
    assert score(labelled(200), Reported([(192, 195)])).delays == {}


def test_a_summary_averages_series_but_pools_delays():
    reports = {"a": [(200, 210), (600, 620)], "b": [(500, 900)], "c": []}
    series = [labelled(200, 600), labelled(500, name="b"), labelled(500, name="c")]
    scores = list(score_all(series, lambda one: Reported(reports[one.name]), workers=2))
    assert [one.name for one in scores] == ["a", "b", "c"]
    covering, f1 = pytest.approx(2.5 / 3), pytest.approx(2 / 3)
    assert summarise(scores) == Summary(3, covering, f1, 0, 1, 20, covering, 20)
    assert summarise(scores[2:]).median_delay is None


def test_live_figures_leave_out_what_the_finish_adds():
    result = score(labelled(200, 600), Reported([(200, 210)], at_finish=[(600, 999)]))
    assert (result.found_indices, result.covering, result.f1) == ((200, 600), 1, 1)
    assert (result.live_indices, result.live_covering) == ((200,), pytest.approx(0.6))
    assert (result.delays, result.live_delays) == ({200: 10, 600: 399}, {200: 10})
    total = summarise([result])
    assert (total.median_delay, total.live_median_delay) == (204.5, 10)
    assert total.live_covering == result.live_covering


def test_a_report_at_the_finish_takes_no_label_from_a_live_one():
    result = score(labelled(200), Reported([(205, 230)], at_finish=[(195, 999)]))
    assert result.live_delays == {200: 30}


def test_a_report_on_the_last_sample_is_live_only_if_extend_returned_it():
    samples = np.sin(np.arange(3000) * np.repeat([0.2, 0.5], 1500))[:, None]
    settings = DetectorSettings.of(preset="paper", window=2000, warmup=1000)
    point = Segmenter(settings).extend(samples)[0]
    cut = Series("a", samples[: point.detected_index + 1], ())
    assert detector_for(settings)(cut).live == [(point.index, point.detected_index)]

    waiting = detector_for(DetectorSettings.of(preset="paper"))(Series("a", samples, ()))
    assert (waiting.live, {now for _, now in waiting.at_finish}) == ([], {2999})


def test_a_long_series_goes_in_blocks_and_gets_the_change_points_of_the_library():
    samples = np.random.default_rng(0).normal(size=(40_000, 1))
    samples[35_000:] += 6
    settings, blocks = DetectorSettings.of(window=500), []
    reported = detector_for(settings, blocks.append)(Series("a", samples, ()))
    reports = [*reported.live, *reported.at_finish]
    assert reports == [(p.index, p.detected_index) for p in segment(samples, settings)] != []
    assert (len(blocks), sum(blocks)) == (2, 40_000)


def test_a_series_that_the_detector_refuses_is_named():
    with pytest.raises(SampleError, match=r"^wide: "):
        detector_for(DetectorSettings.of())(Series("wide", np.zeros((5, MAX_CHANNELS + 1)), ()))


def test_the_detector_gets_the_series_times():
    """The register rises evenly from sample to sample, and so only its times show the change."""
    random = np.random.default_rng(0)
    samples = random.normal(100, 3, (1000, 1)).cumsum(axis=0)
    times = np.repeat([10, 30], 500).cumsum().astype("datetime64[s]")
    detect = detector_for(DetectorSettings.of(measure="counter"))
    assert [index for index, _ in detect(Series("a", samples, (), times=times)).live] == [500]
