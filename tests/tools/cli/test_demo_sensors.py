import numpy as np
import pytest

from segstream.core import segment
from segstream.tools.cli.demo_sensors import BLOCK, PAGE_SENSORS


@pytest.mark.parametrize("sensor", PAGE_SENSORS, ids=lambda sensor: sensor.name)
def test_a_regime_that_returns_gives_an_event_and_gets_its_old_number(sensor):
    samples = np.concatenate([sensor.block(start) for start in range(0, 60_000, BLOCK)])
    changes = segment(samples)
    found = [sensor.nearest_change(change.index) for change in changes]
    assert found == sensor.changes(len(samples))
    assert [change.index for change in changes] == pytest.approx(found, abs=100)
    regimes = [turn % len(sensor.regimes) for turn in range(len(changes))]
    assert [change.state_before for change in changes] == regimes
