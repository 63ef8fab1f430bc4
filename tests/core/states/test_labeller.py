"""Naming states, through the segmenter."""

import numpy as np
import pytest

from segstream.core import DetectorSettings, Segmenter, SettingsError, find_states, segment
from tests.core.signals import SEEDS

from .regimes import FAMILIES, hiss, named_rightly, wander, wave


def made(*parts, length=1500, seed=0):
    rng = np.random.default_rng(seed)
    return np.concatenate([make(rng, length) for make in parts])


def levels(*values, length=400):
    return made(*map(hiss, values), length=length)


def states(samples, **settings):
    return [one.state for one in find_states(samples, **settings)]


def guessed(samples, **settings):
    segmenter = Segmenter(**settings)
    segmenter.on_state = (guesses := []).append
    return segmenter, segmenter.extend(samples), guesses


def assert_five_states(family, count, seed, least):
    samples, labels = wander(FAMILIES[family], count, seed)
    segments = find_states(samples)
    assert {one.state for one in segments} == set(range(5))
    assert named_rightly(segments, labels) >= least


@pytest.mark.parametrize("family", FAMILIES)
def test_five_regimes_get_five_states(family):
    # Of the cycles' 37 segments, two are named wrongly.
    assert_five_states(family, 60_000, seed=1, least=35 / 37 if family == "cycles" else 1)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(max(SEEDS // 10, 1)))
def test_a_million_samples_among_five_regimes_end_with_five_states(family, seed):
    assert_five_states(family, 1_000_000, seed, least=0.95)


def test_a_state_is_known_long_after_it_has_left_the_window():
    first, second = wave("sine", 25), wave("saw", 41)
    samples = made(first, second, hiss(9), first, second)
    long = np.insert(samples, 3000, made(hiss(9), length=50_000))
    assert states(long, window=1000) == [0, 1, 2, 0, 1]


def test_events_say_whether_the_new_state_was_seen_before():
    changes = segment(levels(0, 30, 0, 60, 30))
    assert [(c.state_before, c.state_after, c.seen_before) for c in changes] == [
        (0, 1, False),
        (1, 0, True),
        (0, 2, False),
        (2, 1, True),
    ]


def test_a_guess_that_is_too_early_for_the_event_follows_before_the_next_one():
    segmenter, (change,), guesses = guessed(levels(0, 3, length=2000))
    assert (change.state_before, change.state_after, change.seen_before) == (0, None, None)
    assert [guess[:3] for guess in guesses] == [(0, False, 0), (1, False, change.index)]
    assert change.detected_index < guesses[1].detected_index < change.index + 600
    assert segmenter.state == 1


def test_no_state_is_known_before_the_first_samples():
    segmenter = Segmenter()
    segmenter.extend([np.nan] * 500)
    assert segmenter.state is None


@pytest.mark.parametrize("form", ["sine", "square", "chord"])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_whole_period_is_one_state_at_any_phase(form, noise):
    hum = wave(form, 21, noise=noise)
    parts = [made(hum, hiss(9), length=1000 + 300 * seed, seed=seed) for seed in (3, 0, 5, 1, 7)]
    assert states(np.concatenate(parts)) == [0, 1] * 5


def test_slow_waves_differ_beyond_the_narrow_rows():
    parts = [wave("sine", 100), hiss(9), wave("chord", 200), hiss(9)] * 2
    assert states(made(*parts, length=3000)) == [0, 1, 2, 1] * 2


def test_a_fragment_of_a_cycle_is_no_new_state():
    before = np.concatenate([made(wave("sine", 150), length=3000), levels(20)])
    for level, state in ((1, 0), (3, 2)):
        samples = np.concatenate([before, made(hiss(level, 0.1), length=70), levels(20)])
        assert states(samples) == [0, 1, state, 1]


def test_the_first_phases_of_a_cycle_have_its_state_but_a_staircase_has_many():
    cycle = states(made(hiss(9), wave("square", 70), length=2000))
    assert len(cycle) > 3
    assert cycle == [0] + [1] * (len(cycle) - 1)
    assert states(levels(0, 20, 40, 60, length=60)) == [0, 1, 2, 3]


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_units_do_not_matter(factor):
    samples, _ = wander(FAMILIES["mixed"], 40_000, 1)
    assert states((samples + 100) * factor) == states(samples)


def test_constant_values_and_ramps_have_states():
    assert states(np.repeat([0.0, 5, 0, 5, 2], [300, 500, 700, 200, 400])) == [0, 1, 0, 1, 2]
    path = np.interp(np.arange(9000), np.arange(7) * 1500, [0, 0, 60, 60, 0, 0, 60])
    assert states(path + made(hiss(), length=9000)) == [0, 1, 2, 3, 0, 1]


def test_a_kind_that_is_not_reported_parts_no_states():
    samples = made(wave("sine", 25), wave("saw", 41), wave("sine", 25, level=1))
    assert (states(samples), states(samples, level=False)) == ([0, 1, 2], [0, 1, 0])


def test_states_outlast_a_long_gap_and_the_segments_cover_it():
    gap = np.full(1500, np.nan)
    samples = np.concatenate([gap, levels(0, 30), gap, levels(30), gap, levels(0), gap])
    assert find_states(samples, window=1000) == [(0, 1900, 0), (1900, 5700, 1), (5700, 7600, 0)]


@pytest.mark.parametrize("samples", [[], [1.0], [np.nan] * 3])
def test_the_shortest_recordings_are_covered(samples):
    assert find_states(samples) == [(0, len(samples), 0)] * bool(samples)


def test_a_forgotten_state_returns_with_a_new_number():
    samples = levels(0, 20, 40, 60, 0, 60)
    assert states(samples) == [0, 1, 2, 3, 0, 3]
    assert states(samples, max_states=3) == [0, 1, 2, 3, 4, 3]


def test_passing_states_do_not_push_out_one_that_has_returned():
    samples = levels(0, 20, 0, *range(40, 400, 20), 0)
    assert states(samples, max_states=4)[-2:] == [19, 0]


def test_memory_stays_within_100_kb_a_channel():
    samples = levels(*range(0, 900, 30), length=2500)
    on, off = (guessed(samples, max_states=most)[0] for most in (20, 0))
    assert on.state == 29
    assert 80_000 < len(on.to_bytes()) - len(off.to_bytes()) < on.nbytes - off.nbytes < 100_000


def test_states_can_be_turned_off_and_change_no_change_point():
    samples, _ = wander(FAMILIES["mixed"], 20_000, 0)
    segmenter, changes, guesses = guessed(samples, max_states=0)
    assert {(c.state_before, c.state_after, c.seen_before) for c in changes} == {(None,) * 3}
    assert (segmenter.state, guesses) == (None, [])
    found = [(c.index, c.detected_index) for c in guessed(samples)[1]]
    assert [(c.index, c.detected_index) for c in changes] == found
    with pytest.raises(SettingsError, match="max_states is 0"):
        find_states(samples, max_states=0)


def test_a_number_is_not_given_out_again_after_states_were_off():
    segmenter, _, _ = guessed(levels(0, 30))
    for most, state in ((0, None), (20, 2)):
        segmenter.reconfigure(DetectorSettings.of(max_states=most))
        segmenter = Segmenter.from_bytes(segmenter.to_bytes())
        segmenter.extend(levels(30))
        assert segmenter.state == state
