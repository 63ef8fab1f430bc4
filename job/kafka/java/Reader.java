package segstream.kafka;

import java.util.List;
import java.util.concurrent.*;
import org.apache.flink.api.common.eventtime.Watermark;
import org.apache.flink.api.connector.source.*;
import org.apache.flink.connector.kafka.source.split.KafkaPartitionSplit;
import org.apache.flink.core.io.InputStatus;
import org.apache.flink.metrics.Counter;
import org.apache.flink.runtime.execution.SuppressRestartsException;
import org.apache.flink.types.Row;
import org.apache.flink.util.ExceptionUtils;
import org.apache.kafka.clients.consumer.ConsumerRecord;
import org.slf4j.*;

/**
 * Takes a subtask's part in the conductor's turns, and begins each with its clock as a watermark.
 *
 * It sends rows with the fields of records.Record, and then whether the lane was catching up.
 */
public class Reader implements SourceReader {

    private static final Logger LOG = LoggerFactory.getLogger(Reader.class);
    private static final long QUIET_TURN_MS = 200;
    private static final long LIVE_MS = 10000;
    private static final long PATIENCE_MS = Conductor.PATIENCE_MS;

    private final SourceReaderContext context;
    private final Lanes lanes;
    private final long pollMs;
    private final Counter recordsIn;
    private CompletableFuture wake = new CompletableFuture();
    private Conductor.Turn announced;
    private Conductor.Turn turn = new Conductor.Turn();
    private boolean offered = true;
    private int cursor;
    private long polledAt = Conductor.now();
    private long pollAt = polledAt;
    private long offerAt = polledAt;

    Reader(SourceReaderContext context, Lanes lanes, long pollMs) {
        this.pollMs = pollMs;
        this.context = context;
        this.lanes = lanes;
        recordsIn = context.metricGroup().getIOMetricGroup().getNumRecordsInCounter();
    }

    public InputStatus pollNext(ReaderOutput output) {
        for (; cursor < lanes.active.length; cursor++) {
            Lane lane = lanes.active[cursor];
            ConsumerRecord record = lane.take();
            if (record != null) {
                recordsIn.inc();
                output.collect(Row.of(new Object[] {
                    record.value(), record.key(), Long.valueOf(record.timestamp()), record.topic(),
                    Integer.valueOf(record.partition()), Long.valueOf(record.offset()),
                    Boolean.valueOf(!lane.live)}));
                return InputStatus.MORE_AVAILABLE;
            }
        }
        cursor = 0;
        long now = Conductor.now();
        if (announced != null) {
            turn = announced;
            announced = null;
            if (turn.ended) {
                return InputStatus.END_OF_INPUT;
            }
            begin(output, now);
            return InputStatus.MORE_AVAILABLE;
        }
        if (now >= offerAt) {
            offer(now);
        }
        if (now >= pollAt) {
            poll(now);
            return InputStatus.MORE_AVAILABLE;
        }
        wake = new CompletableFuture().completeOnTimeout(null, pollAt - now, TimeUnit.MILLISECONDS);
        return InputStatus.NOTHING_AVAILABLE;
    }

    private void begin(ReaderOutput output, long now) {
        output.emitWatermark(new Watermark(turn.clock));
        if (turn.partitions != null) {
            lanes.subscribe(turn.partitions);
        }
        for (Lane lane : lanes.active) {
            lane.admit(turn.horizon);
        }
        offered = false;
        offerAt = turn.behind ? now : now + QUIET_TURN_MS;
        pollAt = now;
    }

    private void offer(long now) {
        Conductor.Offer offer = new Conductor.Offer();
        offer.clock = turn.clock;
        offer.ended = lanes.bounded;
        for (Lane lane : lanes.active) {
            if (lane.lag != 0 && lane.size() == 0 && lane.silentMs < PATIENCE_MS) {
                return;
            }
        }
        for (Lane lane : lanes.active) {
            if (!offered && turn.horizon == Long.MAX_VALUE) {
                lane.live = true;
                lane.caughtUpAt = now;
            }
            // A full lane is not fetched for, so its lag may be out of date.
            boolean complete = lane.size() == 0 || (lane.lag == 0 && (lanes.bounded || !lane.full()));
            offer.horizon = Math.min(offer.horizon, lane.offer(complete));
            offer.behind |= !complete || !lane.live;
            offer.ended &= lane.lag == 0 && lane.size() == 0;
        }
        offered = true;
        // It is repeated, since the conductor acts only on offers, and may be waiting for Kafka.
        offerAt = now + QUIET_TURN_MS;
        context.sendSourceEventToCoordinator(offer);
    }

    private void poll(long now) {
        try {
            lanes.fill(1L);
        } catch (RuntimeException error) {
            if (ExceptionUtils.findThrowable(error, LinkageError.class).isPresent()) {
                throw unloadable(error);
            }
            throw error;
        } catch (LinkageError error) {
            throw unloadable(error);
        }
        long waited = Math.min(now - polledAt, pollMs);
        polledAt = now;
        pollAt = now + pollMs;
        for (Lane lane : lanes.active) {
            if (lane.lag == 0 && !lane.full()) {
                lane.caughtUpAt = now;
                lane.silentMs = 0;
            } else if (!lane.full() && lane.lag != 0) {
                // Records are on their way, unless the brokers are gone.
                pollAt = lane.silentMs < QUIET_TURN_MS ? now : pollAt;
                if (lane.silentMs < PATIENCE_MS && (lane.silentMs += waited) >= PATIENCE_MS) {
                    LOG.warn("{} gives no records. The others go on without it.", lane.partition);
                }
            }
            lane.live &= now - lane.caughtUpAt < LIVE_MS;
        }
    }

    /** A restart would meet the same batch, for ever. */
    private static RuntimeException unloadable(Throwable error) {
        return new SuppressRestartsException(new IllegalStateException(
                "segstream: a library that Kafka's client needs cannot be loaded. Put all the jars "
                + "of `segstream bundle` where the connector is, let the TaskManagers run native "
                + "code from their temporary folder, and resume from the last checkpoint", error));
    }

    public void handleSourceEvents(SourceEvent event) {
        announced = (Conductor.Turn) event;
        wake.complete(null);
    }

    public CompletableFuture isAvailable() {
        return wake;
    }

    public void addSplits(List splits) {
        for (Object split : splits) {
            lanes.add((KafkaPartitionSplit) split);
        }
    }

    public List snapshotState(long checkpoint) {
        return lanes.snapshot(checkpoint, turn.ended);
    }

    public void notifyCheckpointComplete(long checkpoint) {
        lanes.commit(checkpoint);
    }

    public void start() {}

    public void notifyNoMoreSplits() {}

    public void close() {
        lanes.close();
    }
}
