package segstream.operators.buffer;

import java.io.ByteArrayOutputStream;
import java.util.*;
import org.apache.flink.api.common.state.*;
import org.apache.flink.api.common.typeutils.base.array.BytePrimitiveArraySerializer;
import org.apache.flink.runtime.state.*;
import org.apache.flink.streaming.api.operators.AbstractStreamOperator;
import org.apache.flink.types.Row;

/**
 * The buffer's managed state: each stream's held items, and the tail of its journal.
 *
 * New items stay on the heap until the next checkpoint, since a write costs as much for one as for
 * several, and many leave before then.
 */
final class BufferState {

    static final byte[] NO_TAIL = new byte[0];

    private static final long MOST_UNSAVED_BYTES = 16 << 20;

    private final AbstractStreamOperator operator;
    private final ListState held;
    private final ListState tail;
    private final List unsaved = new ArrayList();
    private long unsavedBytes;

    BufferState(AbstractStreamOperator operator, KeyedStateStore store) {
        this.operator = operator;
        // Savepoints hold these names and types. Every known stream has a tail, if only an empty one.
        held = store.getListState(
                new ListStateDescriptor("held", BytePrimitiveArraySerializer.INSTANCE));
        tail = store.getListState(
                new ListStateDescriptor("tail", BytePrimitiveArraySerializer.INSTANCE));
    }

    /** Each stream in the restored state. */
    List restore(long now) throws Exception {
        java.util.stream.Stream keys = operator.getKeyedStateBackend().getKeys("tail", VoidNamespace.INSTANCE);
        Object[] rows = keys.toArray();
        keys.close();
        List streams = new ArrayList();
        for (Object row : rows) {
            BufferedStream stream = new BufferedStream((String) ((Row) row).getField(0), now);
            stream.restored = true;
            stream.hasTail = true;
            select(stream);
            for (Object item : (Iterable) held.get()) {
                stream.take((byte[]) item, now);
                stream.hasSaved = true;
            }
            streams.add(stream);
        }
        return streams;
    }

    void hold(BufferedStream stream, byte[] item) throws Exception {
        if (stream.unsaved == null) {
            stream.unsaved = new ArrayList();
            unsaved.add(stream);
        }
        stream.unsaved.add(item);
        unsavedBytes += item.length;
        if (unsavedBytes > MOST_UNSAVED_BYTES) {
            save();
        }
    }

    /** Take out all the stream's items, in order. */
    List release(BufferedStream stream) throws Exception {
        List items = new ArrayList();
        if (stream.hasSaved) {
            select(stream);
            for (Object item : (Iterable) held.get()) {
                items.add(item);
            }
            held.clear();
            stream.hasSaved = false;
        }
        if (stream.unsaved != null) {
            items.addAll(stream.unsaved);
            stream.unsaved.clear();
        }
        return items;
    }

    /** A snapshot is whole only after this. */
    void save() throws Exception {
        for (Object each : unsaved) {
            BufferedStream stream = (BufferedStream) each;
            if (!stream.unsaved.isEmpty()) {
                select(stream);
                held.addAll(stream.unsaved);
                stream.hasSaved = true;
            }
            stream.unsaved = null;
        }
        unsaved.clear();
        unsavedBytes = 0;
    }

    byte[] tailOf(BufferedStream stream) throws Exception {
        select(stream);
        ByteArrayOutputStream whole = new ByteArrayOutputStream();
        for (Object piece : (Iterable) tail.get()) {
            whole.write((byte[]) piece);
        }
        return whole.toByteArray();
    }

    /** Add a piece to the tail or, without `keep`, put it in the tail's place. */
    void extendTail(BufferedStream stream, boolean keep, byte[] piece) throws Exception {
        if (!keep && stream.hasTail) {
            select(stream);
            tail.update(Collections.singletonList(piece));
            stream.hasTail = piece.length > 0;
        } else if (piece.length > 0) {
            select(stream);
            tail.add(piece);
            stream.hasTail = true;
        }
    }

    void admit(BufferedStream stream) throws Exception {
        select(stream);
        tail.add(NO_TAIL);
    }

    /** The stream must hold no items. */
    void forget(BufferedStream stream) {
        select(stream);
        tail.clear();
    }

    /** PyFlink wraps each key in a row, and savepoints depend on that. */
    private void select(BufferedStream stream) {
        operator.setCurrentKey(Row.of(stream.name));
    }
}
