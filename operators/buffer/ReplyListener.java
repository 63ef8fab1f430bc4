package segstream.operators.buffer;

import java.util.Collection;
import org.apache.flink.streaming.api.operators.*;
import org.apache.flink.streaming.runtime.streamrecord.StreamRecord;
import org.apache.flink.streaming.runtime.tasks.*;
import segstream.operators.PrivateField;

/**
 * Hands the keyed function's replies back to the buffer.
 *
 * A job's graph has no cycles, but the buffer is the head of this operator's chain, and so runs on
 * the same thread. Where Flink does not chain them, replies are dropped and the buffer holds nothing.
 */
public class ReplyListener extends AbstractStreamOperator implements OneInputStreamOperator {

    private static final long serialVersionUID = 1L;

    private transient Collection replies;
    private transient StateRequestGuard guard;

    public void open() throws Exception {
        StreamTask task = getContainingTask();
        OperatorChain chain = (OperatorChain) new PrivateField(task, "operatorChain").value;
        if (chain.getMainOperator() instanceof StreamBuffer) {
            replies = ((StreamBuffer) chain.getMainOperator()).connect();
        }
        // The keyed function opens after this operator, and mail is read before any record.
        guard = new StateRequestGuard(chain);
        task.getMailboxExecutorFactory().createExecutor(0).execute(guard, "guard state requests");
    }

    /** A chain closes from its end, so the keyed function's backend is still open. */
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
