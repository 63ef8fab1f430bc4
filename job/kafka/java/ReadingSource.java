package segstream.kafka;

import java.util.*;
import org.apache.flink.api.connector.source.*;
import org.apache.flink.connector.kafka.source.enumerator.*;
import org.apache.flink.connector.kafka.source.enumerator.initializer.*;
import org.apache.flink.core.io.SimpleVersionedSerializer;

/** The source. Its state is that of Flink's Kafka source, with each topic's id beside its offsets. */
public class ReadingSource implements Source {

    private static final long serialVersionUID = 1L;

    private final Properties properties = new Properties();
    private final String topics;
    private final boolean pattern;
    private final String start;
    private final boolean bounded;
    private final int pollMs;

    /** The topics are a pattern, or else names with commas between them. */
    public ReadingSource(
            Map client, String topics, boolean pattern, String start, boolean bounded, int pollMs) {
        properties.putAll(client);
        this.topics = topics;
        this.pattern = pattern;
        this.start = start;
        this.bounded = bounded;
        this.pollMs = pollMs;
    }

    public Boundedness getBoundedness() {
        return bounded ? Boundedness.BOUNDED : Boundedness.CONTINUOUS_UNBOUNDED;
    }

    public SourceReader createReader(SourceReaderContext context) {
        Logins.prepare(properties);
        return new Reader(context, new Fetcher(properties, context, bounded), pollMs);
    }

    public SplitEnumerator createEnumerator(SplitEnumeratorContext context) {
        return restoreEnumerator(context, new KafkaSourceEnumState(Collections.emptySet(), false));
    }

    public SplitEnumerator restoreEnumerator(SplitEnumeratorContext context, Object state) {
        Logins.prepare(properties);
        OffsetsInitializer first = start.equals("earliest") ? OffsetsInitializer.earliest()
                : start.equals("latest") ? OffsetsInitializer.latest()
                : OffsetsInitializer.committedOffsets();
        KafkaSourceEnumState restored = (KafkaSourceEnumState) state;
        PartitionDiscovery discovery = new PartitionDiscovery(topics, pattern, bounded, restored);
        return new Coordinator(discovery, first, properties, context, restored);
    }

    public SimpleVersionedSerializer getSplitSerializer() {
        return new Split.Serializer();
    }

    public SimpleVersionedSerializer getEnumeratorCheckpointSerializer() {
        return new KafkaSourceEnumStateSerializer();
    }
}
