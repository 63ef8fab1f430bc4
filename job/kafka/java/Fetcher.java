package segstream.kafka;

import java.time.Duration;
import java.util.*;
import org.apache.flink.api.connector.source.SourceReaderContext;
import org.apache.flink.connector.kafka.source.metrics.KafkaSourceReaderMetrics;
import org.apache.flink.connector.kafka.source.split.KafkaPartitionSplit;
import org.apache.flink.metrics.Gauge;
import org.apache.kafka.clients.Metadata;
import org.apache.kafka.clients.consumer.*;
import org.apache.kafka.clients.consumer.internals.*;
import org.apache.kafka.common.*;
import org.slf4j.*;
import segstream.operators.PrivateField;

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
    private final AutoOffsetResetStrategy reset;
    private KafkaConsumer consumer;
    private SubscriptionState positions;
    private PartitionEnds ends;
    private Map unconfirmed;
    private volatile long pending;

    Fetcher(Properties given, SourceReaderContext context, boolean bounded) {
        this.bounded = bounded;
        properties.putAll(given);
        properties.put("client.id", given.get("client.id.prefix") + "-" + context.getIndexOfSubtask());
        // The consumer would reset an offset in silence. It joins no group, so any protocol does.
        reset = AutoOffsetResetStrategy.fromString(((String) properties.put("auto.offset.reset", "none")).trim());
        properties.put("group.protocol", "classic");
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

    /**
     * Read those partitions, and no others. Each comes with its topic's id.
     *
     * Returns an entry for each buffer whose topic has gone with records that were not sent.
     */
    Map subscribe(Map topicIds) throws Exception {
        Map gone = new HashMap();
        for (PartitionBuffer buffer : active) {
            long end = Math.max(buffer.position, bounded ? buffer.end : buffer.latest);
            if (!buffer.topicId.equals(topicIds.get(buffer.partition)) && 0 <= buffer.next && buffer.next < end) {
                gone.put(buffer, new Entry(buffer.next).skip("lost", end - 1, end, "their topic was deleted"));
            }
        }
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
                buffer.epoch = -1;
                moved = true;
            }
            buffer.topicId = id;
            wanted.add(buffer);
        }
        if (moved || !wanted.equals(before)) {
            forgetFetched();
            active = (PartitionBuffer[]) wanted.toArray(new PartitionBuffer[0]);
            assign();
        }
        return gone;
    }

    @SuppressWarnings("deprecation") // Stored splits may have LATEST_OFFSET.
    private void assign() throws Exception {
        long room = Math.max(LEAST_ROOM, Math.min(ROOM / Math.max(active.length, 1), MOST_ROOM));
        if (consumer == null) {
            properties.putIfAbsent("max.partition.fetch.bytes", "" + room);
            consumer = new KafkaConsumer(properties);
            Object classic = new PrivateField(consumer, "delegate").value;
            positions = (SubscriptionState) new PrivateField(classic, "subscriptions").value;
            new BatchWrapper(classic);
            ends = bounded ? null : new PartitionEnds(properties);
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
        Map stops = bounded ? consumer.endOffsets(partitions) : null;
        for (PartitionBuffer buffer : active) {
            buffer.forgetFetched();
            buffer.room = room;
            if (bounded && buffer.end < 0) {
                buffer.end = ((Long) stops.get(buffer.partition)).longValue();
            }
            if (buffer.next >= 0) {
                // `seek` would wait for a leader with this epoch, which brokers from a backup may never have.
                boolean known = buffer.epoch >= 0 && !buffer.topicId.isEmpty();
                positions.seekUnvalidated(buffer.partition, new SubscriptionState.FetchPosition(buffer.next,
                        Optional.ofNullable(known ? Integer.valueOf(buffer.epoch) : null),
                        Metadata.LeaderAndEpoch.noLeaderOrEpoch()));
            } else if (buffer.next == KafkaPartitionSplit.EARLIEST_OFFSET) {
                consumer.seekToBeginning(Collections.singleton(buffer.partition));
            } else if (buffer.next == KafkaPartitionSplit.LATEST_OFFSET) {
                consumer.seekToEnd(Collections.singleton(buffer.partition));
            }
        }
    }

    /** Fetch into the buffers that have room, and learn how far each is from its end. */
    void fill(long waitMs) throws InterruptedException {
        if (active.length == 0) {
            return;
        }
        List paused = new ArrayList();
        List resumed = new ArrayList();
        for (PartitionBuffer buffer : active) {
            buffer.unpack();
            // A batch may begin before the position, so that must be known before a fetch.
            boolean wanted = buffer.position >= 0 && buffer.packed.isEmpty() && !buffer.full();
            (wanted && !(bounded && buffer.lag == 0) ? resumed : paused).add(buffer.partition);
        }
        consumer.pause(paused);
        consumer.resume(resumed);
        try {
            take(consumer.poll(Duration.ofMillis(waitMs)));
        } catch (InvalidOffsetException error) {
            relocate(error);
        }
        if (ends != null) {
            ends.update(active, Coordinator.now());
        }
        long unsent = 0;
        for (PartitionBuffer buffer : active) {
            locate(buffer);
            unsent += Math.max(buffer.lag, 0L) + buffer.size();
        }
        pending = unsent;
        metrics.updateNumBytesInCounter();
    }

    private void take(ConsumerRecords fetched) {
        for (Object partition : fetched.nextOffsets().keySet()) {
            PartitionBuffer buffer = (PartitionBuffer) all.get(partition);
            for (Object batch : fetched.records(buffer.partition)) {
                buffer.packed.add((byte[]) ((ConsumerRecord) batch).value(), buffer.position);
            }
            buffer.moveTo((OffsetAndMetadata) fetched.nextOffsets().get(partition));
        }
    }

    /** Go on where a log was truncated, or else where auto.offset.reset says. */
    private void relocate(InvalidOffsetException error) {
        for (Object partition : error.partitions()) {
            PartitionBuffer buffer = (PartitionBuffer) all.get(partition);
            OffsetAndMetadata cut = error instanceof LogTruncationException
                    ? (OffsetAndMetadata) ((LogTruncationException) error).divergentOffsets().get(partition) : null;
            if (cut != null) {
                consumer.seek(buffer.partition, cut.offset());
            } else if (reset == AutoOffsetResetStrategy.NONE) {
                throw error;
            } else {
                positions.requestOffsetReset(buffer.partition, reset);
            }
            if (error instanceof OffsetOutOfRangeException) {
                buffer.lostFrom = ((Long) ((OffsetOutOfRangeException) error)
                        .offsetOutOfRangePartitions().get(partition)).longValue();
            }
            buffer.position = buffer.lag = buffer.latest = -1L;
        }
    }

    private void locate(PartitionBuffer buffer) {
        if (buffer.position < 0) {
            SubscriptionState.FetchPosition found = positions.validPosition(buffer.partition);
            if (found == null) {
                return;
            }
            buffer.moveTo(new OffsetAndMetadata(found.offset));
        }
        buffer.unpack();
        Long fetchedEnd = positions.partitionEndOffset(buffer.partition, IsolationLevel.READ_COMMITTED);
        long end = bounded ? buffer.end : Math.max(buffer.latest, fetchedEnd == null ? -1L : fetchedEnd.longValue());
        if (end >= 0) {
            buffer.measure(end);
            metrics.recordCurrentOffset(buffer.partition, buffer.next - 1);
        }
    }

    private void forgetFetched() {
        for (PartitionBuffer buffer : active) {
            buffer.forgetFetched();
        }
    }

    List snapshot(long checkpoint, boolean ended, long clock) {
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
            splits.add(((PartitionBuffer) each).split(clock));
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
            forgetFetched();
            if (ends != null) {
                ends.close();
            }
            consumer.close(CloseOptions.timeout(CLOSING));
        }
    }
}
