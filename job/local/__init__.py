"""A real Kafka broker and a real Flink cluster, as processes on this machine's loopback.

`broker` and `cluster` are each a `process`, run with `java`, and `flink_job` is a job on that
cluster. `embedded` needs no cluster: it runs the job in an `embedded_child`.
`wheel` packs the running segstream for other machines.
"""

from ..errors import LocalError
from ..kafka.jars import JarError, connector_jar, kafka_jars
from .broker import Broker
from .cluster import Cluster
from .flink_job import FlinkJob
from .java import find_java
from .process import wait_until, workspace

__all__ = [
    "Broker",
    "Cluster",
    "FlinkJob",
    "JarError",
    "LocalError",
    "connector_jar",
    "find_java",
    "kafka_jars",
    "wait_until",
    "workspace",
]
