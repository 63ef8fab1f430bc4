"""Groups records on the JVM, because each one that crosses into Python costs about 100 us."""

from __future__ import annotations

from importlib import resources

from pyflink.common import Types
from pyflink.datastream import DataStream
from pyflink.java_gateway import get_gateway
from pyflink.util.java_utils import to_jarray


def batch(records: DataStream, delay_ms: int) -> DataStream:
    """Pack strings, byte arrays, or rows with the fields of ``Record``, into batches.

    The operator goes through the code generator that Flink's Table API uses for its own. Unlike
    a Table window, it keeps the order, bounds a batch's size, and puts nothing in a savepoint.
    """
    jvm = get_gateway().jvm
    flink = jvm.org.apache.flink
    source = resources.files(__package__).joinpath("Batcher.java").read_text("utf-8")
    arguments = to_jarray(jvm.Object, [delay_ms])
    code = flink.table.runtime.generated.GeneratedOperator(
        "Batcher", source, arguments, flink.configuration.Configuration()
    )
    upstream = records._j_data_stream
    transformation = flink.streaming.api.transformations.OneInputTransformation(
        upstream.getTransformation(),
        "batch",
        flink.table.runtime.operators.CodeGenOperatorFactory(code),
        Types.PRIMITIVE_ARRAY(Types.BYTE()).get_java_type_info(),
        upstream.getParallelism(),
    )
    environment = upstream.getExecutionEnvironment()
    environment.addOperator(transformation)
    return DataStream(flink.streaming.api.datastream.DataStream(environment, transformation))
