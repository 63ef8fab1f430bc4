"""StateRequestGuard.java keeps state requests from a closing task, or says that it cannot."""

import pytest
from py4j.protocol import Py4JJavaError

from tests.jvm import Operator, jvm, new

pytestmark = pytest.mark.slow


def new_guard():
    return new("segstream.operators.buffer.StateRequestGuard", None)


def keyed_operator(mode):
    """The keyed function's operator, as PyFlink makes it. It is not open, so it has no runner."""
    jvm()
    from pyflink.common import Configuration, Types
    from pyflink.datastream import StreamExecutionEnvironment

    from segstream.operators.datastream import segment_streams

    options = Configuration().set_string("python.execution-mode", mode)
    env = StreamExecutionEnvironment.get_execution_environment(options)
    events = segment_streams(env.from_collection(["{}"], Types.STRING())).events
    return events._j_data_stream.getTransformation().getOperator()


def test_requests_are_served_until_the_task_closes():
    guard, operator = new_guard(), jvm().segstream.tests.PythonOperator()
    guard.protect(operator)
    assert operator.request() == "served"

    guard.close()

    with pytest.raises(Py4JJavaError, match="The task is closing"):
        operator.request()


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # In PyFlink.
def test_only_thread_mode_may_have_no_runner():
    new_guard().protect(keyed_operator("thread"))

    with pytest.raises(Py4JJavaError, match=r"private field pythonFunctionRunner of \S+External"):
        new_guard().protect(keyed_operator("process"))


def test_a_listener_that_cannot_reach_its_chain_does_not_open():
    with pytest.raises(Py4JJavaError, match="private field operatorChain of"):
        Operator("buffer.ReplyListener").open()
