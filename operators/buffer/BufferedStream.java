package segstream.operators.buffer;

import java.nio.ByteBuffer;
import java.util.List;

/** What the buffer knows of one stream: how much it holds, and its wire.FlushCondition. */
final class BufferedStream {

    private static final long MOST_BYTES = 256 << 10;
    private static final long LINGER_MS = 60000;
    private static final long QUIET_MS = 1000;

    final String name;
    long readings;
    long bytes;
    private long samples;
    /** The readings that wait in the keyed function, as of its last reply. */
    long waitingInPython;
    /** For BufferState: whether it may have a tail and items in state, and its items that are not. */
    boolean hasTail;
    boolean hasSaved;
    List unsaved;
    /** That of the newest flush, or 0 if there has been none since the job's start. */
    long serial;
    /** That of the newest reply to a flush. */
    long answered;
    /** Whether it comes from the stored state, and whether it has sent anything since the start. */
    boolean restored;
    boolean heard;
    /** Whether it is in the buffer's urgent queue, and whether it is in either queue. */
    boolean urgent;
    boolean queued;
    /** The watermark that its flush waits for, or 0. */
    long delayedUntil;
    long heardAt;
    private long usualGap;
    private long lingerUntil = Long.MAX_VALUE;

    private long needed;
    private long most;
    long delayMs;
    private long maxSilenceMs;
    private long newest;
    private long leastStep;
    private long mostStep;
    private long cutoff;

    BufferedStream(String name, long now) {
        this.name = name;
        heardAt = now;
    }

    /** Count an item, and return whether the flush condition is met with it. */
    boolean take(byte[] item, long now) {
        ByteBuffer head = ByteBuffer.wrap(item);
        readings += head.getInt(Wire.ITEM_READINGS);
        samples += head.getInt(Wire.ITEM_SAMPLES);
        bytes += weightOf(item);
        // One pause does not set the pace, and neither does one burst.
        usualGap = Math.max(Math.min(now - heardAt, 2 * usualGap + QUIET_MS), usualGap * 7 / 8);
        heardAt = now;
        if (samples >= needed && lingerUntil == Long.MAX_VALUE) {
            lingerUntil = now + LINGER_MS;
        }
        long before = newest;
        long latest = head.getLong(Wire.ITEM_LATEST);
        newest = latest == Wire.UNKNOWN ? before : latest;
        boolean odd = before != Wire.UNKNOWN && latest != Wire.UNKNOWN
                && (head.getLong(Wire.ITEM_EARLIEST) - before < leastStep || latest - before > mostStep);
        return samples >= most || odd || latest >= cutoff || item[Wire.ITEM_ENDS] != 0 || full();
    }

    /** The bytes that it will have in Python. */
    static long weightOf(byte[] item) {
        return item.length + ByteBuffer.wrap(item).getInt(Wire.ITEM_SAVED_BYTES);
    }

    boolean full() {
        return bytes >= MOST_BYTES;
    }

    boolean overdue(long now) {
        return now >= lingerUntil;
    }

    /** Whether it has stopped sending, and the keyed function must hear of that. */
    boolean quiet(long now) {
        long silence = now - heardAt;
        boolean stopped = silence > 3 * usualGap + QUIET_MS;
        return maxSilenceMs > 0 ? stopped || silence >= maxSilenceMs : stopped && bytes > 0;
    }

    boolean uncached() {
        return most > needed || (restored && serial == 0);
    }

    boolean hasCondition() {
        return needed > 0;
    }

    void setCondition(ByteBuffer reply) {
        needed = reply.getLong(Wire.REPLY_NEEDED);
        most = reply.getLong(Wire.REPLY_MOST);
        delayMs = reply.getLong(Wire.REPLY_DELAY_MS);
        maxSilenceMs = reply.getLong(Wire.REPLY_MAX_SILENCE_MS);
        newest = reply.getLong(Wire.REPLY_NEWEST);
        leastStep = reply.getLong(Wire.REPLY_LEAST_STEP);
        mostStep = reply.getLong(Wire.REPLY_MOST_STEP);
        cutoff = reply.getLong(Wire.REPLY_CUTOFF);
    }

    /** A flush takes all that is held, and ends the condition. */
    void flushed(long number) {
        serial = number;
        readings = samples = bytes = needed = most = delayMs = maxSilenceMs = delayedUntil = 0;
        lingerUntil = Long.MAX_VALUE;
        urgent = queued = false;
    }
}
