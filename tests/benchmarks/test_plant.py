import numpy as np
import pytest

from benchmarks import plant
from segstream.tools.evaluation.labelled import Series


def factors(n, seed):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, 2)).repeat(4, axis=1) + 0.2 * rng.normal(size=(n, 8))


def test_a_hundredth_of_normal_samples_pass_each_limit_of_the_pca_monitor():
    for excess in plant.pca_excess(factors(5000, 0), factors(50_000, 1)).values():
        assert (excess > 1).mean() == pytest.approx(0.01, abs=0.003)


def test_q_alone_sees_a_channel_that_parts_from_the_others():
    run = factors(300, 1)
    run[100:, 0] += 2
    assert plant.pca_reports("Q", factors(500, 0), run)[0] == 105
    assert plant.pca_reports("T²", factors(500, 0), run) == []


def test_reports_before_a_fault_are_false_alarms_and_the_next_gives_the_delay():
    runs = [Series("", np.zeros((300, 1)), faults) for faults in [(100,), (150,), (250,), ()]]
    outcome = plant.outcome_of(lambda *_: [-5, 120, 240], np.zeros((9, 1)), runs)
    assert (outcome.delays, outcome.soon) == ([20, 90, None], 1)
    assert outcome.false_alarms == 1 + 2 + 3 + 3
