"""Checks that turn a restart loop or a long silence into one line, before a job starts."""

import logging
import socket
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from .kafka_clients import JavaOnlyError, python_config
from .kafka_settings import KafkaSettings

_CONNECTOR_CLASS = "org.apache.flink.streaming.connectors.kafka.table.KafkaDynamicTableFactory"


class PreflightError(RuntimeError):
    """Something that the job needs is not there. The message is one line: cause, then cure."""


def check_kafka(kafka: KafkaSettings, topics: Iterable[str] = (), timeout: float = 8.0) -> None:
    """Raise PreflightError unless a broker answers, accepts the login and has all the `topics`."""
    _check_reachable(kafka, timeout / 2)
    try:
        existing = _list_topics(kafka, timeout)
    except JavaOnlyError:
        return
    if missing := sorted(set(topics) - existing):
        raise PreflightError(
            f"Kafka at {kafka.bootstrap_servers} has no topic {', '.join(map(repr, missing))} "
            "that this user may see; create it, or correct the name in the settings"
        )


def check_connector() -> None:
    """Raise PreflightError unless the JVM that builds the job can load the Kafka connector."""
    from py4j.protocol import Py4JJavaError
    from pyflink.java_gateway import get_gateway

    gateway: Any = get_gateway
    try:
        gateway().jvm.Thread.currentThread().getContextClassLoader().loadClass(_CONNECTOR_CLASS)
    except Py4JJavaError:
        raise PreflightError(
            "the Kafka connector jar is missing; `segstream bundle` fetches it and prints the "
            "`flink run --jarfile` line that uses it"
        ) from None


def _check_reachable(kafka: KafkaSettings, timeout: float) -> None:
    def failure(address: tuple[str, int]) -> str | None:
        try:
            socket.create_connection(address, timeout).close()
        except (OSError, UnicodeError) as error:
            return (getattr(error, "strerror", None) or str(error)).lower()
        return None

    with ThreadPoolExecutor(16) as pool:
        failures = list(pool.map(failure, kafka.addresses()))
    if all(failures):
        raise PreflightError(
            f"cannot reach Kafka at {kafka.bootstrap_servers} ({failures[0]}); correct "
            "kafka.bootstrap_servers, or start a local broker with `segstream kafka`"
        )


def _list_topics(kafka: KafkaSettings, timeout: float) -> set[str]:
    from kafka import KafkaAdminClient
    from kafka.errors import KafkaError

    limit = int(timeout * 1000)
    config = python_config(kafka, KafkaAdminClient)
    config |= {"bootstrap_timeout_ms": limit, "request_timeout_ms": limit}
    with _client_log() as lines:
        try:
            with KafkaAdminClient(**config) as admin:
                return set(admin.list_topics())
        except (KafkaError, OSError) as error:
            raise PreflightError(_explain(kafka, " ".join([repr(error), *lines]))) from None


def _explain(kafka: KafkaSettings, evidence: str) -> str:
    """Name the cause in our own words: the client's may quote what it sent."""
    if "CERTIFICATE_VERIFY_FAILED" in evidence:
        cause = "has a certificate that is not trusted for that name; check kafka.ca_file"
    elif "UnsupportedSaslMechanism" in evidence:
        cause = "does not offer this SASL mechanism; check kafka.sasl_mechanism"
    elif "AuthenticationFailed" in evidence:
        cause = "refused the login; check kafka.username and kafka.password"
    else:
        cause = (
            "accepts connections but does not answer; check that kafka.tls and "
            "kafka.sasl_mechanism match its listener, and the addresses that it advertises"
        )
    return f"Kafka at {kafka.bootstrap_servers} {cause}"


@contextmanager
def _client_log() -> Iterator[list[str]]:
    """Collect kafka-python's warnings: it logs why a connection failed, and raises a timeout."""
    lines: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            lines.append(record.getMessage())

    logger, collector = logging.getLogger("kafka"), Collector(logging.WARNING)
    level, propagate = logger.level, logger.propagate
    logger.setLevel(logging.WARNING)
    logger.propagate = False
    logger.addHandler(collector)
    try:
        yield lines
    finally:
        logger.removeHandler(collector)
        logger.setLevel(level)
        logger.propagate = propagate
