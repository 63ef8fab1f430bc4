import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.util.*;
import java.util.function.Supplier;
import org.apache.flink.api.common.operators.ProcessingTimeService.ProcessingTimeCallback;
import org.apache.flink.metrics.MetricGroup;
import org.apache.flink.runtime.state.*;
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
 * Holds each stream's items in managed state until it is due, and then sends them as one visit.
 *
 * A checkpoint waits for all visits that Python has been given. So each tick allows only a few, and
 * the other streams queue here, where a barrier passes them. Watermarks queue with the due ones.
 * It also stores the tail of each stream's journal, since a write from Python costs as much as the
 * rest of a visit. Leases are not stored: after a restore, each known stream gets a visit, in a
 * roll call.
 */
public class Gate extends AbstractStreamOperator
        implements OneInputStreamOperator, ProcessingTimeCallback, Supplier {

    // Where the last fields of a wire.Reply lie.
    private static final int KEEPS_TAIL = 80;
    private static final int NAME = 81;

    private static final long TICK_MS = 100;
    private static final long SCAN_MS = 500;
    // The visits that a tick allows, and a checkpoint. One that rebuilds its stream counts as many.
    private static final int VISITS_A_TICK = 400;
    private static final int VISITS_A_CHECKPOINT = 5000;
    private static final int REBUILDING = 10;
    private static final int OTHERS_EVERY = 10;
    // Past this much in all, each byte that comes sends one on, and so Python holds up the source.
    // The bound grows with the fleet, or else a few readings would force a rebuild after a restore.
    private static final long QUEUED_BYTES = 64 << 20;
    private static final long QUEUED_BYTES_A_STREAM = 32 << 10;
    // A stream that holds this much waits for no other.
    private static final long VISIT_BYTES = 8 << 20;

    private final long maxStreams;
    private final Map slots = new HashMap();
    private final ArrayDeque replies = new ArrayDeque();
    private final ArrayDeque urgent = new ArrayDeque();
    private final ArrayDeque others = new ArrayDeque();
    private final ArrayDeque ripening = new ArrayDeque();
    private final Level liveStreams = new Level();
    private final Level waitingReadings = new Level();
    private final Level silence = new Level();
    private Depot depot;
    private boolean connected;
    private int budget;
    private long serial;
    private long queuedBytes;
    private long watermark = Long.MIN_VALUE;
    private long sentWatermark = Long.MIN_VALUE;
    // A clock that all but stands while the task is held up, so that streams do not seem quiet.
    private long clock;
    private long scannedAt;
    private long tickedAt = System.currentTimeMillis();
    private long heardAt = tickedAt;
    private boolean heard;

    public Gate(
            Object[] references,
            StreamTask task,
            StreamConfig config,
            Output output,
            ProcessingTimeService timeService) {
        maxStreams = ((Number) references[0]).longValue();
        setup(task, config, output);
        setProcessingTimeService(timeService);
    }

    /** The listener calls this before the gate opens, if they are in one chain. */
    public Object get() {
        connected = true;
        return replies;
    }

    public void initializeState(StateInitializationContext context) throws Exception {
        depot = new Depot(this, context.getKeyedStateStore());
        for (Object each : context.isRestored() ? depot.restore(clock) : Collections.emptyList()) {
            Slot slot = (Slot) each;
            slots.put(slot.name, slot);
            enqueue(slot, slot.bytes > 0);
        }
    }

    public void open() throws Exception {
        MetricGroup group = getMetricGroup().addGroup("segstream");
        group.gauge("live_streams", liveStreams);
        group.gauge("waiting_readings", waitingReadings);
        group.gauge("ms_since_newest_reading", silence);
        budget = VISITS_A_TICK;
        if (!connected) {
            LOG.warn("The gate is not chained to its listener, so every parcel costs a visit.");
        }
        getProcessingTimeService().registerTimer(tickedAt, this);
    }

    /** Most records touch no state, and the depot sets the key for those that do. */
    public void setKeyContextElement1(StreamRecord record) {}

    public void processElement(StreamRecord element) throws Exception {
        String name = (String) ((Row) element.getValue()).getField(0);
        byte[] item = (byte[]) ((Row) element.getValue()).getField(1);
        ByteBuffer.wrap(item).putLong(Slot.TIMESTAMP, element.getTimestamp());
        heard |= !name.isEmpty();
        listen();
        pump(!connected);
        Slot slot = (Slot) slots.get(name);
        if (!connected || name.isEmpty() || (slot == null && slots.size() >= maxStreams)) {
            int kind = connected && !name.isEmpty() ? Visit.REFUSED : Visit.DEAF;
            output.collect(
                    new Visit(name, kind, Collections.singletonList(item)).packed(watermark, Long.MIN_VALUE));
            return;
        }
        slot = slot == null ? admit(name) : slot;
        slot.heard = true;
        boolean due = slot.take(item, clock);
        queuedBytes += slot.queued ? Slot.weightOf(item) : 0;
        if (due && slot.delayMs > 0 && !slot.full()) {
            due = false;
            if (slot.ripeAt == 0) {
                slot.ripeAt = ByteBuffer.wrap(item).getLong(Slot.TURN) + slot.delayMs + 1;
                ripening.add(new Object[] {slot, Long.valueOf(slot.ripeAt)});
            }
        }
        depot.hold(slot, item);
        if (due) {
            // New streams come last, so that a flood of them does not delay the others.
            enqueue(slot, slot.restored || slot.serial > 0);
            if (slot.bytes > VISIT_BYTES) {
                visit(slot, Visit.DUE);
            }
            pump(false);
        }
    }

    public void processWatermark(Watermark mark) throws Exception {
        if (mark.getTimestamp() == Long.MAX_VALUE) {
            finish();
        }
        watermark = mark.getTimestamp();
        while (!ripening.isEmpty()) {
            Object[] entry = (Object[]) ripening.peek();
            long ripeAt = ((Long) entry[1]).longValue();
            if (ripeAt > watermark) {
                break;
            }
            ripening.poll();
            if (((Slot) entry[0]).ripeAt == ripeAt) {
                enqueue((Slot) entry[0], true);
            }
        }
        if (urgent.peekLast() instanceof Watermark) {
            urgent.pollLast();
        }
        urgent.add(mark);
        pump(!connected);
    }

    public void onProcessingTime(long time) throws Exception {
        long now = System.currentTimeMillis();
        clock += Math.max(0L, Math.min(now - tickedAt, 2 * TICK_MS));
        tickedAt = now;
        heardAt = heard ? now : heardAt;
        heard = false;
        silence.value = now - heardAt;
        listen();
        if (clock - scannedAt >= SCAN_MS) {
            scan();
        }
        budget = VISITS_A_TICK;
        pump(!connected);
        getProcessingTimeService().registerTimer(System.currentTimeMillis() + TICK_MS, this);
    }

    /** The events of a visit that misses this checkpoint would show only at the next one. */
    public void prepareSnapshotPreBarrier(long checkpointId) throws Exception {
        budget = VISITS_A_CHECKPOINT;
        listen();
        pump(!connected);
        budget = 0;
    }

    public void snapshotState(StateSnapshotContext context) throws Exception {
        listen();
        depot.save();
    }

    public void finish() throws Exception {
        for (Object each : slots.values()) {
            if (((Slot) each).bytes > 0) {
                enqueue((Slot) each, true);
            }
        }
        pump(true);
    }

    private Slot admit(String name) throws Exception {
        Slot slot = new Slot(name, clock);
        slots.put(name, slot);
        depot.admit(slot);
        return slot;
    }

    private void forget(Slot slot) {
        slots.remove(slot.name);
        depot.forget(slot);
    }

    /** Replies come while a visit is being sent, and so are only queued then. */
    private void listen() throws Exception {
        while (!replies.isEmpty()) {
            byte[] bytes = (byte[]) replies.poll();
            ByteBuffer reply = ByteBuffer.wrap(bytes);
            long number = reply.getLong();
            int waiting = reply.getInt();
            int end = NAME + reply.getInt();
            String name = new String(bytes, NAME, end - NAME, StandardCharsets.UTF_8);
            Slot slot = (Slot) slots.get(name);
            if (slot == null) {
                if (waiting < 0) {
                    continue;
                }
                slot = admit(name); // One of 0.1.0, which a timer has rebuilt.
                slot.restored = true;
            }
            slot.answered = Math.max(slot.answered, number);
            if (waiting < 0 && slot.answered == slot.serial && slot.bytes == 0 && !slot.queued) {
                forget(slot);
                continue;
            }
            slot.waitingThere = Math.max(waiting, 0);
            depot.extendTail(slot, bytes[KEEPS_TAIL] != 0, Arrays.copyOfRange(bytes, end, bytes.length));
            if (number > 0 && number == slot.serial) {
                slot.lease(reply);
            }
        }
    }

    private void scan() {
        scannedAt = clock;
        long waiting = 0;
        for (Object each : slots.values()) {
            Slot slot = (Slot) each;
            waiting += slot.readings + slot.waitingThere;
            if (slot.leased() && (slot.overdue(clock) || slot.quiet(clock))) {
                enqueue(slot, slot.overdue(clock));
            }
        }
        liveStreams.value = slots.size();
        waitingReadings.value = waiting;
    }

    private void enqueue(Slot slot, boolean isUrgent) {
        if (isUrgent ? !slot.urgent : !slot.queued) {
            (isUrgent ? urgent : others).add(slot);
            queuedBytes += slot.queued ? 0 : slot.bytes;
            slot.urgent = isUrgent;
            slot.queued = true;
        }
    }

    /** Send what is queued, as far as the budget allows, or else all. */
    private void pump(boolean all) throws Exception {
        long room = Math.max(QUEUED_BYTES, QUEUED_BYTES_A_STREAM * slots.size());
        while (true) {
            if (urgent.peek() instanceof Watermark) {
                sentWatermark = ((Watermark) urgent.peek()).getTimestamp();
                super.processWatermark((Watermark) urgent.poll());
                continue;
            }
            boolean theirTurn = serial % OTHERS_EVERY == 0 && !others.isEmpty();
            ArrayDeque queue = urgent.isEmpty() || theirTurn ? others : urgent;
            if (queue.isEmpty() || !(all || budget > 0 || queuedBytes > room)) {
                return;
            }
            Slot slot = (Slot) queue.poll();
            if (!slot.queued) {
                continue;
            }
            boolean quiet = slot.bytes == 0 || (slot.leased() && !slot.urgent);
            if (quiet && !slot.urgent && slot.leased() && !slot.quiet(clock)) {
                queuedBytes -= slot.bytes;
                slot.queued = false; // It has spoken since.
                continue;
            }
            visit(slot, !connected ? Visit.DEAF : quiet ? Visit.QUIET : Visit.DUE);
            if (!connected) {
                forget(slot);
            }
        }
    }

    /** Send all that a queued stream holds. */
    private void visit(Slot slot, int kind) throws Exception {
        Visit visit = new Visit(slot.name, kind, depot.release(slot));
        if (slot.serial == 0 && slot.restored) {
            visit.tail = depot.tailOf(slot);
        }
        visit.serial = ++serial;
        visit.silentMs = slot.heard ? clock - slot.heardAt : -1;
        queuedBytes -= slot.bytes;
        budget -= slot.uncached() ? REBUILDING : 1;
        slot.visited(serial);
        // Having waited makes nothing late.
        long earliest = sentWatermark == Long.MAX_VALUE ? Long.MIN_VALUE : sentWatermark + 1;
        output.collect(visit.packed(watermark, earliest));
    }

    /** A gauge's value. Reporters read it on threads of their own. */
    public static class Level implements org.apache.flink.metrics.Gauge {
        volatile long value;

        public Object getValue() {
            return Long.valueOf(value);
        }
    }
}
