"""A channel that starts late, pauses or returns has no opinion."""

import numpy as np
import pytest

from segstream.core import Segmenter, find_states, segment
from segstream.core.engine.gaps import Gaps
from segstream.core.engine.pauses import in_pauses, may_pause
from segstream.core.samples import Block
from segstream.core.stored import Stored
from tests.core import signals

COUNT, WINDOW = 6000, 3000
SHAPE_ONLY = {"level": False, "scale": False, "window": WINDOW}
STEADY = {
    "noise": lambda rng: rng.normal(20, 1, COUNT),
    "wave": lambda rng: 5 + signals.wave(rng, COUNT, "sine", rng.uniform(20, 120), 0.1),
    "slope": lambda rng: 0.05 * np.arange(COUNT) + rng.normal(size=COUNT),
    "wander": lambda rng: rng.normal(size=COUNT).cumsum(),
}
ABSENT = {
    "late": [(0, 1500)],
    "later than the window": [(0, 4000)],
    "briefly": [(2000, 2040)],
    "for a while": [(2000, 2800)],
    "for most of the window": [(1000, 3700)],
    "for longer than the window": [(1000, 4500)],
    "for good": [(3000, COUNT)],
    "often": [(start, start + 100) for start in range(2000, COUNT, 400)],
}


def pair(first, second, absent):
    """Two channels, of which the second is absent as `ABSENT` says."""
    samples = np.column_stack([first, second])
    for start, stop in ABSENT[absent]:
        samples[start:stop, 1] = np.nan
    return samples


def slowing_wave(rng, split):
    lengths = {30: split, 55: COUNT - split}
    return np.concatenate([signals.wave(rng, n, "sine", each, 0.1) for each, n in lengths.items()])


@pytest.mark.parametrize("absent", ABSENT)
@pytest.mark.parametrize("name", STEADY)
def test_absence_is_no_change(name, absent):
    for seed, other in enumerate(["wave", "noise"]):
        rng = np.random.default_rng(seed)
        assert segment(pair(STEADY[other](rng), STEADY[name](rng), absent), window=WINDOW) == []


@pytest.mark.parametrize("similarity", ["pearson", "euclidean", "cid"])
@pytest.mark.parametrize("absent", ["late", "for a while", "for good"])
def test_absence_is_no_change_by_any_similarity(absent, similarity):
    rng = np.random.default_rng(0)
    samples = pair(STEADY["noise"](rng), STEADY["wave"](rng), absent)
    assert segment(samples, similarity=similarity, window=WINDOW) == []


@pytest.mark.parametrize("split", [1950, 2050, 2400, 2750, 2850])
def test_another_channel_changes_in_a_pause_or_at_its_edge(split):
    rng = np.random.default_rng(split)
    samples = pair(slowing_wave(rng, split), STEADY["wave"](rng), "for a while")
    (change,) = segment(samples, **SHAPE_ONLY)
    assert change.index == pytest.approx(split, abs=30)
    assert change.channels == (0,)
    assert change.detected_index < split + 300


@pytest.mark.parametrize("absent", [name for name in ABSENT if name != "for good"])
def test_a_channel_that_has_returned_shows_its_change(absent):
    rng = np.random.default_rng(0)
    (change,) = segment(pair(STEADY["wave"](rng), slowing_wave(rng, 5050), absent), **SHAPE_ONLY)
    assert change.index == pytest.approx(5050, abs=40)
    assert change.channels == (1,)
    assert change.detected_index < 5450


def test_a_channel_that_returns_with_another_shape_has_changed():
    rng = np.random.default_rng(0)
    samples = pair(STEADY["wave"](rng), slowing_wave(rng, 2400), "for a while")
    (change,) = segment(samples, **SHAPE_ONLY)
    assert (change.index, change.channels) == (pytest.approx(2800, abs=30), (1,))


def test_the_width_is_not_learned_from_stand_ins():
    wave = 20 + signals.wave(np.random.default_rng(0), 4200, "sine", 40, 0.1)
    widths = []
    for second in (wave, np.where(np.arange(4200) < 1000, wave, np.nan)):
        segmenter = Segmenter(level=False, scale=False)
        segmenter.extend(np.column_stack([wave, second, second]))
        widths.append(segmenter.width)
    assert widths[1] == pytest.approx(widths[0], rel=0.25)


@pytest.mark.parametrize("start", [0, 2000])
def test_a_steady_slow_channel_is_silent(start):
    rng = np.random.default_rng(0)
    samples = np.column_stack([STEADY["wave"](rng), np.full(COUNT, np.nan)])
    samples[start::60, 1] = STEADY["noise"](rng)[start::60]
    assert segment(samples, window=WINDOW) == []


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("name", ["slope", "wander"])
@pytest.mark.parametrize("seed", range(3))
def test_a_step_across_a_pause_is_silent_if_the_channel_usually_moves_so_far(seed, name, timed):
    rng = np.random.default_rng(seed)
    samples = pair(STEADY["noise"](rng), STEADY[name](rng), "for a while")
    times = np.arange(COUNT).astype("datetime64[s]") if timed else None
    assert segment(samples, times=times) == []
    samples[2400:, 1] += 2000
    (change,) = segment(samples, times=times)
    assert (change.index, change.channels) == (pytest.approx(2800, abs=3), (1,))


