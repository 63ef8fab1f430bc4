import os
import subprocess
import sys

import numpy as np
import pytest

from segstream.core import Segmenter, segment
from tests.manual import ROOT


def noisy(levels, lengths, noise=1.0, seed=0):
    signal = np.repeat(levels, lengths)
    return signal + np.random.default_rng(seed).normal(0, noise, len(signal))


def indices(samples, **settings):
    return [change.index for change in segment(samples, **settings)]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("duration", [4, 10, 24, 100, 600])
def test_a_step_counts_only_if_it_lasts(duration, seed):
    short, long, before = duration // 2, 2 * duration, 3000 + 7 * seed
    samples = noisy([0, 20, 0, 20, 0], [before, short, 3000, long, 3000], seed=seed)
    start = before + short + 3000
    assert indices(samples, min_duration=duration) == [start, start + long]


def test_several_steps_in_one_stride_are_all_reported():
    lengths = [200, 9, 12, 8, 10, 200]
    samples = noisy([0, 30, 70, 20, 90, 40], lengths)
    assert indices(samples, min_duration=4) == np.cumsum(lengths)[:-1].tolist()


@pytest.mark.parametrize(
    ("settings", "kinds"),
    [
        ({}, ["level", "trend"]),
        ({"level": False}, []),
        ({"trend": False}, ["level"]),
        ({"level": False, "trend": True}, ["trend"]),
        ({"preset": "paper"}, []),
    ],
    ids=str,
)
def test_trend_follows_level_unless_it_is_set(settings, kinds):
    samples = noisy([0, 8], [2000, 6000]) + np.maximum(np.arange(8000) - 6000, 0) / 50
    assert [change.kind for change in segment(samples, **settings)] == kinds


def test_a_step_on_a_slope_is_a_step():
    (change,) = segment(noisy([0, 8], [3000, 3000]) + np.arange(6000) / 100)
    assert (change.index, change.kind) == (3000, "level")


def test_a_switch_with_no_noise_is_reported_in_spite_of_some_blips():
    lengths = np.random.default_rng(0).integers(50, 500, 30)
    samples = np.repeat(np.arange(30) % 2, lengths)
    edges = lengths.cumsum()[:-1]
    samples[edges[2::3] + 45] ^= 1
    assert [change.index for change in Segmenter().extend(samples)] == edges.tolist()


@pytest.mark.parametrize("factor", [1e-100, 1e-7, 1e100])
def test_the_unit_does_not_matter(factor):
    samples = noisy([0], 8000) * np.repeat([1, 1, 1, 3], 2000) + np.repeat([0, 6, 5, 5], 2000)
    expected = [(change.index, change.kind) for change in segment(samples, shape=False)]
    assert [kind for _, kind in expected] == ["level", "level", "scale"]
    assert [(c.index, c.kind) for c in segment(samples * factor, shape=False)] == expected


@pytest.mark.parametrize(
    ("samples", "truth"),
    [
        (noisy([0, 2], 60), [60]),
        (noisy([0.5, 0.38], 76, 0.02) + np.tile([0, 0.15, 0.3, 0.1], 38), [76]),
        (noisy([0], 160) + np.maximum(np.arange(160) - 80, 0) * 0.3, [80]),
        (
            noisy([3, 10, 14, 5, 11, 6, 13], [180, 75, 30, 35, 35, 55, 230]),
            [180, 255, 285, 320, 355, 410],
        ),
    ],
    ids=["a small step", "seasons", "a bend", "strata"],
)
def test_a_short_recording_gives_its_changes(samples, truth):
    assert indices(samples) == pytest.approx(truth, abs=5)


def test_a_step_at_the_start_of_a_small_window_has_a_side_before_it():
    rng = np.random.default_rng(2)
    samples = np.repeat(rng.normal(size=100) * 5, rng.integers(5, 64, 100))[:3000]
    changes = segment(samples + rng.normal(size=len(samples)), window=128, min_duration=8)
    assert np.isfinite([change.mean_before for change in changes]).all()


WITH_BOUNDS_CHECKED = """
import numpy as np
from segstream.core import segment
from tests.core.engine.test_invariant import rough_stream

for seed in range(60):
    rng = np.random.default_rng(seed)
    settings = {"shape": False, "width": 3, "window": [110, 1000, 10_000][seed % 3]}
    segment(rough_stream(rng), min_duration=int(rng.integers(4, 27)), **settings)
    before = 4096 + 97 * seed
    assert segment(rng.normal(size=before + 200) + np.repeat([0, 8], [before, 200]), **settings)
"""


@pytest.mark.slow
def test_no_kernel_reads_outside_its_arrays(tmp_path):
    env = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", WITH_BOUNDS_CHECKED]
    result = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
