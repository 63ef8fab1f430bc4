"""The Kafka source and sink.

Both come from the Table API, the only way for Python to see a record's key and offset, or to set
a key. Settings reach them as options and literals, and never as SQL text.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from typing import Any

from pyflink.datastream import DataStream
from pyflink.table import Schema, StreamTableEnvironment, Table, TableDescriptor
from pyflink.table.expressions import col, lit

from ...operators.bridge import identify_sink, identify_source
from ...operators.datastream import Segmented
from ..settings import Settings
from .clients import java_properties

_START = {"committed": "group-offsets", "earliest": "earliest-offset", "latest": "latest-offset"}


def read_records(tables: StreamTableEnvironment, settings: Settings) -> DataStream:
    """Rows with the fields of ``Record``."""
    source = settings.input
    schema = (
        Schema.new_builder()
        .column("value", "BYTES")
        .column("key", "BYTES")
        .column_by_metadata("timestamp", "TIMESTAMP_LTZ(3)", is_virtual=True)
        .column_by_metadata("topic", "STRING", is_virtual=True)
        .column_by_metadata("partition", "INT", is_virtual=True)
        .column_by_metadata("offset", "BIGINT", is_virtual=True)
    )
    options = {
        "scan.startup.mode": _START[source.start],
        "scan.bounded.mode": "latest-offset" if source.stop_at_end else "unbounded",
        "scan.topic-partition-discovery.interval": "0s" if source.stop_at_end else "10s",
        "properties.group.id": source.group_id,
        "properties.auto.offset.reset": "earliest",
        "properties.isolation.level": "read_committed",
        "properties.max.poll.records": "10000",
    }
    if source.topic_pattern:
        options["topic-pattern"] = source.topic_pattern
    else:
        options["topic"] = ";".join(source.topics)
    records = tables.to_data_stream(tables.from_descriptor(_kafka(schema, options, settings)))
    # The planner gives no stable uid, and a savepoint finds offsets and transactions by it.
    identify_source(records, "readings", uid="segstream-readings")
    return records


def write_results(tables: StreamTableEnvironment, results: Segmented, settings: Settings) -> None:
    """Write each message to its topic, keyed by stream.

    One sink serves all the topics, so one transaction covers them, and a savepoint fits whether
    profiles are on or off.
    """
    sink = settings.output
    routes = [(results.events, sink.events), (results.dead_letters, sink.dead_letters)]
    if sink.profiles:
        routes.append((results.profiles, sink.profiles))
    rows = reduce(Table.union_all, [_addressed(tables, *route) for route in routes])
    schema = (
        Schema.new_builder()
        .column("value", "STRING")
        .column("key", "STRING")
        .column_by_metadata("topic", "STRING")
    )
    prefix = sink.transaction_prefix or f"{settings.job.name}-{sink.events}"
    options = {
        "topic": ";".join(sink.topics),
        "sink.delivery-guarantee": sink.delivery,
        "sink.transactional-id-prefix": prefix,
        "properties.transaction.timeout.ms": str(sink.transaction_timeout_ms),
    }
    statements = tables.create_statement_set()
    statements.add_insert(_kafka(schema, options, settings), rows)
    statements.attach_as_datastream()
    identify_sink(results.events, "results", uid="segstream-results")


def _addressed(tables: StreamTableEnvironment, messages: DataStream, topic: str) -> Table:
    return tables.from_data_stream(messages).select(
        col("f0").alias("value"),
        col("f0").json_value("lax $.stream").alias("key"),
        lit(topic).alias("topic"),
    )


def _kafka(schema: Any, options: Mapping[str, str], settings: Settings) -> TableDescriptor:
    raw = {
        "key.format": "raw",
        "key.fields": "key",
        "value.format": "raw",
        "value.fields-include": "EXCEPT_KEY",
    }
    client = {f"properties.{key}": text for key, text in java_properties(settings.kafka).items()}
    builder = TableDescriptor.for_connector("kafka").schema(schema.build())
    for name, value in {**raw, **options, **client}.items():
        builder.option(name, value)
    return builder.build()
