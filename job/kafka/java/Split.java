package segstream.kafka;

import java.io.IOException;
import org.apache.flink.connector.kafka.source.split.*;
import org.apache.flink.core.io.SimpleVersionedSerializer;
import org.apache.flink.core.memory.*;
import org.apache.kafka.common.TopicPartition;

/** A partition's offsets, and the id of the topic that they count in. The id is empty if unknown. */
public class Split extends KafkaPartitionSplit {

    final String topicId;

    Split(TopicPartition partition, long next, long end, String topicId) {
        super(partition, next, end);
        this.topicId = topicId;
    }

    static String topicIdOf(KafkaPartitionSplit split) {
        return split instanceof Split ? ((Split) split).topicId : "";
    }

    /** Versions below ours are the connector's own, which 0.1.0 wrote. */
    public static class Serializer implements SimpleVersionedSerializer {

        private static final int VERSION = 1001;

        private final KafkaPartitionSplitSerializer plain = new KafkaPartitionSplitSerializer();

        public int getVersion() {
            return VERSION;
        }

        public byte[] serialize(Object object) throws IOException {
            KafkaPartitionSplit split = (KafkaPartitionSplit) object;
            DataOutputSerializer out = new DataOutputSerializer(128);
            out.writeUTF(topicIdOf(split));
            out.writeInt(plain.getVersion());
            out.write(plain.serialize(split));
            return out.getCopyOfBuffer();
        }

        public Object deserialize(int version, byte[] bytes) throws IOException {
            if (version < VERSION) {
                return plain.deserialize(version, bytes);
            }
            if (version > VERSION) {
                throw new IOException("the source's state is from a later release of segstream");
            }
            DataInputDeserializer in = new DataInputDeserializer(bytes);
            String topicId = in.readUTF();
            int plainVersion = in.readInt();
            byte[] rest = new byte[in.available()];
            in.readFully(rest);
            KafkaPartitionSplit split = (KafkaPartitionSplit) plain.deserialize(plainVersion, rest);
            return new Split(
                    split.getTopicPartition(), split.getStartingOffset(), endOf(split), topicId);
        }
    }

    static long endOf(KafkaPartitionSplit split) {
        Long end = (Long) split.getStoppingOffset().orElse(null);
        return end == null || end.longValue() < 0 ? NO_STOPPING_OFFSET : end.longValue();
    }
}
