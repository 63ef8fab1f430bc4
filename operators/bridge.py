"""All that segstream needs of the Java objects behind PyFlink's, which are private.

No other file names them, so a Flink upgrade that changes them touches this one alone.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from importlib import resources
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


class Escorted(DataStream):  # type: ignore[misc]
    """A stream whose operator must stay in one chain with others, which follow its placing."""

    def __init__(self, stream: DataStream, escorts: Sequence[DataStream]) -> None:
        super().__init__(stream._j_data_stream)
        self._escorts = [each._j_data_stream.getTransformation() for each in escorts]

    def set_parallelism(self, parallelism: int) -> DataStream:
        for escort in self._escorts:
            escort.setParallelism(parallelism)
        return super().set_parallelism(parallelism)

    def set_max_parallelism(self, max_parallelism: int) -> DataStream:
        for escort in self._escorts:
            escort.setMaxParallelism(max_parallelism)
        return super().set_max_parallelism(max_parallelism)

    def force_non_parallel(self) -> DataStream:
        self.set_parallelism(1).set_max_parallelism(1)
        return super().force_non_parallel()

    def slot_sharing_group(self, slot_sharing_group: Any) -> DataStream:
        super().slot_sharing_group(slot_sharing_group)
        group = self._j_data_stream.getTransformation().getSlotSharingGroup().get()
        for escort in self._escorts:
            escort.setSlotSharingGroup(group)
        return self


def parallelism_of(stream: DataStream) -> int:
    """That of the operator which gives the stream."""
    return int(stream._j_data_stream.getParallelism())


def add_java_operator(
    stream: DataStream,
    name: str,
    java_classes: Sequence[str],
    arguments: Sequence[object],
    output: TypeInformation,
    uid: str | None = None,
) -> DataStream:
    """Follow the stream with the operator in the first of these .java files below this folder.

    It goes through the code generator that Flink's Table API uses for its own, so it needs no jar.
    Unless the stream is keyed, the operator has the stream's parallelism.
    """
    jvm = get_gateway().jvm
    flink = jvm.org.apache.flink
    folder = resources.files(__package__)
    text = "".join(folder.joinpath(f"{each}.java").read_text("utf-8") for each in java_classes)
    # The generator takes one file, in which all imports must come first.
    source = "\n".join(sorted(text.splitlines(), key=lambda line: not line.startswith("import ")))
    code = flink.table.runtime.generated.GeneratedOperator(
        Path(java_classes[0]).name,
        source,
        to_jarray(jvm.Object, arguments),
        flink.configuration.Configuration(),
    )
    upstream, keyed = stream._j_data_stream, isinstance(stream, KeyedStream)
    environment = upstream.getExecutionEnvironment()
    transformation = flink.streaming.api.transformations.OneInputTransformation(
        upstream.getTransformation(),
        name,
        flink.table.runtime.operators.CodeGenOperatorFactory(code),
        output.get_java_type_info(),
        (environment if keyed else upstream).getParallelism(),
        not keyed,  # Whether the parallelism counts as chosen, and so as a bound for schedulers.
    )
    if uid:
        transformation.setUid(uid)
    if keyed:
        transformation.setStateKeySelector(upstream.getKeySelector())
        transformation.setStateKeyType(upstream.getKeyType())
    environment.addOperator(transformation)
    return DataStream(flink.streaming.api.datastream.DataStream(environment, transformation))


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


def add_jars(env: StreamExecutionEnvironment, jars: Sequence[Path]) -> None:
    """Ship them with the job, and let the JVM that builds it load them too."""
    if urls := [jar.absolute().as_uri() for jar in jars]:
        env.add_jars(*urls)
        add_jars_to_context_class_loader(urls)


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
