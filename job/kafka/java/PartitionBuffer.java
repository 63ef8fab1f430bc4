package segstream.kafka;

import java.util.*;
import java.util.concurrent.Future;
import org.apache.flink.connector.kafka.source.split.KafkaPartitionSplit;
import org.apache.kafka.clients.consumer.OffsetAndMetadata;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.utils.Utils;

/**
 * One partition: where it stands, and its records that are fetched but not yet sent.
 *
 * Its offer is a median and its share of a round a count, so a few wrong timestamps move neither far.
 */
public class PartitionBuffer {

    private static final int RECORD_OVERHEAD = 200;
    private static final int SAMPLES = 31;
    // By then, on the source's clock, the partitions that are behind have shown their keys.
    private static final long HELD_MS = 4000;

    final TopicPartition partition;
    final Unpacker packed = new Unpacker();
    String topicId;
    /** The first offset that is not yet sent, or one of KafkaPartitionSplit's markers. */
    long next;
    /** The leader's epoch at the offset before that, or -1. It shows a truncation after a restore. */
    int epoch;
    long end;
    /** The first offset that is not yet fetched, or -1 while the consumer looks for it. */
    long position;
    private int positionEpoch;
    /** An offset that Kafka no longer has, until the position after it is known. Otherwise -1. */
    long lostFrom;
    /** The records that Kafka has beyond those unpacked, or -1 if that is not known. */
    long lag;
    /** Whether the job has caught up here. Records whose keys recur then wait for no round. */
    boolean live;
    long caughtUpAt;
    /** For how long it has been asked for records that it must have, and has given none. */
    long silentMs;
    /** For PartitionEnds: the open call, its time, that of the last answered one, and its answer or -1. */
    Future answer;
    long askedAt;
    long answeredAt;
    long unansweredMs;
    long latest;
    /** The bytes at which it is full. */
    long room;
    /** The hashes of a sample of its keys, as far as the coordinator has yet to hear of them. */
    final List newKeys = new ArrayList();

    private final ArrayDeque records = new ArrayDeque();
    private long bytes;
    private long clock;
    // Keys that never recur, such as a message's own id, keep no stream to one partition. Among
    // any number of keys that do, so do those with the least hashes of their kind.
    private final int[] leastHashes = new int[256];
    private boolean keysRecur;
    // Whether records have come to it since the start, and whether it has left the others behind.
    private boolean grows;
    private boolean ahead;
    // The records that its offer covers, and those that may go in this round.
    private int offered;
    private int admitted;
    // Where the last two rounds began, the older first, if it was catching up in them.
    private Long[] starts = new Long[2];

    PartitionBuffer(KafkaPartitionSplit given, boolean bounded) {
        Split split = Split.of(given);
        partition = split.getTopicPartition();
        topicId = split.topicId;
        next = split.getStartingOffset();
        epoch = split.epoch;
        end = bounded ? Split.endOf(split) : KafkaPartitionSplit.NO_STOPPING_OFFSET;
    }

    void forgetFetched() {
        records.clear();
        packed.clear();
        bytes = silentMs = unansweredMs = 0L;
        offered = admitted = 0;
        lag = lostFrom = latest = -1L;
        position = Math.max(next, -1L);
        positionEpoch = epoch;
        answer = null;
        answeredAt = Coordinator.now();
        starts = new Long[2];
    }

    /** Take the consumer's new position. After a loss, the offsets that it has leapt get an entry. */
    void moveTo(OffsetAndMetadata to) {
        if (to.offset() == position) {
            return; // An empty fetch tells no epoch.
        }
        position = to.offset();
        next = next < 0 ? position : next;
        positionEpoch = ((Integer) to.leaderEpoch().orElse(Integer.valueOf(-1))).intValue();
        if (lostFrom >= 0 && position > lostFrom) {
            packed.add(new Entry(lostFrom).skip("lost", position - 1, position,
                    "Kafka deleted them before they were read; raise the topic's retention"));
        } else if (lostFrom > position) {
            packed.add(new Entry(position).skip("lost", lostFrom - 1, position, "the log was truncated, "
                    + "so what was read there may be gone, with all that followed; the job reads them again"));
        }
        lostFrom = -1;
    }

