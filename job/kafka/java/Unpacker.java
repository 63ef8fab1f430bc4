package segstream.kafka;

import java.io.*;
import java.nio.ByteBuffer;
import java.util.*;
import org.apache.flink.util.*;
import org.apache.kafka.common.record.*;
import org.apache.kafka.common.utils.*;

/**
 * One partition's fetched batches, which it unpacks a record at a time.
 *
 * A record's size and time come before its key and value, so they are known before those take memory.
 */
final class Unpacker {

    /** The largest value that the decoder takes, and a megabyte for the key and the headers. */
    static final int MAX_RECORD_BYTES = 17 << 20;

    // Each is an Entry, or a pair of a batch and the first offset that is wanted of it.
    private final ArrayDeque waiting = new ArrayDeque();
    private DefaultRecordBatch batch;
    private InputStream in;
    private long wanted;
    private int left;
    private Entry unread;

    void add(byte[] bytes, long from) {
        Object added = MemoryRecords.readableRecords(ByteBuffer.wrap(bytes)).batches().iterator().next();
        waiting.add(new Object[] {added, Long.valueOf(from)});
    }

    void add(Entry skipped) {
        waiting.add(skipped);
    }

    boolean isEmpty() {
        return left == 0 && waiting.isEmpty();
    }

    /** The next entry, or null. It has its key and value after the next call, or after `read`. */
    Entry next() {
        read(unread);
        try {
            while (left > 0 || waiting.peek() instanceof Object[]) {
                if (left == 0) {
                    open((Object[]) waiting.poll());
                } else if (readHead()) {
                    return unread;
                }
            }
        } catch (Exception error) {
            return damaged(new Entry(wanted), error);
        }
        return (Entry) waiting.poll();
    }

    /** See to it that the entry has its key and value. */
    void read(Entry entry) {
        if (entry != null && entry == unread) {
            try {
                readBody(entry.reason == null);
            } catch (Exception error) {
                damaged(entry, error);
            }
        }
    }

    void clear() {
        waiting.clear();
        closeBatch();
    }

    private void open(Object[] pair) {
        batch = (DefaultRecordBatch) pair[0];
        wanted = Math.max(((Long) pair[1]).longValue(), batch.baseOffset());
        batch.ensureValid();
        left = Math.max(batch.countOrNull().intValue(), 0);
        in = left == 0 ? null : batch.recordInputStream(BufferSupplier.NO_CACHING);
    }

    private boolean readHead() throws IOException {
        int size = ByteUtils.readVarint(in);
        in.read(); // Attributes, of which Kafka has defined none.
        long timestamp = batch.baseTimestamp() + ByteUtils.readVarlong(in);
        Entry entry = unread = new Entry(batch.baseOffset() + ByteUtils.readVarint(in));
        if (entry.offset < wanted) {
            readBody(false);
            return false;
        }
        boolean appended = batch.timestampType() == TimestampType.LOG_APPEND_TIME;
        entry.timestamp = appended ? batch.maxTimestamp() : timestamp;
        entry.epoch = batch.partitionLeaderEpoch();
        entry.size = size;
        if (size > MAX_RECORD_BYTES) {
            entry.skip("limit", entry.offset, entry.next,
                    "the record unpacks to " + size + " bytes; the limit is " + MAX_RECORD_BYTES);
        }
        wanted = entry.next;
        return true;
    }

    private void readBody(boolean keep) throws IOException {
        unread.key = field(keep);
        unread.value = field(keep);
        for (long headers = 2L * ByteUtils.readVarint(in); headers > 0; headers--) {
            field(false);
        }
        unread = null;
        if (--left == 0) {
            closeBatch();
        }
    }

    private byte[] field(boolean keep) throws IOException {
        int length = ByteUtils.readVarint(in);
        if (length < 0 || !keep) {
            for (long rest = length; rest > 0; rest -= 1 + in.skip(rest - 1)) {
                if (in.read() < 0) {
                    throw new EOFException();
                }
            }
            return null;
        }
        byte[] bytes = new byte[Math.min(length, unread.size)];
        IOUtils.readFully(in, bytes, 0, length);
        return bytes;
    }

    /** A restart would meet the same batch, so its rest is given up. A missing codec is no damage. */
    private Entry damaged(Entry entry, Exception error) {
        if (ExceptionUtils.findThrowable(error, Error.class).isPresent()) {
            ExceptionUtils.rethrow(error);
        }
        closeBatch();
        return entry.skip("lost", batch.lastOffset(), batch.nextOffset(), "their batch is damaged: " + error);
    }

    private void closeBatch() {
        IOUtils.closeQuietly(in);
        in = null;
        unread = null;
        left = 0;
    }
}
