package segstream.operators.buffer;

import java.nio.ByteBuffer;
import java.util.List;
import org.apache.flink.streaming.runtime.streamrecord.StreamRecord;
import org.apache.flink.types.Row;

/** The fields of wire.Flush, and their MessagePack. */
final class Flush {

    // The MessagePack around the items and the tail, and before each item.
    private static final int FRAMING = 39;
    private static final int ITEM_FRAMING = 5;

    private final String name;
    private final int kind;
    private final List items;
    long serial;
    long silentMs;
    byte[] tail = BufferState.NO_TAIL;

    Flush(String name, int kind, List items) {
        this.name = name;
        this.kind = kind;
        this.items = items;
    }

    /** It has the latest timestamp of its items, if there are any, but none before `earliest`. */
    StreamRecord packed(long watermark, long earliest) {
        long timestamp = Long.MIN_VALUE;
        int size = FRAMING + tail.length;
        for (Object item : items) {
            timestamp = Math.max(timestamp, ByteBuffer.wrap((byte[]) item).getLong(Wire.ITEM_TIMESTAMP));
            size += ITEM_FRAMING + ((byte[]) item).length - Wire.ITEM_HEAD;
        }
        ByteBuffer bytes = ByteBuffer.allocate(size).put((byte) 0x96).put((byte) kind);
        for (long field : new long[] {serial, watermark, silentMs}) {
            bytes.put((byte) 0xd3).putLong(field);
        }
        bytes.put((byte) 0xdd).putInt(items.size());
        for (Object item : items) {
            int length = ((byte[]) item).length - Wire.ITEM_HEAD;
            bytes.put((byte) 0xc6).putInt(length).put((byte[]) item, Wire.ITEM_HEAD, length);
        }
        bytes.put((byte) 0xc6).putInt(tail.length).put(tail);
        Row row = Row.of(name, bytes.array());
        return timestamp == Long.MIN_VALUE
                ? new StreamRecord(row) : new StreamRecord(row, Math.max(timestamp, earliest));
    }
}
