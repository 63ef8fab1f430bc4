"""Sensors that send in real time, and the time that their events take."""

from __future__ import annotations

import time
import uuid
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from threading import Event as Flag
from typing import NamedTuple

from confluent_kafka import Consumer
from msgspec import json

from segstream.operators.messages import Event

from .rig import Rig, Sensor

_TICK = 0.02
_ISOLATIONS = {"written": "read_uncommitted", "visible": "read_committed"}


class Latencies(NamedTuple):
    """Seconds from each deciding sample until its event is in Kafka, and until it is committed."""

    written: list[float]
    visible: list[float]


class Pacer:
    """Within this context, the sensors take turns to send single samples, each at ``hertz``."""

    def __init__(self, rig: Rig, sensors: Sequence[Sensor], hertz: float) -> None:
        self._rig, self._sensors, self._rate = rig, sensors, hertz * len(sensors)
        self._first = {each.name: (place, each.sent) for place, each in enumerate(sensors)}
        self._sending, self._done = Flag(), Flag()
        self._pool = ThreadPoolExecutor(3)
        self._start = 0.0
        self.sent = 0

    def __enter__(self) -> Pacer:
        self._sending.set()
        self._listeners = [self._pool.submit(self._listen, each) for each in _ISOLATIONS.values()]
        self._sender = self._pool.submit(self._send)
        return self

    def __exit__(self, *_: object) -> None:
        self._sending.clear()
        try:
            self._sender.result()
            self._rig.job.wait_for_checkpoint()
            time.sleep(1)
        finally:
            self._done.set()
            self._pool.shutdown()

    def latencies(self, names: Sequence[str] = ()) -> Latencies:
        """Those of the streams named, or of all. Call it after the context."""
        lists = []
        for listener in self._listeners:
            seconds = []
            for arrival, event in listener.result():
                place, first = self._first.get(event.stream, (0, event.detected_index + 1))
                if event.detected_index >= first and (not names or event.stream in names):
                    number = (event.detected_index - first) * len(self._sensors) + place
                    # From when it was due, so that a producer that falls behind hides no delay.
                    seconds.append(arrival - self._start - self._tick_of(number) * _TICK)
            lists.append(seconds)
        return Latencies(*lists)

    def _tick_of(self, number: int) -> int:
        return int(number / (self._rate * _TICK))

    def _send(self) -> None:
        producer, topic = self._rig.producer({"linger.ms": 5}), self._rig.readings
        producer.list_topics(topic)
        time.sleep(2)  # An idempotent producer first waits for its id, and the consumers join.
        self._start, tick = time.perf_counter(), 0
        while self._sending.is_set():
            time.sleep(max(0, self._start + tick * _TICK - time.perf_counter()))
            while self._tick_of(self.sent) == tick:
                if message := self._sensors[self.sent % len(self._sensors)].next_message():
                    producer.produce(topic, message[1], message[0])
                self.sent += 1
            producer.poll(0)
            tick += 1
        producer.flush()

    def _listen(self, isolation: str) -> list[tuple[float, Event]]:
        consumer = Consumer(
            {
                "bootstrap.servers": self._rig.address,
                "group.id": uuid.uuid4().hex,
                "isolation.level": isolation,
                "auto.offset.reset": "earliest",
                "fetch.wait.max.ms": 100,
                "log_level": 3,
            }
        )
        consumer.subscribe([self._rig.events])
        arrivals = []
        while not self._done.is_set():
            record = consumer.poll(0.1)
            if record is not None and not record.error():
                event = json.decode(record.value() or b"", type=Event)
                arrivals.append((time.perf_counter(), event))
        consumer.close()
        return arrivals
