"""`segstream demo`: generated sensors through a real broker and a real cluster."""

import itertools
import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, nullcontext
from functools import cache
from pathlib import Path
from socket import socket
from threading import Thread
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer

from ....job.settings import Settings, load_settings
from ....operators.messages import Event
from ...topics import ONLOOKER
from ...web.departures import departure
from ..demo_sensors import BAD_READING, BLOCK, LENGTH, PAGE_SENSORS, RATE_HZ, SENSORS, readings
from ..errors import USAGE, UserError
from ..flags import JobFlags, with_flags
from ..terminal import note, out
from ..views import page
from ..views.overview import state_move

if TYPE_CHECKING:
    from ....job.local import FlinkJob

_TIMEOUT_SECONDS = 180
_ROW = "{:<8} {:<8} {:>9} {:>12} {:>12}  {:<7} {}"
_BAD_EVERY = 60_000
"""Samples."""
_PAGE_SETTINGS = {
    "output.states": "states",
    "output.profiles": "profiles",
    "streams.profile_interval_ms": "1000",
}
# A demo that is left running must not fill the disk.
_RETENTION = {"log.retention.bytes": str(64 << 20), "log.segment.bytes": str(32 << 20)}


@with_flags
def demo(
    *,
    speed: Annotated[
        float, typer.Option(min=0.01, metavar="FACTOR", help="Play this much faster than life.")
    ] = 1.0,
    feed: Annotated[
        bool,
        typer.Option(
            "--feed", help="Start nothing: send the sensors to the job's topic until Ctrl-C."
        ),
    ] = False,
    web: Annotated[
        bool, typer.Option("--web", help="Show the live page too, and go on until Ctrl-C.")
    ] = False,
    port: page.PortFlag = None,
    job: JobFlags,
) -> None:
    """Stream generated sensors through a local Kafka and Flink, and show the events.

    \b
    Examples:
      segstream demo
      segstream demo --web
      segstream demo --feed --config job.toml
    """
    from ....job.kafka.jars import job_jars
    from ....job.kafka.preflight import check_kafka
    from ....job.local import JarError, find_java, kafka_jars, workspace

    if feed and web:
        raise UserError("--feed starts nothing; for a page, run `segstream watch --web`", USAGE)
    if port is not None and not web:
        raise UserError("--port is for the page; add --web", USAGE)
    if feed:
        settings = job.load()
        topic = settings.input.topics[0]
        check_kafka(settings.kafka, [topic])
        note(f"Sending generated sensors to {topic}. Ctrl-C stops it.")
        for _ in _play(settings, speed):
            pass
        return
    if job.config or job.overrides:
        raise UserError("the demo has its own broker and settings; add --feed to use yours", USAGE)

    find_java()
    with page.listen(None, port) if web else nullcontext() as listener, workspace() as folder:
        try:
            note("Fetching Kafka and Flink's connector, unless they are in the cache.")
            kafka_jars()
            job_jars()
        except JarError as error:
            if web:
                raise
            note(f"{error}.\nRunning the same operators from a file, on embedded Flink.", "yellow")
            events = _from_file()
        else:
            events = _through_kafka(folder, speed, listener)
        with closing(events):
            _show(events, for_page=web)


def _through_kafka(
    folder: Path, speed: float, listener: socket | None
) -> Generator[Event, None, None]:
    """The events of a short run or, with the page's `listener`, of one that never ends."""
    from ....job.local import Broker, Cluster

    # A daemon, unlike an executor's thread, does not hold up Ctrl-C.
    counting = Thread(target=_count_events, daemon=True)
    counting.start()
    note("Starting Kafka and Flink.")
    with (
        Broker(folder / "kafka", properties=_RETENTION) as broker,
        Cluster(folder / "flink", light=True) as cluster,
    ):
        flags = {"kafka.bootstrap_servers": broker.address, "job.checkpoint_interval_ms": "1000"}
        flags |= _PAGE_SETTINGS if listener else {}
        settings = load_settings(flags=flags, environ={})
        broker.create_topics(*settings.required_topics, partitions=2)
        note(f"Kafka is at {broker.address}, and Flink's dashboard at {cluster.url}.")
        if counting.is_alive():
            note("Compiling the kernels. This happens once.")
        counting.join()
        count = _count_events()
        note("Submitting the job with `flink run`.")
        words = [word for key, value in flags.items() for word in ("--set", f"{key}={value}")]
        flink_job = cluster.submit(*words, parallelism=2)
        flink_job.wait_for_checkpoint()
        if listener:
            with page.show(listener, settings):
                note("Streaming the sensors, and now and then a bad reading.")
                yield from _exchange(settings, flink_job, _play(settings, speed, for_page=True), 0)
        else:
            note(f"Streaming {LENGTH:,} samples of each fast sensor, and six weeks of a meter.")
            yield from _exchange(settings, flink_job, _play(settings, speed, LENGTH), count)
        note("Shutting down.")


