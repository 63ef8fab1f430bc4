"""Batches of records as Kafka's own classes write them, and buffers that are filled with them."""

from tests.jvm import Opened, array, jvm, new

NO_END = -(2**63)


def partition(number):
    return jvm().org.apache.kafka.common.TopicPartition("readings", number)


def split_of(number, offset=0, end=NO_END):
    splits = jvm().org.apache.flink.connector.kafka.source.split
    return splits.KafkaPartitionSplit(partition(number), offset, end)


def batch_of(records, codec="none", first=0, magic=2, append_time=None, headers=0):
    """Its bytes. Each record is a timestamp, a key and a value."""
    common = jvm().org.apache.kafka.common
    kinds = common.record.TimestampType
    builder = common.record.MemoryRecords.builder(
        jvm().java.nio.ByteBuffer.allocate(1000),
        magic,
        common.compress.Compression.of(codec).build(),
        kinds.LOG_APPEND_TIME if append_time else kinds.CREATE_TIME,
        first,
        append_time or -1,
    )
    own = [common.header.internals.RecordHeader(f"h{n}", b"v" * n or None) for n in range(headers)]
    for record in records:
        builder.append(common.record.SimpleRecord(*record, array(own, common.header.Header)))
    return _bytes_of(builder.build())


def wrapped(fetched):
    """The values of the records that the consumer gives for these bytes."""
    records = jvm().org.apache.kafka.common.record.MemoryRecords
    given = records.readableRecords(jvm().java.nio.ByteBuffer.wrap(fetched))
    wrapper = jvm().segstream.kafka.Access.wrapped(given)
    to_array = jvm().org.apache.kafka.common.utils.Utils.toArray
    return [bytes(to_array(record.value())) for record in wrapper.records().iterator()]


def _bytes_of(records):
    return bytes(jvm().org.apache.kafka.common.utils.Utils.toArray(records.buffer()))


def buffer_of(*batches, start=0, end=NO_END, room=1 << 30):
    buffer = new("segstream.kafka.PartitionBuffer", split_of(0, start, end), end != NO_END)
    buffer.forgetFetched()
    buffer.room = room
    for batch in batches:
        jvm().segstream.kafka.Access.add(buffer.packed, batch, start)
    buffer.unpack()
    return buffer


def taken(buffer):
    return [Opened(entry) for entry in iter(buffer.take, None)]


def drained(buffer):
    """All its entries, in as many rounds as that takes."""
    entries = []
    while buffer.size():
        buffer.offer(True)
        buffer.admit(2**63 - 1, 0, False)
        entries += taken(buffer)
        buffer.unpack()
    return entries
