package segstream.operators.buffer;

import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.util.*;
import org.apache.flink.api.common.operators.ProcessingTimeService.ProcessingTimeCallback;
import org.apache.flink.metrics.*;
import org.apache.flink.runtime.state.*;
import org.apache.flink.streaming.api.operators.*;
import org.apache.flink.streaming.api.watermark.Watermark;
import org.apache.flink.streaming.runtime.streamrecord.StreamRecord;
import org.apache.flink.types.Row;

/**
 * Holds each stream's items until its flush condition is met, and then sends them as one flush.
 *
 * A checkpoint waits for all flushes that Python has been given. So each tick allows only a few,
 * and the other streams queue here, where a barrier passes them. Watermarks queue with the urgent
 * ones. It also stores the tail of each stream's journal, since a write from Python costs as much
 * as the rest of a flush. Conditions are not stored, so a restore flushes each known stream once.
 */
public class StreamBuffer extends AbstractStreamOperator
        implements OneInputStreamOperator, ProcessingTimeCallback {

    private static final long serialVersionUID = 1L;
    private static final long TICK_MS = 100;
    private static final long SCAN_MS = 500;
    // What a tick allows, and a checkpoint. A flush that rebuilds its stream counts as many.
    private static final int FLUSHES_A_TICK = 400;
    private static final int FLUSHES_A_CHECKPOINT = 5000;
    private static final int REBUILDING = 10;
    private static final int OTHERS_EVERY = 10;
    // Past this much in all, each byte that comes sends one on, and so Python holds up the source.
    // The bound grows with the fleet, or else a few readings would force a rebuild after a restore.
    private static final long QUEUED_BYTES = 64 << 20;
    private static final long QUEUED_BYTES_A_STREAM = 32 << 10;
    // A stream that holds this much waits for no other.
    private static final long FLUSH_BYTES = 8 << 20;

    private final long maxStreams;
    private final Map streams = new HashMap();
    private final ArrayDeque replies = new ArrayDeque();
    private final ArrayDeque urgent = new ArrayDeque();
    private final ArrayDeque others = new ArrayDeque();
    // Pairs of a stream and the watermark that its flush waits for.
    private final ArrayDeque delayed = new ArrayDeque();
    private final Level liveStreams = new Level();
    private final Level waitingReadings = new Level();
    private final Level silence = new Level();
    private transient BufferState state;
    private boolean chained;
    private int budget = FLUSHES_A_TICK;
    private long serial;
    private long queuedBytes;
    private long watermark = Long.MIN_VALUE;
    private long sentWatermark = Long.MIN_VALUE;
    // A clock that all but stands while the task is held up, so that streams do not seem quiet.
    private long clock;
    private long scannedAt;
    private long tickedAt;
    private long heardAt;
    private boolean heard;

    public StreamBuffer(long maxStreams) {
        this.maxStreams = maxStreams;
    }

    /** Where replies go. The listener asks before the buffer opens, if they are in one chain. */
    public Collection connect() {
        chained = true;
        return replies;
    }

    public void initializeState(StateInitializationContext context) throws Exception {
        state = new BufferState(this, context.getKeyedStateStore());
        for (Object each : context.isRestored() ? state.restore(clock) : Collections.emptyList()) {
            BufferedStream stream = (BufferedStream) each;
            streams.put(stream.name, stream);
            enqueue(stream, stream.bytes > 0);
        }
    }

    public void open() throws Exception {
        MetricGroup group = getMetricGroup().addGroup("segstream");
        group.gauge("live_streams", liveStreams);
        group.gauge("waiting_readings", waitingReadings);
        group.gauge("ms_since_newest_reading", silence);
        if (!chained) {
            LOG.warn("The buffer is not chained to its listener, so every batch costs a flush, "
                    + "and a cancel amid Python's work may end the TaskManager.");
        }
        heardAt = tickedAt = processingTimeService.getCurrentProcessingTime();
        processingTimeService.registerTimer(tickedAt, this);
    }

    /** Most records touch no state, and BufferState sets the key for those that do. */
    public void setKeyContextElement1(StreamRecord record) {}

    public void processElement(StreamRecord element) throws Exception {
        String name = (String) ((Row) element.getValue()).getField(0);
        byte[] item = (byte[]) ((Row) element.getValue()).getField(1);
        ByteBuffer head = ByteBuffer.wrap(item).putLong(Wire.ITEM_TIMESTAMP, element.getTimestamp());
        heard |= !name.isEmpty();
        readReplies();
        sendQueued(!chained);
        BufferedStream stream = (BufferedStream) streams.get(name);
        if (!chained || name.isEmpty() || (stream == null && streams.size() >= maxStreams)) {
            int kind = chained && !name.isEmpty() ? Wire.REFUSED : Wire.UNCHAINED;
            Flush flush = new Flush(name, kind, Collections.singletonList(item));
            output.collect(flush.packed(watermark, Long.MIN_VALUE));
            return;
        }
        stream = stream == null ? admit(name) : stream;
        stream.heard = true;
        boolean ready = stream.take(item, clock);
        queuedBytes += stream.queued ? BufferedStream.weightOf(item) : 0;
        if (ready && stream.delayMs > 0 && !stream.full()) {
            ready = false;
            if (stream.delayedUntil == 0) {
                stream.delayedUntil = head.getLong(Wire.ITEM_ROUND) + stream.delayMs + 1;
                delayed.add(new Object[] {stream, Long.valueOf(stream.delayedUntil)});
            }
        }
        state.hold(stream, item);
        if (ready) {
            // New streams come last, so that a flood of them does not delay the others.
            enqueue(stream, stream.restored || stream.serial > 0);
            if (stream.bytes > FLUSH_BYTES) {
                flush(stream, Wire.READY);
            }
            sendQueued(false);
        }
    }

    public void processWatermark(Watermark mark) throws Exception {
        if (mark.getTimestamp() == Long.MAX_VALUE) {
            finish();
        }
        watermark = mark.getTimestamp();
        while (!delayed.isEmpty() && (Long) ((Object[]) delayed.peek())[1] <= watermark) {
            Object[] pair = (Object[]) delayed.poll();
            if (((BufferedStream) pair[0]).delayedUntil == ((Long) pair[1]).longValue()) {
                enqueue((BufferedStream) pair[0], true);
            }
        }
        if (urgent.peekLast() instanceof Watermark) {
            urgent.pollLast();
        }
        urgent.add(mark);
        sendQueued(!chained);
    }

    public void onProcessingTime(long time) throws Exception {
        long now = processingTimeService.getCurrentProcessingTime();
        clock += Math.max(0L, Math.min(now - tickedAt, 2 * TICK_MS));
        tickedAt = now;
        heardAt = heard ? now : heardAt;
        heard = false;
        silence.value = now - heardAt;
        readReplies();
        if (clock - scannedAt >= SCAN_MS) {
            scan();
        }
        budget = FLUSHES_A_TICK;
        sendQueued(!chained);
        long next = processingTimeService.getCurrentProcessingTime() + TICK_MS;
        processingTimeService.registerTimer(next, this);
    }

    /** The events of a flush that misses this checkpoint would show only at the next one. */
    public void prepareSnapshotPreBarrier(long checkpointId) throws Exception {
        budget = FLUSHES_A_CHECKPOINT;
        readReplies();
        sendQueued(!chained);
        budget = 0;
    }

    public void snapshotState(StateSnapshotContext context) throws Exception {
        readReplies();
        state.save();
    }

    public void finish() throws Exception {
        for (Object each : streams.values()) {
            if (((BufferedStream) each).bytes > 0) {
                enqueue((BufferedStream) each, true);
            }
        }
        sendQueued(true);
    }

    private BufferedStream admit(String name) throws Exception {
        BufferedStream stream = new BufferedStream(name, clock);
        streams.put(name, stream);
        state.admit(stream);
        return stream;
    }

    private void forget(BufferedStream stream) {
        streams.remove(stream.name);
        state.forget(stream);
    }

    /** Replies come while a flush is being sent, and so are only queued then. */
    private void readReplies() throws Exception {
        while (!replies.isEmpty()) {
            byte[] bytes = (byte[]) replies.poll();
            ByteBuffer reply = ByteBuffer.wrap(bytes);
            long number = reply.getLong(Wire.REPLY_SERIAL);
            int waiting = reply.getInt(Wire.REPLY_WAITING);
            int nameBytes = reply.getInt(Wire.REPLY_NAME_BYTES);
            String name = new String(bytes, Wire.REPLY_HEAD, nameBytes, StandardCharsets.UTF_8);
            BufferedStream stream = (BufferedStream) streams.get(name);
            if (stream == null) {
                if (waiting < 0) {
                    continue;
                }
                stream = admit(name); // One of 0.1.0, which a timer has rebuilt.
                stream.restored = true;
            }
            stream.answered = Math.max(stream.answered, number);
            if (waiting < 0 && stream.answered == stream.serial && stream.bytes == 0 && !stream.queued) {
                forget(stream);
                continue;
            }
            stream.waitingInPython = Math.max(waiting, 0);
            byte[] tail = Arrays.copyOfRange(bytes, Wire.REPLY_HEAD + nameBytes, bytes.length);
            state.extendTail(stream, bytes[Wire.REPLY_KEEPS_TAIL] != 0, tail);
            if (number > 0 && number == stream.serial) {
                stream.setCondition(reply);
            }
        }
    }

    private void scan() {
        scannedAt = clock;
        long waiting = 0;
        for (Object each : streams.values()) {
            BufferedStream stream = (BufferedStream) each;
            waiting += stream.readings + stream.waitingInPython;
            if (stream.hasCondition() && (stream.overdue(clock) || stream.quiet(clock))) {
                enqueue(stream, stream.overdue(clock));
            }
        }
        liveStreams.value = streams.size();
        waitingReadings.value = waiting;
    }

    private void enqueue(BufferedStream stream, boolean isUrgent) {
        if (isUrgent ? !stream.urgent : !stream.queued) {
            (isUrgent ? urgent : others).add(stream);
            queuedBytes += stream.queued ? 0 : stream.bytes;
            stream.urgent = isUrgent;
            stream.queued = true;
        }
    }

    /** Send what is queued, as far as the budget allows, or else all. */
    private void sendQueued(boolean all) throws Exception {
        long room = Math.max(QUEUED_BYTES, QUEUED_BYTES_A_STREAM * streams.size());
        while (true) {
            if (urgent.peek() instanceof Watermark) {
                sentWatermark = ((Watermark) urgent.peek()).getTimestamp();
                super.processWatermark((Watermark) urgent.poll());
                continue;
            }
            boolean othersFirst = serial % OTHERS_EVERY == 0 && !others.isEmpty();
            ArrayDeque queue = urgent.isEmpty() || othersFirst ? others : urgent;
            if (queue.isEmpty() || !(all || budget > 0 || queuedBytes > room)) {
                return;
            }
            BufferedStream stream = (BufferedStream) queue.poll();
            if (!stream.queued) {
                continue;
            }
            boolean forSilence = stream.hasCondition() && !stream.urgent;
            if (forSilence && !stream.quiet(clock)) {
                queuedBytes -= stream.bytes;
                stream.queued = false; // It has sent something since.
                continue;
            }
            boolean quiet = forSilence || stream.bytes == 0;
            flush(stream, !chained ? Wire.UNCHAINED : quiet ? Wire.QUIET : Wire.READY);
            if (!chained) {
                forget(stream);
            }
        }
    }

    /** Send all that a queued stream holds. */
    private void flush(BufferedStream stream, int kind) throws Exception {
        Flush flush = new Flush(stream.name, kind, state.release(stream));
        if (stream.serial == 0 && stream.restored) {
            flush.tail = state.tailOf(stream);
        }
        flush.serial = ++serial;
        flush.silentMs = stream.heard ? clock - stream.heardAt : -1;
        queuedBytes -= stream.bytes;
        budget -= stream.uncached() ? REBUILDING : 1;
        stream.flushed(serial);
        // Having waited makes nothing late.
        long earliest = sentWatermark == Long.MAX_VALUE ? Long.MIN_VALUE : sentWatermark + 1;
        output.collect(flush.packed(watermark, earliest));
    }

    /** A gauge's value. Reporters read it on threads of their own. */
    public static class Level implements Gauge, java.io.Serializable {
        private static final long serialVersionUID = 1L;
        volatile long value;

        public Object getValue() {
            return Long.valueOf(value);
        }
    }
}
