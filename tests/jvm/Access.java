package segstream.kafka;

import org.apache.kafka.common.record.MemoryRecords;

/** The source's static and overloaded methods, which py4j cannot reach. */
public class Access {

    public static MemoryRecords wrapped(MemoryRecords records) {
        return BatchWrapper.wrapped(records);
    }

    public static void add(Object unpacker, byte[] batch, long from) {
        ((Unpacker) unpacker).add(batch, from);
    }
}
