"""How the Java is compiled, and what it says when Flink is not as it expects."""

import re
import subprocess
from importlib.util import find_spec
from pathlib import Path

import pytest
from py4j.protocol import Py4JJavaError

from segstream.job.kafka.jars import CONNECTOR, job_jars
from tests.jvm import Operator, array, jvm, new
from tests.manual import ROOT

pytestmark = pytest.mark.slow


def test_javac_has_no_warning(tmp_path):
    from segstream.job.kafka.java import kafka_sources
    from segstream.operators.bridge import operator_sources

    for name, text in (operator_sources() | kafka_sources(shaded=False)).items():
        (tmp_path / name).write_text(text, "utf-8")
    flink = Path(find_spec("pyflink").origin).parent
    jars = [*flink.glob("lib/*.jar"), *flink.glob("opt/flink-python*"), *job_jars(plain=True)]
    # Janino ignores generics, so our types are raw, calls on them are unchecked, and it needs casts
    # that javac finds redundant.
    lints = "-Xlint:all,-rawtypes,-unchecked,-cast"
    command = [
        "javac",
        lints,
        "-Werror",
        "-proc:none",
        "-cp",
        ":".join(map(str, jars)),
        "-d",
        "out",
    ]

    run = subprocess.run(
        [*command, *tmp_path.glob("*.java")], cwd=tmp_path, capture_output=True, text=True
    )

    assert run.returncode == 0, run.stderr


def test_a_trace_has_the_true_files_and_lines():
    buffer = Operator("buffer.StreamBuffer", 10, keyed=True)
    buffer.harness.getOperator().connect()
    cut_short = jvm().org.apache.flink.types.Row.of(array(["pump", bytes(8)]))

    with pytest.raises(Py4JJavaError) as raised:
        buffer.open().send(cut_short)

    places = re.findall(r"at segstream\.operators\.\S+\((\w+\.java):(\d+)\)", str(raised.value))
    folder = ROOT / "operators" / "buffer"
    assert [
        (name, (folder / name).read_text().splitlines()[int(line) - 1].strip())
        for name, line in places
    ] == [
        ("BufferedStream.java", "readings += head.getInt(Wire.ITEM_READINGS);"),
        ("StreamBuffer.java", "boolean ready = stream.take(item, clock);"),
    ]


def test_our_classes_load_on_a_connection_that_py4j_opens_later():
    from pyflink.java_gateway import get_gateway

    first = jvm().Thread.currentThread().getId()
    get_gateway().close(keep_callback_server=True)

    batcher = new("segstream.operators.Batcher", 100, 0)

    assert jvm().Thread.currentThread().getId() != first
    assert batcher.java.getClass().getName() == "segstream.operators.Batcher"


def test_a_missing_private_field_ends_the_job_with_its_name_and_the_supported_versions():
    task = Operator("buffer.FrameSplitter").harness.getOperator().getContainingTask()

    with pytest.raises(Py4JJavaError) as raised:
        new("segstream.operators.PrivateField", task, "renamed")

    (flink,) = re.findall(r'"apache-flink(.+)"', (ROOT / "pyproject.toml").read_text())
    connector = CONNECTOR.coordinates.rpartition(":")[2]
    assert "SuppressRestartsException" in str(raised.value)
    assert f"the private field renamed of {task.getClass().getName()} is" in str(raised.value)
    assert f"supports Flink {flink}, with the Kafka connector {connector}\n" in str(raised.value)
