import numpy as np
import pytest

from segstream.core import Segmenter, segment
from tests.core import signals
from tests.core.relations.streams import CHANGE, flipped, found, probes, related, steady_mixture

ALONE = {"level": False, "scale": False, "relation": True}
# The stream, what becomes of one channel, how far off it may be placed, and the longest delay.
FAULTS = {
    "flips": (related, lambda rng, x: -x, 8, 64),
    "vanishes": (related, lambda rng, x: rng.permutation(x), 16, 64),
    "weakens": (related, lambda rng, x: 0.6 * x + 0.8 * rng.permutation(x), 20, 128),
    "offset": (probes, lambda rng, x: x + 1, 8, 64),
    "gain": (probes, lambda rng, x: x[0] + 1.2 * (x - x[0]), 64, 128),
    "drift": (probes, lambda rng, x: x + np.arange(len(x)) / 400, 150, 400),
}


def assert_one_relation(changes, channels, at=CHANGE):
    assert [(change.kind, change.channels) for change in changes] == [("relation", channels)]
    assert changes[0].index == pytest.approx(at, abs=10)


@pytest.mark.parametrize("seed", signals.seeds(2))
@pytest.mark.parametrize("channels", [2, 4, 20])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_channel_that_parts_from_the_others_is_reported_once_and_named(fault, channels, seed):
    rng, (make, alter, within, delay) = np.random.default_rng(seed), FAULTS[fault]
    samples = make(rng, channels)
    samples[CHANGE:, 1] = alter(rng, samples[CHANGE:, 1])
    (change,) = found(samples, **ALONE)
    assert (change.kind, change.channels) == ("relation", (1,) if channels > 2 else (0, 1))
    assert change.index == pytest.approx(CHANGE, abs=within)
    assert change.detected_index < CHANGE + delay


def test_it_is_on_by_default_and_can_be_turned_off():
    samples = flipped(np.random.default_rng(0), 3)
    assert_one_relation(segment(samples), (1,))
    assert segment(samples, relation=False) == []


@pytest.mark.parametrize(("channels", "before"), [(2, 150), (50, 200), (200, 400)])
def test_a_few_samples_for_each_channel_are_enough(channels, before):
    samples = flipped(np.random.default_rng(0), channels)[CHANGE - before : CHANGE + 100]
    assert_one_relation(found(samples), (1,) if channels > 2 else (0, 1), before)


@pytest.mark.parametrize("seed", signals.seeds(2))
@pytest.mark.parametrize(
    ("kind", "shift", "gain"), [("level", 1.2, 1), ("level", 6, 1), ("scale", 0, 4)]
)
def test_a_change_that_one_channel_shows_keeps_its_kind_even_if_that_is_off(
    kind, shift, gain, seed
):
    samples = related(np.random.default_rng(seed), 3, CHANGE + 3000)
    samples[CHANGE:, 2] = shift + gain * samples[CHANGE:, 2]
    assert [(change.kind, change.channels) for change in found(samples)] == [(kind, (2,))]
    assert found(samples, relation=True, **{kind: False}) == []


@pytest.mark.parametrize(("length", "min_duration"), [(12, 24), (80, 100)])
def test_a_parting_must_last(length, min_duration):
    for start in range(CHANGE, CHANGE + 32, 4):
        samples = probes(np.random.default_rng(0), 2)
        samples[start : start + length, 1] += 2
        assert found(samples, min_duration=min_duration, **ALONE) == []
        samples[start + length : start + 2 * min_duration + 32, 1] += 2
        assert found(samples, min_duration=min_duration, **ALONE)[0].index == start


def test_frequent_steps_in_one_channel_neither_alarm_nor_blind_the_others():
    rng = np.random.default_rng(0)
    samples, edges = flipped(rng, 4), np.r_[150, 400, 530, 800:2400:170, 2640, 2900]
    edges[4:-2] += rng.integers(50, size=len(edges) - 6)
    for number, edge in enumerate(edges):
        samples[edge:, 3] += (-1) ** number * rng.uniform(8, 20)
    changes = found(samples)
    assert_one_relation([change for change in changes if change.kind != "level"], (1,))
    assert [change.index for change in changes if change.kind == "level"] == edges.tolist()


@pytest.mark.parametrize("seed", signals.seeds(2))
def test_spikes_within_a_wandering_channels_range_hide_nothing(seed):
    rng = np.random.default_rng(seed)
    samples = probes(rng, 2)
    samples += (rng.random(samples.shape) < 0.02) * rng.normal(0, 8, samples.shape)
    samples[CHANGE:, 1] += 1.5
    assert_one_relation(found(samples, **ALONE), (0, 1))


