import java.nio.ByteBuffer;
import java.util.List;

/** What the gate knows of one stream: how much it holds, and the terms of its wire.Lease. */
final class Slot {

    // Where the fields of an item's head lie, as wire.py packs them, and where its parcel begins.
    static final int TIMESTAMP = 0;
    static final int TURN = 8;
    static final int EARLIEST = 16;
    static final int LATEST = 24;
    static final int READINGS = 32;
    static final int SAMPLES = 36;
    static final int SAVED = 40;
    static final int ENDS = 44;
    static final int PARCEL = 45;

    private static final long UNKNOWN = Long.MIN_VALUE;
    private static final long MOST_BYTES = 256 << 10;
    private static final long LINGER_MS = 60000;
    private static final long QUIET_MS = 1000;

    final String name;
    long readings;
    long bytes;
    private long samples;
    /** The readings that wait in the keyed function, as of its last reply. */
    long waitingThere;
    /** For the depot: whether it may have a tail and items in state, and its items that are not. */
    boolean hasTail;
    boolean hasSaved;
    List unsaved;
    /** That of the newest visit, or 0 if there has been none since the job's start. */
    long serial;
    /** That of the newest reply to a visit. */
    long answered;
    /** Whether it comes from the stored state, and whether it has sent anything since the start. */
    boolean restored;
    boolean heard;
    /** Whether it is in the gate's queue of due streams, or in that of the others. */
    boolean urgent;
    boolean queued;
    /** The watermark at which it is due, or 0. */
    long ripeAt;
    long heardAt;
    private long usualGap;
    private long lingerUntil = Long.MAX_VALUE;

    private long due;
    private long most;
    long delayMs;
    private long patienceMs;
    private long newest;
    private long leastStep;
    private long mostStep;
    private long horizon;

    Slot(String name, long now) {
        this.name = name;
        heardAt = now;
    }

    /** Count an item, and return whether the stream is due with it. */
    boolean take(byte[] item, long now) {
        ByteBuffer head = ByteBuffer.wrap(item);
        readings += head.getInt(READINGS);
        samples += head.getInt(SAMPLES);
        bytes += weightOf(item);
        // One pause does not set the pace, and neither does one burst.
        usualGap = Math.max(Math.min(now - heardAt, 2 * usualGap + QUIET_MS), usualGap * 7 / 8);
        heardAt = now;
        if (samples >= due && lingerUntil == Long.MAX_VALUE) {
            lingerUntil = now + LINGER_MS;
        }
        long before = newest;
        long latest = head.getLong(LATEST);
        newest = latest == UNKNOWN ? before : latest;
        boolean odd = before != UNKNOWN && latest != UNKNOWN
                && (head.getLong(EARLIEST) - before < leastStep || latest - before > mostStep);
        return samples >= most || odd || latest >= horizon || item[ENDS] != 0 || full();
    }

    /** The bytes that it will have in Python. */
    static long weightOf(byte[] item) {
        return item.length + ByteBuffer.wrap(item).getInt(SAVED);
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
        return patienceMs > 0 ? stopped || silence >= patienceMs : stopped && bytes > 0;
    }

    boolean uncached() {
        return most > due || (restored && serial == 0);
    }

    boolean leased() {
        return due > 0;
    }

    /** Take the terms, which come next in this reply. */
    void lease(ByteBuffer reply) {
        due = reply.getLong();
        most = reply.getLong();
        delayMs = reply.getLong();
        patienceMs = reply.getLong();
        newest = reply.getLong();
        leastStep = reply.getLong();
        mostStep = reply.getLong();
        horizon = reply.getLong();
    }

    /** A visit takes all that is held, and ends the lease. */
    void visited(long number) {
        serial = number;
        readings = samples = bytes = due = most = delayMs = patienceMs = ripeAt = 0;
        lingerUntil = Long.MAX_VALUE;
        urgent = queued = false;
    }
}
