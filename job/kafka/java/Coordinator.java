package segstream.kafka;

import java.util.*;
import org.apache.flink.api.connector.source.*;
import org.apache.flink.connector.kafka.source.enumerator.*;
import org.apache.flink.connector.kafka.source.enumerator.initializer.*;
import org.apache.flink.connector.kafka.source.split.KafkaPartitionSplit;
import org.apache.flink.runtime.operators.coordination.OperatorCoordinator;
import org.apache.flink.runtime.source.coordinator.SourceCoordinatorContext;
import org.apache.flink.runtime.source.event.SourceEventWrapper;
import segstream.operators.PrivateField;

/**
 * Makes all readers pass through their partitions together, in the order of Kafka's timestamps.
 *
 * They go in rounds. Each reader offers a time up to which it has fetched all its partitions. The
 * earliest is the round's cutoff, and all send what they have up to there. A round thus holds a
 * bounded number of records, whether those span a millisecond or a month. Flink's own alignment
 * bounds the span instead, which no one value suits, and must guess which partitions are idle.
 * Flink's enumerator only assigns the partitions. When reading ends is decided here.
 */
public class Coordinator extends KafkaSourceEnumerator {

    // The clock follows the wall's, but takes many rounds to pass the time that readings wait.
    private static final long LONGEST_STEP_MS = 250;
    // It all but stands once the partitions have not been listed for this long.
    private static final long SILENCE_MS = 2500;
    /** For how long a partition that cannot be read holds up the others. */
    static final long STALL_MS = 120000;

    /** A reader has sent its share of a round. */
    public static class Offer implements SourceEvent {
        private static final long serialVersionUID = 1L;
        long clock;
        long cutoff = Long.MAX_VALUE;
        boolean behind;
        boolean ended;
        /** It cannot offer yet, and only asks whether the partitions have changed. */
        boolean waiting;
        /** By partition, the hashes of a sample of its keys that are new since the last offer. */
        HashMap keys = new HashMap();
    }

    /** The next round. Its partitions are null if they have not changed. */
    public static class Round extends Offer {
        private static final long serialVersionUID = 1L;
        HashMap partitions;
        /** The partitions that have a key in common with another. */
        HashSet sharing = new HashSet();
    }

    /** A round for a task that has just failed is of no use, and its loss must not be a second failure. */
    public static class LossTolerant extends SourceEventWrapper {
        private static final long serialVersionUID = 1L;

        LossTolerant(Round round) {
            super(round);
        }

        public boolean isLossTolerant() {
            return true;
        }
    }

    private final SplitEnumeratorContext context;
    private final PartitionDiscovery discovery;
    private final Map offers = new HashMap();
    private final Map partitionOfKey = new HashMap();
    private final Set sharing = new HashSet();
    private final boolean allShare;
    private HashMap announced;
    private long clock = System.currentTimeMillis();
    private long roundStart = now();

    Coordinator(PartitionDiscovery discovery, OffsetsInitializer start, Properties properties,
            SplitEnumeratorContext context, KafkaSourceEnumState state) {
        super(discovery, start, new NoStoppingOffsetsInitializer(), properties, context,
                Boundedness.CONTINUOUS_UNBOUNDED, state);
        this.context = context;
        this.discovery = discovery;
        allShare = "true".equals(properties.get("segstream.partitions.in.step"));
    }

    public void handleSourceEvent(int subtask, SourceEvent event) {
        Offer offer = (Offer) event;
        for (Object partition : offer.keys.keySet()) {
            for (Object key : (List) offer.keys.get(partition)) {
                Object other = partitionOfKey.put(key, partition);
                if (other != null && !other.equals(partition)) {
                    sharing.add(partition);
                    sharing.add(other);
                }
            }
        }
        boolean first = !offers.containsKey(Integer.valueOf(subtask));
        if (announced == null || (offer.clock == clock && (first || !offer.waiting))) {
            offers.put(Integer.valueOf(subtask), offer);
        }
        int readers = context.currentParallelism();
        HashMap partitions = discovery.partitions;
        if (offers.size() < readers || context.registeredReaders().size() < readers
                || partitions == null || (partitions != announced && !assigned(partitions))) {
            return;
        }
        Round round = new Round();
        round.ended = true;
        for (Object each : offers.values()) {
            round.cutoff = Math.min(round.cutoff, ((Offer) each).cutoff);
            round.behind |= ((Offer) each).behind;
            round.ended &= ((Offer) each).ended;
            round.clock = Math.max(round.clock, ((Offer) each).clock);
            if (((Offer) each).waiting && partitions == announced) {
                return;
            }
        }
        // After a restore it goes on from the checkpoint, whose data in flight have rounds up to there.
        clock = round.clock > 0 ? round.clock : clock;
        if (partitions != announced) {
            // No offer has covered the new partitions yet.
            round.partitions = announced = partitions;
            round.cutoff = Long.MIN_VALUE;
            round.behind = true;
            round.ended = false;
        }
        round.sharing.addAll(!round.behind ? Collections.emptySet() : allShare ? partitions.keySet() : sharing);
        long now = now();
        boolean silence = discovery.silentMs() > SILENCE_MS && discovery.silentMs() < STALL_MS;
        round.clock = clock += silence ? 1L : Math.max(1L, Math.min(now - roundStart, LONGEST_STEP_MS));
        roundStart = now;
        offers.clear();
        for (int reader = 0; reader < readers; reader++) {
            send(reader, round);
        }
    }

    private void send(int reader, Round round) {
        if (!(context instanceof SourceCoordinatorContext)) {
            context.sendEventToSourceReader(reader, round);
            return;
        }
        // Flink's public method would wrap the round in an event of its own.
        Object gateways = new PrivateField(context, "subtaskGateways").value;
        Map attempts = (Map) ((Object[]) new PrivateField(gateways, "gateways").value)[reader];
        for (Object gateway : attempts.values()) {
            ((OperatorCoordinator.SubtaskGateway) gateway).sendEvent(new LossTolerant(round));
        }
    }

    /** Milliseconds on a clock that is never set back. */
    static long now() {
        return System.nanoTime() / 1000000;
    }

    private boolean assigned(Map partitions) {
        Set left = new HashSet(partitions.keySet());
        try {
            for (Object split : snapshotState(0L).assignedSplits()) {
                left.remove(((KafkaPartitionSplit) split).getTopicPartition());
            }
        } catch (Exception error) {
            throw new IllegalStateException(error);
        }
        return left.isEmpty();
    }

    public void addReader(int subtask) {
        // It may have restarted, and then knows neither the round nor the partitions.
        announced = null;
        offers.remove(Integer.valueOf(subtask));
        super.addReader(subtask);
    }
}
