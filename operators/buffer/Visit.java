import java.nio.ByteBuffer;
import java.util.List;
import org.apache.flink.streaming.runtime.streamrecord.StreamRecord;
import org.apache.flink.types.Row;

/** The fields of wire.Visit, and their MessagePack. */
final class Visit {

    static final int DUE = 0;
    static final int QUIET = 1;
    static final int DEAF = 2;
    static final int REFUSED = 3;

    private final String name;
    private final int kind;
    private final List items;
    long serial;
    long silentMs;
    byte[] tail = Depot.NO_TAIL;

    Visit(String name, int kind, List items) {
        this.name = name;
        this.kind = kind;
        this.items = items;
    }

    /** It has the latest timestamp of its items, if there are any, but none before `earliest`. */
    StreamRecord packed(long watermark, long earliest) {
        long timestamp = Long.MIN_VALUE;
        int size = 39 + tail.length;
        for (Object item : items) {
            timestamp = Math.max(timestamp, ByteBuffer.wrap((byte[]) item).getLong(Slot.TIMESTAMP));
            size += 5 + ((byte[]) item).length - Slot.PARCEL;
        }
        ByteBuffer bytes = ByteBuffer.allocate(size).put((byte) 0x96).put((byte) kind);
        for (long field : new long[] {serial, watermark, silentMs}) {
            bytes.put((byte) 0xd3).putLong(field);
        }
        bytes.put((byte) 0xdd).putInt(items.size());
        for (Object item : items) {
            int length = ((byte[]) item).length - Slot.PARCEL;
            bytes.put((byte) 0xc6).putInt(length).put((byte[]) item, Slot.PARCEL, length);
        }
        bytes.put((byte) 0xc6).putInt(tail.length).put(tail);
        Row row = Row.of(new Object[] {name, bytes.array()});
        return timestamp == Long.MIN_VALUE
                ? new StreamRecord(row) : new StreamRecord(row, Math.max(timestamp, earliest));
    }
}
