"""The job, from source to sink."""

from pathlib import Path

from pyflink.common import WatermarkStrategy
from pyflink.datastream import DataStream, StreamExecutionEnvironment
from pyflink.datastream.connectors.file_system import FileSource, StreamFormat

from ..operators.datastream import Segmented, batch_records, decode_batches, segment_batches
from .kafka.classpath import complete_classpath
from .kafka.connectors import read_records, write_results
from .settings import Settings


def build(env: StreamExecutionEnvironment, settings: Settings) -> None:
    """Kafka readings -> batch -> decode -> key by stream -> buffer -> segment -> Kafka."""
    shaded = complete_classpath(env, settings.kafka)
    records = read_records(env, settings, shaded)
    results = _process(records, settings, in_rounds=True)
    write_results(results, settings, shaded)


def build_for_file(env: StreamExecutionEnvironment, path: Path, settings: Settings) -> DataStream:
    """The same from a file with a message on each line, giving events and dead letters."""
    source = FileSource.for_record_stream_format(StreamFormat.text_line_format(), str(path))
    records = env.from_source(source.build(), WatermarkStrategy.no_watermarks(), "readings")
    results = _process(records.set_parallelism(1), settings)
    return results.events.union(results.dead_letters)


def _process(records: DataStream, settings: Settings, *, in_rounds: bool = False) -> Segmented:
    job, rules, profiles = settings.job, settings.rules, bool(settings.output.profiles)
    # Events that show only at a checkpoint are no later for a longer wait before it.
    transactional = in_rounds and settings.output.delivery == "exactly-once"
    sparse_delay_ms = min(5 * job.batch_delay_ms, 1000) if transactional else 0
    batches = batch_records(records, job.batch_delay_ms, sparse_delay_ms)
    decoded = decode_batches(batches, settings.fields, settings.encoding(), in_rounds=in_rounds)
    return segment_batches(
        decoded, rules, cache_mb=job.cache_mb, max_streams=job.max_streams, profiles=profiles
    )
