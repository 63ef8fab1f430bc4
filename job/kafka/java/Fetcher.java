package segstream.kafka;

import java.time.Duration;
import java.util.*;
import org.apache.flink.api.connector.source.SourceReaderContext;
import org.apache.flink.connector.kafka.source.metrics.KafkaSourceReaderMetrics;
import org.apache.flink.connector.kafka.source.split.KafkaPartitionSplit;
import org.apache.flink.metrics.Gauge;
import org.apache.kafka.clients.consumer.*;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.errors.TimeoutException;
import org.slf4j.*;

/** A subtask's partitions, and the Kafka consumer that fills them. All runs in the task's thread. */
public class Fetcher implements OffsetCommitCallback, Gauge {

    private static final Logger LOG = LoggerFactory.getLogger(Fetcher.class);
    private static final Duration CLOSING = Duration.ofSeconds(5);
    // The bytes that all buffers share, and the bounds for one.
    private static final long ROOM = 32 << 20;
    private static final long LEAST_ROOM = 32 << 10;
    private static final long MOST_ROOM = 1536 << 10;

    /** Those that are read. The others keep their offsets, in case their topics come back. */
    PartitionBuffer[] active = new PartitionBuffer[0];
    final boolean bounded;

    private final Map all = new LinkedHashMap();
    private final TreeMap toCommit = new TreeMap();
    private final Properties properties = new Properties();
    private final KafkaSourceReaderMetrics metrics;
    private KafkaConsumer consumer;
    private Map unconfirmed;
    private volatile long pending;

    Fetcher(Properties given, SourceReaderContext context, boolean bounded) {
        this.bounded = bounded;
        properties.putAll(given);
        properties.put("client.id", given.get("client.id.prefix") + "-" + context.getIndexOfSubtask());
        metrics = new KafkaSourceReaderMetrics(context.metricGroup());
        context.metricGroup().setPendingRecordsGauge(this);
    }

    void add(KafkaPartitionSplit split) {
        // Flink's enumerator assigns a partition twice when two of its searches overlap.
        if (!all.containsKey(split.getTopicPartition())) {
            all.put(split.getTopicPartition(), new PartitionBuffer(split, bounded));
            metrics.registerTopicPartition(split.getTopicPartition());
        }
    }

    /** Read those partitions, and no others. Each comes with its topic's id. */
    void subscribe(Map topicIds) {
        List before = Arrays.asList(active);
        List wanted = new ArrayList();
        boolean moved = false;
        for (Object each : all.values()) {
            PartitionBuffer buffer = (PartitionBuffer) each;
            String id = (String) topicIds.get(buffer.partition);
            if (id == null) {
                continue;
            }
            if (!id.isEmpty() && !buffer.topicId.isEmpty() && !id.equals(buffer.topicId)) {
                LOG.warn("{} is on other brokers, or was made anew. Its offset is dropped.", buffer.partition);
                // After a move, the group has mirrored offsets or none. Here it has the old topic's.
                buffer.next = before.contains(buffer)
                        ? KafkaPartitionSplit.EARLIEST_OFFSET : KafkaPartitionSplit.COMMITTED_OFFSET;
                buffer.end = KafkaPartitionSplit.NO_STOPPING_OFFSET;
                moved = true;
            }
            buffer.topicId = id;
            wanted.add(buffer);
        }
        if (moved || !wanted.equals(before)) {
            active = (PartitionBuffer[]) wanted.toArray(new PartitionBuffer[0]);
            assign();
        }
    }

    @SuppressWarnings("deprecation") // Stored splits may have LATEST_OFFSET.
    private void assign() {
        long room = Math.max(LEAST_ROOM, Math.min(ROOM / Math.max(active.length, 1), MOST_ROOM));
        if (consumer == null) {
            properties.putIfAbsent("max.partition.fetch.bytes", "" + room);
            consumer = new KafkaConsumer(properties);
            if (!"false".equals(properties.get("register.consumer.metrics"))) {
                metrics.registerKafkaConsumerMetrics(consumer);
            }
            metrics.registerNumBytesIn(consumer);
        }
        List partitions = new ArrayList();
        for (PartitionBuffer buffer : active) {
            partitions.add(buffer.partition);
        }
        consumer.unsubscribe();
        consumer.assign(partitions);
        Map ends = bounded ? consumer.endOffsets(partitions) : null;
        for (PartitionBuffer buffer : active) {
            buffer.forgetFetched();
            buffer.room = room;
            if (bounded && buffer.end < 0) {
                buffer.end = ((Long) ends.get(buffer.partition)).longValue();
            }
            if (buffer.next >= 0) {
                consumer.seek(buffer.partition, buffer.next);
            } else if (buffer.next == KafkaPartitionSplit.EARLIEST_OFFSET) {
                consumer.seekToBeginning(Collections.singleton(buffer.partition));
            } else if (buffer.next == KafkaPartitionSplit.LATEST_OFFSET) {
                consumer.seekToEnd(Collections.singleton(buffer.partition));
            }
        }
    }

