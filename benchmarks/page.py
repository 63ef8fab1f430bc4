"""The live page's memory and response times, beside a real broker and sensors in real time.

Each topic has a history when `segstream watch --web` starts. Then a burst fills the page's room for
samples, and from there on a client asks for the list and for one stream, four times a second.
"""

from __future__ import annotations

import itertools
import random
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event as Flag
from typing import NamedTuple

import psutil
import requests
from confluent_kafka import Producer
from msgspec import json

from segstream.job.local import Broker, wait_until, workspace
from segstream.job.local.process import free_ports, is_listening
from segstream.operators.messages import Event, PerChannel
from segstream.tools.web.board import Capacity

from .report import count, machine, table

_SECONDS = 15
_HISTORY_SECONDS = 120
_PARTITIONS = 12
_BURST_BLOCK = 1000
_NOISE = [round(random.gauss(20, 1), 2) for _ in range(2 * _BURST_BLOCK)]


class PageLoad(NamedTuple):
    streams: int
    hertz: int
    block: int
    events: int


LOADS = {
    "10,000 streams at 1 Hz": PageLoad(10_000, 1, 1, 12),
    "10 kHz, 100 a message": PageLoad(1, 10_000, 100, 200),
    "10 kHz, 1 a message": PageLoad(1, 10_000, 1, 200),
}


class PageSensors:
    """Sends a load's readings, keyed by stream, and so many events for each."""

    def __init__(self, address: str, topic: str, load: PageLoad) -> None:
        self._producer = Producer({"bootstrap.servers": address, "linger.ms": 20, "log_level": 3})
        self._topic, self._load = topic, load
        self._began, self._sent = time.time() - _HISTORY_SECONDS, 0
        self.names = [f"sensor-{number}" for number in range(load.streams)]

    def catch_up(self) -> None:
        """Send all that the sensors have measured by now."""
        streams, hertz, block, _ = self._load
        rate = streams * hertz / block
        measured = int((time.time() - self._began) * rate)
        for number in range(self._sent, measured):
            self._read(self.names[number % streams], self._began + number / rate, block)
        self._sent = measured
        self._producer.flush()

    def run(self, stop: Flag) -> None:
        while not stop.wait(0.05):
            self.catch_up()

    def burst(self, n_samples: int) -> None:
        """Send so many samples from the past, slowly enough that none is skipped."""
        n_blocks, span = n_samples // _BURST_BLOCK, _BURST_BLOCK / self._load.hertz
        for number in range(n_blocks):
            rounds, stream = divmod(n_blocks - number, len(self.names))
            self._read(self.names[stream], self._began - (rounds + 1) * span, _BURST_BLOCK)
            time.sleep(0.002)

    def send_events(self, topic: str) -> None:
        for index, name in itertools.product(range(self._load.events), self.names):
            at = 1000 * (self._began + index)
            level: PerChannel = {"value": 20.0}
            event = Event(
                id=f"{index:032}",
                stream=name,
                index=index + 1,
                detected_index=index + 1,
                kind="level",
                score=1.0,
                p_value=0.0,
                segment_start=index,
                width=10,
                time=None,
                timestamp=at,
                detected_timestamp=at,
                segment_start_timestamp=at - 1000,
                channels=("value",),
                mean_before=level,
                mean_after=level,
                spread_before=level,
                spread_after=level,
                state_before=index % 3,
                state_after=(index + 1) % 3,
            )
            self._send(topic, name, event)

    def _read(self, name: str, at: float, length: int) -> None:
        first = random.randrange(_BURST_BLOCK)
        reading: dict[str, object] = {"stream": name, "timestamp": round(at * 1000, 1)}
        if length == 1:
            reading["value"] = _NOISE[first]
        else:
            reading["values"] = _NOISE[first : first + length]
            reading["interval_ms"] = 1000 / self._load.hertz
        self._send(self._topic, name, reading)

    def _send(self, topic: str, name: str, message: object) -> None:
        try:
            self._producer.produce(topic, json.encode(message), name.encode())
        except BufferError:
            self._producer.flush()
            self._send(topic, name, message)


