package segstream.kafka;

import java.nio.charset.StandardCharsets;
import java.util.*;
import org.apache.flink.connector.kafka.lineage.*;
import org.apache.flink.connector.kafka.sink.KafkaRecordSerializationSchema;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.databind.ObjectMapper;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.databind.node.ObjectNode;
import org.apache.kafka.clients.producer.ProducerRecord;

/**
 * Sends each message to the topic of its schema, with its stream as the key.
 *
 * A dead letter is made to fit its topic, since a refused one would come again after each restart.
 */
public class MessageSerializer implements KafkaRecordSerializationSchema, KafkaDatasetFacetProvider {

    private static final long serialVersionUID = 1L;
    private static final ObjectMapper JSON = new ObjectMapper();
    private static final String LETTER = "segstream.dead-letter.v1";
    // The key, and the headers of the record and its batch.
    private static final int FRAMING = 1200;

    private final HashMap topics;
    private int letterBytes = Integer.MAX_VALUE;
    private String cleanup;

    MessageSerializer(HashMap topicsBySchema) {
        topics = topicsBySchema;
    }

    MessageSerializer fittedTo(Brokers brokers) {
        Map settings = brokers.settingsOf((String) topics.get(LETTER));
        letterBytes = Integer.parseInt((String) settings.getOrDefault("max.message.bytes", "" + letterBytes));
        letterBytes = Math.min(letterBytes, brokers.requestBytes());
        cleanup = (String) settings.get("cleanup.policy");
        return this;
    }

    public ProducerRecord serialize(
            Object element, KafkaRecordSerializationSchema.KafkaSinkContext context, Long time) {
        byte[] value = ((String) element).getBytes(StandardCharsets.UTF_8);
        ObjectNode message;
        try {
            message = (ObjectNode) JSON.readTree(value);
        } catch (java.io.IOException error) {
            throw new IllegalStateException(error);
        }
        int excess = value.length + FRAMING - letterBytes;
        if (excess > 0 && message.has("value_base64")) {
            String kept = message.get("value_base64").textValue();
            message.put("value_base64", kept.substring(0, Math.max(kept.length() - excess, 0) / 4 * 4));
            value = message.put("truncated", true).toString().getBytes(StandardCharsets.UTF_8);
        }
        String stream = message.get("stream").textValue();
        // A compacted topic refuses a record with no key.
        String name = stream != null ? stream
                : cleanup == null ? "" : cleanup.contains("compact") ? "" + UUID.randomUUID() : null;
        byte[] key = name == null ? null : name.getBytes(StandardCharsets.UTF_8);
        return new ProducerRecord((String) topics.get(message.get("schema").textValue()), key, value);
    }

    /** Pooled transactions are found again by these topics. */
    public Optional getKafkaDatasetFacet() {
        List names = new ArrayList(new TreeSet(topics.values()));
        return Optional.of(new DefaultKafkaDatasetFacet(DefaultKafkaDatasetIdentifier.ofTopics(names)));
    }
}
