"""All that segstream needs of the Java objects behind PyFlink's, which are private.

No other file names them, so a Flink upgrade that changes them touches this one alone.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from py4j.protocol import Py4JJavaError
from pyflink.common.typeinfo import TypeInformation, Types
from pyflink.datastream import DataStream, KeyedStream, OutputTag, StreamExecutionEnvironment
from pyflink.java_gateway import get_gateway
from pyflink.util.java_utils import (
    add_jars_to_context_class_loader,
    get_j_env_configuration,
    to_jarray,
)


class ChainedStream(DataStream):  # type: ignore[misc]
    """A stream whose operator must stay in one chain with others, which follow its placing."""

    def __init__(self, stream: DataStream, others: Sequence[DataStream]) -> None:
        super().__init__(stream._j_data_stream)
        self._others = [each._j_data_stream.getTransformation() for each in others]

    def set_parallelism(self, parallelism: int) -> DataStream:
        for other in self._others:
            other.setParallelism(parallelism)
        return super().set_parallelism(parallelism)

    def set_max_parallelism(self, max_parallelism: int) -> DataStream:
        for other in self._others:
            other.setMaxParallelism(max_parallelism)
        return super().set_max_parallelism(max_parallelism)

    def force_non_parallel(self) -> DataStream:
        self.set_parallelism(1).set_max_parallelism(1)
        return super().force_non_parallel()

    def slot_sharing_group(self, slot_sharing_group: Any) -> DataStream:
        super().slot_sharing_group(slot_sharing_group)
        group = self._j_data_stream.getTransformation().getSlotSharingGroup().get()
        for other in self._others:
            other.setSlotSharingGroup(group)
        return self


def parallelism_of(stream: DataStream) -> int:
    """That of the operator which gives the stream."""
    return int(stream._j_data_stream.getParallelism())


def add_java_operator(
    stream: DataStream,
    name: str,
    output: TypeInformation,
    jar: Path,
    java_class: str,
    *arguments: int,
) -> DataStream:
    """Follow the stream with an operator from the operators' jar, which then goes with the job.

    Unless the stream is keyed, the operator has the stream's parallelism.
    """
    upstream = stream._j_data_stream
    load_jars([jar])
    factory = new_java(
        "segstream.operators.OperatorFactory",
        new_java(f"segstream.operators.{java_class}", *arguments),
        get_j_env_configuration(upstream.getExecutionEnvironment()),
        jar.as_uri(),
    )
    added = DataStream(upstream.transform(name, output.get_java_type_info(), factory))
    return (
        added if isinstance(stream, KeyedStream) else added.set_parallelism(parallelism_of(stream))
    )


def keyed_by_first(rows: DataStream, *, in_place: bool = False) -> KeyedStream:
    """Key rows of a string and a value as ``key_by`` would, but with no pass through Python.

    With ``in_place``, they are on their key's subtask already, and need no shuffle.
    """
    jvm = get_gateway().jvm
    key = (jvm.KeyByKeySelector(), Types.ROW([Types.STRING()]).get_java_type_info())
    if in_place:
        utilities = jvm.org.apache.flink.streaming.api.datastream.DataStreamUtils
        keyed = utilities.reinterpretAsKeyedStream(rows._j_data_stream, *key)
    else:
        keyed = rows._j_data_stream.keyBy(*key)
    return KeyedStream(keyed, rows.get_type().get_field_types()[1], rows)


def side_stream(stream: DataStream, tag: OutputTag) -> DataStream:
    """A side output. PyFlink's ``get_side_output`` adds an operator that only passes records on."""
    side = stream._j_data_stream.getSideOutput(tag.get_java_output_tag())
    # A message for a side output that is not in the job would fail it, so add even unused ones.
    side.getExecutionEnvironment().addOperator(side.getTransformation())
    return DataStream(side)


def options_of(env: StreamExecutionEnvironment) -> dict[str, str]:
    """The options that are set in the environment, by any means."""
    return dict(get_j_env_configuration(env._j_stream_execution_environment).toMap())


def disable_checkpoints(env: StreamExecutionEnvironment) -> None:
    """Turn them off, whatever the options say."""
    env._j_stream_execution_environment.getCheckpointConfig().disableCheckpointing()


def load_error(java_class: str, seen_from: str | None = None) -> str | None:
    """Why the JVM that builds the job, or a class in it, cannot load this class. None if it can."""
    loader = _load(seen_from).getClassLoader() if seen_from else _loader()
    try:
        loader.loadClass(java_class)
    except Py4JJavaError as error:
        return str(error.java_exception.toString())
    return None


def jar_of(java_class: str) -> Path:
    """The file that a class comes from."""
    return Path(
        _load(java_class).getProtectionDomain().getCodeSource().getLocation().toURI().getPath()
    )


def load_jars(jars: Sequence[Path]) -> None:
    """Let the JVM that builds the job load them."""
    add_jars_to_context_class_loader([jar.absolute().as_uri() for jar in jars])


def add_jars(env: StreamExecutionEnvironment, jars: Sequence[Path]) -> None:
    """Load them, and ship them with the job."""
    if jars:
        env.add_jars(*(jar.absolute().as_uri() for jar in jars))


def compile_java(sources: Sequence[Path], classes: Path) -> None:
    """Compile with Janino, which is part of Flink, against all that the job can load."""
    jvm = get_gateway().jvm
    janino = jvm.org.codehaus.janino
    compiler = janino.Compiler()
    compiler.setIClassLoader(janino.ClassLoaderIClassLoader(_loader()))
    compiler.setDestinationDirectory(jvm.java.io.File(str(classes)), True)
    compiler.setDebugSource(True)
    compiler.setDebugLines(True)
    compiler.setTargetVersion(8)
    compiler.compile(to_jarray(jvm.java.io.File, [jvm.java.io.File(str(file)) for file in sources]))


def new_java(java_class: str, *arguments: object) -> Any:
    """Call a class's one constructor. A mapping becomes ``Properties``."""
    jvm = get_gateway().jvm

    def convert(argument: object) -> object:
        if not isinstance(argument, Mapping):
            return argument
        properties = jvm.java.util.Properties()
        for name, value in argument.items():
            properties.setProperty(name, value)
        return properties

    (constructor,) = _load(java_class).getConstructors()
    return constructor.newInstance(to_jarray(jvm.Object, [convert(each) for each in arguments]))


def _loader() -> Any:
    return get_gateway().jvm.Thread.currentThread().getContextClassLoader()


def _load(java_class: str) -> Any:
    return _loader().loadClass(java_class)
