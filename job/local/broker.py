"""A one-node Kafka broker in KRaft mode."""

import base64
import json
import os
import subprocess
import uuid
from collections.abc import Mapping
from pathlib import Path

from ..errors import LocalError
from ..kafka.jars import kafka_jars
from ..kafka.preflight import PreflightError, check_kafka
from ..settings.kafka import KafkaSettings
from .java import QUICK_START, find_java
from .process import LOOPBACK, Process, Server, free_ports, require_free


class Broker(Server):
    """A real broker on loopback, as a context manager. Its data outlive `stop` and `start`.

    `listeners` maps further protocols, such as SASL_SSL, to their ports. `properties` are added to
    the broker's own. The brokers of one cluster share a `cluster_id`.
    """

    def __init__(
        self,
        directory: Path,
        *,
        port: int | None = None,
        listeners: Mapping[str, int] | None = None,
        properties: Mapping[str, str] | None = None,
        cluster_id: uuid.UUID | None = None,
    ) -> None:
        self.directory = directory.absolute()
        free_port, controller_port = free_ports(2)
        self.port = port or free_port
        self.address = f"{LOOPBACK}:{self.port}"
        self.settings = KafkaSettings(bootstrap_servers=self.address)
        self._cluster_id = cluster_id or uuid.uuid4()
        self._process: Process | None = None
        ports = {"PLAINTEXT": self.port, **(listeners or {})}
        advertised = ",".join(f"{name}://{LOOPBACK}:{number}" for name, number in ports.items())
        protocols = ",".join(f"{name}:{name}" for name in ports)
        self._properties = {
            "process.roles": "broker,controller",
            "node.id": "1",
            "listeners": f"{advertised},CONTROLLER://{LOOPBACK}:{controller_port}",
            "advertised.listeners": advertised,
            "listener.security.protocol.map": f"CONTROLLER:PLAINTEXT,{protocols}",
            "controller.listener.names": "CONTROLLER",
            "controller.quorum.voters": f"1@{LOOPBACK}:{controller_port}",
            "log.dirs": str(self.directory / "data"),
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": "1",
            "offsets.topic.num.partitions": "1",
            "transaction.state.log.replication.factor": "1",
            "transaction.state.log.min.isr": "1",
            "transaction.state.log.num.partitions": "1",
            "group.initial.rebalance.delay.ms": "0",
            "log.cleaner.dedupe.buffer.size": str(8 << 20),
            # After a crash, the broker may register again only when its old session has ended.
            "broker.heartbeat.interval.ms": "500",
            "broker.session.timeout.ms": "6000",
            **(properties or {}),
        }

    def start(self) -> None:
        """Start the broker, and return when it answers."""
        require_free(self.port)
        java = [find_java(), "-Xmx512m", *QUICK_START]
        java += ["-cp", os.pathsep.join(map(str, kafka_jars()))]
        self.directory.mkdir(parents=True, exist_ok=True)
        # A properties file takes ASCII, with the escapes of a string in JSON.
        lines = [f"{name}={json.dumps(text)[1:-1]}\n" for name, text in self._properties.items()]
        config = str(self.directory / "server.properties")
        Path(config).write_text("".join(lines))
        if not (self.directory / "data" / "meta.properties").exists():
            self._format(java, config)
        log = self.directory / "kafka.log"
        self._process = Process("Kafka", [*java, "kafka.Kafka", config], log)
        self._process.wait_until(self._answers)

    def stop(self, *, crash: bool = False) -> None:
        """Shut the broker down in order, or kill it."""
        if self._process:
            self._process.stop(grace=0 if crash else 20)

    def wait(self) -> int:
        """Wait for the broker to end by itself, and return its exit code."""
        return self._process.wait() if self._process else 0

    def create_topics(self, *names: str, partitions: int = 1) -> None:
        """Create those of the topics that do not exist, and return when they can be used."""
        from kafka import KafkaAdminClient

        with KafkaAdminClient(bootstrap_servers=self.address) as admin:
            if missing := set(names) - set(admin.list_topics()):
                copies = int(self._properties.get("default.replication.factor", 1))
                options = {"num_partitions": partitions, "replication_factor": copies}
                admin.create_topics(dict.fromkeys(missing, options), wait_for_metadata=True)

    def _format(self, java: list[str], config: str) -> None:
        cluster_id = base64.urlsafe_b64encode(self._cluster_id.bytes).decode().rstrip("=")
        tool = ["kafka.tools.StorageTool", "format", f"--cluster-id={cluster_id}", "-c", config]
        result = subprocess.run([*java, *tool], capture_output=True, text=True, check=False)
        if result.returncode:
            raise LocalError(f"Kafka could not format {self.directory}: {result.stderr.strip()}")

    def _answers(self) -> bool:
        try:
            check_kafka(self.settings)
        except PreflightError:
            return False
        return True
