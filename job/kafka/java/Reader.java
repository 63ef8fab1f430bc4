package segstream.kafka;

import java.util.*;
import java.util.concurrent.*;
import org.apache.flink.api.common.eventtime.Watermark;
import org.apache.flink.api.connector.source.*;
import org.apache.flink.connector.kafka.source.split.KafkaPartitionSplit;
import org.apache.flink.core.io.InputStatus;
import org.apache.flink.metrics.*;
import org.apache.flink.runtime.execution.SuppressRestartsException;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.databind.node.JsonNodeFactory;
import org.apache.flink.types.Row;
import org.apache.flink.util.ExceptionUtils;
import org.slf4j.*;

/**
 * Takes a subtask's part in the coordinator's rounds, and begins each with its clock as a watermark.
 *
 * It sends rows with the fields of records.Record, then whether the partition was catching up, and
 * last the JSON of records.Skipped, if the row stands for that.
 */
public class Reader implements SourceReader, Gauge {

    private static final Logger LOG = LoggerFactory.getLogger(Reader.class);
    private static final long QUIET_ROUND_MS = 200;
    private static final long LIVE_MS = 10000;
    // A partition's end counts as known if its leader was asked no earlier than this before the round.
    private static final long ANSWER_MS = 1500;
    private static final long WARN_MS = 10000;
    private static final long STALL_MS = Coordinator.STALL_MS;
    private static final String UNLOADABLE =
            "segstream: a library that Kafka's client needs cannot be loaded. Put all the jars "
            + "of `segstream bundle` where the connector is, let the TaskManagers run native "
            + "code from their temporary folder, and resume from the last checkpoint";

    private final SourceReaderContext context;
    private final Fetcher fetcher;
    private final long pollMs;
    private final Counter recordsIn;
    private final Counter lostOffsets;
    private volatile List stalled = Collections.emptyList();
    private CompletableFuture wake = new CompletableFuture();
    private Coordinator.Round announced;
    private Coordinator.Round round = new Coordinator.Round();
    private boolean offered = true;
    private int cursor;
    private long polledAt = Coordinator.now();
    private long pollAt = polledAt;
    private long offerAt = polledAt;
    private long begunAt = polledAt;
    private long askAt = polledAt;

    Reader(SourceReaderContext context, Fetcher fetcher, long pollMs) {
        this.pollMs = pollMs;
        this.context = context;
        this.fetcher = fetcher;
        recordsIn = context.metricGroup().getIOMetricGroup().getNumRecordsInCounter();
        MetricGroup group = context.metricGroup().addGroup("segstream");
        lostOffsets = group.counter("lost_offsets");
        group.gauge("stalled_partitions", this);
    }

    public InputStatus pollNext(ReaderOutput output) throws Exception {
        try {
            return advance(output);
        } catch (Throwable error) {
            if (ExceptionUtils.findThrowable(error, LinkageError.class).isPresent()) {
                // A restart would meet the same batch, for ever.
                throw new SuppressRestartsException(new IllegalStateException(UNLOADABLE, error));
            }
            ExceptionUtils.rethrowException(error);
            return null;
        }
    }

