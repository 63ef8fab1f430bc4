"""The Java compiles against both connectors."""

import subprocess
import sys

import pytest

CHECK = """
import sys
from pyflink.datastream import StreamExecutionEnvironment
from segstream.job.kafka.classpath import complete_classpath
from segstream.job.kafka.jars import job_jars
from segstream.job.settings.kafka import KafkaSettings
from segstream.operators.bridge import add_jars, load_error

plain = sys.argv[1] == "plain"
env = StreamExecutionEnvironment.get_execution_environment()
add_jars(env, job_jars(plain=plain)[:1])
assert load_error("com.github.luben.zstd.BufferPool")
assert complete_classpath(env, KafkaSettings()) != plain
for name in ("segstream.kafka.ReadingSource", "com.github.luben.zstd.Zstd"):
    assert load_error(name) is None
"""


@pytest.mark.slow
@pytest.mark.parametrize("connector", ["shaded", "plain"])
def test_the_connector_alone_is_enough_to_build_the_job(connector):
    result = subprocess.run(
        [sys.executable, "-c", CHECK, connector], capture_output=True, text=True
    )

    assert result.returncode == 0, result.stderr
    assert "segstream:" not in result.stderr
