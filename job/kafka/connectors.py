"""The Kafka source and sink, made from the classes in java/."""

from pyflink.common import Types, WatermarkStrategy
from pyflink.datastream import DataStream, StreamExecutionEnvironment
from pyflink.datastream.connectors import Sink, Source

from ...operators.bridge import new_java
from ...operators.datastream import Segmented
from ...operators.formats.births import may_have_births
from ...operators.functions import BYTES
from ...operators.messages import DeadLetter, Event, ScoreProfile, StateUpdate
from ..settings import Settings
from .clients import java_properties

_RECORD = [BYTES, BYTES, Types.LONG(), Types.STRING(), Types.INT(), Types.LONG()]
_ROW = Types.ROW([*_RECORD, Types.BOOLEAN(), Types.STRING()])
_BYTE_ARRAYS = "org.apache.kafka.common.serialization.ByteArrayDeserializer"
_CONSUMER = {
    "key.deserializer": _BYTE_ARRAYS,
    "value.deserializer": _BYTE_ARRAYS,
    "enable.auto.commit": "false",
    "allow.auto.create.topics": "false",
    # Whatever the start was: when retention overtakes an offset, all that is left is still unread.
    "auto.offset.reset": "earliest",
    "isolation.level": "read_committed",
    "max.poll.records": "5000",
    "fetch.max.bytes": str(16 << 20),
    # A fetch for idle partitions alone holds up the next one to that broker.
    "fetch.max.wait.ms": "100",
    # The socket is read only now and then, so its buffer must be free to grow.
    "receive.buffer.bytes": "-1",
}
# Well within the time for which operators/state/waiting.py waits for a partition that is new.
_DISCOVERY_MS = 1000
# How often a reader that has caught up looks for records. Polls are most of a quiet JVM's work.
_POLL_MS = {"at-least-once": 15, "exactly-once": 40}


def read_records(env: StreamExecutionEnvironment, settings: Settings, shaded: bool) -> DataStream:
    """Rows for ``batch_records``, with the source's clock as their watermarks."""
    source = settings.input
    own = {
        "group.id": source.group_id,
        "client.id.prefix": source.group_id,
        "partition.discovery.interval.ms": str(_DISCOVERY_MS),
        # Sparkplug's data must not overtake a birth, which may have another key and partition.
        "segstream.partitions.in.step": str(may_have_births(settings.fields)).lower(),
    }
    readings = new_java(
        "segstream.kafka.ReadingSource",
        java_properties(settings.kafka, _CONSUMER | own, shaded=shaded),
        source.topic_pattern or ",".join(source.topics),
        bool(source.topic_pattern),
        source.start,
        source.stop_at_end,
        _POLL_MS[settings.output.delivery],
    )
    records = env.from_source(Source(readings), WatermarkStrategy.no_watermarks(), "readings", _ROW)
    # A savepoint finds offsets and transactions by these uids.
    return records.uid("segstream-readings")


def write_results(results: Segmented, settings: Settings, shaded: bool) -> None:
    """Write each message to its topic, keyed by stream.

    One sink serves all the topics, so one transaction covers them, and a savepoint fits whether
    the optional ones are on or off.
    """
    sink = settings.output
    topics = {
        Event: sink.events,
        DeadLetter: sink.dead_letters,
        ScoreProfile: sink.profiles,
        StateUpdate: sink.states,
    }
    own = {"transaction.timeout.ms": str(sink.transaction_timeout_ms)}
    prefix = sink.transaction_prefix or f"{settings.job.name}-{sink.events}"
    writer = new_java(
        "segstream.kafka.ResultSink",
        java_properties(settings.kafka, own, shaded=shaded),
        {str(kind.__struct_config__.tag): topic for kind, topic in topics.items() if topic},
        sink.delivery == "exactly-once",
        # A start aborts all that begins with this, which must not take in a job named "…-2".
        f"{prefix}-txn",
    )
    guesses = [results.states] if sink.states else []
    messages = results.events.union(results.dead_letters, results.profiles, *guesses)
    messages.sink_to(Sink(writer)).name("results").uid("segstream-results")
