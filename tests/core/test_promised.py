"""What the default finds, and how soon. Set SEGSTREAM_TEST_SEEDS to run more of each."""

import numpy as np
import pytest

from segstream.core import Segmenter, segment
from tests.core import promised
from tests.core.signals import SEEDS

# How many runs are made, and the share of them that must hold.
RUNS = [(5, 0.8), pytest.param(5 * SEEDS, 0.9, marks=pytest.mark.slow)]


def holds(case, changes):
    """Whether each change has one event, of its kind, in its place and in time."""
    changes = [change for change in changes if change.index > case.ignored]
    return len(changes) == len(case.truth) and all(
        change.kind == case.kind
        and abs(change.index - index) <= case.margin
        and change.detected_index - index <= case.delay
        for change, index in zip(changes, case.truth, strict=True)
    )


def share(make, run, runs):
    cases = (make(np.random.default_rng(seed)) for seed in range(runs))
    return np.mean([holds(case, run(case.samples)) for case in cases])


@pytest.mark.parametrize(("runs", "least"), RUNS)
@pytest.mark.parametrize("name", promised.LIVE)
def test_a_live_stream_gets_its_changes_in_nearly_every_run(name, runs, least):
    assert share(promised.LIVE[name], lambda samples: Segmenter().extend(samples), runs) >= least


@pytest.mark.parametrize(("runs", "least"), RUNS)
@pytest.mark.parametrize("name", promised.FINISHED)
def test_a_short_recording_gets_its_step_in_nearly_every_run(name, runs, least):
    assert share(promised.FINISHED[name], segment, runs) >= least
