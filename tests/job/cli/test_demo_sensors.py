import numpy as np
import pytest

from segstream.core import segment
from segstream.job.cli.demo_sensors import BLOCK, PAGE_SENSORS


@pytest.mark.parametrize("name", ["tank", "press"])
def test_the_pages_sensors_keep_giving_events_after_many_cycles(name):
    (sensor,) = (each for each in PAGE_SENSORS if each.name == name)
    samples = np.concatenate([sensor.block(start) for start in range(0, 100_000, BLOCK)])
    found = [change.index for change in segment(samples)]
    assert found == pytest.approx(sensor.changes(len(samples)), abs=100)
    assert [*map(sensor.nearest_change, found)] == sensor.changes(len(samples))
