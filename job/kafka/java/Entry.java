package segstream.kafka;

/** A record of a partition, or a range of offsets that gives a dead letter in the place of records. */
final class Entry {

    long offset;
    /** The offset at which the partition goes on after it, and its leader's epoch or -1. */
    long next;
    int epoch = -1;
    long timestamp = Long.MIN_VALUE;
    /** The record's bytes when it is unpacked. */
    int size;
    byte[] key;
    byte[] value;
    /** Whether it has a key, and that has been counted. */
    boolean sampled;
    /** The source's clock when it came into its buffer. */
    long clock;

    /** Those of records.Skipped. The reason is null for a record. */
    String reason;
    String cause;
    long lastOffset;

    Entry(long offset) {
        this.offset = offset;
        next = offset + 1;
    }

    /** Make it stand for the offsets from its own to the last. */
    Entry skip(String reason, long lastOffset, long next, String cause) {
        this.reason = reason;
        this.lastOffset = lastOffset;
        this.next = next;
        this.cause = cause;
        return this;
    }
}
