package segstream.kafka;

import java.lang.reflect.*;
import java.nio.ByteBuffer;
import java.util.*;
import org.apache.kafka.clients.ClientResponse;
import org.apache.kafka.common.compress.Compression;
import org.apache.kafka.common.message.FetchResponseData;
import org.apache.kafka.common.record.*;
import org.apache.kafka.common.record.Record;
import org.apache.kafka.common.requests.FetchResponse;
import org.apache.kafka.common.utils.ByteBufferOutputStream;
import segstream.operators.PrivateField;

/**
 * Makes a consumer give each batch as one record, whose value is the batch as Kafka stores it.
 *
 * The consumer would unpack whatever it fetches, and has no setting that bounds the result. So this
 * stands between it and its connections. It still keeps the offsets, and drops aborted transactions.
 */
final class BatchWrapper implements InvocationHandler {

    private final Object connections;

    /** Step in front of the connections of a ClassicKafkaConsumer. */
    BatchWrapper(Object consumer) throws IllegalAccessException {
        Object client = new PrivateField(consumer, "client").value;
        PrivateField place = new PrivateField(client, "client");
        connections = place.value;
        Class[] type = new Class[] {place.field.getType()};
        place.field.set(client, Proxy.newProxyInstance(type[0].getClassLoader(), type, this));
    }

    public Object invoke(Object proxy, Method method, Object[] arguments) throws Throwable {
        Object result;
        try {
            result = method.invoke(connections, arguments);
        } catch (InvocationTargetException error) {
            throw error.getCause();
        }
        for (Object each : method.getName().equals("poll") ? (List) result : Collections.emptyList()) {
            Object body = ((ClientResponse) each).responseBody();
            if (body instanceof FetchResponse) {
                wrapAll(((FetchResponse) body).data());
            }
        }
        return result;
    }

    private static void wrapAll(FetchResponseData response) {
        for (Object topic : response.responses()) {
            for (Object each : ((FetchResponseData.FetchableTopicResponse) topic).partitions()) {
                FetchResponseData.PartitionData partition = (FetchResponseData.PartitionData) each;
                if (FetchResponse.recordsSize(partition) > 0) {
                    partition.setRecords(wrapped((MemoryRecords) partition.records()));
                }
            }
        }
    }

    static MemoryRecords wrapped(MemoryRecords records) {
        ByteBufferOutputStream out = new ByteBufferOutputStream(records.sizeInBytes() * 9 / 8 + 256);
        ByteBuffer rest = records.buffer();
        for (Object each : records.batches()) {
            RecordBatch batch = (RecordBatch) each;
            ByteBuffer bytes = (ByteBuffer) rest.slice().limit(batch.sizeInBytes());
            rest.position(rest.position() + batch.sizeInBytes());
            if (batch.isControlBatch()) {
                out.write(bytes);
                continue;
            }
            bytes = batch.magic() < RecordBatch.MAGIC_VALUE_V2 ? converted(batch) : bytes;
            out.write(MemoryRecords.withRecords(RecordBatch.MAGIC_VALUE_V2, batch.lastOffset(),
                    Compression.NONE, TimestampType.CREATE_TIME, batch.producerId(), (short) 0, 0,
                    batch.partitionLeaderEpoch(), batch.isTransactional(),
                    new SimpleRecord[] {new SimpleRecord(0L, (ByteBuffer) null, bytes)}).buffer());
        }
        return MemoryRecords.readableRecords((ByteBuffer) out.buffer().flip());
    }

    /** A batch from before Kafka 0.11, in today's format. It is unpacked whole. */
    private static ByteBuffer converted(RecordBatch batch) {
        MemoryRecordsBuilder builder = MemoryRecords.builder(ByteBuffer.allocate(batch.sizeInBytes()),
                Compression.NONE, TimestampType.CREATE_TIME, batch.baseOffset());
        for (Object record : batch) {
            builder.append((Record) record);
        }
        return builder.build().buffer();
    }
}
