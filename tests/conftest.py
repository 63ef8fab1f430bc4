"""The real broker, the real cluster and the public data, shared by all tests that ask for them."""

import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread

import pytest

from segstream.job.local import Broker, Cluster, FlinkJob

ROOT = Path(__file__).resolve().parent.parent


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that need a server are slow. Those of the shared cluster all go to one of xdist's
    workers, and first, since they take longest. The others go file by file."""
    for item in items:
        if {"broker", "session_cluster"} & set(item.fixturenames):
            item.add_marker("slow")
    on_cluster = {item.path for item in items if "session_cluster" in item.fixturenames}
    for item in items:
        group = "cluster" if item.path in on_cluster else item.nodeid.partition("::")[0]
        item.add_marker(pytest.mark.xdist_group(group))
    items.sort(key=lambda item: item.path not in on_cluster)


@pytest.fixture(scope="session")
def shared_data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    # Some tests give records old timestamps.
    with Broker(tmp_path_factory.mktemp("kafka"), properties={"log.retention.ms": "-1"}) as running:
        yield running


@pytest.fixture
def new_topic(broker):
    """Call it for the name of a topic that no other test uses."""

    def create(prefix="topic", partitions=1):
        name = f"{prefix}-{uuid.uuid4().hex[:8]}"
        broker.create_topics(name, partitions=partitions)
        return name

    return create


@pytest.fixture(scope="session")
def session_cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flink")
    with Cluster(folder, slots=4, conf=ROOT / "flink-conf", light=True) as running:
        yield running


@pytest.fixture
def cluster(session_cluster):
    """The cluster, configured by flink-conf/. Jobs that a test leaves running are cancelled."""

    def jobs():
        return {job["id"] for job in session_cluster.rest("/jobs")["jobs"]}

    earlier = jobs()
    yield session_cluster
    for job in jobs() - earlier:
        FlinkJob(session_cluster.rest_port, job).cancel()


@pytest.fixture
def empty_mirror():
    """The address of a Maven mirror that serves nothing."""
    with ThreadingHTTPServer(("127.0.0.1", 0), BaseHTTPRequestHandler) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()
