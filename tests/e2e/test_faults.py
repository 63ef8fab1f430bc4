"""Whatever happens to the job, a read_committed consumer sees the library's events, once each."""

import pytest

from segstream.job.local import Cluster

from .fault_rig import FaultRig
from .faults import (
    crash_broker,
    kill_python_worker,
    kill_taskmanager,
    lose_registry,
    rescale,
    throttle,
)
from .soak import CONF


def test_thread_mode_survives_a_killed_taskmanager(broker, tmp_path):
    # The interpreter stays in its TaskManager, so other tests must not share that.
    with (
        Cluster(tmp_path / "flink", conf=CONF, light=True) as cluster,
        FaultRig(broker, cluster, tmp_path, threaded=True) as rig,
    ):
        rig.begin("rocksdb")
        rig.undergo(kill_taskmanager)

        assert cluster.python_workers() == []
        rig.conclude()
        cluster.cancel_jobs()
        assert rig.job.state == "CANCELED"


@pytest.fixture(scope="module")
def rig(broker, session_cluster, tmp_path_factory):
    """One job for all the faults, because a job takes longer to start than to recover."""
    with FaultRig(broker, session_cluster, tmp_path_factory.mktemp("faults")) as running:
        running.begin("hashmap", "at-least-once", "fixed-delay")
        yield running
        running.conclude()


@pytest.mark.parametrize(
    "fault",
    [
        pytest.param((kill_taskmanager,), id="killed TaskManager"),
        pytest.param((crash_broker,), id="killed broker"),
        pytest.param((lose_registry,), id="registry outage"),
        pytest.param((throttle,), id="quota"),
        pytest.param(
            (rescale, 3, "rocksdb", "changelog", "concurrent", "copying", "failure-rate"),
            id="savepoint, then 3 subtasks on RocksDB",
        ),
        pytest.param((kill_python_worker,), id="killed Python worker"),
        pytest.param((rescale, 1, "hashmap", "unchained"), id="savepoint, then unchained on heap"),
    ],
)
def test_no_event_is_lost_or_doubled(rig, fault):
    rig.undergo(*fault)
