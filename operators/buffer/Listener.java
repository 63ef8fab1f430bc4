import java.util.Collection;
import java.util.function.Supplier;
import org.apache.flink.streaming.api.graph.StreamConfig;
import org.apache.flink.streaming.api.operators.AbstractStreamOperator;
import org.apache.flink.streaming.api.operators.OneInputStreamOperator;
import org.apache.flink.streaming.api.operators.Output;
import org.apache.flink.streaming.runtime.streamrecord.StreamRecord;
import org.apache.flink.streaming.runtime.tasks.ProcessingTimeService;
import org.apache.flink.streaming.runtime.tasks.StreamTask;

/**
 * Hands the keyed function's replies back to the gate.
 *
 * A job's graph has no cycles, but the gate is the head of this operator's chain, and so runs on
 * the same thread. Where Flink does not chain them, replies are dropped and the gate holds nothing.
 */
public class Listener extends AbstractStreamOperator implements OneInputStreamOperator {

    private Collection replies;
    private final Fence fence;

    public Listener(
            Object[] references,
            StreamTask task,
            StreamConfig config,
            Output output,
            ProcessingTimeService timeService) {
        fence = new Fence(task);
        setup(task, config, output);
        setProcessingTimeService(timeService);
    }

    public void open() throws Exception {
        StreamTask task = getContainingTask();
        Object head = Fence.field(task, "mainOperator").get(task);
        if (head instanceof Supplier) {
            replies = (Collection) ((Supplier) head).get();
        }
        // The keyed function opens after this operator, and mail is read before any record.
        task.getMailboxExecutorFactory().createExecutor(0).execute(fence, "fence");
    }

    /** A chain closes from its end, so the keyed function's backend is still open. */
    public void close() throws Exception {
        fence.close();
        super.close();
    }

    public void processElement(StreamRecord element) {
        if (replies != null) {
            replies.add(element.getValue());
        }
    }
}