def test_a_wave_that_falls_behind_the_others_is_reported():
    lags = np.outer(np.arange(CHANGE + 700) >= CHANGE, [0, 0, 0.9, 0])
    waves = np.sin(np.arange(len(lags))[:, None] / 8 - lags)
    assert_one_relation(found(np.random.default_rng(0).normal(waves, 0.1)), (2,))


def test_constant_copied_and_absent_channels_hide_nothing():
    samples = flipped(np.random.default_rng(0), 2)
    others = np.full((len(samples), 2), [7.0, np.nan])
    (change,) = found(np.column_stack([samples, samples, others]))
    assert (change.kind, change.index) == ("relation", pytest.approx(CHANGE, abs=5))
    assert {0, 1} <= set(change.channels) <= {0, 1, 2, 3}


def test_a_copy_that_parts_from_its_original_is_reported():
    samples = probes(np.random.default_rng(0), 1).repeat(2, axis=1)
    samples[CHANGE:, 1] += np.random.default_rng(1).normal(0, 0.01, len(samples) - CHANGE)
    assert_one_relation(found(samples, **ALONE), (1,))


GAPS = {
    "late": lambda rng, i: i < 1700,
    "pausing": lambda rng, i: i // 300 % 4 == 2,
    "leaving": lambda rng, i: i > CHANGE - 100,
    "slow": lambda rng, i: i % 10 > 0,
    "lossy": lambda rng, i: rng.random(len(i)) < 0.1,
}


@pytest.mark.parametrize("gaps", GAPS)
def test_a_missing_sample_causes_no_event_and_hides_none(gaps):
    rng = np.random.default_rng(0)
    samples = flipped(rng, 4)
    samples[GAPS[gaps](rng, np.arange(len(samples))), 0] = np.nan
    assert_one_relation(found(samples, **ALONE), (1,))


@pytest.mark.parametrize(("factor", "offset"), [(1e-100, 0), (1e140, 0), (1, 1e9)])
def test_units_and_glitches_change_nothing(factor, offset):
    samples = flipped(np.random.default_rng(0), 3) * [factor, 1, 1] + offset
    samples[[700, 2400], [0, 2]] = 1e149, -1e12
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        assert_one_relation(found(samples, **ALONE), (1,))


def test_the_baseline_does_not_dismiss_probes_that_part_within_their_daily_cycle():
    rng, steps = np.random.default_rng(0), np.arange(CHANGE + 100)
    day = 5 * np.sin(2 * np.pi * steps / 96) + rng.normal(size=len(steps))
    samples = day[:, None] + 0.05 * rng.normal(size=(len(steps), 2))
    samples[CHANGE:, 1] += 0.5
    times = np.datetime64("2025-01-06") + steps * np.timedelta64(15, "m")
    assert_one_relation(segment(samples, times=times), (0, 1))


def test_two_vanes_that_part_are_reported():
    rng = np.random.default_rng(0)
    vanes = 45 + 20 * related(rng, 2, noise=0.05)
    vanes[CHANGE:, 1] = 90 - vanes[CHANGE:, 1]
    assert_one_relation(found(vanes % 360, measure="angle", **ALONE), (0, 1))


@pytest.mark.parametrize("channels", [3, pytest.param(12, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", signals.STEADY)
def test_steady_mixtures_have_no_change_of_relation(name, channels):
    samples, period = steady_mixture(np.random.default_rng(channels), channels, name, 20_000)
    assert [change for change in found(samples, **ALONE) if change.index > 3 * period] == []


@pytest.mark.parametrize("seed", signals.seeds(2))
def test_young_random_walks_do_not_seem_tied(seed):
    rng = np.random.default_rng(seed)
    for _ in range(10):
        assert found(steady_mixture(rng, 16, "random walk", 1500)[0], **ALONE) == []


@pytest.mark.parametrize("seed", signals.seeds(2))
@pytest.mark.parametrize(
    "settings", [{}, {"window": 500}, {"window": 900, "warmup": 900, "relearn_width": True}]
)
def test_piecemeal_calls_and_restores_change_nothing(settings, seed):
    rng = np.random.default_rng(seed)
    samples = related(rng, 4, 7000)
    for start in (1300, 2900, 4700, 6200):
        samples[start + rng.integers(200) :, rng.integers(4)] *= -1
    samples[3700:, 3] += 5
    samples[rng.random(samples.shape) < 0.01] = samples[2000:2200, 0] = samples[4000:4050, 2] = (
        np.nan
    )
    segmenter, changes = Segmenter(**settings), []
    for piece in np.split(samples, np.sort(rng.integers(len(samples), size=80))):
        changes += segmenter.extend(piece)
        segmenter = Segmenter.from_bytes(segmenter.to_bytes())
    assert changes == Segmenter(threads=2, **settings).extend(samples)
    assert sum(change.kind == "relation" for change in changes) >= 2
