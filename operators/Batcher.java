package segstream.operators;

import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.util.Arrays;
import org.apache.flink.api.common.operators.ProcessingTimeService.ProcessingTimeCallback;
import org.apache.flink.runtime.metrics.TimerGauge;
import org.apache.flink.streaming.api.operators.*;
import org.apache.flink.streaming.api.watermark.Watermark;
import org.apache.flink.streaming.runtime.streamrecord.StreamRecord;
import org.apache.flink.types.Row;

/**
 * Packs records, in order, into the MessagePack of records.RecordBatch.
 *
 * The decoder may hold readings back until a batch is marked as the last of its period. A period
 * ends after the delay, or a longer one while input is sparse, and before every checkpoint, so
 * neither operator has state. Watermarks wait for that too.
 */
public class Batcher extends AbstractStreamOperator
        implements OneInputStreamOperator, ProcessingTimeCallback {

    private static final long serialVersionUID = 1L;
    private static final int HEADER = 17;
    // Small enough that a batch's Python objects stay in the processor's cache.
    private static final int BATCH_BYTES = 96 << 10;
    private static final long LONGEST_PERIOD_MS = 10000;
    // Each period costs several milliseconds in each Python operator, as much as a thousand records.
    private static final int SPARSE_BYTES = 512 << 10;
    private static final int FRAMING = 64;
    // The types with a length of one byte. Two above each is the one with a length of four.
    private static final int BINARY = 0xc4;
    private static final int TEXT = 0xd9;

    private final long delayMs;
    private final long sparseDelayMs;
    private transient TimerGauge idle;
    private transient ByteBuffer buffer;
    private transient StreamRecord batch;
    private transient Watermark newest;
    private int count;
    private boolean inPeriod;
    private long periodStart;
    private long periodBytes;
    private long timerAt;
    private long idleAtStart;
    private long watermarkAtStart;
    private boolean behind;
    private String topic;
    private byte[] topicBytes;

    public Batcher(long delayMs, long sparseDelayMs) {
        this.delayMs = delayMs;
        this.sparseDelayMs = sparseDelayMs;
    }

    public void open() {
        idle = getContainingTask().getEnvironment().getMetricGroup().getIOMetricGroup()
                .getIdleTimeMsPerSecond();
        buffer = ByteBuffer.allocate(1 << 16).position(HEADER);
        batch = new StreamRecord(null);
        newest = Watermark.UNINITIALIZED;
    }

    public void processElement(StreamRecord element) throws Exception {
        if (!inPeriod) {
            inPeriod = true;
            periodBytes = 0;
            watermarkAtStart = newest.getTimestamp();
            periodStart = processingTimeService.getCurrentProcessingTime();
            idleAtStart = idle.getAccumulatedCount();
            schedule();
        }
        Object value = element.getValue();
        if (value instanceof Row) {
            Row row = (Row) value;
            if (row.getField(7) != null) {
                send(false, (String) row.getField(7));
                return;
            }
            append(row.getField(0), row.getField(1), row.getField(2), (String) row.getField(3),
                    row.getField(4), row.getField(5));
            behind |= ((Boolean) row.getField(6)).booleanValue();
        } else {
            Long time = element.hasTimestamp() ? Long.valueOf(element.getTimestamp()) : null;
            append(value, null, time, null, null, null);
        }
        if (element.hasTimestamp()) {
            batch.setTimestamp(element.getTimestamp());
        }
        count++;
        if (buffer.position() >= BATCH_BYTES) {
            send(false, null);
        }
    }

    public void onProcessingTime(long time) throws Exception {
        if (time != timerAt || !inPeriod) {
            return;
        }
        // A task that hardly waits for input is behind. Longer periods are cheaper, and catch up.
        long elapsed = processingTimeService.getCurrentProcessingTime() - periodStart;
        boolean busy = idle.getAccumulatedCount() - idleAtStart < elapsed / 5;
        boolean sparse = periodBytes + buffer.position() < SPARSE_BYTES;
        if ((busy && elapsed < LONGEST_PERIOD_MS) || (sparse && elapsed + delayMs / 2 < sparseDelayMs)) {
            schedule();
        } else {
            endPeriod();
        }
    }

    public void prepareSnapshotPreBarrier(long checkpointId) throws Exception {
        endPeriod();
    }

    public void processWatermark(Watermark mark) throws Exception {
        if (mark.getTimestamp() == Long.MAX_VALUE) {
            endPeriod();
        }
        newest = mark;
        if (!inPeriod) {
            super.processWatermark(mark);
        }
    }

    public void finish() throws Exception {
        endPeriod();
    }

    private void schedule() {
        timerAt = processingTimeService.getCurrentProcessingTime() + delayMs;
        processingTimeService.registerTimer(timerAt, this);
    }

    private void endPeriod() throws Exception {
        if (inPeriod) {
            inPeriod = false;
            send(true, null);
            behind = false;
            if (newest.getTimestamp() > watermarkAtStart) {
                super.processWatermark(newest);
            }
        }
    }

    private void send(boolean last, String skipped) {
        reserve(FRAMING);
        putBytes(BINARY, skipped == null ? null : skipped.getBytes(StandardCharsets.UTF_8));
        byte[] bytes = Arrays.copyOf(buffer.array(), buffer.position());
        ByteBuffer header = ByteBuffer.wrap(bytes).put((byte) 0x95);
        header.put((byte) (last ? 0xc3 : 0xc2)).put((byte) (behind ? 0xc3 : 0xc2));
        header.put((byte) 0xd3).putLong(newest.getTimestamp()).put((byte) 0xdd).putInt(count);
        periodBytes += buffer.position();
        buffer.position(HEADER);
        count = 0;
        output.collect(batch.replace(bytes));
    }

    private void append(
            Object value, Object key, Object time, String name, Object partition, Object offset) {
        if (name != null && !name.equals(topic)) {
            topic = name;
            topicBytes = name.getBytes(StandardCharsets.UTF_8);
        }
        reserve(FRAMING);
        buffer.put((byte) 0x96);
        putBytes(BINARY, value instanceof String
                ? ((String) value).getBytes(StandardCharsets.UTF_8) : (byte[]) value);
        putBytes(BINARY, (byte[]) key);
        putNumber((Number) time);
        putBytes(TEXT, name == null ? null : topicBytes);
        putNumber((Number) partition);
        putNumber((Number) offset);
    }

    private void putBytes(int type, byte[] bytes) {
        if (bytes == null) {
            buffer.put((byte) 0xc0);
            return;
        }
        reserve(bytes.length + FRAMING);
        if (bytes.length < 256) {
            buffer.put((byte) type).put((byte) bytes.length);
        } else {
            buffer.put((byte) (type + 2)).putInt(bytes.length);
        }
        buffer.put(bytes);
    }

    private void putNumber(Number number) {
        if (number == null) {
            buffer.put((byte) 0xc0);
        } else if (number.longValue() >>> 7 == 0) {
            buffer.put(number.byteValue());
        } else if (number.longValue() >>> 32 == 0) {
            buffer.put((byte) 0xce).putInt(number.intValue());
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
