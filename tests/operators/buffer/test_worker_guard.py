"""WorkerGuard.java keeps a closing task from ending its TaskManager, or says that it cannot."""

import pytest
from py4j.protocol import Py4JJavaError

from tests.jvm import Operator, jvm, new

pytestmark = pytest.mark.slow


def new_guard():
    return new("segstream.operators.buffer.WorkerGuard", None)


def keyed_operator():
    """The keyed function's operator, as PyFlink makes it. It is not open, so it has no runner."""
    jvm()
    from pyflink.common import Types
    from pyflink.datastream import StreamExecutionEnvironment

    from segstream.operators.datastream import segment_streams

    env = StreamExecutionEnvironment.get_execution_environment()
    events = segment_streams(env.from_collection(["{}"], Types.STRING())).events
    return events._j_data_stream.getTransformation().getOperator()


def test_requests_are_served_until_the_task_closes():
    guard, operator = new_guard(), jvm().segstream.tests.PythonOperator(False)
    guard.protect(operator)
    assert operator.request() == "served"

    guard.close()

    with pytest.raises(Py4JJavaError, match="The task is closing"):
        operator.request()


@pytest.mark.parametrize("failing", [False, True])
def test_a_worker_is_closed_once_and_its_failure_does_not_reach_flink(failing):
    guard, operator = new_guard(), jvm().segstream.tests.PythonOperator(failing)
    guard.protect(operator)

    guard.close()

    assert (operator.closings(), operator.hasRunner()) == (1, failing)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # In PyFlink.
def test_an_operator_with_no_runner_is_named():
    with pytest.raises(Py4JJavaError, match=r"private field pythonFunctionRunner of \S+External"):
        new_guard().protect(keyed_operator())


@pytest.mark.parametrize("name", ["ReplyListener", "FrameSplitter"])
def test_an_operator_that_cannot_reach_its_chain_does_not_open(name):
    with pytest.raises(Py4JJavaError, match="private field operatorChain of"):
        Operator(f"buffer.{name}").open()
