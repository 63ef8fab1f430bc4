import pytest

from benchmarks import ranks


def test_tied_methods_share_their_mean_rank():
    scores = {"a": [0.9, 0.5], "b": [0.1, 0.5], "c": [0.2, 0.1]}
    assert ranks.mean_ranks(scores) == {"a": 1.25, "b": 2.25, "c": 2.5}


def test_the_critical_difference_is_that_of_the_worked_example_in_demsar_2006():
    assert ranks.critical_difference(4, 14) == pytest.approx(1.25, abs=0.005)


def test_a_group_inside_another_gets_no_bar():
    assert ranks.groups([1.0, 3.0, 3.4, 3.8, 4.3, 9.0], 1.0) == [(3.0, 3.8), (3.4, 4.3)]
