package segstream.operators.buffer;

import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.util.Arrays;
import org.apache.flink.streaming.api.operators.*;
import org.apache.flink.streaming.runtime.streamrecord.StreamRecord;
import org.apache.flink.types.Row;

/** Cuts the bytes of wire.frames into rows of a stream's id and an item. */
public class FrameSplitter extends AbstractStreamOperator implements OneInputStreamOperator {

    private static final long serialVersionUID = 1L;

    private transient WorkerGuard guard;

    public void open() throws Exception {
        guard = WorkerGuard.of(getContainingTask());
    }

    public void close() throws Exception {
        if (guard != null) {
            guard.close();
        }
        super.close();
    }

    public void processElement(StreamRecord element) throws Exception {
        byte[] frames = (byte[]) element.getValue();
        ByteBuffer sizes = ByteBuffer.wrap(frames);
        for (int start = 0; start < frames.length; ) {
            int item = start + Wire.FRAME_HEAD;
            int name = item + sizes.getInt(start + Wire.FRAME_ITEM_BYTES);
            start = name + sizes.getInt(start + Wire.FRAME_NAME_BYTES);
            String stream = new String(frames, name, start - name, StandardCharsets.UTF_8);
            output.collect(element.replace(Row.of(stream, Arrays.copyOfRange(frames, item, name))));
        }
    }
}
