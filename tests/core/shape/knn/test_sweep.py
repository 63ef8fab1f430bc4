"""The k-NN and the profile against slow references, after every update."""

import math

import numpy as np
import pytest

from segstream.core.engine.window import Window
from segstream.core.shape.knn.similarity import SIMILARITIES
from segstream.core.shape.neighbourhood import Neighbourhood
from segstream.core.shape.profile import (
    SCORES,
    VoteRange,
    best_split,
    fill_profile,
    profile_scratch,
)
from segstream.core.shape.scan import add_rows, scratch_for
from segstream.core.shape.significance import EXPECTED
from segstream.core.shape.significance import Test as RankSum
from segstream.core.shape.votes import KnnConfig
from tests.core.shape import naive

WIDTH, EXCLUSION, SPAN = 7, 9, 90


def updates(samples, similarity="pearson", k=3, majority=True, step=1, span=SPAN):
    """Yield the k-NN and its rows after each update. Row r lies in slot r + 1."""
    window = Window(1, len(samples))
    window.append(np.concatenate([samples[:1], samples])[:, None])
    config = KnnConfig(WIDTH, EXCLUSION, span, k, SIMILARITIES[similarity], majority, math.inf)
    near, start, count = Neighbourhood(window, config), 0, len(samples) - WIDTH + 1
    for first in range(0, count, step):
        stop = min(first + step, count)
        scratch = scratch_for(config, stop - first)
        add_rows(near.knn, config, 0, 1, start + 1, first + 1, stop + 1, scratch)
        start = max(0, stop - span)
        yield near.knn, start, stop


def assert_exact(samples, similarity, k=3, tolerance=1e-6, **options):
    matrix = naive.similarities(samples, WIDTH, similarity)
    for knn, start, stop in updates(samples, similarity, k, **options):
        for row in range(start, stop):
            expected = naive.neighbours(matrix, row, stop, SPAN, EXCLUSION, k)
            slots = 0, slice(len(expected)), row + 1
            found = knn.votes.neighbours[slots] - 1
            assert len(set(found)) == len(expected)
            assert all(EXCLUSION <= abs(other - row) < SPAN for other in found)
            for values in (matrix[row, found], knn.similarities[slots]):
                error = np.abs(values - matrix[row, expected])
                assert (error <= tolerance * (1 + np.abs(values))).all(), (row, stop)


def wave(count=170, seed=0):
    return np.sin(np.arange(count) / 2.1) + np.random.default_rng(seed).normal(0, 0.4, count)


@pytest.mark.parametrize("k", [1, 3, *(pytest.param(k, marks=pytest.mark.slow) for k in (5, 7))])
@pytest.mark.parametrize("similarity", SIMILARITIES)
def test_neighbours_are_exact_after_every_sample(similarity, k):
    assert_exact(wave(140, seed=k), similarity, k)


@pytest.mark.parametrize("similarity", SIMILARITIES)
@pytest.mark.parametrize("step", [pytest.param(5, marks=pytest.mark.slow), 32])
def test_neighbours_are_exact_after_every_stride(similarity, step):
    assert_exact(wave(400), similarity, step=step)


@pytest.mark.parametrize("similarity", SIMILARITIES)
def test_a_large_offset_costs_no_precision(similarity):
    assert_exact(wave(300) + 1e9, similarity, step=32, tolerance=1e-5)


@pytest.mark.parametrize("similarity", ["pearson", "concordance"])
def test_a_glitch_does_not_outlive_its_rows(similarity):
    samples = wave(400)
    samples[130] = 1e12
    assert_exact(samples, similarity, step=32)


@pytest.mark.parametrize("similarity", ["pearson", "concordance"])
def test_a_flat_row_is_like_no_other(similarity):
    samples = wave(300)
    samples[100:160] = 0.3
    assert_exact(samples, similarity, step=32)


@pytest.mark.parametrize("similarity", SIMILARITIES)
def test_ties_go_to_the_older_row(similarity):
    samples = np.tile(wave(10), 9)
    *_, (knn, _, _) = updates(samples, similarity, step=32)
    assert (knn.votes.neighbours[0, :, 74 + 1] - 1).tolist() == [4, 14, 24]


