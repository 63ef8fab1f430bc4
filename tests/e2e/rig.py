"""One job with topics of its own, and the means to feed it and to read what it wrote."""

import json
import re
import subprocess
import uuid
from contextlib import closing, contextmanager, suppress

import numpy as np
import tomlkit
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.errors import KafkaError

from segstream.core import Segmenter, StateGuess
from segstream.job.local import FlinkJob, LocalError, wait_until

START_MS = 1_767_225_600_000
STEP_MS = 4
FIELDS = ("index", "detected_index", "kind", "score", "p_value", "segment_start", "width")
FIELDS += ("state_before", "state_after", "seen_before")
SMALL = {"window": 2000, "warmup": 1000}


def regimes(seed, channels=1):
    """An endless signal, as arrays of one noisy wave each."""
    random = np.random.default_rng(seed)
    while True:
        for low, high in ((16, 22), (34, 44)):
            angle = 2 * np.pi * np.arange(random.integers(900, 1300)) / random.uniform(low, high)
            waves = np.sin(angle[:, None] + np.arange(channels))
            yield (waves + random.normal(0, 0.1, waves.shape)).round(4)


class Sensor:
    """A stream's readings, and what the library finds in those made so far."""

    def __init__(self, name, pieces, detector):
        self.name = name
        self.sent = 0
        self.ended = False
        self.expected, self.guesses = [], []
        self._pieces = iter(pieces)
        self._ahead = next(self._pieces)
        self._segmenter = Segmenter(**detector)
        self._segmenter.on_state = self.guesses.append

    def take(self, count):
        """The next samples. Fewer than asked for mean that the signal is over."""
        while len(self._ahead) < count and (piece := next(self._pieces, None)) is not None:
            self._ahead = np.concatenate([self._ahead, piece])
        samples, self._ahead = self._ahead[:count], self._ahead[count:]
        self.sent += len(samples)
        if len(samples):
            self._expect(self._segmenter.extend(samples))
        return samples

    def reading(self, count):
        """The next reading: one sample, a block, or the end of the stream."""
        reading = {"stream": self.name, "timestamp": START_MS + STEP_MS * self.sent}
        rows = [row[0] if len(row) == 1 else row for row in self.take(count).tolist()]
        if not rows:
            return self.end()
        if count == 1:
            return reading | {"value": rows[0]}
        return reading | {"values": rows, "interval_ms": STEP_MS}

    def end(self):
        self.ended = True
        self._expect(self._segmenter.finish())
        return {"stream": self.name, "end": True}

    def _expect(self, points):
        self.expected += [
            {name: getattr(point, name) for name in FIELDS}
            | {"timestamp": START_MS + STEP_MS * point.index}
            for point in points
        ]


def by_stream(events):
    """Events in the form of `Sensor.expected`, each stream's in the order of the topic."""
    streams = {}
    for event in events:
        own = {name: event[name] for name in (*FIELDS, "timestamp")}
        streams.setdefault(event["stream"], []).append(own)
    return streams


def expected_of(sensors):
    return {sensor.name: sensor.expected for sensor in sensors if sensor.expected}


