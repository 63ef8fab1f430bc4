"""The operators in a user's own job."""

import os
import subprocess
import sys
import zipfile

import pytest

pytestmark = pytest.mark.slow

PLACED = """
from pyflink.common import Types
from pyflink.datastream import StreamExecutionEnvironment
from segstream.operators.datastream import segment_streams

env = StreamExecutionEnvironment.get_execution_environment().set_parallelism(2)
readings = env.from_collection(["{}"], Types.STRING())
events = segment_streams(readings, max_streams=1e6, batch_delay_ms=200.0).events  # As 0.2.0 allows.
events.set_parallelism(3).set_max_parallelism(99).slot_sharing_group("own")
for vertex in env._generate_stream_graph(False).getJobGraph().getVerticesAsArray():
    print(vertex.getName(), vertex.getParallelism(), vertex.getMaxParallelism(), sep=";")
"""
IN_A_TABLE = """
import sys
from pyflink.common import Configuration, Types
from pyflink.datastream import StreamExecutionEnvironment
from pyflink.table import StreamTableEnvironment
from segstream.operators.datastream import batch_records

options = Configuration()
for role in ("jobmanager.bind-host", "taskmanager.bind-host", "rest.bind-address"):
    options.set_string(role, "127.0.0.1")
env = StreamExecutionEnvironment.get_execution_environment(options).set_parallelism(1)
tables = StreamTableEnvironment.create(env)
tables.get_config().set("pipeline.jars", sys.argv[1])
batches = batch_records(env.from_collection(["a reading"], Types.STRING()), 10)
print(list(tables.from_data_stream(batches).execute().collect()))
"""
WITH_BIRTHS = """
import json
import sys
from pyflink.common import Configuration, Types
from pyflink.datastream import StreamExecutionEnvironment
from segstream.operators.datastream import segment_streams
from segstream.operators.settings import Fields

options = Configuration()
for role in ("jobmanager.bind-host", "taskmanager.bind-host", "rest.bind-address"):
    options.set_string(role, "127.0.0.1")
env = StreamExecutionEnvironment.get_execution_environment(options).set_parallelism(2)
env.set_python_executable(sys.executable)
metrics = [{"name": "t", "alias": 1, "datatype": 3, "intValue": 0}]
metrics += [{"alias": 1, "intValue": (n % 3 - 50 * (n >= 300)) % 2**32} for n in range(1, 600)]
messages = [json.dumps({"metrics": [metric]}) for metric in metrics]
readings = env.from_collection(messages, Types.STRING())
events = segment_streams(readings, fields=Fields(readings="metrics")).events
for event in map(json.loads, events.execute_and_collect()):
    print(event["stream"], event["index"], round(event["mean_after"]["value"]))
"""


def output_of(program, folder, *arguments):
    options = {"FLINK_LOG_DIR": str(folder), "JVM_ARGS": "-XX:TieredStopAtLevel=1"}
    command = [sys.executable, "-c", program, *arguments]
    run = subprocess.run(command, env=os.environ | options, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run.stdout


def test_the_buffer_follows_where_the_events_operator_is_placed(tmp_path):
    assert "gate -> segment -> listen;3;99" in output_of(PLACED, tmp_path).splitlines()


def test_a_birth_names_and_signs_the_readings_after_it(tmp_path):
    assert "t 300 -49" in output_of(WITH_BIRTHS, tmp_path).splitlines()


def test_the_operators_run_although_a_table_names_jars_of_its_own(tmp_path):
    zipfile.ZipFile(jar := tmp_path / "connector.jar", "w").close()

    assert "a reading" in output_of(IN_A_TABLE, tmp_path, jar.as_uri())
