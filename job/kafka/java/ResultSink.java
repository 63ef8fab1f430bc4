package segstream.kafka;

import java.io.IOException;
import java.time.Duration;
import java.util.*;
import org.apache.flink.api.connector.sink2.*;
import org.apache.flink.connector.base.DeliveryGuarantee;
import org.apache.flink.connector.kafka.sink.*;
import org.apache.flink.connector.kafka.sink.internal.TransactionOwnership;
import org.apache.flink.core.io.SimpleVersionedSerializer;
import org.apache.flink.streaming.api.connector.sink2.SupportsPostCommitTopology;
import org.apache.flink.streaming.api.datastream.DataStream;
import org.apache.flink.util.ExceptionUtils;
import org.apache.kafka.clients.admin.Admin;
import org.apache.kafka.common.errors.InvalidPidMappingException;
import org.slf4j.*;
import segstream.operators.PrivateField;

/**
 * The sink. It is Flink's, but reuses a few transactional ids where the brokers allow that, and gets
 * past a transaction that they no longer know.
 */
public class ResultSink
        implements Sink, SupportsWriterState, SupportsCommitter, SupportsPostCommitTopology {

    private static final long serialVersionUID = 1L;
    private static final Logger LOG = LoggerFactory.getLogger(ResultSink.class);

    private final Properties properties = new Properties();
    private final HashMap topics;
    private final boolean exactlyOnce;
    private final String prefix;

    public ResultSink(Map client, Map topicsBySchema, boolean exactlyOnce, String prefix) {
        properties.putAll(client);
        this.topics = new HashMap(topicsBySchema);
        this.exactlyOnce = exactlyOnce;
        this.prefix = prefix;
    }

    public SinkWriter createWriter(WriterInitContext context) throws IOException {
        return restoreWriter(context, Collections.emptyList());
    }

    public StatefulSinkWriter restoreWriter(WriterInitContext context, Collection state) throws IOException {
        Brokers brokers = new Brokers(properties);
        try {
            boolean pooled = exactlyOnce && mayPool(state, brokers);
            KafkaSink sink = sink(new MessageSerializer(topics).fittedTo(brokers), pooled);
            StatefulSinkWriter writer = ((SupportsWriterState) sink).restoreWriter(context, state);
            if (pooled) {
                // The writer lists transactions once, and would leave that client's thread behind.
                ((Admin) new PrivateField(writer, "adminClient").value).close(Duration.ZERO);
            }
            return writer;
        } finally {
            brokers.close();
        }
    }

    private boolean mayPool(Collection state, Brokers brokers) {
        KafkaWriterState last = state.isEmpty() ? null : (KafkaWriterState) state.iterator().next();
        if (last != null && last.getTransactionOwnership() == TransactionOwnership.EXPLICIT_BY_WRITER_STATE) {
            return true; // There is no way back from a pool.
        }
        // A pool would abort all that begins with 0.1.0's prefix, as another job's ids may.
        return (last == null || last.getTransactionalIdPrefix().equals(prefix))
                && brokers.listTransactions(topics.values());
    }

    @SuppressWarnings("try") // It is Flink's Committer whose close may throw anything.
    public Committer createCommitter(CommitterInitContext context) {
        Logins.prepare(properties);
        final Committer committer = sink().createCommitter(context);
        return new Committer() {
            public void commit(Collection requests) throws IOException, InterruptedException {
                for (Object request : requests) {
                    try {
                        committer.commit(Collections.singleton(request));
                    } catch (IllegalStateException error) {
                        if (!ExceptionUtils.findThrowable(error, InvalidPidMappingException.class).isPresent()) {
                            throw error;
                        }
                        LOG.warn("The brokers do not know a restored transaction: its id has expired, or "
                                + "they are others. After `flink stop` it was committed, and nothing is lost.");
                    }
                }
            }

            public void close() throws Exception {
                committer.close();
            }
        };
    }

    public SimpleVersionedSerializer getWriterStateSerializer() {
        return sink().getWriterStateSerializer();
    }

    public SimpleVersionedSerializer getCommittableSerializer() {
        return sink().getCommittableSerializer();
    }

    public void addPostCommitTopology(DataStream committables) {
        sink().addPostCommitTopology(committables);
    }

    /** For all but the writer, which alone depends on what the brokers say. */
    private KafkaSink sink() {
        return sink(new MessageSerializer(topics), true);
    }

    private KafkaSink sink(MessageSerializer serializer, boolean pooled) {
        return KafkaSink.builder()
                .setKafkaProducerConfig(properties)
                .setRecordSerializer(serializer)
                .setDeliveryGuarantee(
                        exactlyOnce ? DeliveryGuarantee.EXACTLY_ONCE : DeliveryGuarantee.AT_LEAST_ONCE)
                .setTransactionalIdPrefix(prefix)
                .setTransactionNamingStrategy(
                        pooled ? TransactionNamingStrategy.POOLING : TransactionNamingStrategy.INCREMENTING)
                .build();
    }
}
