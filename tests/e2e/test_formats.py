"""Each format, from the serializer that producers use, through the real job."""

import re
import struct
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from confluent_kafka.serialization import DoubleSerializer

from segstream.job.local import LocalError, wait_until
from tests.registry import StandInRegistry, avro_serializer, json_serializer, protobuf_serializer

from .rig import SMALL, Rig, Sensor, expected_of, regimes

SECRET = "c0rrect-h0rse"
LENGTH = 2600


def line(reading):
    return f"air,room=lab value={reading['value']} {reading['timestamp']}000000\n".encode()


@pytest.fixture
def jobs(broker, cluster, tmp_path_factory):
    """Four jobs, submitted side by side. Each has read one stream."""
    with ExitStack() as stack:
        registry = stack.enter_context(StandInRegistry(username="ann", password=SECRET, tls=True))
        authority = tmp_path_factory.mktemp("registry") / "ca.pem"
        authority.write_text(registry.authority)
        access = {"url": registry.url, "username": "ann", "ca_file": str(authority)}
        access["password"] = "${env:REGISTRY_LOGIN}"  # A name that Flink would not mask.
        double = DoubleSerializer()
        formats = {
            "avro": ("pump", None, avro_serializer(registry, "avro")),
            "protobuf": ("pump", b"pump", protobuf_serializer(registry, "protobuf")),
            "line-protocol": ("air/lab", None, line),
            "double": ("200", struct.pack(">q", 200), lambda reading: double(reading["value"])),
        }
        runs = {}
        for name, (stream, key, serialize) in formats.items():
            tables = {"input": {"format": name}, "detector": SMALL, "registry": access}
            rig = Rig(broker, cluster, tmp_path_factory.mktemp(name), **tables)
            runs[name] = SimpleNamespace(
                rig=stack.enter_context(rig), sensor=Sensor(stream, regimes(3), SMALL)
            )
            for _ in range(LENGTH):
                reading = runs[name].sensor.reading(1)
                rig.send_bytes(serialize(reading), key, timestamp_ms=reading["timestamp"])
        runs["avro"].rig.tables["fields"] = {"interval_ms": "intervall"}
        with ThreadPoolExecutor(2) as pool:
            login = {"REGISTRY_LOGIN": SECRET}
            list(pool.map(lambda run: run.rig.submit(env=login), runs.values()))
        yield SimpleNamespace(runs=runs, registry=registry, cluster=cluster)


def test_the_life_of_a_job_in_each_format(jobs):
    """Each step goes on from the one before, because a job takes longer to start than they do."""
    each_format_gives_the_librarys_events(jobs)
    a_field_that_never_appears_is_in_a_metric_and_in_the_log(jobs)
    an_unknown_schema_and_another_format_are_dead_letters(jobs)
    the_registrys_password_shows_nowhere(jobs)
    a_job_that_waits_for_its_registry_can_be_cancelled(jobs)


def each_format_gives_the_librarys_events(jobs):
    for name, run in jobs.runs.items():
        expected = expected_of([run.sensor])

        assert run.rig.awaited(expected) == expected != {}, name
        assert run.rig.read(run.rig.letters) == [], name
        assert run.rig.job.failures() == [], name


def a_field_that_never_appears_is_in_a_metric_and_in_the_log(jobs):
    def absent(name):
        job = jobs.runs[name].rig.job
        gauge = rf"^\w+_segstream_absent_fields\{{.*{job.id}.*\}} (\S+)$"
        return [float(each) for each in re.findall(gauge, jobs.cluster.scrape_metrics(), re.M)]

    wait_until(lambda: absent("avro") == [1], "the metric", timeout=60)
    assert absent("protobuf") == [0]
    assert "intervall" in jobs.cluster.logs()


def an_unknown_schema_and_another_format_are_dead_letters(jobs):
    rig = jobs.runs["avro"].rig
    rig.send_bytes(b"\0\0\0\x30\x39" + bytes(9), b"pump")
    rig.send_bytes(json_serializer(jobs.registry, "json")({"value": 1}), b"pump")
    rig.settle()

    unknown, other = rig.read(rig.letters)
    assert (unknown["reason"], other["reason"]) == ("unknown_schema", "invalid_format")
    assert 'input.format = "json"' in other["detail"]


def the_registrys_password_shows_nowhere(jobs):
    job = jobs.runs["avro"].rig.job
    pages = [job.rest(page) for page in ("", "/config", "/plan", "/jobmanager/config")]

    assert SECRET not in jobs.cluster.logs() + str(pages)


def a_job_that_waits_for_its_registry_can_be_cancelled(jobs):
    rig, taskmanager = jobs.runs["avro"].rig, jobs.cluster.taskmanager()
    jobs.registry.stop()
    rig.send_bytes(b"\0\0\0\0\x63" + bytes(9), b"pump")
    with pytest.raises(LocalError, match="to commit its offsets"):
        rig.settle(timeout=4)

    rig.job.cancel()

    assert (rig.job.state, taskmanager.is_running()) == ("CANCELED", True)