    private InputStatus advance(ReaderOutput output) throws Exception {
        for (; cursor < fetcher.active.length; cursor++) {
            PartitionBuffer buffer = fetcher.active[cursor];
            Entry entry = buffer.take();
            if (entry != null) {
                send(output, buffer, entry);
                return InputStatus.MORE_AVAILABLE;
            }
        }
        cursor = 0;
        long now = Coordinator.now();
        if (announced != null) {
            round = announced;
            announced = null;
            if (round.ended) {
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

    private void send(ReaderOutput output, PartitionBuffer buffer, Entry entry) {
        recordsIn.inc();
        output.collect(Row.of(entry.value, entry.key, entry.timestamp, buffer.partition.topic(),
                buffer.partition.partition(), entry.offset, !buffer.live,
                entry.reason == null ? null : report(buffer, entry)));
    }

    private String report(PartitionBuffer buffer, Entry skipped) {
        String detail = "offsets " + skipped.offset + " to " + skipped.lastOffset + " of " + buffer.partition
                + (skipped.reason.equals("lost") ? " are lost: " : " are skipped: ") + skipped.cause;
        LOG.warn("The {}.", detail);
        lostOffsets.inc(skipped.lastOffset - skipped.offset + 1);
        return JsonNodeFactory.instance.arrayNode().add(skipped.reason).add(detail)
                .add(buffer.partition.topic()).add(buffer.partition.partition())
                .add(skipped.offset).add(skipped.lastOffset).toString();
    }

    private void begin(ReaderOutput output, long now) throws Exception {
        output.emitWatermark(new Watermark(round.clock));
        if (round.partitions != null) {
            Map gone = fetcher.subscribe(round.partitions);
            for (Object buffer : gone.keySet()) {
                send(output, (PartitionBuffer) buffer, (Entry) gone.get(buffer));
            }
        }
        for (PartitionBuffer buffer : fetcher.active) {
            buffer.admit(round.cutoff, round.clock, round.sharing.contains(buffer.partition));
        }
        offered = false;
        offerAt = round.behind ? now : now + QUIET_ROUND_MS;
        pollAt = begunAt = now;
        askAt = now + ANSWER_MS;
    }

    private void offer(long now) {
        Coordinator.Offer offer = new Coordinator.Offer();
        offer.clock = round.clock;
        offer.ended = fetcher.bounded;
        for (PartitionBuffer buffer : fetcher.active) {
            boolean unsure = !fetcher.bounded && buffer.answeredAt < begunAt - ANSWER_MS;
            if (buffer.lag == 0 ? unsure && buffer.unansweredMs < STALL_MS
                    : buffer.size() == 0 && buffer.silentMs < STALL_MS) {
                if (now >= askAt) { // Its topic may have been deleted.
                    askAt = now + ANSWER_MS;
                    offer.waiting = true;
                    context.sendSourceEventToCoordinator(offer);
                }
                return;
            }
        }
        for (PartitionBuffer buffer : fetcher.active) {
            if (!offered && round.cutoff == Long.MAX_VALUE) {
                buffer.live = true;
                buffer.caughtUpAt = now;
            }
            // A full buffer is not fetched for, so its lag may be out of date.
            boolean complete = buffer.size() == 0
                    || (buffer.lag == 0 && (fetcher.bounded || !buffer.full()));
            offer.cutoff = Math.min(offer.cutoff, buffer.offer(complete));
            offer.behind |= !complete || !buffer.live;
            offer.ended &= buffer.lag == 0 && buffer.size() == 0;
            if (!buffer.newKeys.isEmpty()) {
                offer.keys.put(buffer.partition, new ArrayList(buffer.newKeys));
                buffer.newKeys.clear();
            }
        }
        offered = true;
        // It is repeated, since the coordinator acts only on offers, and may be waiting for Kafka.
        offerAt = now + QUIET_ROUND_MS;
        context.sendSourceEventToCoordinator(offer);
    }

    private void poll(long now) throws InterruptedException {
        fetcher.fill(1L);
        List silent = new ArrayList();
        long waited = Math.min(now - polledAt, pollMs);
        polledAt = now;
        pollAt = now + pollMs;
        for (PartitionBuffer buffer : fetcher.active) {
            if (buffer.lag == 0 && !buffer.full()) {
                buffer.caughtUpAt = now;
                buffer.silentMs = 0;
            } else if (!buffer.full() && buffer.lag != 0) {
                // Records are on their way, unless the brokers are gone.
                pollAt = buffer.silentMs < QUIET_ROUND_MS ? now : pollAt;
                buffer.silentMs += waited;
            }
            buffer.live &= now - buffer.caughtUpAt < LIVE_MS;
            if (Math.max(buffer.silentMs, buffer.unansweredMs) >= WARN_MS) {
                silent.add(buffer.partition);
            }
        }
        if (!stalled.containsAll(silent)) {
            LOG.warn("{} cannot be read just now. Records with no key wait for up to {} s, and then go on "
                    + "without them.", silent, Long.valueOf(STALL_MS / 1000));
        }
        stalled = silent;
    }

    /** The metric stalled_partitions. */
    public Object getValue() {
        return Integer.valueOf(stalled.size());
    }

    public void handleSourceEvents(SourceEvent event) {
        announced = (Coordinator.Round) event;
        wake.complete(null);
    }

    public CompletableFuture isAvailable() {
        return wake;
    }

    public void addSplits(List splits) {
        for (Object split : splits) {
            fetcher.add((KafkaPartitionSplit) split);
            round.clock = Math.max(round.clock, Split.of((KafkaPartitionSplit) split).clock);
        }
    }

    public List snapshotState(long checkpoint) {
        return fetcher.snapshot(checkpoint, round.ended, round.clock);
    }

    public void notifyCheckpointComplete(long checkpoint) {
        fetcher.commit(checkpoint);
    }

    public void start() {}

    public void notifyNoMoreSplits() {}

    public void close() {
        fetcher.close();
    }
}
