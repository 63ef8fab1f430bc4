"""`segstream demo`: generated sensors through a real broker and a real cluster."""

import itertools
import time
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Future
from contextlib import closing, nullcontext
from pathlib import Path
from socket import socket
from threading import Thread
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer

from ....job.settings import Settings, load_settings
from ....job.settings.kafka import KafkaSettings
from ....operators.messages import Event
from ..errors import USAGE, UserError
from ..flags import JobFlags, with_flags
from ..terminal import note, out
from ..views import page
from ..views.overview import state_move

if TYPE_CHECKING:
    from ....job.local import FlinkJob

_LENGTH = 25_000
_NEAR = 500
_TIMEOUT_SECONDS = 180
_ROW = "{:<8} {:<7} {:>9} {:>12} {:>12}  {:<7} {}"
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
        for _ in _play(settings.kafka, topic, speed, None):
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

    expected = _count_in_background()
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
        if not expected.done():
            note("Compiling the kernels. This happens once.")
        count = expected.result()
        note("Submitting the job with `flink run`.")
        words = [word for key, value in flags.items() for word in ("--set", f"{key}={value}")]
        flink_job = cluster.submit(*words, parallelism=2)
        flink_job.wait_for_checkpoint()
        if listener:
            with page.show(listener, settings):
                note("Streaming the sensors, and now and then a bad reading.")
                yield from _exchange(settings, flink_job, speed, None)
        else:
            note(f"Streaming {_LENGTH:,} samples of each sensor.")
            yield from _exchange(settings, flink_job, speed, count)
        note("Shutting down.")


def _exchange(
    settings: Settings, flink_job: "FlinkJob", speed: float, count: int | None
) -> Iterator[Event]:
    """Send the readings, and pass on events until `count` have come, or else for ever."""
    from kafka import KafkaConsumer

    kafka, topic = settings.kafka, settings.input.topics[0]
    with closing(
        KafkaConsumer(
            settings.output.events,
            bootstrap_servers=kafka.bootstrap_servers,
            isolation_level="read_committed",
            auto_offset_reset="earliest",
        )
    ) as consumer:

        def arrived(timeout_ms: int) -> list[Event]:
            records = itertools.chain(*consumer.poll(timeout_ms).values())
            return [msgspec.json.decode(record.value, type=Event) for record in records]

        if count is None:
            for number, _ in enumerate(_play(kafka, topic, speed, None, for_page=True)):
                if number % 100 == 0:
                    flink_job.check_alive()
                yield from arrived(10)
            return
        for _ in _play(kafka, topic, speed, _LENGTH):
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
    kafka: KafkaSettings, topic: str, speed: float, length: int | None, *, for_page: bool = False
) -> Iterator[None]:
    """Send the sensors at their own pace, pausing after each block. No `length` means no end."""
    from kafka import KafkaProducer

    from ....job.kafka.clients import python_config
    from ..demo_sensors import BAD_READING, BLOCK, PAGE_SENSORS, RATE_HZ, SENSORS, readings

    sensors = PAGE_SENSORS if for_page else SENSORS
    began, began_ms = time.monotonic(), time.time_ns() // 1_000_000
    producer = KafkaProducer(**python_config(kafka, KafkaProducer))
    try:
        for start in range(0, length, BLOCK) if length else itertools.count(0, BLOCK):
            time.sleep(max(0, began + start / RATE_HZ / speed - time.monotonic()))
            records = [*readings(start, began_ms, sensors, end=start + BLOCK == length)]
            if for_page and start % _BAD_EVERY == 0:
                records.append(BAD_READING)
            for key, value in records:
                producer.send(topic, value, key)
            yield
    finally:
        producer.close(timeout=30)


def _from_file() -> Generator[Event, None, None]:
    from ....job.local.embedded import run_readings
    from ..demo_sensors import BLOCK, readings

    began_ms = time.time_ns() // 1_000_000
    lines = (value for start in range(0, _LENGTH, BLOCK) for _, value in readings(start, began_ms))
    with closing(run_readings(lines, Settings())) as messages:
        yield from (message for message in messages if isinstance(message, Event))


def _count_in_background() -> Future[int]:
    """How many events to wait for. Finding out also compiles the kernels for Flink's workers."""
    import numpy as np

    from ....core import segment
    from ..demo_sensors import BLOCK, SENSORS

    count: Future[int] = Future()

    def work() -> None:
        starts = range(0, _LENGTH, BLOCK)
        try:
            signals = [np.concatenate([*map(sensor.block, starts)]) for sensor in SENSORS]
            count.set_result(sum(len(segment(signal)) for signal in signals))
        except Exception as error:
            count.set_exception(error)

    # A daemon, unlike an executor's thread, does not hold up Ctrl-C.
    Thread(target=work, daemon=True).start()
    return count


def _show(events: Iterable[Event], *, for_page: bool) -> None:
    from ..demo_sensors import PAGE_SENSORS, SENSORS

    sensors = {sensor.name: sensor for sensor in (PAGE_SENSORS if for_page else SENSORS)}
    found: set[tuple[str, int]] = set()
    seen = 0
    for seen, event in enumerate(events, 1):
        if seen == 1:
            heads = ("stream", "kind", "found at", "true change", "reported at", "state")
            out.print(_ROW.format(*heads, "what changed"), style="bold")
        sensor = sensors[event.stream]
        truth = sensor.nearest_change(event.index)
        near = abs(truth - event.index) <= _NEAR and (sensor.name, truth) not in found
        if near:
            found.add((sensor.name, truth))
        places = (f"{event.index:,}", f"{truth:,}" if near else "none", f"{event.detected_index:,}")
        change = sensor.change if near else ""
        out.print(_ROW.format(sensor.name, event.kind, *places, state_move(event), change))
    total = sum(len(sensor.changes(_LENGTH)) for sensor in SENSORS)
    alarms = seen - len(found)
    out.print(f"Found {len(found)} of {total} true changes. False alarms: {alarms}.")
