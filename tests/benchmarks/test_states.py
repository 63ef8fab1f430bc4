import numpy as np
import pytest

from benchmarks import states
from benchmarks.data import Data
from segstream.job.evaluation.labelled import Series


def test_a_new_state_for_every_segment_scores_lower_where_one_returns():
    samples = np.random.default_rng(0).normal(np.repeat([0, 20, 0], 900))[:, None]
    results = states.name_states([Series("a", samples, (900, 1800), states=("x", "y", "x"))])
    assert states.mean_ami(results) == pytest.approx(1)
    assert states.mean_ami(results, all_new=True) == pytest.approx(0.7337, abs=0.001)


def test_the_public_data_reaches_its_floors(shared_data):
    checks = states.floors(Data(shared_data))
    assert [check.met for check in checks] == [True] * 4
