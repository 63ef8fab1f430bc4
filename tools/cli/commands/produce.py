"""`segstream produce`: replay recordings into the input topic."""

import time
from typing import Annotated

import typer

from ...tables.options import ReadOptions
from ..errors import USAGE, UserError
from ..flags import JobFlags, Recordings, with_flags
from ..terminal import note, progress


@with_flags
def produce(
    files: Recordings = None,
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
    """Replay recordings into the job's input topic. FILE defaults to -.

    \b
    Examples:
      segstream produce recording.csv --config job.toml
      segstream produce recording.csv --each --rate 1000 --no-end
    """
    from kafka import KafkaProducer

    from ..connection import connect
    from ..inputs import read_blocks
    from ..readings import Outgoing, check_writable, endings, readings
    from ..views.wording import counted

    settings = job.load()
    check_writable(settings)
    if not topic and settings.input.topic_pattern:
        raise UserError("the job reads a pattern of topics; name one of them with --topic", USAGE)
    topic = topic or settings.input.topics[0]
    size = min(block, max(1, int(rate / 10))) if rate else block
    failures: list[Exception] = []
    streams: dict[str, tuple[str, ...]] = {}
    n_samples = 0
    with connect(KafkaProducer, settings.kafka, topic) as producer, progress() as bar:

        def send(each: Outgoing) -> None:
            future = producer.send(topic, each.message, each.key.encode())
            future.add_errback(failures.append)

        blocks = read_blocks(files or ["-"], reading, settings.fields, bar)
        started = time.monotonic()
        try:
            for count, each in enumerate(readings(blocks, settings.fields, size), 1):
                if rate:
                    time.sleep(max(0, started + n_samples / rate - time.monotonic()))
                send(each)
                n_samples += each.n_samples
                streams[each.stream] = each.channels
                # kafka-python queues without limit.
                if count % max(1, min(5000, 200_000 // size)) == 0:
                    producer.flush()
                if failures:
                    break
        finally:
            # Also after Ctrl-C or a faulty row, or the job would take a second try for late.
            for stream in sorted(streams) if end and not failures else ():
                for each in endings(stream, streams[stream], settings.fields):
                    send(each)
            producer.flush()
    if failures:
        raise UserError(f"Kafka did not take all samples for topic {topic}: {failures[0]}")
    note(f"Sent {counted(n_samples, 'sample')} of {counted(len(streams), 'stream')} to {topic}.")
