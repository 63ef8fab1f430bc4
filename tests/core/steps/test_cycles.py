import numpy as np
import pytest

from benchmarks.data import DEFAULT_FOLDER
from segstream.core import Segmenter, segment
from segstream.tools.evaluation.labelled import load_folder


def shifts(period, count, noise=0.05):
    """A machine that runs for a part of each period, and its edges."""
    running = (np.arange(count) + period * 3 // 4) % period < 0.4 * period
    samples = running + noise * np.random.default_rng(period).normal(size=count)
    return samples, (np.flatnonzero(np.diff(running)) + 1).tolist()


def indices(samples, **settings):
    return [change.index for change in segment(samples, **settings)]


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize(
    "period", [120, 1440, 10_080, pytest.param(86_400, marks=pytest.mark.slow)]
)
def test_a_cycle_is_reported_until_it_has_repeated_three_times(period, noise):
    samples, edges = shifts(period, 7 * period, noise)
    assert indices(samples, shape=False) == pytest.approx(edges[:6], abs=1)


@pytest.mark.parametrize("period", [120, 1440, 10_080])
def test_every_edge_is_reported_on_request(period):
    samples, edges = shifts(period, 12 * period)
    assert indices(samples, cycle_edges=True) == pytest.approx(edges, abs=1)


@pytest.mark.parametrize("period", [400, 10_080])
def test_a_start_out_of_turn_is_a_change(period):
    samples, edges = shifts(period, 8 * period)
    early = 7 * period + period // 10
    samples[early : 7 * period + period // 4] += 1
    assert indices(samples, shape=False) == [*edges[:6], early, edges[-1]]


def test_a_cycle_that_turns_irregular_is_reported_again():
    rng = np.random.default_rng(0)
    regular, edges = shifts(160, 16_000)
    lengths = rng.integers(40, 300, 60)
    erratic = np.repeat(np.arange(60) % 2, lengths) + 0.05 * rng.normal(size=lengths.sum())
    found = indices(np.concatenate([regular, erratic]))
    later = set(found) & set(16_000 + lengths.cumsum())
    assert (found[:6], len(found), len(later)) == (edges[:6], 6 + 58, 58)


@pytest.mark.parametrize("seed", range(3))
def test_the_teeth_of_a_noisy_saw_wave_are_silent_from_the_fourth(seed):
    phases = np.arange(400, 16_000) % 476 / 476
    samples = 2.4 * phases + np.random.default_rng(seed).normal(0, 0.25, len(phases))
    assert [change.index for change in segment(samples)] == pytest.approx([76, 552, 1028], abs=1)


def test_an_even_staircase_is_no_cycle():
    samples = np.arange(3000) // 100 * 6 + np.random.default_rng(0).normal(size=3000)
    assert indices(samples) == pytest.approx(range(100, 3000, 100), abs=2)


@pytest.mark.parametrize("window", [110, 500])
def test_cycles_longer_than_the_window_are_remembered_across_restores(window):
    samples, edges = shifts(9 * window, 81 * window)
    segmenter, changes = Segmenter(window=window), []
    for part in np.split(samples, np.sort(np.random.default_rng(0).integers(81 * window, size=90))):
        changes += segmenter.extend(part)
        segmenter = Segmenter.from_bytes(segmenter.to_bytes())
    assert changes == segment(samples, window=window)
    assert [change.index for change in changes] == pytest.approx(edges[:6], abs=1)


@pytest.mark.skipif(not (DEFAULT_FOLDER / "nab").is_dir(), reason="the public data is absent")
def test_nabs_series_with_no_anomaly_are_silent_after_their_fourth_day():
    clean = [one for one in load_folder(DEFAULT_FOLDER / "nab") if "NoAnomaly" in one.name]
    assert len(clean) == 5
    assert [c for one in clean for c in segment(one.samples) if c.detected_index >= 4 * 288] == []
