import socket
import subprocess
import sys

import psutil
import pytest

from segstream.job.local import (
    Broker,
    Cluster,
    JarError,
    LocalError,
    connector_jar,
    find_java,
    wait_until,
)
from segstream.job.local.process import Process


@pytest.mark.parametrize(
    ("banner", "cause"),
    [
        ('java version "1.8.0_392"', "is Java 8, which is too old"),
        ('openjdk version "11.0.2" 2019-01-15', "is Java 11, which is too old"),
        ("Unable to locate a Java Runtime.", "does not run"),
    ],
)
def test_an_unusable_java_is_refused_with_what_to_install(tmp_path, monkeypatch, banner, cause):
    java = tmp_path / "bin" / "java"
    java.parent.mkdir()
    java.write_text(f"#!/bin/sh\necho '{banner}' >&2\n")
    java.chmod(0o755)
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))

    with pytest.raises(LocalError, match=f"{cause}; install Java 17"):
        find_java()


def test_a_failed_fetch_leaves_nothing_in_the_cache(tmp_path, monkeypatch, empty_mirror):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("MAVEN_MIRROR_URL", empty_mirror)

    with pytest.raises(JarError, match="cannot fetch flink-sql-connector-kafka"):
        connector_jar()
    assert not list((tmp_path / "segstream").iterdir())


def test_a_changed_connector_is_refused(tmp_path, monkeypatch):
    real = connector_jar()
    copy = tmp_path / "segstream" / real.parent.name / real.name
    copy.parent.mkdir(parents=True)
    copy.write_bytes(real.read_bytes()[:-1])
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))

    with pytest.raises(JarError, match="wrong checksum"):
        connector_jar()


def test_a_port_in_use_is_refused(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
        with pytest.raises(LocalError, match=f"port {port} is in use"):
            Broker(tmp_path, port=port).start()


def test_a_folder_that_flinks_scripts_would_split_is_refused(tmp_path):
    with pytest.raises(LocalError, match="use a path with no space"):
        Cluster(tmp_path / "my data").start()


def test_a_server_that_ends_early_is_reported_with_its_log(tmp_path):
    server = Process("The server", [sys.executable, "-c", "exit('no room')"], tmp_path / "log")

    with pytest.raises(LocalError, match=r"(?s)The server ended early.*no room"):
        server.wait_until(lambda: False)


def sleeper_under(pid):
    def sleepers():
        return [each for each in psutil.Process(pid).children(True) if each.name() == "sleep"]

    return wait_until(sleepers, "the server's child")[0]


def ends(process):
    def ended():
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return wait_until(ended, "the child to end", timeout=30)


def test_stopping_a_server_ends_its_children(tmp_path):
    server = Process("The server", ["sh", "-c", "sleep 600 & wait"], tmp_path / "log")
    child = sleeper_under(server.pid)

    server.stop(grace=5)

    assert ends(child)


def test_a_server_ends_when_its_owner_is_killed(tmp_path):
    script = (
        "from pathlib import Path; from segstream.job.local.process import Process; "
        "Process('The server', ['sleep', '600'], Path('log')).wait()"
    )
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path) as owner:
        try:
            server = sleeper_under(owner.pid)
        finally:
            owner.kill()

    assert ends(server)
