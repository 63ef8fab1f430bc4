package segstream.kafka;

import java.time.Duration;
import java.util.*;
import java.util.concurrent.ExecutionException;
import org.apache.kafka.clients.admin.*;
import org.apache.kafka.common.IsolationLevel;

/**
 * Keeps asking the leaders where a subtask's partitions end, and never waits for an answer.
 *
 * The consumer knows an end only from its last fetch. To it, a partition looks idle while fetches are
 * throttled, or go to a broker that is gone. These calls have connections of their own.
 */
final class PartitionEnds {

    private static final long EVERY_MS = 500;
    private static final int CALL_MS = 3000;

    private final Admin admin;
    private long askAt = Coordinator.now();

    PartitionEnds(Properties consumer) {
        Properties properties = (Properties) consumer.clone();
        properties.put("client.id", consumer.get("client.id") + "-ends");
        admin = AdminClient.create(properties);
    }

    void update(PartitionBuffer[] buffers, long now) throws InterruptedException {
        Map asked = new HashMap();
        for (PartitionBuffer buffer : buffers) {
            if (buffer.answer != null && buffer.answer.isDone()) {
                try {
                    buffer.learnEnd(((ListOffsetsResult.ListOffsetsResultInfo) buffer.answer.get()).offset());
                } catch (ExecutionException noLeader) {
                    buffer.unansweredMs += Math.max(EVERY_MS, Math.min(now - buffer.askedAt, CALL_MS));
                }
                buffer.answer = null;
            }
            if (buffer.answer == null && now >= askAt) {
                asked.put(buffer.partition, OffsetSpec.latest());
            }
        }
        if (asked.isEmpty()) {
            return;
        }
        askAt = now + EVERY_MS;
        ListOffsetsOptions options = new ListOffsetsOptions(IsolationLevel.READ_COMMITTED);
        options.timeoutMs(Integer.valueOf(CALL_MS));
        ListOffsetsResult result = admin.listOffsets(asked, options);
        for (PartitionBuffer buffer : buffers) {
            if (buffer.answer == null) {
                buffer.answer = result.partitionResult(buffer.partition);
                buffer.askedAt = now;
            }
        }
    }

    void close() {
        admin.close(Duration.ZERO);
    }
}
