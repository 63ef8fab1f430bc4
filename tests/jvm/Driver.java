package segstream.tests;

import java.util.*;
import org.apache.flink.api.common.typeinfo.*;
import org.apache.flink.runtime.checkpoint.OperatorSubtaskState;
import org.apache.flink.streaming.api.functions.python.KeyByKeySelector;
import org.apache.flink.streaming.api.operators.OneInputStreamOperator;
import org.apache.flink.streaming.api.watermark.Watermark;
import org.apache.flink.streaming.runtime.streamrecord.StreamRecord;
import org.apache.flink.streaming.util.*;
import org.apache.flink.types.Row;
import org.apache.flink.util.InstantiationUtil;

/** An operator in Flink's test harness. Calls from Python are slow, so each one here does much. */
public class Driver {

    private final OneInputStreamOperatorTestHarness harness;

    /** It takes a copy of the operator, as a cluster does. */
    public Driver(OneInputStreamOperator given, boolean keyed) throws Exception {
        OneInputStreamOperator operator = (OneInputStreamOperator) InstantiationUtil.clone(given);
        TypeInformation key = Types.ROW(new TypeInformation[] {Types.STRING});
        harness = keyed ? new KeyedOneInputStreamOperatorTestHarness(operator, new KeyByKeySelector(), key)
                : new OneInputStreamOperatorTestHarness(operator);
        harness.setup();
    }

    public Object harness() {
        return harness;
    }

    public void open(OperatorSubtaskState state) throws Exception {
        harness.initializeState(state);
        harness.open();
    }

    public String send(Object value, Object timestamp) throws Exception {
        harness.processElement(record(value, timestamp));
        return output();
    }

    /** Send what another operator makes of the value. */
    public String sendThrough(Driver first, Object value, Object timestamp) throws Exception {
        first.harness.processElement(record(value, timestamp));
        while (!first.harness.getOutput().isEmpty()) {
            harness.processElement((StreamRecord) first.harness.getOutput().poll());
        }
        return output();
    }

    private static StreamRecord record(Object value, Object timestamp) {
        return timestamp == null
                ? new StreamRecord(value) : new StreamRecord(value, ((Number) timestamp).longValue());
    }

    public String watermark(long time) throws Exception {
        harness.processWatermark(time);
        return output();
    }

    /** Let time pass in small steps, as on a task that is not held up. */
    public String elapse(long milliseconds) throws Exception {
        for (long left = milliseconds; left > 0; left -= 10) {
            harness.setProcessingTime(harness.getProcessingTime() + Math.min(left, 10L));
        }
        return output();
    }

    /** A line for each watermark, and for each record: its timestamp, its stream and its bytes. */
    public String output() {
        StringBuilder lines = new StringBuilder();
        while (!harness.getOutput().isEmpty()) {
            Object element = harness.getOutput().poll();
            if (element instanceof Watermark) {
                lines.append(((Watermark) element).getTimestamp()).append("\n");
                continue;
            }
            StreamRecord record = (StreamRecord) element;
            Row row = record.getValue() instanceof Row ? (Row) record.getValue() : Row.of("", record.getValue());
            lines.append(record.hasTimestamp() ? "" + record.getTimestamp() : "");
            lines.append("\t").append(row.getField(0)).append("\t");
            lines.append(Base64.getEncoder().encodeToString((byte[]) row.getField(1))).append("\n");
        }
        return lines.toString();
    }
}
