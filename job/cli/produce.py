"""`segstream produce`: replay recordings into the input topic."""

import time
from contextlib import closing
from typing import Annotated

import typer

from ..files.options import ReadOptions
from .errors import USAGE, UserError
from .flags import JobFlags, with_flags
from .terminal import note, progress


@with_flags
def produce(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Recordings, or - for standard input.")
    ],
    *,
    topic: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Write here, and not to the job's first input topic."),
    ] = None,
    rate: Annotated[
        float | None,
        typer.Option(min=0.001, metavar="N", help="Samples a second, over all streams."),
    ] = None,
    block: Annotated[int, typer.Option(min=1, metavar="N", help="Samples in a message.")] = 100,
    end: Annotated[
        bool,
        typer.Option(help="End each stream, so that the job reports on it even in its warm-up."),
    ] = True,
    job: JobFlags,
    reading: ReadOptions,
) -> None:
    """Replay recordings into the job's input topic.

    \b
    Examples:
      segstream produce recording.csv --config job.toml
      segstream produce recording.csv --each --rate 1000 --no-end
    """
    from kafka import KafkaProducer
    from kafka.errors import KafkaError

    from ..kafka_clients import python_config
    from ..kafka_preflight import check_kafka
    from .inputs import read_blocks
    from .readings import readings

    settings = job.load()
    if not topic and settings.input.topic_pattern:
        raise UserError("the job reads a pattern of topics; name one of them with --topic", USAGE)
    topic = topic or settings.input.topics[0]
    check_kafka(settings.kafka, [topic])
    config = {"acks": "all", "linger_ms": 5} | python_config(settings.kafka, KafkaProducer)
    size = min(block, max(1, int(rate / 10))) if rate else block
    failures: list[Exception] = []
    streams: set[str] = set()
    n_samples, started = 0, time.monotonic()
    try:
        with closing(KafkaProducer(**config)) as producer, progress() as bar:
            for count, each in enumerate(
                readings(read_blocks(files, reading, bar), settings.fields, size, end), 1
            ):
                if rate:
                    time.sleep(max(0, started + n_samples / rate - time.monotonic()))
                producer.send(topic, each.message, each.stream.encode()).add_errback(
                    failures.append
                )
                n_samples += each.n_samples
                streams.add(each.stream)
                # kafka-python queues without limit.
                if count % max(1, min(5000, 200_000 // size)) == 0:
                    producer.flush()
                if failures:
                    break
            producer.flush()
    except KafkaError as error:
        failures.append(error)
    if failures:
        raise UserError(f"Kafka did not take all samples for topic {topic}: {failures[0]}")
    note(f"Sent {n_samples:,} samples of {len(streams):,} stream(s) to {topic}.")
