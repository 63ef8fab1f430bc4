package segstream.kafka;

import java.io.IOException;
import org.apache.flink.connector.kafka.source.split.*;
import org.apache.flink.core.io.SimpleVersionedSerializer;
import org.apache.flink.core.memory.*;
import org.apache.kafka.common.TopicPartition;

/** A partition's offsets, with what a restore needs beside them. */
public class Split extends KafkaPartitionSplit {

    /** That of the topic in which the offsets count, or empty. */
    final String topicId;
    /** The leader's epoch at the last offset that was read, or -1. */
    final int epoch;
    /** The source's clock, or 0. */
    final long clock;

    Split(TopicPartition partition, long next, long end, String topicId, int epoch, long clock) {
        super(partition, next, end);
        this.topicId = topicId;
        this.epoch = epoch;
        this.clock = clock;
    }

    static Split of(KafkaPartitionSplit split) {
        return split instanceof Split ? (Split) split
                : new Split(split.getTopicPartition(), split.getStartingOffset(), endOf(split), "", -1, 0L);
    }

    /** 0.1.0 wrote the connector's own versions, and 0.2.0 the one with no epoch and no clock. */
    public static class Serializer implements SimpleVersionedSerializer {

        private static final int WITH_ID = 1001;
        private static final int VERSION = 1002;

        private final KafkaPartitionSplitSerializer plain = new KafkaPartitionSplitSerializer();

        public int getVersion() {
            return VERSION;
        }

        public byte[] serialize(Object object) throws IOException {
            Split split = of((KafkaPartitionSplit) object);
            DataOutputSerializer out = new DataOutputSerializer(128);
            out.writeUTF(split.topicId);
            out.writeInt(split.epoch);
            out.writeLong(split.clock);
            out.writeInt(plain.getVersion());
            out.write(plain.serialize(split));
            return out.getCopyOfBuffer();
        }

        public Object deserialize(int version, byte[] bytes) throws IOException {
            if (version < WITH_ID) {
                return plain.deserialize(version, bytes);
            }
            if (version > VERSION) {
                throw new IOException("the source's state is from a later release of segstream");
            }
            DataInputDeserializer in = new DataInputDeserializer(bytes);
            String topicId = in.readUTF();
            int epoch = version == WITH_ID ? -1 : in.readInt();
            long clock = version == WITH_ID ? 0L : in.readLong();
            int plainVersion = in.readInt();
            byte[] rest = new byte[in.available()];
            in.readFully(rest);
            KafkaPartitionSplit split = (KafkaPartitionSplit) plain.deserialize(plainVersion, rest);
            return new Split(
                    split.getTopicPartition(), split.getStartingOffset(), endOf(split), topicId, epoch, clock);
        }
    }

    static long endOf(KafkaPartitionSplit split) {
        Long end = (Long) split.getStoppingOffset().orElse(null);
        return end == null || end.longValue() < 0 ? NO_STOPPING_OFFSET : end.longValue();
    }
}
