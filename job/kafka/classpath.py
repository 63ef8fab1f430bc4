"""Gives the job the jars that it needs beside the connector, whatever `flink run` line it has."""

import sys

from pyflink.datastream import StreamExecutionEnvironment

from ...core import SettingsError
from ...operators.bridge import add_jars, build_jar, jar_of, load_error, load_operators
from ..settings.kafka import KafkaSettings
from .clients import SHADE, named_classes
from .jars import CLIENT, LIBRARIES, Jar, JarError
from .java import kafka_sources
from .preflight import PreflightError

_CONNECTOR_CLASS = "org.apache.flink.connector.kafka.source.KafkaSourceOptions"


def complete_classpath(env: StreamExecutionEnvironment, kafka: KafkaSettings) -> bool:
    """Add what is missing, and return whether the connector has renamed Kafka's classes."""
    if load_error(_CONNECTOR_CLASS):
        raise PreflightError(
            "the Kafka connector jar is missing; `segstream bundle` fetches it and prints the "
            "`flink run --jarfile` line that uses it"
        )
    # With both connectors at hand, the one in Flink's lib folder is used.
    renamed = SHADE + CLIENT.probe
    shaded = not load_error(renamed) and jar_of(renamed) == jar_of(_CONNECTOR_CLASS)
    needed = LIBRARIES if shaded else (CLIENT, *LIBRARIES)
    try:
        for library in _missing(needed):
            beside = jar_of(_CONNECTOR_CLASS).with_name(library.name)
            add_jars(env, [beside if beside.is_file() else library.fetch()])
    except JarError as error:
        print(f"segstream: {error}", file=sys.stderr)
    if missing := _missing(needed):
        advice = (
            f"the connector cannot load {', '.join(library.name for library in missing)}; put "
            f"the jars of `segstream bundle` beside it, in {jar_of(_CONNECTOR_CLASS).parent}"
        )
        if CLIENT in missing:
            raise PreflightError(advice)
        # Most topics need none of them, and 0.1.0 ran without.
        print(f"segstream: zstd or OAuth would end the job, since {advice}", file=sys.stderr)
    add_jars(env, kafka.plugin_files())
    _check_plugins(kafka, shaded)
    load_operators()  # The sink uses their PrivateField.
    add_jars(env, [build_jar("segstream-kafka", kafka_sources(shaded=shaded))])
    return shaded


def _missing(libraries: tuple[Jar, ...]) -> list[Jar]:
    # A connector in Flink's lib folder does not see the jars of a job.
    return [each for each in libraries if load_error(each.probe, seen_from=_CONNECTOR_CLASS)]


def _check_plugins(kafka: KafkaSettings, shaded: bool) -> None:
    for name in named_classes(kafka):
        error = load_error(name) or ""
        if shaded and "NoClassDefFoundError: org/apache/kafka/" in error:
            connector = jar_of(_CONNECTOR_CLASS).name
            raise SettingsError(
                f"{name} is built for plain Kafka, whose classes {connector} has "
                "renamed; use the jars and the line of `segstream bundle --plain` in its place"
            )
        if error:
            cure = "so the TaskManagers must have it; or name its jar in kafka.plugins"
            print(f"segstream: {name} cannot be loaded here, {cure}", file=sys.stderr)
