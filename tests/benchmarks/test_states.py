import numpy as np
import pytest

from benchmarks import states
from benchmarks.data import Data
from segstream.tools.evaluation.labelled import Series


def test_a_new_state_for_every_segment_scores_lower_where_one_returns():
    samples = np.random.default_rng(0).normal(np.repeat([0, 20, 0], 900))[:, None]
    results = states.name_states([Series("a", samples, (900, 1800), states=("x", "y", "x"))])
    assert states.mean_ami(results) == pytest.approx(1)
    assert states.mean_ami(results, all_new=True) == pytest.approx(0.7337, abs=0.001)


def test_the_public_data_keeps_its_figures(shared_data):
    mocap, *others = states.floors(Data(shared_data))
    assert [check.met for check in others] == [True] * 3
    assert float(mocap.result) >= 0.77  # It misses its floor, as docs/states.md says.
