import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.util.Arrays;
import org.apache.flink.streaming.api.graph.StreamConfig;
import org.apache.flink.streaming.api.operators.AbstractStreamOperator;
import org.apache.flink.streaming.api.operators.OneInputStreamOperator;
import org.apache.flink.streaming.api.operators.Output;
import org.apache.flink.streaming.runtime.streamrecord.StreamRecord;
import org.apache.flink.streaming.runtime.tasks.ProcessingTimeService;
import org.apache.flink.streaming.runtime.tasks.StreamTask;
import org.apache.flink.types.Row;

/** Cuts the bytes of wire.frames into rows of a stream's id and an item. */
public class Dealer extends AbstractStreamOperator implements OneInputStreamOperator {

    public Dealer(
            Object[] references,
            StreamTask task,
            StreamConfig config,
            Output output,
            ProcessingTimeService timeService) {
        setup(task, config, output);
        setProcessingTimeService(timeService);
    }

    public void processElement(StreamRecord element) throws Exception {
        byte[] frames = (byte[]) element.getValue();
        ByteBuffer sizes = ByteBuffer.wrap(frames);
        for (int start = 0; start < frames.length; ) {
            int name = start + 8 + sizes.getInt(start);
            int length = sizes.getInt(start + 4);
            output.collect(element.replace(Row.of(new Object[] {
                new String(frames, name, length, StandardCharsets.UTF_8),
                Arrays.copyOfRange(frames, start + 8, name)})));
            start = name + length;
        }
    }
}
