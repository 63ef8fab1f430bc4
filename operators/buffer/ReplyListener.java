package segstream.operators.buffer;

import java.util.Collection;
import org.apache.flink.streaming.api.operators.*;
import org.apache.flink.streaming.runtime.streamrecord.StreamRecord;

/**
 * Hands the keyed function's replies back to the buffer.
 *
 * A job's graph has no cycles, but the buffer is the head of this operator's chain, and so runs on
 * the same thread. Where Flink does not chain them, replies are dropped and the buffer holds nothing.
 */
public class ReplyListener extends AbstractStreamOperator implements OneInputStreamOperator {

    private static final long serialVersionUID = 1L;

    private transient Collection replies;
    private transient WorkerGuard guard;

    public void open() throws Exception {
        guard = WorkerGuard.of(getContainingTask());
        if (guard.head() instanceof StreamBuffer) {
            replies = ((StreamBuffer) guard.head()).connect();
        }
    }

    public void close() throws Exception {
        if (guard != null) {
            guard.close();
        }
        super.close();
    }

    public void processElement(StreamRecord element) {
        if (replies != null) {
            replies.add(element.getValue());
        }
    }
}
