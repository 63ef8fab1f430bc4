"""All that segstream needs of the JVM: its own Java, and the private objects behind PyFlink's.

No other file names those, so a Flink upgrade that changes them touches this one alone. The Java is
compiled at submission by Flink's own Janino, which knows no lambdas and ignores generics.
"""

import atexit
import os
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import closing
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

from py4j.java_gateway import JavaObject
from py4j.protocol import Py4JJavaError
from pyflink.common.typeinfo import TypeInformation, Types
from pyflink.datastream import DataStream, KeyedStream, OutputTag, StreamExecutionEnvironment
from pyflink.java_gateway import get_gateway
from pyflink.util.java_utils import (
    add_jars_to_context_class_loader,
    create_url_class_loader,
    get_field_value,
    get_j_env_configuration,
    to_jarray,
)

from .buffer import wire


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
    stream: DataStream, name: str, output: TypeInformation, java_class: str, *arguments: int
) -> DataStream:
    """Follow the stream with an operator of ours, with its parallelism unless it is keyed."""
    upstream, jar = stream._j_data_stream, load_operators()
    operator = new_java(f"segstream.operators.{java_class}", *map(int, arguments))
    options = get_j_env_configuration(upstream.getExecutionEnvironment())
    factory = new_java("segstream.operators.OperatorFactory", operator, options, jar)
    added = upstream.transform(name, output.get_java_type_info(), factory)
    if not isinstance(stream, KeyedStream):
        added.setParallelism(upstream.getParallelism())
    return DataStream(added)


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


def option_value(env: StreamExecutionEnvironment, name: str) -> Any:
    """An option of execution as Flink reads it, under any of its names. Durations are in ms."""
    value = get_j_env_configuration(env._j_stream_execution_environment).get(_declared()[name])
    if not isinstance(value, JavaObject):
        return value
    return value.toMillis() if value.getClass().getSimpleName() == "Duration" else value.name()


@cache
def _declared() -> dict[str, Any]:
    options = get_gateway().jvm.org.apache.flink.configuration
    checkpointing = options.CheckpointingOptions
    declared = (
        options.ExecutionOptions.RUNTIME_MODE,
        options.StateRecoveryOptions.CHECKPOINT_ID_OF_IGNORED_IN_FLIGHT_DATA,
        options.StateChangelogOptions.ENABLE_STATE_CHANGE_LOG,
        options.StateRecoveryOptions.SAVEPOINT_PATH,
        options.StateBackendOptions.STATE_BACKEND,
        checkpointing.CHECKPOINTING_CONSISTENCY_MODE,
        checkpointing.CHECKPOINTING_INTERVAL,
        checkpointing.MIN_PAUSE_BETWEEN_CHECKPOINTS,
        checkpointing.ENABLE_UNALIGNED,
        checkpointing.ENABLE_CHECKPOINTS_AFTER_TASKS_FINISH,
    )
    return {option.key(): option for option in declared}


def is_canonical_savepoint(path: str) -> bool:
    """Whether it is in the format that all backends share. One that cannot be read goes by name."""
    jvm = get_gateway().jvm
    runtime = jvm.org.apache.flink.runtime
    try:
        place = runtime.state.filesystem.AbstractFsCheckpointStorageAccess.resolveCheckpointPointer
        with closing(place(path).getMetadataHandle().openInputStream()) as file:
            data = jvm.java.io.DataInputStream(file)
            metadata = runtime.checkpoint.Checkpoints.loadCheckpointMetadata(data, _loader(), path)
    except Py4JJavaError:
        return "/savepoint-" in path
    kind = metadata.getCheckpointProperties().getCheckpointType()
    return bool(kind.isSavepoint() and kind.getFormatType().name() == "CANONICAL")


def is_recovering() -> bool:
    """Whether this runs in a JobManager, in application mode, that has recovered its job."""
    environments = get_gateway().jvm.org.apache.flink.streaming.api.environment
    env = environments.StreamExecutionEnvironment.getExecutionEnvironment()
    executors = get_field_value(env, "executorServiceLoader")
    embedded = executors.getClass().getSimpleName() == "EmbeddedExecutorServiceLoader"
    return embedded and not get_field_value(executors, "submittedJobIds").isEmpty()


def disable_checkpoints(env: StreamExecutionEnvironment) -> None:
    """Turn them off, whatever the options say."""
    env._j_stream_execution_environment.getCheckpointConfig().disableCheckpointing()


def load_error(java_class: str, seen_from: str | None = None) -> str | None:
    """Why the JVM that builds the job, or a class in it, cannot load this class. None if it can."""
    loader = _loader().loadClass(seen_from).getClassLoader() if seen_from else _loader()
    try:
        loader.loadClass(java_class)
    except Py4JJavaError as error:
        return str(error.java_exception.toString())
    return None


def jar_of(java_class: str) -> Path:
    """The file that a class comes from."""
    source = _loader().loadClass(java_class).getProtectionDomain().getCodeSource()
    return Path(source.getLocation().toURI().getPath())


def add_jars(env: StreamExecutionEnvironment, jars: Sequence[Path]) -> None:
    """Ship them with the job, and let the JVM that builds it load them too."""
    _share_loader()
    for jar in jars:
        env.add_jars(jar.absolute().as_uri())


def sources_in(package: str) -> dict[str, str]:
    """The text of each of its .java files, by name."""
    files = resources.files(package).iterdir()
    return {file.name: file.read_text("utf-8") for file in files if file.name.endswith(".java")}


def operator_sources() -> dict[str, str]:
    """All the Java below this folder, and the constants that it takes from ``wire``."""
    return sources_in(__package__) | sources_in(wire.__package__) | {"Wire.java": wire.as_java()}


def load_operators() -> str:
    """Let the JVM that builds the job load our operators. Returns their jar's URL."""
    _share_loader()
    add_jars_to_context_class_loader([url := _operators_jar().as_uri()])
    return url


@cache
def _operators_jar() -> Path:
    return build_jar("segstream-operators", operator_sources())


def build_jar(name: str, sources: Mapping[str, str]) -> Path:
    """A jar that is kept until exit. Each file is compiled as it is, so traces have its lines."""
    folder = Path(tempfile.mkdtemp(prefix="segstream-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for file, text in sources.items():
        (folder / file).write_text(text, "utf-8")
    compile_java(sorted(folder.glob("*.java")), folder / "classes")
    archive = shutil.make_archive(str(folder / "classes"), "zip", folder / "classes")
    return Path(archive).rename(folder / f"{name}.jar")


def compile_java(sources: Sequence[Path], classes: Path) -> None:
    """Compile against all that the job can load."""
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
    """Call a class's constructor. A dict becomes a ``Map``."""
    return getattr(get_gateway().jvm, java_class)(*arguments)


def _loader() -> Any:
    return get_gateway().jvm.Thread.currentThread().getContextClassLoader()


@cache
def _share_loader() -> None:
    """Give py4j's threads on the JVM one class loader, so that a jar is added for all of them.

    py4j turns to another of them if Python's collector runs in a second thread during a call.
    """
    if "PYFLINK_GATEWAY_PORT" in os.environ:
        return  # `flink run` has done it, in a JVM whose other threads are not ours.
    jvm = get_gateway().jvm
    system = jvm.ClassLoader.getSystemClassLoader()
    group = jvm.Thread.currentThread().getThreadGroup()
    shared = create_url_class_loader([], system) if (own := _loader()) == system else own
    for thread in jvm.Thread.getAllStackTraces().keySet().toArray():
        if thread.getThreadGroup() == group and thread.getContextClassLoader() == system:
            thread.setContextClassLoader(shared)