@contextmanager
def _page(address: str, readings: str, events: str) -> Iterator[tuple[str, psutil.Process]]:
    (port,) = free_ports(1)
    command = [sys.executable, "-m", "segstream.tools.cli", "watch", "--web", f"--port={port}"]
    command += [f"--brokers={address}", f"--set=input.topics={readings}"]
    with subprocess.Popen([*command, f"--set=output.events={events}"]) as child:
        try:
            wait_until(lambda: is_listening(port), "the page")
            yield f"http://127.0.0.1:{port}/api/", psutil.Process(child.pid)
        finally:
            child.terminate()


def measure(broker: Broker, topic: str, load: PageLoad) -> dict[str, str]:
    events, stop = f"{topic}-events", Flag()
    broker.create_topics(topic, events, "dead-letters", partitions=_PARTITIONS)
    sensors = PageSensors(broker.address, topic, load)
    sensors.send_events(events)
    sensors.catch_up()
    paths = {"list": "streams", "stream": f"stream?name={sensors.names[-1]}"}
    began, resident, notices = time.monotonic(), [], set()
    with ThreadPoolExecutor(2) as pool, _page(broker.address, topic, events) as (url, process):

        def ask(what: str) -> requests.Response:
            resident.append(process.memory_info().rss)
            return requests.get(url + paths[what], timeout=60)

        def wait_for(what: str, key: str, least: int) -> str:
            wait_until(lambda: (ask(what).json() or {}).get(key, 0) >= least, key)
            return f"{time.monotonic() - began:.1f}"

        sending = pool.submit(sensors.run, stop)
        try:
            results = {
                "From the start until all are listed, s": wait_for("list", "total", load.streams),
                "Until one has 2 min or 10,000 samples, s": wait_for(
                    "stream", "held", min(_HISTORY_SECONDS * load.hertz, 10_000)
                ),
            }
            wait_until(lambda: not ask("list").json()["loading"], "the history")
            capacity = Capacity()
            room = min(capacity.sample_bytes, load.streams * capacity.stream_bytes)
            burst = pool.submit(sensors.burst, room // 16 * 5 // 4)
            wait_until(lambda: ask("list") and burst.done(), "the burst")
            burst.result()
            paths["stream"] += "&span=-1"
            answers: dict[str, list[requests.Response]] = {what: [] for what in paths}
            began, spent = time.monotonic(), sum(process.cpu_times()[:2])
            while time.monotonic() - began < _SECONDS:
                for what, got in answers.items():
                    got.append(ask(what))
                notices |= set(answers["list"][-1].json()["notices"])
                time.sleep(0.25)
            cores = (sum(process.cpu_times()[:2]) - spent) / (time.monotonic() - began)
        finally:
            stop.set()
        sending.result()
    for what, got in answers.items():
        times = [1000 * answer.elapsed.total_seconds() for answer in got]
        results[f"The {what}: median / slowest, ms"] = (
            f"{statistics.median(times):.0f} / {max(times):.0f}"
        )
        largest = max(len(answer.content) for answer in got)
        results[f"The {what}: largest answer, kB"] = f"{largest / 1e3:.1f}"
    return results | {
        "Samples of the chosen stream": count(answers["stream"][-1].json()["held"]),
        "Most memory, MB": count(max(resident) / 1e6),
        "Cores": f"{cores:.2f}",
        "Skipped records": "yes" if any("skipped" in each for each in notices) else "no",
    }


def show() -> None:
    with workspace() as folder, Broker(folder) as broker:
        columns = [measure(broker, f"load-{n}", load) for n, load in enumerate(LOADS.values())]
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    table(f"The live page ({machine()})", ["", *LOADS], rows)


if __name__ == "__main__":
    show()