    /** Unpack as much as there is room for. The record that fills it stays packed until it is sent. */
    void unpack() {
        while (!full()) {
            sampleKey((Entry) records.peekLast());
            Entry entry = packed.next();
            if (entry == null || (end >= 0 && entry.offset >= end)) {
                packed.clear();
                return;
            }
            entry.clock = clock;
            records.add(entry);
            bytes += RECORD_OVERHEAD + (long) entry.size;
            silentMs = 0;
        }
    }

    private void sampleKey(Entry entry) {
        packed.read(entry);
        if (entry == null || entry.sampled || entry.key == null || entry.key.length == 0) {
            return;
        }
        entry.sampled = true;
        int hash = Utils.murmur2(entry.key) | Integer.MIN_VALUE;
        keysRecur |= hash == leastHashes[hash & 255];
        if (hash < leastHashes[hash & 255]) {
            leastHashes[hash & 255] = hash;
            newKeys.add(Long.valueOf(((long) hash << 32) + Arrays.hashCode(entry.key)));
        }
    }

    void learnEnd(long offset) {
        grows |= latest >= 0 && offset > latest;
        latest = offset;
        answeredAt = askedAt;
        unansweredMs = 0;
    }

    /** Work out the lag from the offset at which the partition ends. */
    void measure(long last) {
        long unpacked = packed.isEmpty() ? position : ((Entry) records.peekLast()).next;
        // A start at the latest offset may lie past an open transaction, and so past the end.
        lag = Math.max(last - unpacked, packed.isEmpty() ? 0L : 1L);
        if (records.isEmpty() && (end < 0 || next < end)) {
            // Transactions' markers take up offsets too.
            next = end < 0 ? position : Math.min(position, end);
            epoch = next == position ? positionEpoch : -1;
        }
    }

    int size() {
        return records.size();
    }

    boolean full() {
        return bytes >= room;
    }

    /** A time up to which all is fetched. It must hold records, unless it is complete. */
    long offer(boolean complete) {
        offered = records.size();
        if (complete) {
            return Long.MAX_VALUE;
        }
        Object[] all = records.toArray();
        long[] times = new long[SAMPLES];
        for (int i = 0; i < SAMPLES; i++) {
            times[i] = ((Entry) all[(2 * i + 1) * offered / (2 * SAMPLES)]).timestamp;
        }
        Arrays.sort(times);
        return times[SAMPLES / 2];
    }

    /** The offset for the group. It leaves out records whose new streams wait for the round's end. */
    long handled() {
        return starts[0] != null ? starts[0].longValue() : starts[1] != null ? starts[1].longValue() : next;
    }

    /** Begin a round. A partition that shares keys with another keeps in step, as their streams have moved. */
    void admit(long cutoff, long roundClock, boolean sharesKeys) {
        clock = roundClock;
        starts = new Long[] {starts[1], live ? null : Long.valueOf(next)};
        Iterator waiting = records.iterator();
        for (; offered > 0; offered--) {
            admitted += ((Entry) waiting.next()).timestamp <= cutoff ? 1 : 0;
        }
        boolean held = !records.isEmpty() && clock - ((Entry) records.peek()).clock >= HELD_MS;
        ahead = (ahead || (held && end < 0 && (lag == 0 || grows))) && !sharesKeys && !live;
    }

    /** The next entry, if it may go now. */
    Entry take() {
        Entry entry = (Entry) records.peek();
        if (live && entry != null && entry.size <= room / 16) {
            sampleKey(entry); // Or else the record that filled the buffer would wait for a round.
        }
        if (entry == null || (admitted == 0 && !((live || ahead) && keysRecur && entry.sampled))) {
            return null;
        }
        sampleKey(entry);
        records.remove();
        bytes -= RECORD_OVERHEAD + (long) entry.size;
        admitted = Math.max(admitted - 1, 0);
        offered = Math.max(offered - 1, 0);
        next = entry.next;
        epoch = entry.epoch;
        return entry;
    }

    Split split(long roundClock) {
        return new Split(partition, next, end, topicId, epoch, roundClock);
    }
}
