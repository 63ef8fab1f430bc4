"""Servers as they run in production: three brokers, and Flink with high availability."""

import os
import signal
import subprocess
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from kafka import KafkaAdminClient

from segstream.job.local import Broker, Cluster, find_java, kafka_jars, wait_until
from segstream.job.local.cluster import flink_home
from segstream.job.local.java import QUICK_START
from segstream.job.local.process import Process, Server, free_ports, is_listening

_REPLICATED = {
    "default.replication.factor": "3",
    "offsets.topic.replication.factor": "3",
    "transaction.state.log.replication.factor": "3",
    "transaction.state.log.min.isr": "2",
    "min.insync.replicas": "2",
    # Otherwise a broker that has been away would lead nothing for five minutes.
    "leader.imbalance.check.interval.seconds": "5",
}


class Brokers(Server):
    """Three brokers that each have a copy of every partition. It stands in for one `Broker`."""

    def __init__(self, folder):
        ports = free_ports(6)
        voters = ",".join(f"{n}@127.0.0.1:{port}" for n, port in enumerate(ports[3:]))
        cluster_id, self.nodes = uuid.uuid4(), []
        for n in range(3):
            own = {
                "node.id": str(n),
                "listeners": "PLAINTEXT://127.0.0.1:{},CONTROLLER://127.0.0.1:{}".format(
                    *ports[n::3]
                ),
                "controller.quorum.voters": voters,
            }
            options = {"port": ports[n], "properties": _REPLICATED | own, "cluster_id": cluster_id}
            self.nodes.append(Broker(folder / str(n), **options))
        self.address = ",".join(node.address for node in self.nodes)

    def start(self):
        with ThreadPoolExecutor(3) as pool:  # None answers before two have started.
            list(pool.map(Broker.start, self.nodes))

    def stop(self, *, crash=True):
        for node in self.nodes:
            node.stop(crash=crash)

    def create_topics(self, *names, partitions=1):
        self.nodes[0].create_topics(*names, partitions=partitions)

    def leader_of(self, topic, partition):
        """It waits until every partition has all its copies, so that one broker may go."""

        def leader():
            with KafkaAdminClient(bootstrap_servers=self.address) as admin:
                topics = {each["name"]: each["partitions"] for each in admin.describe_topics()}
            if all(len(each["isr_nodes"]) == 3 for own in topics.values() for each in own):
                (found,) = (each for each in topics[topic] if each["partition_index"] == partition)
                return self.nodes[found["leader_id"]]
            return None

        return wait_until(leader, "all replicas to be in sync")


@contextmanager
def frozen(broker):
    """Its connections stay open, and nothing comes through them."""
    os.kill(broker._process.pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(broker._process.pid, signal.SIGCONT)


@contextmanager
def quota(broker, client, bytes_a_second):
    """Limit what one client may fetch from each broker."""
    java = [find_java(), *QUICK_START, "-cp", os.pathsep.join(map(str, kafka_jars()))]
    alter = [*java, "kafka.admin.ConfigCommand", "--bootstrap-server", broker.address, "--alter"]
    alter += ["--client", client]
    limit = f"consumer_byte_rate={bytes_a_second}"
    subprocess.run([*alter, "--add-config", limit], check=True, capture_output=True)
    try:
        yield
    finally:
        lift = [*alter, "--delete-config", "consumer_byte_rate"]
        subprocess.run(lift, check=True, capture_output=True)


class HighlyAvailable(Cluster):
    """A cluster that keeps its jobs in ZooKeeper. It forgets them at `stop`.

    With `application`, the arguments of a job, the JobManager runs that job in application mode.
    """

    def __init__(self, directory, *, application=(), **options):
        super().__init__(directory, **options)
        self._application, self._zookeeper = application, None
        (self._zookeeper_port,) = free_ports(1)
        self._options |= {
            "high-availability.type": "zookeeper",
            "high-availability.zookeeper.quorum": f"127.0.0.1:{self._zookeeper_port}",
            "high-availability.zookeeper.client.session-timeout": "8s",
            "high-availability.storageDir": f"file://{self.directory}/high-availability",
        }

    def start(self):
        data = self.directory / f"zookeeper-{uuid.uuid4().hex[:8]}"
        data.mkdir(parents=True)
        settings = {"dataDir": data, "clientPort": self._zookeeper_port, "tickTime": 1000}
        settings |= {"clientPortAddress": "127.0.0.1", "admin.enableServer": "false"}
        (data / "zoo.cfg").write_text("".join(f"{k}={v}\n" for k, v in settings.items()))
        server = (
            "org.apache.flink.shaded.zookeeper3.org.apache.zookeeper.server.ZooKeeperServerMain"
        )
        command = [find_java(), *QUICK_START, "-cp", f"{flink_home()}/lib/*", server]
        self._zookeeper = Process("ZooKeeper", [*command, data / "zoo.cfg"], data / "log")
        self._zookeeper.wait_until(lambda: is_listening(self._zookeeper_port))
        super().start()

    def stop(self):
        super().stop()
        if self._zookeeper:
            self._zookeeper.stop()

    def configure(self, options):
        """Change the cluster's own configuration, from its next start on."""
        self._options |= options

    def fail_over(self):
        """Kill the JobManager, and return when the next one has its TaskManagers."""
        self._jobmanager.stop()
        self._jobmanager = self._start("jobmanager", self._jobmanager_metrics_port)
        self._jobmanager.wait_until(lambda: self._knows(f"taskmanager-{self._taskmanager_starts}"))

    def _start(self, role, metrics_port, *flags):
        if role == "jobmanager" and self._application:
            driver = "--job-classname", "org.apache.flink.client.python.PythonDriver"
            return super()._start("standalone-job", metrics_port, *driver, *self._application)
        return super()._start(role, metrics_port, *flags)
