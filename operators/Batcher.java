import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.time.Instant;
import java.util.Arrays;
import org.apache.flink.api.common.operators.ProcessingTimeService.ProcessingTimeCallback;
import org.apache.flink.streaming.api.graph.StreamConfig;
import org.apache.flink.streaming.api.operators.AbstractStreamOperator;
import org.apache.flink.streaming.api.operators.OneInputStreamOperator;
import org.apache.flink.streaming.api.operators.Output;
import org.apache.flink.streaming.api.watermark.Watermark;
import org.apache.flink.streaming.runtime.streamrecord.StreamRecord;
import org.apache.flink.streaming.runtime.tasks.ProcessingTimeService;
import org.apache.flink.streaming.runtime.tasks.StreamTask;
import org.apache.flink.types.Row;

/**
 * Packs records, in order, into a MessagePack array of records.Record.
 *
 * It is empty at every checkpoint, so it has no state. Flink compiles it with Janino when the job
 * starts, which rules out generics and lambdas.
 */
public class Batcher extends AbstractStreamOperator
        implements OneInputStreamOperator, ProcessingTimeCallback {

    private static final int HEADER = 5;
    private static final int FRAMING = 64;

    private final long delayMs;
    private final int maxBytes;
    private ByteBuffer buffer = ByteBuffer.allocate(1 << 16);
    private final StreamRecord batch = new StreamRecord(null);
    private int count;
    private long due;
    private boolean extended;
    private String topic;
    private byte[] topicBytes;

    public Batcher(
            Object[] references,
            StreamTask task,
            StreamConfig config,
            Output output,
            ProcessingTimeService timeService) {
        delayMs = ((Number) references[0]).longValue();
        maxBytes = ((Number) references[1]).intValue();
        setup(task, config, output);
        setProcessingTimeService(timeService);
    }

    public void processElement(StreamRecord element) throws Exception {
        if (count == 0) {
            buffer.position(HEADER);
            extended = false;
            schedule(delayMs);
        }
        Object value = element.getValue();
        if (value instanceof Row) {
            Row row = (Row) value;
            Long time = Long.valueOf(((Instant) row.getField(2)).toEpochMilli());
            append(row.getField(0), row.getField(1), time, (String) row.getField(3),
                    row.getField(4), row.getField(5));
        } else {
            Long time = element.hasTimestamp() ? Long.valueOf(element.getTimestamp()) : null;
            append(value, null, time, null, null, null);
        }
        if (element.hasTimestamp()) {
            batch.setTimestamp(element.getTimestamp());
        }
        count++;
        if (buffer.position() >= maxBytes) {
            flush();
        }
    }

    public void onProcessingTime(long time) {
        if (time != due || count == 0) {
            return;
        }
        // A late timer means back pressure. Larger batches are cheaper, and help to catch up.
        long overdue = getProcessingTimeService().getCurrentProcessingTime() - time;
        if (overdue > delayMs / 2 && !extended) {
            extended = true;
            schedule(Math.min(overdue, 4 * delayMs));
        } else {
            flush();
        }
    }

    public void prepareSnapshotPreBarrier(long checkpointId) {
        flush();
    }

    public void processWatermark(Watermark mark) throws Exception {
        flush();
        super.processWatermark(mark);
    }

    public void finish() {
        flush();
    }

    private void schedule(long waitMs) {
        due = getProcessingTimeService().getCurrentProcessingTime() + waitMs;
        getProcessingTimeService().registerTimer(due, this);
    }

    private void flush() {
        if (count > 0) {
            buffer.put(0, (byte) 0xdd).putInt(1, count);
            count = 0;
            output.collect(batch.replace(Arrays.copyOf(buffer.array(), buffer.position())));
        }
    }

    private void append(
            Object value, Object key, Object time, String name, Object partition, Object offset) {
        if (name != null && !name.equals(topic)) {
            topic = name;
            topicBytes = name.getBytes(StandardCharsets.UTF_8);
        }
        reserve(FRAMING);
        buffer.put((byte) 0x96);
        putBytes(0xc6, value instanceof String
                ? ((String) value).getBytes(StandardCharsets.UTF_8) : (byte[]) value);
        putBytes(0xc6, (byte[]) key);
        putNumber((Number) time);
        putBytes(0xdb, name == null ? null : topicBytes);
        putNumber((Number) partition);
        putNumber((Number) offset);
    }

    private void putBytes(int type, byte[] bytes) {
        if (bytes == null) {
            buffer.put((byte) 0xc0);
        } else {
            reserve(bytes.length + FRAMING);
            buffer.put((byte) type).putInt(bytes.length).put(bytes);
        }
    }

    private void putNumber(Number number) {
        if (number == null) {
            buffer.put((byte) 0xc0);
        } else {
            buffer.put((byte) 0xd3).putLong(number.longValue());
        }
    }

    private void reserve(int bytes) {
        if (buffer.remaining() < bytes) {
            int used = buffer.position();
            buffer = ByteBuffer.allocate((used + bytes) / 2 * 3).put(buffer.array(), 0, used);
        }
    }
}
