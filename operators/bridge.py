"""All that segstream needs of the Java objects behind PyFlink's, which are private.

No other file names them, so a Flink upgrade that changes them touches this one alone.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from importlib import resources
from typing import Any

from py4j.protocol import Py4JJavaError
from pyflink.common.typeinfo import TypeInformation
from pyflink.datastream import DataStream, OutputTag, StreamExecutionEnvironment
from pyflink.java_gateway import get_gateway
from pyflink.util.java_utils import get_j_env_configuration, to_jarray


def parallelism_of(stream: DataStream) -> int:
    """That of the operator which gives the stream."""
    return int(stream._j_data_stream.getParallelism())


def add_java_operator(
    stream: DataStream,
    name: str,
    java_class: str,
    arguments: Sequence[object],
    output: TypeInformation,
) -> DataStream:
    """Follow the stream, at its parallelism, with the operator in a .java file of this folder.

    It goes through the code generator that Flink's Table API uses for its own, so it needs no jar.
    """
    jvm = get_gateway().jvm
    flink = jvm.org.apache.flink
    source = resources.files(__package__).joinpath(f"{java_class}.java").read_text("utf-8")
    code = flink.table.runtime.generated.GeneratedOperator(
        java_class, source, to_jarray(jvm.Object, arguments), flink.configuration.Configuration()
    )
    upstream = stream._j_data_stream
    transformation = flink.streaming.api.transformations.OneInputTransformation(
        upstream.getTransformation(),
        name,
        flink.table.runtime.operators.CodeGenOperatorFactory(code),
        output.get_java_type_info(),
        upstream.getParallelism(),
    )
    environment = upstream.getExecutionEnvironment()
    environment.addOperator(transformation)
    return DataStream(flink.streaming.api.datastream.DataStream(environment, transformation))


def side_stream(stream: DataStream, tag: OutputTag) -> DataStream:
    """A side output. PyFlink's ``get_side_output`` adds an operator that only passes records on."""
    side = stream._j_data_stream.getSideOutput(tag.get_java_output_tag())
    # A message for a side output that is not in the job would fail it, so add even unused ones.
    side.getExecutionEnvironment().addOperator(side.getTransformation())
    return DataStream(side)


def identify_source(stream: DataStream, name: str, uid: str) -> None:
    """Name the one source that the stream comes from. The Table API has no way to."""
    lineage = stream._j_data_stream.getTransformation().getTransitivePredecessors()
    _identify(lineage, "SourceTransformation", name, uid)


def identify_sink(stream: DataStream, name: str, uid: str) -> None:
    """Name the one sink in the stream's job."""
    everything = stream._j_data_stream.getExecutionEnvironment().getTransformations()
    _identify(everything, "SinkTransformation", name, uid)


def options_of(env: StreamExecutionEnvironment) -> dict[str, str]:
    """The options that are set in the environment, by any means."""
    return dict(get_j_env_configuration(env._j_stream_execution_environment).toMap())


def disable_checkpoints(env: StreamExecutionEnvironment) -> None:
    """Turn them off, whatever the options say."""
    env._j_stream_execution_environment.getCheckpointConfig().disableCheckpointing()


def can_load(java_class: str) -> bool:
    """Whether the JVM that builds the job has this class."""
    try:
        get_gateway().jvm.Thread.currentThread().getContextClassLoader().loadClass(java_class)
    except Py4JJavaError:
        return False
    return True


def _identify(transformations: Iterable[Any], kind: str, name: str, uid: str) -> None:
    (found,) = [each for each in transformations if each.getClass().getSimpleName() == kind]
    found.setUid(uid)
    found.setName(name)
