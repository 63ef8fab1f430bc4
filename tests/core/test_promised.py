"""What the default finds, and how soon. Set SEGSTREAM_TEST_SEEDS to run more of each."""

import numpy as np
import pytest

from segstream.core import Segmenter, segment
from tests.core import promised
from tests.core.signals import SEEDS

RUNS = 5 * SEEDS


def holds(case, changes):
    """Whether each change has one event, of its kind, in its place and in time."""
    changes = [change for change in changes if change.index > case.ignored]
    return len(changes) == len(case.truth) and all(
        change.kind == case.kind
        and abs(change.index - index) <= case.margin
        and change.detected_index - index <= case.delay
        for change, index in zip(changes, case.truth, strict=True)
    )


def share(make, run):
    cases = (make(np.random.default_rng(seed)) for seed in range(RUNS))
    return np.mean([holds(case, run(case.samples)) for case in cases])


@pytest.mark.parametrize("name", promised.LIVE)
def test_a_live_stream_gets_its_changes_in_nine_runs_of_ten(name):
    assert share(promised.LIVE[name], lambda samples: Segmenter().extend(samples)) >= 0.9


@pytest.mark.parametrize("name", promised.FINISHED)
def test_a_short_recording_gets_its_step_in_nine_runs_of_ten(name):
    assert share(promised.FINISHED[name], segment) >= 0.9
