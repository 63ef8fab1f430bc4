package segstream.kafka;

import java.util.*;
import java.util.concurrent.*;
import java.util.regex.Pattern;
import org.apache.flink.connector.kafka.source.enumerator.KafkaSourceEnumState;
import org.apache.flink.connector.kafka.source.enumerator.subscriber.KafkaSubscriber;
import org.apache.flink.connector.kafka.source.split.KafkaPartitionSplit;
import org.apache.flink.connector.kafka.util.AdminUtils;
import org.apache.kafka.clients.admin.*;
import org.apache.kafka.common.*;
import org.apache.kafka.common.errors.UnknownTopicOrPartitionException;
import org.slf4j.*;

/** The partitions that the settings name. A topic that goes away does not stop the others. */
public class PartitionDiscovery implements KafkaSubscriber {

    private static final long serialVersionUID = 1L;
    private static final Logger LOG = LoggerFactory.getLogger(PartitionDiscovery.class);

    private final String topics;
    private final boolean pattern;
    private final boolean bounded;
    // Flink's enumerator cannot take a partition back, and would log its absence at every search.
    private final HashSet everSeen = new HashSet();
    private boolean failing;
    private volatile long answeredAt = Coordinator.now();

    /** Each partition with its topic's id, or null before the first answer. It never changes in place. */
    volatile HashMap partitions;

    PartitionDiscovery(String topics, boolean pattern, boolean bounded, KafkaSourceEnumState restored) {
        this.topics = topics;
        this.pattern = pattern;
        this.bounded = bounded;
        for (Object each : restored.assignedSplits()) {
            everSeen.add(((KafkaPartitionSplit) each).getTopicPartition());
        }
    }

    /** For how long a new partition could have gone unseen. */
    long silentMs() {
        return Coordinator.now() - answeredAt;
    }

    public Set getSubscribedTopicPartitions(AdminClient admin) {
        try {
            HashMap found = list(admin);
            if (bounded && partitions != null) {
                found.keySet().retainAll(partitions.keySet());
            }
            if (!found.equals(partitions)) {
                LOG.info("Reading {} partitions of {}.", Integer.valueOf(found.size()), topics);
                everSeen.addAll(found.keySet());
                partitions = found;
            }
            answeredAt = Coordinator.now();
            failing = false;
        } catch (Exception error) {
            if (partitions == null) {
                throw new IllegalStateException("cannot list the partitions of " + topics, error);
            }
            if (!failing) {
                LOG.warn("The partitions of " + topics + " cannot be listed just now.", error);
            }
            failing = true;
        }
        return new HashSet(everSeen);
    }

    private HashMap list(AdminClient admin) throws Exception {
        Collection names = pattern
                ? (Collection) AdminUtils.getTopicsByPattern(admin, Pattern.compile(topics))
                : (Collection) Arrays.asList(topics.split(","));
        HashMap found = new HashMap();
        for (Object answer : admin.describeTopics(names).topicNameValues().values()) {
            TopicDescription topic;
            try {
                topic = (TopicDescription) ((Future) answer).get();
            } catch (ExecutionException error) {
                if (error.getCause() instanceof UnknownTopicOrPartitionException) {
                    continue;
                }
                throw error;
            }
            boolean hasId = topic.topicId() != null && !topic.topicId().equals(Uuid.ZERO_UUID);
            for (Object each : topic.partitions()) {
                int number = ((TopicPartitionInfo) each).partition();
                found.put(new TopicPartition(topic.name(), number), hasId ? "" + topic.topicId() : "");
            }
        }
        return found;
    }
}
