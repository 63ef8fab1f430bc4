"""The operators in a user's own job."""

import subprocess
import sys

PROGRAM = """
from pyflink.common import Types
from pyflink.datastream import StreamExecutionEnvironment
from segstream.operators.datastream import segment_streams

env = StreamExecutionEnvironment.get_execution_environment().set_parallelism(2)
events = segment_streams(env.from_collection(["{}"], Types.STRING())).events
events.set_parallelism(3).set_max_parallelism(99).slot_sharing_group("own")
for vertex in env._generate_stream_graph(False).getJobGraph().getVerticesAsArray():
    print(vertex.getName(), vertex.getParallelism(), vertex.getMaxParallelism(), sep=";")
"""


def test_the_gate_follows_where_the_events_operator_is_placed():
    run = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)

    assert "gate -> segment -> listen;3;99" in run.stdout.splitlines(), run.stdout + run.stderr
