package segstream.kafka;

import java.util.*;
import org.apache.flink.connector.kafka.source.split.KafkaPartitionSplit;
import org.apache.kafka.clients.consumer.ConsumerRecord;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.header.Header;
import org.apache.kafka.common.utils.Utils;

/**
 * One partition: where it stands, and its records that are fetched but not yet sent.
 *
 * Its offer is a median and its share of a round a count, so a few wrong timestamps move neither far.
 */
public class PartitionBuffer {

    private static final int RECORD_OVERHEAD = 200;
    private static final int SAMPLES = 31;

    final TopicPartition partition;
    String topicId;
    /** The first offset that is not yet sent, or one of KafkaPartitionSplit's markers. */
    long next;
    long end;
    /** The records that Kafka has beyond those fetched, or -1 if that is not known. */
    long lag;
    /** Whether the job has caught up here. Records whose keys recur then wait for no round. */
    boolean live;
    long caughtUpAt;
    /** For how long it has been asked for records that it must have, and has given none. */
    long silentMs;
    /** The bytes at which it is full. */
    long room;

    private final ArrayDeque records = new ArrayDeque();
    private long bytes;
    // Keys that never recur, such as a message's own id, keep no stream to one partition. Among
    // any number of keys that do, so do those with the least hashes of their kind.
    private final int[] leastHashes = new int[16];
    private boolean keysRecur;
    // The records that its offer covers, and those that may go in this round.
    private int offered;
    private int admitted;
    // Where the last two rounds began, the older first, if it was catching up in them.
    private Long[] starts = new Long[2];

    PartitionBuffer(KafkaPartitionSplit split, boolean bounded) {
        partition = split.getTopicPartition();
        topicId = Split.topicIdOf(split);
        next = split.getStartingOffset();
        end = bounded ? Split.endOf(split) : KafkaPartitionSplit.NO_STOPPING_OFFSET;
    }

    void forgetFetched() {
        records.clear();
        bytes = silentMs = 0L;
        offered = admitted = 0;
        lag = -1;
        starts = new Long[2];
    }

    void add(List fetched) {
        silentMs = 0;
        for (Object each : fetched) {
            ConsumerRecord record = (ConsumerRecord) each;
            if (end < 0 || record.offset() < end) {
                records.add(record);
                bytes += sizeOf(record);
                if (!keysRecur && record.serializedKeySize() > 0) {
                    int hash = Utils.murmur2((byte[]) record.key()) | Integer.MIN_VALUE;
                    keysRecur = hash == leastHashes[hash & 15];
                    leastHashes[hash & 15] = Math.min(hash, leastHashes[hash & 15]);
                }
            }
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
            times[i] = ((ConsumerRecord) all[(2 * i + 1) * offered / (2 * SAMPLES)]).timestamp();
        }
        Arrays.sort(times);
        return times[SAMPLES / 2];
    }

    /** The offset for the group. It leaves out records whose new streams wait for the round's end. */
    long handled() {
        return starts[0] != null ? starts[0].longValue() : starts[1] != null ? starts[1].longValue() : next;
    }

    void admit(long cutoff) {
        starts = new Long[] {starts[1], live ? null : Long.valueOf(next)};
        Iterator waiting = records.iterator();
        for (; offered > 0; offered--) {
            admitted += ((ConsumerRecord) waiting.next()).timestamp() <= cutoff ? 1 : 0;
        }
    }

    /** The next record, if it may go now. */
    ConsumerRecord take() {
        ConsumerRecord record = (ConsumerRecord) records.peek();
        if (record == null || (admitted == 0 && !(live && keysRecur && record.serializedKeySize() > 0))) {
            return null;
        }
        records.remove();
        bytes -= sizeOf(record);
        admitted = Math.max(admitted - 1, 0);
        offered = Math.max(offered - 1, 0);
        next = record.offset() + 1;
        return record;
    }

    private static long sizeOf(ConsumerRecord record) {
        long size = RECORD_OVERHEAD + record.serializedValueSize() + record.serializedKeySize();
        for (Header header : record.headers().toArray()) {
            size += RECORD_OVERHEAD + (header.value() == null ? 0 : header.value().length);
        }
        return size;
    }
}
