import math

import numpy as np
import pytest

from benchmarks.steps import noise, round_trips
from segstream.tools.evaluation.labelled import Series
from segstream.tools.evaluation.scoring import Reported


class FirstJump:
    """Stands in for the peers: reports at once the first difference above the threshold."""

    def reports(self, method, samples, threshold):
        return [(int(i), int(i)) for i in np.flatnonzero(abs(np.diff(samples)) > threshold)[:1] + 1]


def stepped():
    samples = np.random.default_rng(0).normal(size=1000)
    samples[600:] += 100
    return samples


def test_the_noise_estimate_ignores_steps_and_spikes():
    samples = stepped()
    samples[::97] = 1e4
    assert round_trips.noise_spread(samples) == pytest.approx(1, abs=0.1)


def test_a_running_median_hides_a_spike_and_delays_a_report_without_moving_it():
    samples = stepped()
    samples[200:202] += 100
    assert round_trips.focus(FirstJump(), samples, 50).live == [(200, 200)]
    assert round_trips.focus(FirstJump(), samples, 50, span=5).live == [(600, 602)]


def test_a_peer_is_scored_at_its_best_and_missing_samples_do_not_shift_its_reports():
    samples = stepped()
    samples[100:150] = np.nan

    def peer(present, threshold):
        assert len(present) == 950
        return round_trips.focus(FirstJump(), present, threshold)

    series = [Series("a", samples[:, None], (600,))]
    row = round_trips.best_row("peer", series, peer, threshold=(1, 50, 500))
    assert row == ["peer", "threshold 50", "100.0", "100.0", "0", "0", "0"]


def test_the_correlated_noise_has_the_variance_that_focus_is_told():
    samples = noise.autoregressive(np.random.default_rng(0).normal(size=200_000))
    assert samples.var() == pytest.approx(1, abs=0.05)
    assert np.corrcoef(samples[1:], samples[:-1])[0, 1] == pytest.approx(0.9, abs=0.01)


def test_calibration_finds_the_threshold_of_one_alarm_in_a_million():
    class OneInAMillionAt15:
        def reports(self, method, samples, threshold):
            return [(i + 1, i + 1) for i in range(round(math.exp(15 - threshold)))]

    assert noise.calibrated_threshold(OneInAMillionAt15()) == pytest.approx(15, abs=0.02)


def test_a_step_counts_as_found_only_by_a_live_report(capsys):
    def reports(series):
        return [(index, index + 7) for index in series.change_points]

    noise.delay_table(
        {"a": lambda one: Reported(reports(one)), "b": lambda one: Reported(at_finish=reports(one))}
    )
    cells = capsys.readouterr().out.splitlines()[-1].split("|")[2:-1]
    assert [cell.strip() for cell in cells] == ["7", "100.0", "", "0.0"]
