from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from segstream.core.metrics import covering, match

LENGTH = 60
indices = st.lists(st.integers(0, LENGTH), max_size=8)
seeded = settings(derandomize=True, deadline=None)


def segments(points):
    return [set(range(*ends)) for ends in pairwise(sorted({0, LENGTH, *points}))]


@seeded
@given(indices, indices)
def test_covering_equals_its_definition_on_sets(true, found):
    expected = sum(
        len(a) * max(len(a & b) / len(a | b) for b in segments(found)) for a in segments(true)
    )
    assert covering(true, found, LENGTH) == pytest.approx(expected / LENGTH)


def test_covering_of_worked_examples():
    assert covering([], [], 10) == 1
    assert covering([], [2], 10) == pytest.approx(0.8)
    assert covering(np.array([50]), iter([40]), 100) == pytest.approx((40 / 50 + 50 / 60) / 2)


@pytest.mark.parametrize(
    ("true", "found", "n_samples", "cause"),
    [
        ([], [], 0, "n_samples must be at least 1"),
        ([11], [], 10, "true change point 11 lies outside"),
        ([], [-1], 10, "found change point -1 lies outside"),
        ([], [float("inf")], 10, "lies outside"),
        ([2.5], [], 10, "whole sample indices"),
        ([float("nan")], [], 10, "whole sample indices"),
        ([], [object()], 10, "whole sample indices"),
    ],
)
def test_covering_refuses_impossible_input(true, found, n_samples, cause):
    with pytest.raises(ValueError, match=cause):
        covering(true, found, n_samples)


@seeded
@given(indices, indices, st.integers(0, 10))
def test_match_pairs_as_many_as_an_optimal_assignment(true, found, margin):
    matching = match(true, found, LENGTH, margin)
    true, found = (sorted(set(points) - {0, LENGTH}) for points in (true, found))
    close = np.abs(np.subtract.outer(true, found)) <= margin
    assert len(matching.hits) == close[linear_sum_assignment(close, maximize=True)].sum()
    assert all(abs(a - b) <= margin for a, b in matching.hits)
    assert sorted([a for a, _ in matching.hits] + list(matching.misses)) == true
    assert sorted([b for _, b in matching.hits] + list(matching.false_alarms)) == found


def test_f1_of_worked_examples():
    assert match([], [], 500, 10).f1 == 1
    assert match([100], [], 500, 10).f1 == 0
    assert match([100, 200], [95, 103, 400], 500, 10).f1 == pytest.approx(0.4)


def test_match_refuses_a_negative_margin():
    with pytest.raises(ValueError, match="margin"):
        match([], [], 10, -1)
