"""Kafka in, `flink run` at parallelism 2, Kafka out: exactly the library's events."""

import random
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from kafka import KafkaProducer

from segstream.job.local import wait_until

from .rig import SMALL, Rig, Sensor, expected_of, regimes


@pytest.fixture(scope="module")
def rig(broker, session_cluster, tmp_path_factory):
    """A job submitted with the very line that `segstream bundle` prints."""
    folder = tmp_path_factory.mktemp("flink run")
    overrides = [{"match": "real-*", "preset": "paper"}, {"match": "made-*", **SMALL}]
    with Rig(broker, session_cluster, folder, partitions=4, overrides=overrides) as running:
        running.tables["job"]["parallelism"] = 2
        running.add_input()
        bundle = [sys.executable, "-m", "segstream.tools.cli", "bundle", "--out", folder / "dist"]
        bundle += ["--config", running.job_file()]
        line = subprocess.check_output(bundle, env=session_cluster.environment(), text=True)
        running.adopt(["bash", "-c", line])
        yield running


def play(rig, sensors, sizes, until):
    """Interleave the streams at random, the first in another topic, and return their events."""
    chance = random.Random(1)
    while flowing := [sensor for sensor in sensors if not sensor.ended]:
        sensor = chance.choice(flowing)
        reading = sensor.end() if sensor.sent >= until else sensor.reading(chance.choice(sizes))
        rig.send(reading, topic=rig.inputs[sensor is sensors[0]])
    names = {sensor.name for sensor in sensors}
    return {name: events for name, events in rig.events().items() if name in names}


def test_interleaved_streams_give_the_librarys_events(rig):
    sensors = [Sensor(f"made-{n}", regimes(n, channels=1 + n % 3), SMALL) for n in range(8)]

    events = play(rig, sensors, sizes=[1, 1, 1, 7, 150], until=6000)

    assert events == expected_of(sensors)
    assert all(len(sensor.expected) >= 3 for sensor in sensors)
    assert len(rig.cluster.python_workers()) >= 2
    assert {vertex["parallelism"] for vertex in rig.job.rest()["vertices"]} == {2}
    assert rig.job.failures() == []
    assert rig.read(rig.letters) == []


def test_real_series_give_the_librarys_events(rig, shared_data):
    files = ["utsa/WalkJogRun1", "utsa/TiltECG", "tssb/ArrowHead", "mocap/amc_86_01"]
    sensors = [
        Sensor(
            f"real-{file}", [np.loadtxt(shared_data / f"{file}.txt", ndmin=2)], {"preset": "paper"}
        )
        for file in files
    ]

    events = play(rig, sensors, sizes=[1, 1, 250], until=np.inf)

    assert events == expected_of(sensors)
    assert len(events) >= 3


def test_a_missing_connector_is_named_in_one_line(rig):
    result = rig.cluster.flink("run", "-pym", "segstream.job", "--config", rig.job_file())

    assert result.returncode != 0
    assert "segstream: the Kafka connector jar is missing; `segstream bundle`" in result.stdout
    assert "Traceback" not in result.stdout + result.stderr


def test_with_no_zstd_to_be_had_the_job_starts_and_a_zstd_batch_ends_it_with_the_cause(
    rig, empty_mirror, tmp_path
):
    """The line is that of 0.1.0, on a machine that has only its jar and no network."""
    offline = {"XDG_CACHE_HOME": str(tmp_path), "MAVEN_MIRROR_URL": empty_mirror}
    sensor = Sensor("pump", regimes(1), SMALL)
    with Rig(rig.broker, rig.cluster, tmp_path, detector=SMALL) as alone:
        alone.send(sensor.reading(3000))
        alone.submit(env=offline)
        assert alone.events() == expected_of([sensor]) != {}

        packed = KafkaProducer(bootstrap_servers=rig.broker.address, compression_type="zstd")
        with closing(packed):
            packed.send(alone.readings, b"1" * 1000, b"pump").get(60)

        wait_until(lambda: alone.job.state == "FAILED", "the job to end")
        (failure,) = alone.job.failures()
        assert "Put all the jars of `segstream bundle`" in failure


def test_composes_script_does_not_submit_a_second_job(rig):
    script = Path(__file__).resolve().parents[2] / "deploy" / "submit.sh"
    output = subprocess.check_output(["bash", script], env=rig.cluster.environment(), text=True)

    assert rig.job.id in output
    assert "Nothing was submitted" in output
