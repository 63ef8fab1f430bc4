"""`segstream kafka`: a broker, and a cluster if wanted, for trying things by hand."""

import time
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from ....job.settings.kafka import KafkaSettings
from ..errors import USAGE, UserError
from ..flags import JobFlags, with_flags
from ..terminal import note

_THIS_MACHINE = ("localhost", "127.0.0.1")
_FLINK_PORT = 8081


@with_flags
def kafka(
    *,
    flink: Annotated[
        bool, typer.Option("--flink", help="Start a Flink cluster too, for `flink run`.")
    ] = False,
    flink_port: Annotated[
        int, typer.Option(min=1, max=65535, metavar="PORT", help="That cluster's REST port.")
    ] = _FLINK_PORT,
    broker: Annotated[
        bool, typer.Option(help="With --no-broker, only the cluster starts, for your own Kafka.")
    ] = True,
    partitions: Annotated[
        int, typer.Option(min=1, max=1000, metavar="N", help="Partitions of each new topic.")
    ] = 2,
    data: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Keep the records and the logs in this folder."),
    ] = None,
    job: JobFlags,
) -> None:
    """Run a local Kafka broker with the job's topics, until Ctrl-C.

    It listens on this machine only, on the port that the settings name.

    \b
    Examples:
      segstream kafka
      segstream kafka --flink --config job.toml
      segstream kafka --flink --no-broker
      segstream kafka --brokers localhost:19092 --data ./kafka
    """
    from ....job.local import Broker, Cluster, find_java, workspace

    if not (broker or flink):
        raise UserError("with --no-broker there is nothing to start; add --flink", USAGE)
    settings = job.load()
    port = _own_port(settings.kafka) if broker else None
    find_java()
    with workspace() as scratch, ExitStack() as servers:
        folder, running = data or scratch, None
        if port is not None:
            note("Starting Kafka. The first time, its jars are fetched.")
            running = servers.enter_context(Broker(folder / "kafka", port=port))
            running.create_topics(*settings.required_topics, partitions=partitions)
            note(f"Kafka is at {running.address}, with {', '.join(settings.required_topics)}.")
        if flink:
            cluster = servers.enter_context(Cluster(folder / "flink", slots=4, port=flink_port))
            where = "" if flink_port == _FLINK_PORT else f" --jobmanager localhost:{flink_port}"
            note(f"Flink is at {cluster.url}. `segstream bundle{where}` prints the `flink run`.")
        note("Ready. Ctrl-C stops it.")
        if running:
            raise UserError(f"Kafka ended by itself, with exit code {running.wait()}")
        while True:
            time.sleep(1)


def _own_port(kafka: KafkaSettings) -> int:
    """The port of the settings' broker, if a plain one on this machine can stand for it."""
    host, port = kafka.addresses()[0]
    if host not in _THIS_MACHINE:
        raise UserError(
            f"the settings name the broker {host}, and this one runs on localhost; "
            "add --brokers localhost:9092, or use that broker with --flink --no-broker"
        )
    if kafka.encrypted or kafka.sasl_mechanism:
        raise UserError(
            "the settings ask for TLS or SASL, and this broker has neither; "
            "use a job file without them"
        )
    return port
