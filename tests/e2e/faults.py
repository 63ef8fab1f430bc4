"""Faults, injected into a job while its streams flow. The tests and the soak share them."""

import time
from contextlib import contextmanager, suppress

from segstream.job.local import LocalError, wait_until

from .fault_rig import TICK_SECONDS
from .servers import frozen, quota


@contextmanager
def _forcing_a_restore(rig):
    before = rig.restores()
    yield
    wait_until(lambda: rig.restores() > before, "Flink to restore the job")


def _has_tasks(rig, taskmanager):
    return rig.threaded or set(taskmanager.children(True)) & set(rig.cluster.python_workers())


def kill_taskmanager(rig):
    """Its JVM ends unasked, and the cluster has to bring it back."""
    with _forcing_a_restore(rig):
        rig.random.choice(
            [jvm for jvm in rig.cluster.taskmanagers() if _has_tasks(rig, jvm)]
        ).kill()


def kill_python_worker(rig):
    with _forcing_a_restore(rig):
        # The busiest, because Flink misses an idle worker only when it next needs it.
        max(rig.cluster.python_workers(), key=lambda worker: worker.cpu_times().user).kill()


def newest_checkpoint(rig, job):
    complete = (rig.cluster.directory / "checkpoints" / job.id).glob("chk-*/_metadata")
    return max((file.parent for file in complete), key=lambda folder: int(folder.name[4:]))


def lose_cluster(rig, own=None):
    """The job is gone, and its newest checkpoint is what remains. The next cluster has `own`."""
    job = rig.job
    parallelism, rig.job = job.rest()["vertices"][0]["parallelism"], None
    rig.cluster.stop()
    rig.cluster.configure(own or {})
    rig.cluster.start()
    rig.start(parallelism, rig.backend, rig.named, newest_checkpoint(rig, job))


def fail_over(rig):
    """The next JobManager recovers the job by itself."""
    rig.cluster.fail_over()

    def recovered():
        with suppress(LocalError):
            return rig.job.state == "RUNNING" and rig.restores()
        return False

    wait_until(recovered, "the job to be recovered")


def cancel_in_a_backlog(rig):
    """Python is busy then, and no TaskManager may end with the job."""
    taskmanagers = rig.cluster.taskmanagers()
    parallelism = rig.job.rest()["vertices"][0]["parallelism"]
    rig.job.wait_for_checkpoint()
    sensor = rig.new_sensor()
    rig.send(*[sensor.reading(5000) for _ in range(20)], sensor.end())
    time.sleep(rig.random.random())
    rig.job.cancel()
    rig.start(parallelism, rig.backend, rig.named, newest_checkpoint(rig, rig.job))
    assert rig.cluster.taskmanagers() == taskmanagers


def _leader(rig):
    return rig.broker.leader_of(rig.readings, rig.random.randrange(3))


def restart_broker(rig):
    leader = _leader(rig)
    leader.stop()
    leader.start()


def lose_leader(rig):
    """The job must go on with the other brokers."""
    leader = _leader(rig)
    leader.stop(crash=True)
    rig.catch_up()
    rig.job.wait_for_checkpoint()
    leader.start()


def freeze_broker(rig):
    """It loses its partitions meanwhile, and the job's fetches to it get no answer."""
    with frozen(_leader(rig)):
        time.sleep(18)


def throttle(rig):
    """One reader's fetches come back empty, as from idle partitions, until it reports a stall."""
    with quota(rig.broker, f"{rig.name}-0", 3000):
        wait_until(lambda: rig.metrics("segstream_stalled_partitions")[0], "a stalled partition")


def crash_broker(rig):
    rig.broker.stop(crash=True)
    rig.broker.start()


def lose_registry(rig):
    """It is gone just when the job meets new schemas."""
    serializers, restores = rig.evolve(), rig.restores()
    rig.registry.stop()
    rig.serializers = serializers
    time.sleep(10 * TICK_SECONDS)
    try:
        rig.settle(timeout=6)
    except LocalError:
        rig.registry.start()
    else:
        raise AssertionError("the job went on without the schemas")
    rig.job.wait_for_checkpoint()
    assert rig.restores() == restores


def rescale(rig, parallelism, backend, *named):
    savepoint = rig.job.stop_with_savepoint(rig.folder / "savepoints")
    if rig.threaded:
        # A JVM can load PyFlink's interpreter for one job only.
        rig.cluster.stop()
        rig.cluster.start()
    rig.start(parallelism, backend, named, savepoint)
    assert rig.job.rest("/checkpoints")["latest"]["restored"]["is_savepoint"]


def rescale_in_place(rig, parallelism):
    """As the adaptive scheduler does it, from a checkpoint."""
    bounds = {"parallelism": {"lowerBound": 1, "upperBound": parallelism}}
    wanted = dict.fromkeys(rig.job.rest("/resource-requirements"), bounds)
    rig.job.rest("/resource-requirements", "PUT", wanted)

    def rescaled():
        vertices = rig.job.rest()["vertices"]
        return {(each["parallelism"], each["status"]) for each in vertices} == {
            (parallelism, "RUNNING")
        }

    wait_until(rescaled, "the job to be rescaled")
