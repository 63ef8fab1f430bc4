import json

import numpy as np
import pytest

from segstream.core import segment
from segstream.tools.cli.demo_sensors import BLOCK, ENDLESS_SENSORS, LENGTH, METER, readings


@pytest.mark.parametrize("sensor", ENDLESS_SENSORS, ids=lambda sensor: sensor.name)
def test_a_regime_that_returns_gives_an_event_and_gets_its_old_number(sensor):
    samples = np.concatenate([sensor.block(start) for start in range(0, 60_000, BLOCK)])
    changes = segment(samples)
    found = [sensor.nearest_change(change.index) for change in changes]
    assert found == sensor.changes(len(samples))
    assert [change.index for change in changes] == pytest.approx(found, abs=100)
    regimes = [turn % len(sensor.regimes) for turn in range(len(changes))]
    assert [change.state_before for change in changes] == regimes


NOW = 1_767_225_600_000


def test_the_meters_leak_is_its_only_event_and_is_reported_within_three_days():
    samples, times = METER.recording(NOW)
    (change,), (leak,) = segment(samples, times=times), METER.changes(LENGTH)
    assert change.index == pytest.approx(leak, abs=METER.near)
    assert change.detected_index - leak <= 72
    assert change.deviation in ("shift", "hours")
    assert change.mean_after[0] > change.expected[0]


def test_the_meter_sends_its_past_weeks_once_and_then_ends():
    starts = range(0, 2 * LENGTH, BLOCK)
    sent = [json.loads(value) for start in starts for _, value in readings(start, NOW, [METER])]
    samples, times = METER.recording(NOW)
    assert [value for message in sent for value in message["values"]] == samples.tolist()
    assert [message["timestamp"] for message in sent] == times[::4].astype(int).tolist()
    assert times[-1].astype(int) < NOW
    assert [message["end"] for message in sent] == [False] * (len(sent) - 1) + [True]
