"""The default detector on signals that every operator has.

Set SEGSTREAM_TEST_SEEDS to run more of each.
"""

import itertools

import numpy as np
import pytest

from segstream.core import DetectorSettings, segment
from tests.core import signals
from tests.core.signals import SEEDS

KINDS = {"level step": "level", "short step": "level", "tripled amplitude": "scale"}


def indices(samples, **settings):
    return [change.index for change in segment(samples, **settings)]


def after_three_rounds(samples, period, **settings):
    return [index for index in indices(samples, **settings) if index > 3 * period]


def test_steady_signals_give_at_most_one_false_alarm_in_a_million_samples():
    false_alarms, total = [], 0
    for (name, make), seed in itertools.product(signals.STEADY.items(), range(SEEDS)):
        count = 200_000 if seed % 10 == 0 else 40_000
        samples, period = make(np.random.default_rng(seed), count)
        false_alarms += [(name, seed, index) for index in after_three_rounds(samples, period)]
        total += count - 3 * period
    assert len(false_alarms) <= total / 1e6, false_alarms
    assert {name for name, _, _ in false_alarms} <= set(signals.HARD) or SEEDS > 10, false_alarms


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


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("name", signals.CHANGING)
def test_each_change_gives_one_event_in_its_place(name, seed, edged_periods):
    samples, truth = signals.CHANGING[name](np.random.default_rng(seed))
    changes, rounds = segment(samples), 3 * max(edged_periods)
    if rounds > 3 * DetectorSettings().min_duration:  # A new cycle's first edges are steps.
        found = [c for c in changes if c.index > rounds]
        changes = [min(found, key=lambda c: abs(c.index - index)) for index in truth]
        for edge in set(found) - set(changes):
            assert edge.kind == "level"
            assert any(0 < edge.index - index <= rounds + 3 for index in truth)
    elif name != "stuck":
        assert {change.kind for change in changes} == {KINDS.get(name, "shape")}
    margin = 20 if name == "short step" else 200
    assert [change.index for change in changes] == pytest.approx(truth, abs=margin)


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
    assert indices(samples, **only) == pytest.approx(truth, abs=200)


def test_an_event_describes_both_sides():
    samples = np.random.default_rng(0).normal(size=30_000)
    samples[14_000:] = 3 * samples[14_000:] + 20
    samples[22_000:] -= 40
    first, second = segment(samples)
    assert (first.segment_start, second.segment_start) == (0, first.index)
    assert first.index < first.detected_index < first.index + 1000
    sides = [*first.mean_before, *first.spread_before, *first.mean_after, *first.spread_after]
    assert sides == pytest.approx([0, 1, 20, 3], abs=0.4)


def test_shape_level_and_scale_changing_together_give_one_event():
    rng = np.random.default_rng(0)
    before, after = signals.wave(rng, 12_000, "sine", 40), signals.wave(rng, 6000, "saw", 23)
    assert indices(np.concatenate([before, 4 * after + 15])) == pytest.approx([12_000], abs=50)


def test_sensitivity_trades_misses_for_false_alarms():
    rng = np.random.default_rng(0)
    faint = np.concatenate(
        [signals.wave(rng, 2500, "sine", period, 0.5) for period in np.cumprod([20, *[1.15] * 7])]
    )
    low, usual, high = (len(indices(faint, sensitivity=value)) for value in (0.2, 1, 5))
    assert low < usual < high