@pytest.mark.parametrize("measure", ["gauge", "angle"])
def test_figures_are_those_of_the_real_samples(measure):
    rng = np.random.default_rng(0)
    samples = np.column_stack([10 + slowing_wave(rng, 2400), *rng.normal(20, 1, (3, COUNT))])
    samples[:1000, 1] = samples[2000:, 2] = samples[:, 3] = np.nan
    (change,) = segment(samples, measure=measure, level=False, scale=False)
    before, after = samples[: change.index], samples[change.index : change.detected_index + 1]
    for side, means, spreads in (
        (before, change.mean_before, change.spread_before),
        (after, change.mean_after, change.spread_after),
    ):
        real = np.ma.masked_invalid(side)
        np.testing.assert_allclose(means, real.mean(axis=0).filled(np.nan), rtol=1e-3)
        np.testing.assert_allclose(spreads, real.std(axis=0).filled(np.nan), rtol=1e-3)
    assert segment(samples, measure=measure, level=False, scale=False) == [change]


def test_a_bridged_gap_enters_no_figure():
    samples = slowing_wave(np.random.default_rng(0), 2400)
    samples[500:508] = np.nan
    (change,) = segment(samples, **SHAPE_ONLY)
    assert change.mean_before[0] == pytest.approx(np.nanmean(samples[: change.index]), abs=1e-12)


def test_the_baseline_has_no_figures_for_an_absent_channel():
    hours, rng = np.arange(24 * 40), np.random.default_rng(0)
    samples = 50 + 10 * np.sin(hours * np.pi / 12)[:, None] + rng.normal(size=(len(hours), 4))
    samples[24 * 30 :, 0] += 15
    samples[24 * 20 :, 1] = samples[: 24 * 10, 2] = samples[:, 3] = np.nan
    (change,) = segment(samples, times=hours.astype("datetime64[h]"))
    assert (change.channels, change.deviation) == ((0,), "shift")
    np.testing.assert_allclose(change.mean_before, [50, 50, 50, np.nan], atol=1)
    for figures in (change.mean_after, change.spread_after, change.expected):
        assert np.isnan(figures).tolist() == [False, True, False, True]


@pytest.mark.parametrize("name", ["noise", "wave"])
@pytest.mark.parametrize("absent", [(0, 1500), (0, 500), (3000, 4500), (3200, 3800), (2000, 6000)])
def test_absence_makes_no_state_new(name, absent):
    rng = np.random.default_rng(0)
    regimes = [signals.wave(rng, 1500, "sine", period, 0.1) for period in (30, 55, 30, 55)]
    samples = np.column_stack([np.concatenate(regimes), STEADY[name](rng)])
    samples[slice(*absent), 1] = np.nan
    assert [each.state for each in find_states(samples, **SHAPE_ONLY)] == [0, 1, 0, 1]


def test_a_state_learns_a_channel_that_it_first_lacked():
    rng = np.random.default_rng(0)
    first, second = (
        np.concatenate([signals.wave(rng, 1200, "sine", period, 0.1) for period in periods])
        for periods in ((30, 55, 30, 55, 30), (40, 40, 40, 40, 15))
    )
    second[:1200] = np.nan
    segments = find_states(np.column_stack([first, second]), **SHAPE_ONLY)
    assert [each.state for each in segments] == [0, 1, 0, 1, 2]


@pytest.mark.parametrize("absent", ["late", "for longer than the window", "often"])
def test_batches_and_restores_change_nothing(absent):
    rng = np.random.default_rng(0)
    samples = pair(slowing_wave(rng, 2400), slowing_wave(rng, 5050), absent)
    whole, segmenter, changes = Segmenter(window=WINDOW), Segmenter(window=WINDOW), []
    for piece in np.split(samples, np.sort(rng.integers(COUNT, size=40))):
        changes += segmenter.extend(piece)
        segmenter = Segmenter.from_bytes(segmenter.to_bytes())
    assert changes == whole.extend(samples) != []
    np.testing.assert_array_equal(segmenter.profile().scores, whole.profile().scores)


def test_the_paper_preset_still_takes_stand_ins_for_samples():
    rng = np.random.default_rng(0)
    samples = pair(STEADY["noise"](rng), STEADY["wave"](rng), "later than the window")
    (change,) = segment(samples, preset="paper", window=WINDOW)
    assert change.index == pytest.approx(4000, abs=2 * change.width)
    assert change.mean_before[1] == pytest.approx(0, abs=0.2)


@pytest.mark.parametrize(
    ("pattern", "paused"),
    [
        ("xxxx" + "." * 8 + "xx", 0),
        ("xxxx" + "." * 9 + "xx", 9),
        ("." * 20 + "xxx" + "." * 10, 30),
        ("." * 12, 12),
        (("x" + "." * 59) * 5, 0),
        (("x" + "." * 59) * 5 + "." * 200, 259),
    ],
)
def test_a_pause_is_longer_than_a_bridged_gap_and_than_the_usual_step(pattern, paused):
    assert in_pauses(np.array(list(pattern)) == "x").sum() == paused


def test_the_quick_search_for_pauses_finds_every_long_gap():
    missing, found = np.random.default_rng(0).random((40, 500)) < 0.7, np.empty(500, bool)
    may_pause(missing, found)
    assert found.tolist() == [b"\1" * 9 in channel.tobytes() for channel in missing.T]


def test_older_state_still_tells_which_channel_has_not_begun():
    gaps, stored = Gaps(np.full(2, np.nan)), Stored({}, {})
    gaps.take(Block(np.tile([1, np.nan], (50, 1)), np.arange(50), np.arange(50)), WINDOW)
    gaps.save(stored)
    del stored.header["filled"], stored.arrays["filled"]  # Format 2 lacks them.
    assert [Gaps.load(stored).real(channel, 0, 50).sum() for channel in (0, 1)] == [50, 0]