def _exchange(
    settings: Settings, flink_job: "FlinkJob", playing: Iterator[None], count: int
) -> Iterator[Event]:
    """Pass on events while the sensors are playing, and after that until `count` have come."""
    from kafka import KafkaConsumer

    config = ONLOOKER | {"bootstrap_servers": settings.kafka.bootstrap_servers}
    consumer = KafkaConsumer(settings.output.events, auto_offset_reset="earliest", **config)

    def arrived(timeout_ms: int) -> list[Event]:
        records = itertools.chain(*consumer.poll(timeout_ms).values())
        return [msgspec.json.decode(record.value, type=Event) for record in records]

    with closing(consumer):
        for number, _ in enumerate(playing):
            if number % 100 == 0:
                flink_job.check_alive()
            count -= len(events := arrived(10))
            yield from events
        deadline = time.monotonic() + _TIMEOUT_SECONDS
        while count > 0:
            flink_job.check_alive()
            if time.monotonic() > deadline:
                raise UserError(f"{count} event(s) that the library finds did not come from Flink")
            count -= len(events := arrived(250))
            yield from events


def _play(
    settings: Settings, speed: float, length: int | None = None, *, for_page: bool = False
) -> Iterator[None]:
    """Send the sensors at their own pace, pausing after each block. No `length` means no end."""
    from kafka import KafkaProducer

    from ....job.kafka.clients import python_config

    sensors = PAGE_SENSORS if for_page else SENSORS
    began, began_ms = time.monotonic(), time.time_ns() // 1_000_000
    producer = KafkaProducer(**python_config(settings.kafka, KafkaProducer))
    try:
        for start in range(0, length, BLOCK) if length else itertools.count(0, BLOCK):
            time.sleep(max(0, began + start / RATE_HZ / speed - time.monotonic()))
            records = [*readings(start, began_ms, sensors, end=start + BLOCK == length)]
            if for_page and start % _BAD_EVERY == 0:
                records.append(BAD_READING)
            for key, value in records:
                producer.send(settings.input.topics[0], value, key)
            yield
    finally:
        producer.close(timeout=30)


def _from_file() -> Generator[Event, None, None]:
    from ....job.local.embedded import run_readings

    began_ms = time.time_ns() // 1_000_000
    lines = (value for start in range(0, LENGTH, BLOCK) for _, value in readings(start, began_ms))
    with closing(run_readings(lines, Settings())) as messages:
        yield from (message for message in messages if isinstance(message, Event))


@cache
def _count_events() -> int:
    """How many events to wait for. Finding out also compiles the kernels for Flink's workers."""
    from ....core import segment

    recordings = (sensor.recording(time.time_ns() // 1_000_000) for sensor in SENSORS)
    return sum(len(segment(samples, times=times)) for samples, times in recordings)


def _show(events: Iterable[Event], *, for_page: bool) -> None:
    sensors = {sensor.name: sensor for sensor in (PAGE_SENSORS if for_page else SENSORS)}
    found: set[tuple[str, int]] = set()
    seen = 0
    for seen, event in enumerate(events, 1):
        if seen == 1:
            heads = ("stream", "kind", "found at", "true change", "reported at", "state")
            out.print(_ROW.format(*heads, "what changed"), style="bold")
        sensor = sensors[event.stream]
        truth = sensor.nearest_change(event.index)
        near = abs(truth - event.index) <= sensor.near and (sensor.name, truth) not in found
        if near:
            found.add((sensor.name, truth))
        places = (f"{event.index:,}", f"{truth:,}" if near else "none", f"{event.detected_index:,}")
        change = ", ".join(filter(None, [sensor.change if near else "", departure(event)]))
        out.print(
            _ROW.format(sensor.name, event.kind, *places, state_move(event), change), soft_wrap=True
        )
    total = sum(len(sensor.changes(LENGTH)) for sensor in SENSORS)
    alarms = seen - len(found)
    out.print(f"Found {len(found)} of {total} true changes. False alarms: {alarms}.")
