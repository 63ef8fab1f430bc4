"""The default detector on signals that every operator has.

Set SEGSTREAM_TEST_SEEDS to run more of each. The first ten seeds all pass. With more, a few of
the changing signals have a change that is missed, misplaced or joined by another event.
"""

import itertools

import numpy as np
import pytest

from segstream.core import DetectorSettings, segment
from tests.core import signals
from tests.core.signals import SEEDS

KINDS = {
    "level step": {"level"},
    "short step": {"level"},
    "tripled amplitude": {"scale"},
    "stuck": {"level", "scale"},  # It depends on the value at which the sensor sticks.
}
# A new square or saw wave gives up to so many `level` events, as docs/algorithm.md says.
MOST_EDGES = 7
# Of the first ten seeds, only these have a change that shows in such edges alone.
IN_EDGES_ALONE = {("frequency", 5), ("frequency", 9), ("tripled amplitude", 9), ("stuck", 9)}


def indices(samples, **settings):
    return [change.index for change in segment(samples, **settings)]


def after_three_rounds(samples, period, **settings):
    return [index for index in indices(samples, **settings) if index > 3 * period]


def is_in_place(change, index):
    margins = {"level": 1, "scale": 20, "shape": 1.5 * change.width}
    return abs(change.index - index) <= margins[change.kind]


@pytest.mark.parametrize("name", signals.STEADY)
def test_a_steady_signal_gives_no_event(name):
    samples, period = signals.STEADY[name](np.random.default_rng(1), 16_000)
    assert 3 * period < 12_000
    assert after_three_rounds(samples, period) == []


@pytest.mark.slow
def test_steady_signals_give_at_most_one_false_alarm_in_a_million_samples():
    false_alarms, total = [], 0
    for (name, make), seed in itertools.product(signals.STEADY.items(), range(SEEDS)):
        count = 200_000 if seed % 10 == 0 else 40_000
        samples, period = make(np.random.default_rng(seed), count)
        false_alarms += [(name, seed, index) for index in after_three_rounds(samples, period)]
        total += count - 3 * period
    assert len(false_alarms) <= total / 1e6, false_alarms
    # A coarse sensor looks like a switch while it has only two values, as in this one signal.
    first = [(name, seed, index < 600) for name, seed, index in false_alarms if seed < 10]
    assert first == [("quantised wandering", 0, True)] * 5


@pytest.fixture
def edged_periods(monkeypatch):
    """The periods of the square and saw waves that the test has made."""
    periods, wave = [0], signals.wave

    def noted(rng, n, shape=None, period=None, noise=None):
        shape = shape or rng.choice(list(signals.SHAPES))
        periods.append(period if shape in signals.EDGED else 0)
        return wave(rng, n, shape, period, noise)

    monkeypatch.setattr(signals, "wave", noted)
    return periods


@pytest.mark.parametrize("seed", signals.seeds(quick=3))
@pytest.mark.parametrize("name", signals.CHANGING)
def test_each_change_gives_one_event_in_its_place(name, seed, edged_periods):
    samples, truth = signals.CHANGING[name](np.random.default_rng(seed))
    period = max(
        edged_periods
    )  # The edges of a cycle's first three rounds are steps, if they last.
    rounds = 3 * period + 3 if period > DetectorSettings().min_duration else 0
    changes = segment(samples)
    edges = [c for c in changes if c.kind == "level" and c.index <= rounds]
    assert len(edges) <= MOST_EDGES
    rest = changes[len(edges) :]
    for index in truth:
        near = [c for c in rest if is_in_place(c, index) or abs(c.index - index) <= rounds]
        assert near, (index, changes)
        first, *edges = near
        rest = rest[1 + len(edges) :]
        assert [edge.kind for edge in edges] == ["level"] * min(len(edges), MOST_EDGES - 1)
        assert rounds or not edges
        if not (is_in_place(first, index) and first.kind in KINDS.get(name, {"shape"})):
            assert first.kind == "level"
            assert (name, seed) in IN_EDGES_ALONE or (rounds and seed >= 10)
    assert rest == []


@pytest.mark.parametrize(
    ("shape", "period", "noise"),
    [("sine", 70.511, 0), ("double", 25.254, 0), ("double", 32.97, 0.05), ("square", 59.017, 0)],
)
def test_a_beat_with_the_sampling_clock_is_no_change(shape, period, noise):
    samples = signals.wave(np.random.default_rng(0), 15_000, shape, period, noise)
    assert after_three_rounds(samples, period) == []


@pytest.mark.parametrize("shape", signals.SHAPES)
def test_the_halves_of_a_slow_wave_are_no_segments(shape):
    samples = signals.wave(np.random.default_rng(0), 25_000, shape, 900, 0.05)
    assert after_three_rounds(samples, 900, width=20) == []


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("name", "kind"), [("shape", "shape"), ("level step", "level"), ("tripled amplitude", "scale")]
)
def test_a_kind_that_is_off_gives_no_event_and_alone_it_gives_one(name, kind, seed):
    samples, truth = signals.CHANGING[name](np.random.default_rng(seed))
    assert indices(samples, **{kind: False}) == []
    only = {other: other == kind for other in ("shape", "level", "scale")}
    (change,) = segment(samples, **only)
    assert change.kind == kind
    assert is_in_place(change, *truth)


def test_an_event_describes_both_sides():
    samples = np.random.default_rng(0).normal(size=30_000)
    samples[14_000:] = 3 * samples[14_000:] + 20
    samples[22_000:] -= 40
    first, second = segment(samples)
    assert (first.segment_start, second.segment_start) == (0, first.index)
    assert (first.index, second.index) == (14_000, 22_000)
    assert first.index < first.detected_index <= first.index + 64
    # The first side reaches back as far as the window does.
    before, after = np.split(samples[: first.detected_index + 1], [first.index])
    before = before[len(after) - 10_000 :]
    sides = [*first.mean_before, *first.spread_before, *first.mean_after, *first.spread_after]
    assert sides == pytest.approx([before.mean(), before.std(), after.mean(), after.std()])


def test_shape_level_and_scale_changing_together_give_one_event():
    rng = np.random.default_rng(0)
    before, after = signals.wave(rng, 12_000, "sine", 40), signals.wave(rng, 6000, "saw", 23)
    assert indices(np.concatenate([before, 4 * after + 15])) == [12_000]


def test_a_higher_sensitivity_finds_fainter_changes():
    rng = np.random.default_rng(0)
    faint = np.concatenate(
        [signals.wave(rng, 2500, "sine", period, 0.5) for period in np.cumprod([20, *[1.15] * 7])]
    )
    truth = range(2500, 20_000, 2500)
    for sensitivity, n_found in ((0.2, 0), (1, 1), (5, 7)):
        found = indices(faint, sensitivity=sensitivity)
        assert found == pytest.approx(truth[:n_found], abs=250)
