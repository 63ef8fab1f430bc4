"""A real Kafka broker and a real Flink cluster, as processes on this machine's loopback."""

from .broker import Broker
from .cluster import Cluster
from .flink_job import FlinkJob
from .jars import JarError, connector_jar, kafka_jars
from .java import find_java
from .process import LocalError, wait_until, workspace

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
