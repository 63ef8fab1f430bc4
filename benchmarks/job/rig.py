"""A job on a real broker and cluster, with a producer fast enough to load it."""

from __future__ import annotations

import sys
import time
import uuid
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from confluent_kafka import Consumer, Producer, TopicPartition
from msgspec import json

from segstream.core.samples import STRIDE
from segstream.job.local import Broker, Cluster, wait_until
from segstream.operators.state.store import slow_journal_samples

from ..data import steady_signal
from ..speed import steady_rate

WINDOW = 10_000
START_MS = 1_700_000_000_000
INTERVAL_MS = 4
# Rounded, as a sensor would send it.
SIGNAL = steady_signal(2_000_000).round(4)

_PARTITIONS = 4
_POLL_SECONDS = 0.2
_STALL_SECONDS = 120
_IDLE_SECONDS = 15

KeyAndValue = tuple[str | None, bytes]
Encode = Callable[[dict[str, Any]], KeyAndValue]


def library_rate() -> float:
    """The library's samples a second just now. A virtual machine's speed drifts within a run."""
    return steady_rate.__wrapped__()


def keyed_json(reading: dict[str, Any]) -> KeyAndValue:
    return reading["stream"], json.encode(reading)


def unkeyed_json(reading: dict[str, Any]) -> KeyAndValue:
    return None, json.encode(reading)


class Load(NamedTuple):
    """What a stretch of work took. The CPU time is that of the TaskManager and its workers."""

    samples: int
    seconds: float
    cpu_seconds: float

    @property
    def rate(self) -> float:
        return self.samples / self.seconds


@dataclass
class Sensor:
    """A stream of the steady signal.

    Attributes:
        steps: The indices at which its level rises.
        in_strides: Whether ``next_message`` saves its samples up, to send each stride as one block.
    """

    name: str
    phase: int
    sent: int = 0
    encode: Encode = keyed_json
    steps: list[int] = field(default_factory=list)
    in_strides: bool = False
    _unsent: int = 0

    def step_in(self, samples: int) -> None:
        """Have the level rise after so many more samples."""
        self.steps.append(self.sent + samples)

    def message(self, length: int) -> KeyAndValue:
        """The next ``length`` samples as one reading."""
        position = self.phase + self.sent
        reading: dict[str, object] = {
            "stream": self.name,
            "timestamp": START_MS + INTERVAL_MS * self.sent,
        }
        values = SIGNAL[position : position + length].tolist()
        if self.steps:
            values = [
                v + 100 * bisect_right(self.steps, i) for i, v in enumerate(values, self.sent)
            ]
        if length == 1:
            reading["value"] = values[0]
        else:
            reading |= {"interval_ms": INTERVAL_MS, "values": values}
        self.sent += length
        return self.encode(reading)

    def next_message(self) -> KeyAndValue | None:
        """What it sends when it has taken one more sample."""
        self._unsent += 1
        if self.in_strides and (self.sent + self._unsent) % STRIDE:
            return None
        length, self._unsent = self._unsent, 0
        return self.message(length)


def in_rounds(sensors: Sequence[Sensor], per_message: int = 1) -> Iterator[KeyAndValue]:
    """Endless messages, one from each sensor in turn."""
    while True:
        for sensor in sensors:
            yield sensor.message(per_message)


