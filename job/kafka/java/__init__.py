"""The Java that moves bytes to and from Kafka.

The `Coordinator` of `ReadingSource` learns of partitions from `PartitionDiscovery`, and leads each
subtask's `Reader` through rounds. A reader's `Fetcher` fills a `PartitionBuffer` for each
partition, whose offset is stored as a `Split`. `BatchWrapper` keeps the fetched batches packed,
until an `Unpacker` makes an `Entry` of each record. `PartitionEnds` tells an idle partition from a
stalled one. `ResultSink` asks the `Brokers` what they allow, and has its `MessageSerializer` pick
topics and keys. `Logins` serves both.
"""

from ....operators.bridge import sources_in
from ..clients import SHADE


def kafka_sources(*, shaded: bool) -> dict[str, str]:
    """Its files for the connector at hand, with Kafka's classes renamed or not."""
    plain, renamed = "import org.apache.kafka.", f"import {SHADE * shaded}org.apache.kafka."
    return {name: text.replace(plain, renamed) for name, text in sources_in(__package__).items()}
