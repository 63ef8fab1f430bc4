import java.io.ByteArrayOutputStream;
import java.util.*;
import org.apache.flink.api.common.state.*;
import org.apache.flink.api.common.typeutils.base.array.BytePrimitiveArraySerializer;
import org.apache.flink.runtime.state.*;
import org.apache.flink.streaming.api.operators.AbstractStreamOperator;
import org.apache.flink.types.Row;

/**
 * The gate's managed state: each stream's held items, and the tail of its journal.
 *
 * New items stay on the heap until the next checkpoint, since a write costs as much for one as for
 * several, and many leave before then.
 */
final class Depot {

    static final byte[] NO_TAIL = new byte[0];

    private static final long MOST_UNSAVED_BYTES = 16 << 20;

    private final AbstractStreamOperator gate;
    private final ListState held;
    private final ListState tail;
    private final List unsaved = new ArrayList();
    private long unsavedBytes;

    Depot(AbstractStreamOperator gate, KeyedStateStore store) {
        this.gate = gate;
        // Savepoints hold these names and types. Every known stream has a tail, if only an empty one.
        held = store.getListState(
                new ListStateDescriptor("held", BytePrimitiveArraySerializer.INSTANCE));
        tail = store.getListState(
                new ListStateDescriptor("tail", BytePrimitiveArraySerializer.INSTANCE));
    }

    /** A slot for each stream in the restored state. */
    List restore(long now) throws Exception {
        java.util.stream.Stream keys = gate.getKeyedStateBackend().getKeys("tail", VoidNamespace.INSTANCE);
        Object[] rows = keys.toArray();
        keys.close();
        List slots = new ArrayList();
        for (Object row : rows) {
            Slot slot = new Slot((String) ((Row) row).getField(0), now);
            slot.restored = true;
            slot.hasTail = true;
            select(slot);
            for (Object item : (Iterable) held.get()) {
                slot.take((byte[]) item, now);
                slot.hasSaved = true;
            }
            slots.add(slot);
        }
        return slots;
    }

    void hold(Slot slot, byte[] item) throws Exception {
        if (slot.unsaved == null) {
            slot.unsaved = new ArrayList();
            unsaved.add(slot);
        }
        slot.unsaved.add(item);
        unsavedBytes += item.length;
        if (unsavedBytes > MOST_UNSAVED_BYTES) {
            save();
        }
    }

    /** Take out all the stream's items, in order. */
    List release(Slot slot) throws Exception {
        List items = new ArrayList();
        if (slot.hasSaved) {
            select(slot);
            for (Object item : (Iterable) held.get()) {
                items.add(item);
            }
            held.clear();
            slot.hasSaved = false;
        }
        if (slot.unsaved != null) {
            items.addAll(slot.unsaved);
            slot.unsaved.clear();
        }
        return items;
    }

    /** A snapshot is whole only after this. */
    void save() throws Exception {
        for (Object each : unsaved) {
            Slot slot = (Slot) each;
            if (!slot.unsaved.isEmpty()) {
                select(slot);
                held.addAll(slot.unsaved);
                slot.hasSaved = true;
            }
            slot.unsaved = null;
        }
        unsaved.clear();
        unsavedBytes = 0;
    }

    byte[] tailOf(Slot slot) throws Exception {
        select(slot);
        ByteArrayOutputStream whole = new ByteArrayOutputStream();
        for (Object piece : (Iterable) tail.get()) {
            whole.write((byte[]) piece);
        }
        return whole.toByteArray();
    }

    /** Add a piece to the tail or, without `keep`, put it in the tail's place. */
    void extendTail(Slot slot, boolean keep, byte[] piece) throws Exception {
        if (!keep && slot.hasTail) {
            select(slot);
            tail.update(Collections.singletonList(piece));
            slot.hasTail = piece.length > 0;
        } else if (piece.length > 0) {
            select(slot);
            tail.add(piece);
            slot.hasTail = true;
        }
    }

    void admit(Slot slot) throws Exception {
        select(slot);
        tail.add(NO_TAIL);
    }

    /** The stream must hold no items. */
    void forget(Slot slot) {
        select(slot);
        tail.clear();
    }

    /** PyFlink wraps each key in a row, and savepoints depend on that. */
    private void select(Slot slot) {
        gate.setCurrentKey(Row.of(new Object[] {slot.name}));
    }
}
