"""The k-NN's arrays as they grow, move and are stored."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from segstream.core import Segmenter
from segstream.core.engine.window import Window
from segstream.core.shape.knn.similarity import SIMILARITIES
from segstream.core.shape.neighbourhood import Neighbourhood
from segstream.core.shape.votes import KnnConfig


def wave(count, seed=0):
    return np.sin(np.arange(count) / 3.3) + np.random.default_rng(seed).normal(0, 0.4, count)


def fed(samples, batch=None, **settings):
    segmenter = Segmenter(**settings)
    for start in range(0, len(samples), batch or len(samples)):
        segmenter.extend(samples[start:][:batch])
    return segmenter


def searched(samples, size):
    window = Window(1, size)
    window.append(samples[:, None])
    near = Neighbourhood(window, KnnConfig(10, 25, size - 9, 3, 0, False, np.inf))
    near.search(0, len(samples) - 10)
    return near


@pytest.mark.parametrize("count", [1, 100, 1000, 5000])
def test_a_young_stream_takes_memory_in_proportion_to_its_samples(count):
    near = searched(wave(count + 10), 10_000)
    assert 31 * count < near.nbytes + near.knn.samples.nbytes < 47 * count + 5000


def test_a_full_window_stops_growing():
    early, late = (fed(wave(count)).nbytes for count in (12_000, 30_000))
    assert 310_000 < early < 350_000
    assert 0 < late - early < 8000  # Only the history of long cycles has grown.


def test_without_shape_little_but_the_samples_is_held():
    assert fed(wave(12_000), shape=False).nbytes < 100_000


@pytest.mark.parametrize("similarity", SIMILARITIES)
def test_growth_and_restores_change_no_bit(similarity):
    samples = np.column_stack([wave(5000), wave(5000, seed=1).round()])
    samples[3500:3800, 0] = 1
    settings = {"window": 1500, "similarity": similarity, "level": False, "scale": False}
    restored = Segmenter(**settings)
    for part in np.array_split(samples, 23):
        restored.extend(part)
        restored = Segmenter.from_bytes(restored.to_bytes())
    whole = fed(samples, **settings)
    assert fed(samples, 32, **settings).to_bytes() == restored.to_bytes() == whole.to_bytes()
    np.testing.assert_array_equal(restored.profile().scores, whole.profile().scores)


def test_streams_that_share_scratch_or_run_in_threads_do_not_disturb_each_other():
    streams = [wave(3000, seed) for seed in range(4)]
    alone = [fed(samples).to_bytes() for samples in streams]
    with ThreadPoolExecutor(4) as pool:
        assert [one.to_bytes() for one in pool.map(fed, streams)] == alone
    in_turn = [Segmenter() for _ in streams]
    for start in range(0, 3000, 100):
        for segmenter, samples in zip(in_turn, streams, strict=True):
            segmenter.extend(samples[start : start + 100])
    assert [one.to_bytes() for one in in_turn] == alone


@pytest.mark.slow  # Wide integers have kernels of their own.
def test_wide_integers_give_the_same_lists_and_votes():
    narrow, wide = (searched(wave(2000), size).knn.votes for size in (2000, 70_000))
    assert (narrow.neighbours.itemsize, wide.neighbours.itemsize) == (2, 4)
    for own, others in zip(narrow, wide, strict=True):
        np.testing.assert_array_equal(own[..., :2000], others[..., :2000])


@pytest.mark.slow
def test_a_window_beyond_16_bits_is_restored_and_finds_a_change():
    samples = np.concatenate([wave(76_000), np.random.default_rng(1).normal(size=3000)])
    segmenter = fed(samples[:75_000], window=70_000, width=20, level=False, scale=False)
    restored = Segmenter.from_bytes(segmenter.to_bytes())
    (change,) = restored.extend(samples[75_000:])
    assert [change] == segmenter.extend(samples[75_000:])
    assert change.index == pytest.approx(76_000, abs=20)
