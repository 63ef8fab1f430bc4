import numpy as np
import pytest

from segstream.core import SampleError, Segmenter, segment
from tests.core import signals


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["shape", "frequency", "level step", "tripled amplitude"])
def test_a_change_in_one_of_three_channels_is_found_and_named(name, seed):
    rng = np.random.default_rng(seed)
    changing, truth = signals.CHANGING[name](rng)
    channels = [np.full(len(changing), 7.0), signals.noise_or_wave(rng, len(changing))]
    channels.insert(seed % 3, changing)
    *edges, change = segment(np.column_stack(channels))
    # The other channel's wave may have edges, in its first three periods of up to 200 samples.
    assert [edge for edge in edges if edge.index > 600 or edge.kind != "level"] == []
    assert change.index == pytest.approx(*truth, abs=change.width)
    assert change.channels == (seed % 3,)
    assert len(change.mean_before) == len(change.spread_after) == 3


def test_channels_that_change_together_give_one_event():
    rng = np.random.default_rng(0)
    shape = [signals.wave(rng, 5000, "sine", period, 0.1) for period in (30, 70)]
    level = rng.normal(size=10_000) + np.repeat([0, 0.8], 5000)
    (change,) = segment(np.column_stack([np.concatenate(shape), rng.normal(size=10_000), level]))
    assert change.index == pytest.approx(5000, abs=10)
    assert change.channels == (0, 2)


@pytest.mark.parametrize("seed", range(4))
def test_steady_channels_have_no_change_point(seed):
    rng = np.random.default_rng(seed)
    makers = rng.choice(list(signals.STEADY.values()), 4)
    channels, periods = zip(*(make(rng, 15_000) for make in makers), strict=True)
    # A cycle's first edges cut every channel short, so the others need a while to settle too.
    settled = 3 * max(periods) + 500
    assert [c for c in segment(np.column_stack(channels)) if c.index > settled] == []


def test_a_channel_that_is_always_missing_hides_nothing():
    changing, truth = signals.one_change(np.random.default_rng(0))
    samples = np.column_stack([np.full(len(changing), np.nan), changing])
    (change,) = segment(samples, warmup=2000)
    assert change.index == pytest.approx(*truth, abs=change.width)
    assert change.channels == (1,)
    assert np.isnan(change.mean_after[0])


def test_threads_change_nothing():
    rng = np.random.default_rng(0)
    changing, truth = signals.alternating(rng)
    samples = np.column_stack([changing, *rng.normal(size=(15, len(changing)))])
    changes = segment(samples)
    assert len(changes) == len(truth)
    assert segment(samples, threads=2) == changes


def test_another_channel_count_is_refused_and_nothing_is_lost():
    segmenter = Segmenter()
    segmenter.extend(np.zeros((5, 3)))
    with pytest.raises(SampleError, match="has 3 channels, but these samples have 2"):
        segmenter.update([1.0, 2.0])
    assert (segmenter.n_samples, segmenter.n_channels) == (5, 3)
