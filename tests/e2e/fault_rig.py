"""A job whose streams never pause, and whose events are checked after each of the `faults`."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle
from threading import Event, Lock

from segstream.job.local import LocalError, wait_until
from tests.registry import StandInRegistry, avro_serializer

from .rig import SMALL, STEP_MS, Rig, Sensor, by_stream, expected_of, regimes

BACKENDS = {"hashmap": "HashMapStateBackend", "rocksdb": "EmbeddedRocksDBStateBackend"}
OPTIONS = {
    "unaligned": {"execution.checkpointing.unaligned.enabled": "true"},
    "concurrent": {
        "execution.checkpointing.max-concurrent-checkpoints": 3,
        "execution.checkpointing.min-pause": "0s",
    },
    "changelog": {"state.changelog.enabled": "true"},
    "copying": {"pipeline.object-reuse": "false"},
    "unchained": {"pipeline.operator-chaining.enabled": "false"},
    "at-least-once": {"execution.checkpointing.mode": "AT_LEAST_ONCE"},
    "fixed-delay": {
        "restart-strategy.type": "fixed-delay",
        "restart-strategy.fixed-delay.attempts": 1000,
    },
    "failure-rate": {
        "restart-strategy.type": "failure-rate",
        "restart-strategy.failure-rate.max-failures-per-interval": 1000,
    },
    "local-recovery": {"execution.state-recovery.from-local": "true"},
}
# These two only a cluster's own configuration can turn on.
ADAPTIVE = {
    "jobmanager.scheduler": "Adaptive",
    "jobmanager.adaptive-scheduler.executing.cooldown-after-rescaling": "0s",
    "jobmanager.adaptive-scheduler.executing.resource-stabilization-timeout": "0s",
    "taskmanager.network.memory.buffer-debloat.enabled": "true",
}
TICK_SECONDS = 0.05
_SLOW_TICKS = 5
_SHUFFLED = 3
# The library knows no flush and no expiry, so both lie beyond any outage.
_LATE = {"lateness_ms": 2 * _SHUFFLED * STEP_MS, "flush_after_ms": 3_600_000}
_MORTAL = {"expire_after_ms": 3_600_000}
_SLOW = {"slow": {}, "shuffled": _LATE, "mortal": _MORTAL, "shuffled_mortal": _LATE | _MORTAL}
_NUMBERS = {"type": "array", "items": "double"}
_TYPES = {
    "stream": "string",
    "timestamp": "long",
    "value": ["double", _NUMBERS],
    "values": {"type": "array", "items": ["double", _NUMBERS]},
    "interval_ms": "int",
    "end": "boolean",
}


class SlowSensor(Sensor):
    """Sends single samples. After each event, one block takes it to shortly before the next."""

    def __init__(self, name, seed, shuffled):
        super().__init__(name, regimes(seed), SMALL)
        self._scout = Sensor(name, regimes(seed), SMALL)
        self._random = random.Random(str(seed))
        self._shuffled = shuffled
        self._next_event = 0
        self.unsent = []

    def next_reading(self):
        self.unsent = self.unsent or self._some_readings()
        return self.unsent.pop()

    def _some_readings(self):
        if self.sent > self._next_event or not self.sent:
            while (
                not self._scout.expected or self._scout.expected[-1]["detected_index"] < self.sent
            ):
                self._scout.take(100)
            ahead = (event["detected_index"] for event in self._scout.expected)
            self._next_event = next(index for index in ahead if index >= self.sent)
            if (leap := self._next_event - self.sent - self._random.randrange(20, 150)) > 1:
                return [self.reading(leap)]
        readings = [self.reading(1) for _ in range(_SHUFFLED if self._shuffled else 1)]
        return self._random.sample(readings, len(readings))


class FaultRig(Rig):
    """A job at parallelism 2 that reads Avro with a registry, from streams that never pause.

    Six are fast, one of them with two channels. Forty are slow, so that their readings wait in the
    buffer and their journals have tails. Every other stream has no key.
    """

    def __init__(self, broker, cluster, folder, seed=0, *, threaded=False):
        self.registry = StandInRegistry().__enter__()
        tables = {
            "input": {"format": "avro"},
            "registry": {"url": self.registry.url},
            "overrides": [{"match": f"{kind}-*", **rule} for kind, rule in _SLOW.items() if rule],
            "flink": {"python.execution-mode": "thread" if threaded else "process"},
        }
        super().__init__(broker, cluster, folder, detector=SMALL, **tables)
        self.name_states()
        self.seed, self.threaded = seed, threaded
        self.random = random.Random(seed)
        self.sensors = []
        self.fast = [self.new_sensor(channels=1 + (number == 0)) for number in range(6)]
        self.slow = [self._new_slow_sensor(kind) for kind in _SLOW for _ in range(10)]
        self.serializers = self.evolve()
        self.block = 30
        self.seen = {}
        self._positions = {}
        self._newcomer = None
        self._in_flight = {}
        self._done, self._pool, self._sender = Event(), ThreadPoolExecutor(1), None
        self._sending = Lock()

    def __exit__(self, *error):
        self._done.set()
        self._pool.shutdown()
        super().__exit__(*error)
        self.registry.stop()

    def evolve(self):
        """Serializers with new versions of the schemas, by their number of fields."""
        note = {"name": f"note_{self.random.getrandbits(32)}", "type": "string", "default": ""}
        serializers = {}
        for example in (
            {"stream": "", "timestamp": 0, "value": 0.0},
            {"stream": "", "timestamp": 0, "values": [], "interval_ms": 0},
            {"stream": "", "end": True},
        ):
            fields = [{"name": name, "type": _TYPES[name]} for name in example]
            schema = {"type": "record", "name": "Reading", "fields": [*fields, note]}
            serialize = serializers[len(example)] = avro_serializer(self.registry, schema=schema)
            serialize(example)
        return serializers

    def send(self, *readings):
        for reading in readings:
            keyed = int(reading["stream"].split("-")[1]) % 2
            value = self.serializers[len(reading)](reading)
            if keyed:
                self.send_bytes(value, reading["stream"].encode())
            else:
                # With no key, only this keeps a retry from landing long after a later reading.
                if earlier := self._in_flight.get(reading["stream"]):
                    earlier.get(300)
                sent = self.send_bytes(value, None, partition=random.randrange(3))
                self._in_flight[reading["stream"]] = sent

    def new_sensor(self, channels=1):
        number = len(self.sensors)
        sensor = Sensor(f"sensor-{number}", regimes([self.seed, number], channels), SMALL)
        self.sensors.append(sensor)
        return sensor

    def begin(self, backend="hashmap", *named):
        """Start the job, and then the streams."""
        self.start(2, backend, named)
        self.job.wait_for_checkpoint()
        self._sender = self._pool.submit(self._flow)
        self._welcome()
        self.catch_up()

    def start(self, parallelism, backend, named=(), savepoint=None):
        """Submit it with the `OPTIONS` that are `named`."""
        self.backend, self.named = backend, named
        options = {
            "state.backend.type": backend,
            # Flink's default waits longer after each failure, and these come thick and fast.
            "restart-strategy.exponential-delay.initial-backoff": "200ms",
            "restart-strategy.exponential-delay.max-backoff": "1s",
            "restart-strategy.exponential-delay.attempts-before-reset-backoff": 20,
        }
        for name in named:
            options |= OPTIONS[name]
        self.submit(parallelism=parallelism, savepoint=savepoint, options=options)
        wait_until(lambda: self.job.state == "RUNNING" or self.job.check_alive(), "the job to run")
        config = self.job.rest("/checkpoints/config")
        assert config["state_backend"] == BACKENDS[backend]
        assert config["unaligned_checkpoints"] == ("unaligned" in named)
        assert {vertex["parallelism"] for vertex in self.job.rest()["vertices"]} == {parallelism}

    def undergo(self, fault, *arguments):
        """Inject `fault` with events in flight, readings in the buffer and a stream in mid warm-up.

        It returns when the events of all that was sent until the fault's end have come, once each.
        """
        newcomer = self._newcomer
        if "unchained" not in self.named:
            wait_until(self._buffer_holds_readings, "the buffer to hold readings", 60)
        time.sleep(self.random.random())  # Any moment between two checkpoints.
        fault(self, *arguments)
        self.send(newcomer.reading(3000), newcomer.end())
        assert newcomer.expected
        self._welcome()
        self.catch_up()

    def catch_up(self):
        """Wait for the events of all that has been sent. The streams go on meanwhile."""
        with self._sending:
            owed = {name: len(events) for name, events in expected_of(self.sensors).items()}
        failed = len(self.job.failures())
        with self.following([self.changes, self.letters], self._positions) as news:

            def lacking():
                return [name for name in owed if len(self.seen.get(name, ())) < owed[name]]

            def complete():
                if self._sender.done():
                    self._sender.result()  # It raises what stopped the streams.
                self.job.check_alive()
                failures = self.job.failures()
                assert len(failures) < failed + 6, f"the job keeps restarting: {failures[0]}"
                self._compare(news())
                return not lacking()

            try:
                wait_until(complete, "the events", 300)
            except LocalError as error:
                raise AssertionError(f"{lacking()} lack events: {error}") from None

    def conclude(self):
        """End all streams, and compare the whole topics with the library once more."""
        self._done.set()
        self._sender.result()
        for sensor in self.slow:
            self.send(*reversed(sensor.unsent))
        self.send(*(sensor.end() for sensor in self.sensors if not sensor.ended))
        self.catch_up()
        assert self.events() == expected_of(self.sensors)
        assert self.guesses() == {sensor.name: sensor.guesses for sensor in self.sensors}
        assert any(guess.seen_before for sensor in self.sensors for guess in sensor.guesses)
        assert self.read(self.letters) == []

    def restores(self):
        return self.job.rest("/checkpoints")["counts"]["restored"]

    def _new_slow_sensor(self, kind):
        number = len(self.sensors)
        shuffled = "lateness_ms" in _SLOW[kind]
        self.sensors.append(SlowSensor(f"{kind}-{number}", [self.seed, number], shuffled))
        return self.sensors[-1]

    def _welcome(self):
        """Begin the stream that the next fault will find in its warm-up."""
        self._newcomer = self.new_sensor()
        self.send(self._newcomer.reading(300), self._newcomer.reading(300))

    def _flow(self):
        """At each tick, the fast streams send a sample and a block, and some slow ones a sample."""
        for turn in cycle(range(_SLOW_TICKS)):
            if self._done.wait(TICK_SECONDS):
                return
            with self._sending:
                for sensor in self.fast:
                    self.send(sensor.reading(1), sensor.reading(self.block))
                self.send(*(sensor.next_reading() for sensor in self.slow[turn::_SLOW_TICKS]))

    def _compare(self, messages):
        """Each stream's events must be the library's next ones."""
        letters = [message for message in messages if "reason" in message]
        assert not letters, f"{len(letters)} dead letters, such as {letters[0]}"
        with self._sending:
            expected = expected_of(self.sensors)
        for name, events in by_stream(messages).items():
            seen = self.seen.setdefault(name, [])
            wanted = expected.get(name, [])[len(seen) : len(seen) + len(events)]
            assert events == wanted, f"{name} gave {events}, and the library {wanted}"
            seen += events

    def _buffer_holds_readings(self):
        """`waiting_readings` also counts those in Python, so batches must outnumber flushes too."""
        waiting, batches, flushes = self.metrics(
            "segstream_waiting_readings",
            'operator_numRecordsIn{.*operator_name="gate"',
            'operator_numRecordsOut{.*operator_name="gate"',
        )
        return min(waiting, batches - flushes) >= 4 * len(self.slow)
