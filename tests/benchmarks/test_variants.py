"""The study of the default's departures reaches into the library, so a move there can break it."""

import numpy as np
import pytest

from benchmarks.departures import VARIANTS
from segstream.core import segment


@pytest.mark.parametrize("name", VARIANTS)
def test_a_plain_step_is_lost_only_without_the_test_for_steps(name):
    values = np.random.default_rng(0).normal(np.repeat([0, 10], 300))
    undo, settings = VARIANTS[name]
    with undo:
        levels = [change.index for change in segment(values, **settings) if change.kind == "level"]
    assert levels == ([] if name == "Steps and relations" else [300])
