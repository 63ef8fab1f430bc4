import json

import numpy as np
import pytest

from benchmarks import states
from benchmarks.data import Data
from benchmarks.figures import RECORDED
from segstream.tools.evaluation.labelled import Series


def test_a_new_state_for_every_segment_scores_lower_where_one_returns():
    samples = np.random.default_rng(0).normal(np.repeat([0, 20, 0], 900))[:, None]
    results = states.name_states([Series("a", samples, (900, 1800), states=("x", "y", "x"))])
    assert states.mean_ami(results) == pytest.approx(1)
    assert states.mean_ami(results, all_new=True) == pytest.approx(0.7337, abs=0.001)


@pytest.mark.slow
def test_the_public_data_gives_the_recorded_figures(shared_data):
    recorded = json.loads(RECORDED.read_text())["states"]
    figures = [*states.agreement(Data(shared_data)), states.added_bytes()]
    assert [figure.rounded for figure in figures] == [recorded[one.name] for one in figures]
