"""`segstream demo` and `segstream kafka`, as a user runs them."""

import json
import os
import re
import signal
import subprocess
import sys
from contextlib import closing, contextmanager

import psutil
import pytest
from kafka import KafkaConsumer

from segstream.job.kafka.preflight import check_kafka
from segstream.job.local import wait_until
from segstream.job.local.flink_job import fetch
from segstream.job.local.process import free_ports
from segstream.job.settings.kafka import KafkaSettings

pytestmark = pytest.mark.slow

SEGSTREAM = [sys.executable, "-m", "segstream.tools.cli"]
ALL_FOUND = "Found 9 of 9 true changes"


@pytest.fixture
def scratch(tmp_path):
    """A temporary folder. No server that was started in it, and no data of ours, may be left."""
    yield tmp_path

    def survivors():
        folders = (each.info["cwd"] or "" for each in psutil.process_iter(["cwd"]))
        return any(folder.startswith(str(tmp_path)) for folder in folders)

    wait_until(lambda: not survivors(), "the command's processes to end", timeout=20)
    assert not list(tmp_path.glob("segstream-*"))


@contextmanager
def running(scratch, *arguments, **env):
    env = os.environ | {"TMPDIR": str(scratch)} | env
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*SEGSTREAM, *arguments], cwd=scratch, env=env, **pipes) as process:
        try:
            yield process
        finally:
            process.terminate()


def test_the_demo_shows_each_event_beside_its_true_change(scratch):
    with running(scratch, "demo", "--speed", "20") as demo:
        out, err = demo.communicate(timeout=900)

    assert demo.returncode == 0, err
    assert "`flink run`" in err
    assert re.search(r"^tank +level +1[34],\d{3} +14,000 ", out, re.M)
    assert re.search(r"^building +level .* 746 .* leak at night, higher", out, re.M)
    assert re.search(r"^fan +shape .* 19,500 .* 1 -> 0 ", out, re.M)
    assert ALL_FOUND in out


def test_without_the_jars_the_demo_says_so_and_runs_from_a_file(scratch, empty_mirror):
    offline = {"XDG_CACHE_HOME": str(scratch / "cache"), "MAVEN_MIRROR_URL": empty_mirror}
    with running(scratch, "demo", **offline) as demo:
        out, err = demo.communicate(timeout=900)

    assert demo.returncode == 0, err
    assert "cannot fetch" in err
    assert ALL_FOUND in out


def test_ctrl_c_while_the_demo_starts_leaves_nothing_behind(scratch):
    with running(scratch, "demo") as demo:
        wait_until(lambda: list(scratch.glob("*/flink/log/jobmanager.out")), "Flink to start")
        demo.send_signal(signal.SIGINT)
        _, err = demo.communicate(timeout=120)

    assert demo.returncode == 130
    assert "Traceback" not in err


def test_without_java_the_demo_says_what_to_install(scratch):
    with running(scratch, "demo", PATH=str(scratch), JAVA_HOME="") as demo:
        _, err = demo.communicate(timeout=120)

    assert demo.returncode == 1
    assert "openjdk-17" in err
    assert err.count("\n") == 1


def test_the_kafka_command_serves_the_jobs_topics_until_it_is_killed(scratch):
    address = f"localhost:{free_ports(1)[0]}"
    with running(scratch, "kafka", "--brokers", address, "--set", "output.events=alerts") as kafka:
        assert any(line.startswith("Ready") for line in kafka.stderr)
        topics = ["readings", "alerts", "dead-letters"]
        check_kafka(KafkaSettings(bootstrap_servers=address), topics, timeout=60)

    assert kafka.returncode == 130


def test_the_kafka_command_can_run_a_cluster_alone_for_a_broker_elsewhere(scratch):
    (port,) = free_ports(1)
    flags = [
        "--flink",
        "--no-broker",
        "--flink-port",
        str(port),
        "--brokers",
        "elsewhere.invalid:1",
    ]
    with running(scratch, "kafka", *flags) as command:
        assert any(line.startswith("Ready") for line in command.stderr)
        assert json.loads(fetch(port, "/overview"))["slots-total"] == 4

    assert command.returncode == 130


def test_the_feed_sends_readings_to_the_jobs_topic(scratch, broker, new_topic):
    where = ["--brokers", broker.address, "--set", f"input.topics={(topic := new_topic())}"]
    with (
        running(scratch, "demo", "--feed", *where),
        closing(KafkaConsumer(topic, bootstrap_servers=broker.address)) as consumer,
    ):
        (records,) = wait_until(lambda: consumer.poll(500), "a reading").values()

    assert len(json.loads(records[0].value)["values"]) == 100
