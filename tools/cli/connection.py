"""kafka-python's clients, with the job file's login and properties."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from kafka.errors import KafkaError

from ...job.kafka.clients import python_config
from ...job.kafka.preflight import check_kafka
from ...job.settings.kafka import KafkaSettings
from .errors import USAGE, UserError


@contextmanager
def connect(kind: Any, kafka: KafkaSettings, *topics: str, **fixed: object) -> Iterator[Any]:
    """A client of this kind, once the `topics` are known to exist. Its failures become one line."""
    config = python_config(kafka, kind) | fixed
    check_kafka(kafka, topics)
    try:
        try:
            client = kind(**config)
        except (AssertionError, RuntimeError, TypeError, ValueError) as error:
            if getattr(error, "retriable", False):
                raise
            raise UserError(f"the client refuses kafka.properties: {error}", USAGE) from None
        with closing(client):
            yield client
    except KafkaError as error:
        where = f", topic {topics[0]}" if topics else ""
        raise UserError(f"Kafka at {kafka.bootstrap_servers}{where}: {error}") from None