    /** Fetch into the buffers that have room, and learn how far each is from its end. */
    void fill(long waitMs) {
        if (active.length == 0) {
            return;
        }
        List paused = new ArrayList();
        List resumed = new ArrayList();
        for (PartitionBuffer buffer : active) {
            (buffer.full() || (bounded && buffer.lag == 0) ? paused : resumed).add(buffer.partition);
        }
        consumer.pause(paused);
        consumer.resume(resumed);
        ConsumerRecords fetched = consumer.poll(Duration.ofMillis(waitMs));
        for (Object partition : fetched.partitions()) {
            ((PartitionBuffer) all.get(partition)).add(fetched.records((TopicPartition) partition));
        }
        long unsent = 0;
        for (PartitionBuffer buffer : active) {
            locate(buffer);
            unsent += Math.max(buffer.lag, 0L) + buffer.size();
        }
        pending = unsent;
        metrics.updateNumBytesInCounter();
    }

    private void locate(PartitionBuffer buffer) {
        OptionalLong lag = consumer.currentLag(buffer.partition);
        if (!lag.isPresent()) {
            return;
        }
        long position;
        try {
            position = consumer.position(buffer.partition, Duration.ZERO);
        } catch (TimeoutException leaderIsChanging) {
            return;
        }
        if (lag.getAsLong() < 0) {
            return; // The offset is past the end, and the consumer is about to reset it.
        }
        buffer.lag = bounded ? Math.max(buffer.end - position, 0L) : lag.getAsLong();
        if (buffer.size() == 0) {
            // Transactions' markers take up offsets too.
            buffer.next = bounded ? Math.max(buffer.next, Math.min(position, buffer.end)) : position;
        }
        metrics.recordCurrentOffset(buffer.partition, buffer.next - 1);
    }

    List snapshot(long checkpoint, boolean ended) {
        Map offsets = new HashMap();
        for (PartitionBuffer buffer : active) {
            long offset = ended ? buffer.next : buffer.handled();
            if (offset >= 0) {
                offsets.put(buffer.partition, new OffsetAndMetadata(offset));
            }
        }
        if (!offsets.isEmpty() && !"false".equals(properties.get("commit.offsets.on.checkpoint"))) {
            toCommit.put(Long.valueOf(checkpoint), offsets);
        }
        List splits = new ArrayList();
        for (Object each : all.values()) {
            PartitionBuffer buffer = (PartitionBuffer) each;
            splits.add(new Split(buffer.partition, buffer.next, buffer.end, buffer.topicId));
        }
        return splits;
    }

    void commit(long checkpoint) {
        Map offsets = (Map) toCommit.get(Long.valueOf(checkpoint));
        toCommit.headMap(Long.valueOf(checkpoint), true).clear();
        if (offsets != null) {
            unconfirmed = offsets;
            consumer.commitAsync(offsets, this);
        }
    }

    public void onComplete(Map offsets, Exception error) {
        if (error != null) {
            metrics.recordFailedCommit();
            LOG.warn("The group's offsets were not committed. The checkpoint holds them.", error);
            return;
        }
        metrics.recordSucceededCommit();
        for (Object partition : offsets.keySet()) {
            long offset = ((OffsetAndMetadata) offsets.get(partition)).offset();
            metrics.recordCommittedOffset((TopicPartition) partition, offset);
        }
        if (offsets.equals(unconfirmed)) {
            unconfirmed = null;
        }
    }

    /** The metric pendingRecords. */
    public Object getValue() {
        return Long.valueOf(pending);
    }

    @SuppressWarnings("deprecation") // Clients before Kafka 4.1 have no other timed close.
    void close() {
        if (consumer == null) {
            return;
        }
        try {
            if (unconfirmed != null) {
                consumer.commitSync(unconfirmed, CLOSING);
            }
        } catch (RuntimeException error) {
            LOG.warn("The group's last offsets were not committed.", error);
        } finally {
            consumer.close(CLOSING);
        }
    }
}