NOISE = np.random.default_rng(2).normal(size=1700)
STEPS = np.arange(len(NOISE))
# In all but the first, float32 cannot rank the pairs.
LONG = {
    "noise": NOISE,
    "clean wave": np.sin(STEPS / 2.1) + NOISE / 1000,
    "counter": STEPS + NOISE / 100,
    "loud and quiet": NOISE * np.where(STEPS % 600 < 200, 1e4, 1),
    "far levels": NOISE + STEPS // 300 % 2 * 1e3,
    "glitches": np.where(STEPS % 700 == 400, 1e12, NOISE),
}


@pytest.mark.parametrize("similarity", SIMILARITIES)
@pytest.mark.parametrize("name", LONG)
@pytest.mark.parametrize("at_once", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_rounding_of_copies_loses_no_neighbour(name, similarity, at_once):
    samples = LONG[name]
    rows = len(samples) - WIDTH + 1
    *_, (knn, _, _) = updates(samples, similarity, step=rows if at_once else 32, span=rows)
    matrix = naive.similarities(samples, WIDTH, similarity)
    matrix[abs(STEPS[:rows, None] - STEPS[:rows]) < EXCLUSION] = -np.inf
    found = np.take_along_axis(matrix, knn.votes.neighbours[0, :, 1 : rows + 1].T - 1, axis=1)
    np.testing.assert_allclose(found, -np.sort(-matrix)[:, :3], rtol=3e-7, atol=1e-9)


def vote_range_of(start, stop, score, votes):
    return VoteRange(0, 1, start + 1, stop + 1, WIDTH, 2 * WIDTH, SCORES[score], votes)


@pytest.mark.parametrize(
    ("k", "majority", "score"),
    [(3, True, "f1"), (5, True, "accuracy"), (7, True, "f1"), (1, True, "f1"), (3, False, "f1")],
)
def test_profile_is_the_cross_validation_of_every_split_after_every_sample(k, majority, score):
    samples = np.concatenate([wave(70), np.random.default_rng(1).normal(size=60)])
    matrix, checked = naive.similarities(samples, WIDTH, "pearson"), 0
    for knn, start, stop in updates(samples, k=k, majority=majority):
        if not (splits := range(start + 2 * WIDTH, stop - 3 * WIDTH + 1)):
            continue
        lists = [naive.neighbours(matrix, r, stop, SPAN, EXCLUSION, k) for r in range(start, stop)]
        expected = [naive.score(lists, start, s, WIDTH, majority, score) for s in splits]
        scores = np.empty(len(splits))
        fill_profile(knn.votes, vote_range_of(start, stop, score, 1 if majority else k), scores)
        np.testing.assert_allclose(scores, expected)
        checked += 1
    assert checked > 80


@pytest.mark.parametrize("recent", [0, 300])
@pytest.mark.parametrize("score", SCORES)
def test_the_bounded_search_finds_the_peak_unless_it_is_insignificant(score, recent):
    samples = np.concatenate([wave(900), np.random.default_rng(1).normal(size=900)])
    scratch, test, skipped = np.empty(profile_scratch(800)), RankSum(EXPECTED, 1000), []
    for knn, start, stop in updates(samples, step=32, span=800):
        if (count := stop - start - 5 * WIDTH + 1) <= 0:
            continue
        vote_range, scores = vote_range_of(start, stop, score, 1), np.empty(count)
        fill_profile(knn.votes, vote_range, scores)
        split = vote_range.start + vote_range.margin + int(scores.argmax())
        assert best_split(knn.votes, vote_range, test, -np.inf, recent, scratch) == split

        lists = knn.votes.neighbours[0].T[vote_range.start : vote_range.stop]
        voted = naive.votes(lists, split, majority=True)
        left, right = voted[: split - vote_range.start], voted[split + WIDTH - vote_range.start :]
        share = len(left) / (len(left) + len(right))
        if 2 * len(right) < recent < len(left) + len(right):
            share = 1 - len(right) / recent
        z = (left.mean() - right.mean()) * math.sqrt(3e6 * share * (1 - share) / 1001)
        assert best_split(knn.votes, vote_range, test, z, recent, scratch) == split
        skipped.append(best_split(knn.votes, vote_range, test, 20.0, recent, scratch) < 0)
    assert any(skipped)
    assert not all(skipped)