class Rig:
    """One running job with topics of its own, as a context manager."""

    def __init__(self, broker: Broker, cluster: Cluster, settings: Sequence[str] = ()) -> None:
        self.cluster, self.address = cluster, broker.address
        self._name = name = uuid.uuid4().hex[:8]
        self.readings, self.events = f"{name}-readings", f"{name}-events"
        broker.create_topics(self.readings, self.events, "dead-letters", partitions=_PARTITIONS)
        own = [f"input.topics={self.readings}", f"output.events={self.events}"]
        self._settings = [*own, f"kafka.bootstrap_servers={broker.address}", *settings]
        self._submit([], None)
        self._sensors = 0

    def __enter__(self) -> Rig:
        return self

    def __exit__(self, *_: object) -> None:
        self.job.cancel()

    def restart(self, settings: Sequence[str]) -> None:
        """Stop with a savepoint, and resume with these settings on top of the first ones."""
        self.settle()
        self._submit(settings, self.job.stop_with_savepoint(self.cluster.directory / "savepoints"))

    def sensors(self, count: int) -> list[Sensor]:
        """New streams, each with a full window, and a journal as full as chance would have it."""
        random = np.random.default_rng(self._sensors)
        phases = random.integers(500_000, size=count).tolist()
        sensors = [Sensor(f"sensor-{self._sensors + i}", phases[i]) for i in range(count)]
        self._sensors += count
        # A stream's first reading goes straight into a snapshot.
        self._drain((sensor.message(WINDOW) for sensor in sensors), count * WINDOW)
        extra = [int(random.integers(2, slow_journal_samples(each.name))) for each in sensors]
        self._drain((s.message(n) for s, n in zip(sensors, extra, strict=True)), sum(extra))
        return sensors

    def backlog(self, sensors: Sequence[Sensor], samples: int, per_message: int = 1) -> Load:
        """Work off a backlog of this many samples."""
        messages = islice(in_rounds(sensors, per_message), samples // per_message)
        load = self._drain(messages, samples, len(sensors))
        print(f"{len(sensors)} streams, {per_message} a message: {load}", file=sys.stderr)
        return load

    def settle(self) -> None:
        """Return when every reading has gone to its detector."""
        wait_until(lambda: not self.lag(), "the job to read all", 600)
        wait_until(lambda: not self.metric("waiting_readings"), "the waiting readings", 600)
        time.sleep(2)  # Python's metrics come with its next bundle.

    def checkpoint_bytes(self) -> int:
        """The whole size of a new checkpoint, with the files that it shares with earlier ones."""
        self.job.wait_for_checkpoint()
        return int(self.job.rest("/checkpoints")["latest"]["completed"]["state_size"])

    def worker_bytes(self) -> int:
        """The resident memory of the Python workers."""
        return sum(worker.memory_info().rss for worker in self.cluster.python_workers())

    def cpu_seconds(self) -> float:
        """What the TaskManager and its workers have taken so far."""
        processes = [self.cluster.taskmanager(), *self.cluster.python_workers()]
        return sum(sum(process.cpu_times()[:2]) for process in processes)

    def idle_cores(self) -> float:
        """What the job takes with nothing to read."""
        self.settle()
        self.job.wait_for_checkpoint()
        cpu = self.cpu_seconds()
        time.sleep(_IDLE_SECONDS)
        return (self.cpu_seconds() - cpu) / _IDLE_SECONDS

    def restores(self) -> int:
        """How often Flink has restored the job."""
        return int(self.job.rest("/checkpoints")["counts"]["restored"])

    def lag(self) -> int:
        """The records past the offsets of the newest checkpoint."""
        options = {"bootstrap.servers": self.address, "group.id": "segstream", "log_level": 3}
        consumer, lag = Consumer(options), 0
        for place in consumer.committed(
            [TopicPartition(self.readings, n) for n in range(_PARTITIONS)]
        ):
            _, end = consumer.get_watermark_offsets(place)
            lag += max(end - max(place.offset, 0) - 1, 0)  # The last may be a transaction's marker.
        consumer.close()
        return lag

    def metric(self, name: str) -> int:
        """One of the job's own, summed over its subtasks."""
        return self.cluster.metric(self.job, name)

    def producer(self, options: Mapping[str, str | int]) -> Producer:
        """One with these options on top of the usual ones."""
        limits = {"enable.idempotence": True, "log_level": 3}
        return Producer({"bootstrap.servers": self.address, **limits, **options})

    def _submit(self, settings: Sequence[str], savepoint: str | None) -> None:
        flags = (f"--set={setting}" for setting in (*self._settings, *settings))
        self.job = self.cluster.submit(*flags, savepoint=savepoint)
        self.job.wait_for_checkpoint()

    def _drain(self, messages: Iterable[KeyAndValue], samples: int, streams: int = 0) -> Load:
        # The messages appear together, as one transaction, so the producer takes no CPU meanwhile.
        target = self.metric("samples") + samples
        options = {"transaction.timeout.ms": 600_000, "linger.ms": 100}
        producer = self.producer({"transactional.id": self._name, **options})
        producer.init_transactions()
        producer.begin_transaction()
        for number, (key, value) in enumerate(messages, 1):
            producer.produce(self.readings, value, key)
            if number % 50_000 == 0:
                producer.flush()
        producer.flush()
        cpu, start = self.cpu_seconds(), time.perf_counter()
        producer.commit_transaction()
        # The last part of each stream's stride waits until the stream is found silent.
        left = self._wait_for(target, min(STRIDE * streams, samples // 10))
        load = Load(samples - left, time.perf_counter() - start, self.cpu_seconds() - cpu)
        self._wait_for(target, 0)
        return load

    def _wait_for(self, target: int, spare: int) -> int:
        """Return how many samples are still to be counted, once that is ``spare`` at most."""
        newest, moved, pause = self.metric("samples"), time.monotonic(), _POLL_SECONDS
        first, start = newest, moved
        while target - newest > spare:
            time.sleep(pause)
            counted, now = self.metric("samples"), time.monotonic()
            if counted != newest:
                newest, moved = counted, now
                # A scrape costs the TaskManager as much as thousands of samples, so few come early.
                ahead = (target - counted) * (now - start) / max(counted - first, 1)
                pause = min(max(ahead / 4, _POLL_SECONDS), 10 * _POLL_SECONDS)
            elif now - moved > _STALL_SECONDS or self.job.failures():
                break
        if (failures := self.job.failures()) or not 0 <= target - newest <= spare:
            raise RuntimeError("\n".join([f"the job took {newest} of {target} samples", *failures]))
        return target - newest
