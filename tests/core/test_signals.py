"""The default detector on signals that every operator has.

Set SEGSTREAM_TEST_SEEDS to run more of each.
"""

import os

import numpy as np
import pytest

from segstream.core import segment
from tests.core import signals

SEEDS = int(os.environ.get("SEGSTREAM_TEST_SEEDS", "10"))
KINDS = {"level step": "level", "short step": "level", "tripled amplitude": "scale"}


def indices(samples, **settings):
    return [change.index for change in segment(samples, **settings)]


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("name", signals.STEADY)
def test_a_steady_signal_has_no_change_point(name, seed):
    count = 200_000 if seed % 10 == 0 else 20_000
    assert indices(signals.STEADY[name](np.random.default_rng(seed), count)) == []


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("name", signals.CHANGING)
def test_each_change_gives_one_event_in_its_place(name, seed):
    samples, truth = signals.CHANGING[name](np.random.default_rng(seed))
    changes = segment(samples)
    margin = 20 if name == "short step" else 200
    assert [change.index for change in changes] == pytest.approx(truth, abs=margin)
    if name != "stuck":
        assert {change.kind for change in changes} == {KINDS.get(name, "shape")}


@pytest.mark.parametrize(
    ("shape", "period", "noise"),
    [("sine", 70.511, 0), ("double", 25.254, 0), ("double", 32.97, 0.05), ("square", 59.017, 0)],
)
def test_a_beat_with_the_sampling_clock_is_no_change(shape, period, noise):
    assert indices(signals.wave(np.random.default_rng(0), 15_000, shape, period, noise)) == []


@pytest.mark.parametrize("shape", signals.SHAPES)
def test_the_halves_of_a_slow_wave_are_no_segments(shape):
    samples = signals.wave(np.random.default_rng(0), 25_000, shape, 900, 0.05)
    assert indices(samples, width=20) == []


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