class Rig:
    """`tables` are merged into the job file. As a context manager, it ends its job."""

    def __init__(self, broker, cluster, folder, *, name=None, partitions=3, **tables):
        self.broker, self.cluster, self.folder = broker, cluster, folder
        self.name = name or uuid.uuid4().hex[:8]
        topics = "readings", "changes", "letters", "profiles", "states"
        self.readings, self.changes, self.letters, self.profiles, self.states = (
            f"{self.name}-{topic}" for topic in topics
        )
        self.inputs = [self.readings]
        broker.create_topics(self.readings, self.changes, partitions=partitions)
        broker.create_topics(self.letters, self.profiles)
        self.tables = {
            "kafka": {"bootstrap_servers": broker.address},
            "input": {"topics": self.inputs, "group_id": self.name},
            "output": {"events": self.changes, "dead_letters": self.letters},
            "job": {"name": self.name, "checkpoint_interval_ms": 1000},
        }
        for table, values in tables.items():
            self.tables[table] = self.tables[table] | values if table in self.tables else values
        self.job = None
        self.producer = KafkaProducer(
            bootstrap_servers=broker.address, linger_ms=5, request_timeout_ms=5000
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.producer.close(timeout=5)
        if self.job:
            self.job.cancel()

    def add_input(self):
        """Create a further input topic, and return its name."""
        self.inputs.append(f"{self.readings}-{len(self.inputs)}")
        self.broker.create_topics(self.inputs[-1])
        return self.inputs[-1]

    def delete_input(self, topic):
        with KafkaAdminClient(bootstrap_servers=self.broker.address) as admin:
            admin.delete_topics([topic])
        self.inputs.remove(topic)

    def job_file(self):
        path = self.folder / "job.toml"
        path.write_text(tomlkit.dumps(self.tables))
        return path

    def submit(self, **flink):
        self.job = self.cluster.submit("--config", self.job_file(), **flink)

    def adopt(self, command):
        """Run a command that submits the job in a way of its own, and return what it printed."""
        env = self.cluster.environment()
        result = subprocess.run(command, env=env, capture_output=True, text=True, timeout=600)
        assert result.returncode == 0, result.stdout + result.stderr
        self.job = FlinkJob(self.cluster.rest_port, re.search(r"JobID (\w+)", result.stdout)[1])
        return result.stdout

    def send(self, *readings, **where):
        for reading in readings:
            self.send_bytes(json.dumps(reading).encode(), reading["stream"].encode(), **where)

    def send_bytes(self, value, key, **where):
        return self.producer.send(where.pop("topic", self.readings), value, key, **where)

    def settle(self, timeout=300):
        """Return when a complete checkpoint covers all that was sent before this call."""
        self.producer.flush(timeout)
        ends = {place: end for place, end in self._ends(self.inputs).items() if end}
        with KafkaAdminClient(bootstrap_servers=self.broker.address) as admin:
            failed = len(self.job.failures())

            def covered():
                self.job.check_alive()
                failures = self.job.failures()
                assert len(failures) < failed + 6, f"the job keeps restarting: {failures[0]}"
                committed = self.committed(admin)
                return all(committed.get(place, -1) >= ends[place] for place in ends)

            wait_until(covered, "the job to commit its offsets", timeout)

    def committed(self, admin=None):
        """The group's offset in each partition."""
        if admin is None:
            with KafkaAdminClient(bootstrap_servers=self.broker.address) as own:
                return self.committed(own)
        try:
            offsets = admin.list_group_offsets(self.name)[self.name]
        except KafkaError as error:  # A new or restarted broker has no coordinator yet.
            if error.retriable:
                return {}
            raise
        return {place: each.offset for place, each in offsets.items()}

    def read(self, topic, keyed=True):
        """The messages in `topic`, once every transaction that is open now has ended."""
        ends = self._ends([topic])
        messages = []
        with self._consumer(isolation_level="read_committed") as consumer:
            consumer.assign(list(ends))
            consumer.seek_to_beginning()

            def complete():
                messages.extend(_polled(consumer, keyed))
                return all(consumer.position(place) >= end for place, end in ends.items())

            wait_until(complete, f"the transactions in {topic} to end")
        return messages

    @contextmanager
    def following(self, topics, positions):
        """Gives a function for what is committed past `positions`, which move on at the end."""
        with self._consumer(isolation_level="read_committed") as consumer:
            places = [
                TopicPartition(t, n) for t in topics for n in consumer.partitions_for_topic(t)
            ]
            consumer.assign(places)
            for place in places:
                consumer.seek(place, positions.get(place, 0))
            yield lambda: _polled(consumer, keyed=True)
            positions.update({place: consumer.position(place) for place in places})

    def metrics(self, *names):
        """Each one's sum over the job's subtasks. A name is a pattern for Prometheus's line."""
        page = self.cluster.scrape_metrics()
        own = "\n".join(line for line in page.splitlines() if f'job_id="{self.job.id}"' in line)
        return [
            sum(map(float, re.findall(rf"^\w+_{name}.*}} (\S+)$", own, re.M))) for name in names
        ]

    def events(self):
        """All events, when the job has caught up."""
        self.settle()
        # A stream that begins in a backlog waits for a round, which a checkpoint may come before.
        self.job.wait_for_checkpoint()
        return by_stream(self.read(self.changes))

    def name_states(self):
        """Turn on the topic of guesses."""
        self.broker.create_topics(self.states)
        self.tables["output"]["states"] = self.states

    def guesses(self):
        """Each stream's, in the form of `Sensor.guesses`."""
        streams = {}
        for message in self.read(self.states):
            guess = StateGuess(*(message[name] for name in StateGuess._fields))
            times = message["segment_start_timestamp"], message["detected_timestamp"]
            assert times == tuple(START_MS + STEP_MS * index for index in guess[2:])
            streams.setdefault(message["stream"], []).append(guess)
        return streams

    def awaited(self, expected, timeout=90):
        """All events, when there are as many as expected. Readings with no key take a while."""
        self.settle()

        def enough():
            self.job.check_alive()
            return len(self.read(self.changes)) >= sum(map(len, expected.values()))

        with suppress(LocalError):
            wait_until(enough, "the events", timeout)
        return by_stream(self.read(self.changes))

    def finish(self):
        """Return when the job has read to the end."""
        wait_until(lambda: self.job.state == "FINISHED" or self.job.check_alive(), "the end")
        assert self.job.failures() == []

    def written(self):
        """A number that grows with each event, whether or not it is committed."""
        return sum(self._ends([self.changes]).values())

    def _ends(self, topics):
        with self._consumer() as consumer:
            numbers = {topic: consumer.partitions_for_topic(topic) for topic in topics}
            return consumer.end_offsets([TopicPartition(t, n) for t in topics for n in numbers[t]])

    def _consumer(self, **config):
        address = self.broker.address
        return closing(KafkaConsumer(bootstrap_servers=address, fetch_max_wait_ms=50, **config))


def _polled(consumer, keyed):
    messages = []
    while batches := consumer.poll(100):
        for record in (record for batch in batches.values() for record in batch):
            messages.append(message := json.loads(record.value))
            assert not keyed or record.key == (message["stream"] and message["stream"].encode())
    return messages
