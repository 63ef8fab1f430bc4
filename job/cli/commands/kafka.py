"""`segstream kafka`: a broker, and a cluster if wanted, for trying things by hand."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from ..errors import UserError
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
      segstream kafka --brokers localhost:19092 --data ./kafka
    """
    from ...local import Broker, Cluster, find_java, workspace

    settings = job.load()
    host, port = settings.kafka.addresses()[0]
    if host not in _THIS_MACHINE:
        raise UserError(
            f"the settings name the broker {host}, and this one runs on localhost; "
            "add --brokers localhost:9092"
        )
    if settings.kafka.encrypted or settings.kafka.sasl_mechanism:
        raise UserError(
            "the settings ask for TLS or SASL, and this broker has neither; "
            "use a job file without them"
        )
    find_java()
    with workspace() as scratch, ExitStack() as servers:
        folder = data or scratch
        note("Starting Kafka. The first time, its jars are fetched.")
        broker = servers.enter_context(Broker(folder / "kafka", port=port))
        broker.create_topics(*settings.required_topics, partitions=partitions)
        note(f"Kafka is at {broker.address}, with {', '.join(settings.required_topics)}.")
        if flink:
            cluster = servers.enter_context(Cluster(folder / "flink", slots=4, port=flink_port))
            where = "" if flink_port == _FLINK_PORT else f" --jobmanager localhost:{flink_port}"
            note(f"Flink is at {cluster.url}. `segstream bundle{where}` prints the `flink run`.")
        note("Ready. Ctrl-C stops it.")
        raise UserError(f"Kafka ended by itself, with exit code {broker.wait()}")
