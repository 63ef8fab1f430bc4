"""Faults, injected into a job while its streams flow. The tests and the soak share them."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event

from segstream.job.local import wait_until

from .rig import SMALL, Rig, Sensor, expected_of, regimes

BACKENDS = {"hashmap": "HashMapStateBackend", "rocksdb": "EmbeddedRocksDBStateBackend"}
_TICK_SECONDS = 0.05


class Ordeal(Rig):
    """A job at parallelism 2 with six endless streams, one of them with two channels."""

    def __init__(self, broker, cluster, folder, seed=0):
        super().__init__(broker, cluster, folder, detector=SMALL)
        self.seed = seed
        self.random = random.Random(seed)
        self.sensors = []
        self.endless = [self.new_sensor(channels=1 + (number == 0)) for number in range(6)]

    def new_sensor(self, channels=1):
        number = len(self.sensors)
        sensor = Sensor(f"sensor-{number}", regimes([self.seed, number], channels), SMALL)
        self.sensors.append(sensor)
        return sensor

    def start(self, parallelism=2, backend="hashmap", savepoint=None):
        self.backend = backend
        options = {
            "state.backend.type": backend,
            # Flink's default waits longer after each failure, and these come thick and fast.
            "restart-strategy.exponential-delay.max-backoff": "1s",
            "restart-strategy.exponential-delay.attempts-before-reset-backoff": 20,
        }
        self.submit(parallelism=parallelism, savepoint=savepoint, options=options)
        self.job.wait_for_checkpoint()
        assert self.job.rest("/checkpoints/config")["state_backend"] == BACKENDS[backend]
        assert {vertex["parallelism"] for vertex in self.job.rest()["vertices"]} == {parallelism}

    @contextmanager
    def flowing(self, block=30):
        """Meanwhile, each endless stream sends a sample and a block, twenty times a second."""
        done = Event()

        def flow():
            while not done.wait(_TICK_SECONDS):
                for sensor in self.endless:
                    self.send(sensor.reading(1), sensor.reading(block))

        with ThreadPoolExecutor(1) as pool:
            sender = pool.submit(flow)
            try:
                yield
            finally:
                done.set()
            sender.result()

    def undergo(self, fault, *arguments):
        """Inject `fault` with events in flight and a stream in mid warm-up, and see it through."""
        newcomer = self.new_sensor()
        self.send(newcomer.reading(300), newcomer.reading(300))
        with self.flowing():
            self.settle()
            self._wait_for_output()
            time.sleep(self.random.random())  # Any moment between two checkpoints.
            fault(self, *arguments)
            self.job.wait_for_checkpoint(timeout=300)
            self.send(newcomer.reading(3000), newcomer.end())
            self._wait_for_output()
        assert newcomer.expected

    def expected(self):
        return expected_of(self.sensors)

    def restores(self):
        return self.job.rest("/checkpoints")["counts"]["restored"]

    def _wait_for_output(self):
        before = self.written()
        wait_until(lambda: self.written() > before, "the job to write an event")


@contextmanager
def _forcing_a_restore(ordeal):
    before = ordeal.restores()
    yield
    wait_until(lambda: ordeal.restores() > before, "Flink to restore the job")


def kill_taskmanager(ordeal):
    """Its JVM ends unasked, and the cluster has to bring it back."""
    with _forcing_a_restore(ordeal):
        ordeal.cluster.taskmanager().kill()


def kill_python_worker(ordeal):
    with _forcing_a_restore(ordeal):
        # The busiest, because Flink misses an idle worker only when it next needs it.
        max(ordeal.cluster.python_workers(), key=lambda worker: worker.cpu_times().user).kill()


def lose_cluster(ordeal):
    """With no high availability, the job is gone, and its newest checkpoint is what remains."""
    job = ordeal.job
    parallelism, ordeal.job = job.rest()["vertices"][0]["parallelism"], None
    ordeal.cluster.stop()
    complete = (ordeal.cluster.directory / "checkpoints" / job.id).glob("chk-*/_metadata")
    newest = max((file.parent for file in complete), key=lambda folder: int(folder.name[4:]))
    ordeal.cluster.start()
    ordeal.start(parallelism, ordeal.backend, newest)


def restart_broker(ordeal):
    ordeal.broker.stop()
    ordeal.broker.start()


def crash_broker(ordeal):
    ordeal.broker.stop(crash=True)
    ordeal.broker.start()


def rescale(ordeal, parallelism, backend):
    savepoint = ordeal.job.stop_with_savepoint(ordeal.folder / "savepoints")
    ordeal.start(parallelism, backend, savepoint)
    assert ordeal.job.rest("/checkpoints")["latest"]["restored"]["is_savepoint"]
