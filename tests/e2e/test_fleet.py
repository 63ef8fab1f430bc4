"""Slow sensors, whose readings wait in the buffer."""

import time

import numpy as np
import pytest

from segstream.core import segment
from segstream.job.local import wait_until

from .rig import SMALL, Rig, Sensor, expected_of

MAX_STREAMS = 12
STEPS = (1100, 2000)


def stepping(number):
    samples = np.random.default_rng(number).normal(size=(3000, 1))
    samples[STEPS[0] :] += 50
    samples[STEPS[1] :] += 500
    return samples


def metric(rig, name):
    return rig.cluster.metric(rig.job, name)


def pace(rig, sensors, count):
    for _ in range(count):
        rig.send(*(sensor.reading(1) for sensor in sensors))
        time.sleep(0.25)


@pytest.fixture
def fleet(broker, cluster, tmp_path):
    """Ten sensors, each a little short of the sample that decides its change point."""
    with Rig(broker, cluster, tmp_path, detector=SMALL, job={"max_streams": MAX_STREAMS}) as rig:
        rig.submit()
        rig.sensors = [Sensor(f"sensor {n}", [stepping(n)], SMALL) for n in range(10)]
        deciding = [segment(stepping(n), **SMALL)[0].detected_index for n in range(10)]
        rig.send(*(each.reading(at - 21) for each, at in zip(rig.sensors, deciding, strict=True)))
        rig.settle()
        yield rig


def test_the_life_of_a_fleet(fleet):
    """Each step goes on from the one before, because a job takes longer to start than they do."""
    readings_wait_until_they_can_give_an_event_and_no_longer(fleet)
    silent_streams_are_counted_in_full(fleet)
    a_flood_of_ids_is_refused_across_a_restore_until_a_stream_ends(fleet)
    what_the_buffer_stored_survives_a_restore_with_no_chaining(fleet)


def readings_wait_until_they_can_give_an_event_and_no_longer(fleet):
    pace(fleet, fleet.sensors, 2)
    taken = sum(sensor.sent for sensor in fleet.sensors)
    wait_until(lambda: metric(fleet, "samples") == taken, "the first samples")
    pace(fleet, fleet.sensors, 19)
    assert metric(fleet, "samples") == taken
    assert metric(fleet, "waiting_readings") >= 100
    assert metric(fleet, "live_streams") == 10
    assert not expected_of(fleet.sensors)

    # They keep sending, so that it is not their silence which brings the events out.
    pace(fleet, fleet.sensors, 16)
    assert fleet.written() >= 10
    assert 10 * 20 <= metric(fleet, "samples") - taken < 10 * 32
    assert len(expected_of(fleet.sensors)) == 10
    assert fleet.events() == expected_of(fleet.sensors)


def silent_streams_are_counted_in_full(fleet):
    pace(fleet, fleet.sensors, 3)
    sent = sum(sensor.sent for sensor in fleet.sensors)

    wait_until(lambda: metric(fleet, "samples") == sent, "the samples to be counted")
    wait_until(lambda: metric(fleet, "waiting_readings") == 0, "nothing to wait")
    wait_until(lambda: metric(fleet, "ms_since_newest_reading") > 2000, "the silence to show")


def a_flood_of_ids_is_refused_across_a_restore_until_a_stream_ends(fleet):
    def flood(names):
        fleet.send(*({"stream": name, "value": 1.0} for name in names))
        fleet.settle()
        return [letter["stream"] for letter in fleet.read(fleet.letters)]

    assert len(flood(f"id-{n}" for n in range(500))) == 500 - (MAX_STREAMS - 10)
    fleet.submit(savepoint=fleet.job.stop_with_savepoint(fleet.folder / "savepoints"))
    assert "after" in flood(["after"])

    leaving = fleet.sensors[-1]
    fleet.send(leaving.end())
    wait_until(lambda: metric(fleet, "live_streams") == MAX_STREAMS - 1, "the stream to end")
    assert "admitted" not in flood(["admitted"])
    assert {letter["reason"] for letter in fleet.read(fleet.letters)} == {"limit"}
    assert not {each.name for each in fleet.sensors} & set(flood([]))


def what_the_buffer_stored_survives_a_restore_with_no_chaining(fleet):
    sensors = fleet.sensors[:-1]
    pace(fleet, sensors, 40)
    savepoint = fleet.job.stop_with_savepoint(fleet.folder / "savepoints")
    fleet.submit(
        savepoint=savepoint, parallelism=2, options={"pipeline.operator-chaining.enabled": False}
    )

    for sensor in sensors:
        fleet.send(sensor.reading(1500), sensor.end())
    assert all(len(sensor.expected) == 2 for sensor in sensors)
    assert fleet.events() == expected_of(fleet.sensors)
