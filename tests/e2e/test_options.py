"""Ways to run Flink that need a cluster of their own. test_faults.py has the other options."""

import json
import shutil
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import pytest

from segstream.job.local import Cluster, FlinkJob, connector_jar, wait_until
from segstream.job.local.cluster import flink_home

from .fault_rig import ADAPTIVE, OPTIONS
from .faults import newest_checkpoint, rescale_in_place
from .rig import SMALL, Rig, Sensor, expected_of, regimes
from .servers import HighlyAvailable
from .soak import CONF


class SlowLog(BaseHTTPRequestHandler):
    def do_POST(self):
        time.sleep(2)
        self.send_response(204)
        self.end_headers()


@pytest.fixture
def racing_conf(tmp_path):
    """Beam logs a line amid closing a busy worker. If that is slow, the bundle ends just then."""
    beam = "org.apache.beam.runners.fnexecution.control"
    conf = shutil.copytree(CONF, tmp_path / "conf")
    with ThreadingHTTPServer(("127.0.0.1", 0), SlowLog) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        lines = {
            "appender.slow.name": "Slow",
            "appender.slow.type": "Http",
            "appender.slow.url": f"http://127.0.0.1:{server.server_port}",
            "appender.slow.layout.type": "PatternLayout",
            "logger.beam.name": f"{beam}.DefaultJobBundleFactory",
            "logger.beam.level": "WARN",
            "logger.beam.appenderRef.slow.ref": "Slow",
        }
        with (conf / "log4j-console.properties").open("a") as file:
            file.writelines(f"{name} = {value}\n" for name, value in lines.items())
        yield conf
        server.shutdown()


def in_flight(job):
    """Whether the newest checkpoint holds data that it overtook."""
    job.check_alive()
    newest = job.rest("/checkpoints")["latest"]["completed"]
    return newest and newest["persisted_data"] > 10_000


def test_unaligned_checkpoints_with_data_in_flight_restore_and_rescale_exactly(
    broker, racing_conf, tmp_path
):
    """The cluster also has the adaptive scheduler and debloating, and two options that do harm."""
    sensors = [Sensor(f"pump-{n}", regimes(n), SMALL) for n in range(10)]
    own = ADAPTIVE | OPTIONS["unaligned"] | OPTIONS["changelog"] | OPTIONS["at-least-once"]
    with (
        Cluster(tmp_path / "flink", slots=3, conf=racing_conf, light=True, options=own) as cluster,
        Rig(broker, cluster, tmp_path, partitions=5, detector=SMALL) as rig,
    ):
        for turn in range(4000):
            for n, sensor in enumerate(sensors):
                key, partition = (b"%d" % n, n % 5) if n < 6 else (None, (n + turn // 7) % 5)
                rig.send_bytes(json.dumps(sensor.reading(20)).encode(), key, partition=partition)
        taskmanager = cluster.taskmanager()
        rig.send_bytes(b"", None)
        rig.producer.flush()
        rig.tables["job"]["checkpoint_interval_ms"] = 300
        rig.submit(parallelism=2, options={"execution.checkpointing.min-pause": "0s"})

        wait_until(lambda: in_flight(rig.job), "data in flight")
        rig.job.cancel()
        # This client does not have the cluster's configuration.
        blind = {"FLINK_CONF_DIR": str(flink_home() / "conf"), "FLINK_LOG_DIR": str(tmp_path)}
        options = OPTIONS["unaligned"] | {
            "rest.address": "127.0.0.1",
            "rest.port": cluster.rest_port,
        }
        resumed = newest_checkpoint(rig, rig.job)
        rig.submit(parallelism=3, savepoint=resumed, options=options, env=blind)
        wait_until(lambda: in_flight(rig.job), "data in flight")
        rescale_in_place(rig, 2)

        expected = expected_of(sensors)
        assert rig.awaited(expected) == expected
        assert [letter["reason"] for letter in rig.read(rig.letters)] == ["empty"]
        assert rig.job.rest("/checkpoints/config")["mode"] == "exactly_once"
        assert cluster.taskmanager() == taskmanager


def test_in_application_mode_a_recovered_job_runs_on_though_a_check_would_fail(broker, tmp_path):
    """Its state is in ForSt, which only a job that begins there can have."""
    sensor = Sensor("pump", regimes(1), SMALL)
    (python,) = flink_home().glob("opt/flink-python*.jar")
    arguments = "-pym", "segstream.job", "--config", str(tmp_path / "job.toml")
    own = {"pipeline.classpaths": [python.as_uri(), connector_jar().as_uri()]}
    own["state.backend.type"] = "forst"
    cluster = HighlyAvailable(
        tmp_path / "flink", application=arguments, conf=CONF, light=True, options=own
    )
    with Rig(broker, cluster, tmp_path, detector=SMALL) as rig:
        retired = rig.add_input()
        rig.job_file()
        with cluster:
            (job,) = wait_until(lambda: cluster.rest("/jobs")["jobs"], "the job")
            rig.job = FlinkJob(cluster.rest_port, job["id"])
            rig.send(sensor.reading(2000))
            rig.settle()
            rig.delete_input(retired)

            cluster.fail_over()

            rig.send(sensor.reading(2000), sensor.end())
            wait_until(lambda: "the job is recovered" in cluster.logs(), "the job's main")
            assert rig.events() == expected_of([sensor])
            assert rig.job.rest("/checkpoints/config")["state_backend"] == "ForStStateBackend"
            rig.job = None
