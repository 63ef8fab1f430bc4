"""The source's real classes, with no broker: its splits, partition buffers and coordinator."""

import pytest
from py4j.protocol import Py4JJavaError

from tests.jvm import Opened, jvm, new

from .records import NO_END, batch_of, buffer_of, partition, split_of, taken

pytestmark = pytest.mark.slow

NEVER = 2**63 - 1
EARLIEST = -(2**63)
# The connector's version 0, as 0.1.0 stored it: the topic, the partition, the offset and the end.
PLAIN = b"\x00\x08readings" + b"\0\0\0\x03" + (70).to_bytes(8, "big") + b"\x80" + bytes(7)
# As 0.2.0 stored it: the topic's id, the connector's version and the connector's bytes.
WITH_ID = b"\x00\x02id" + bytes(4) + PLAIN
# As it is stored now, with the leader's epoch and the source's clock after the id.
WITH_CLOCK = WITH_ID[:4] + (4).to_bytes(4, "big") + (9000).to_bytes(8, "big") + WITH_ID[4:]


def source(properties=None):
    return jvm().segstream.kafka.ReadingSource(
        properties or {}, "readings", False, "earliest", False, 15
    )


@pytest.mark.parametrize(
    ("version", "stored", "beside"),
    [(0, PLAIN, ("", -1, 0)), (1001, WITH_ID, ("id", -1, 0)), (1002, WITH_CLOCK, ("id", 4, 9000))],
    ids=["0.1.0", "0.2.0", "0.3.0"],
)
def test_the_splits_of_each_release_are_read(version, stored, beside):
    split = source().getSplitSerializer().deserialize(version, stored)

    buffer = new("segstream.kafka.PartitionBuffer", split, True)
    assert (str(buffer.partition), buffer.next, buffer.end) == ("readings-3", 70, NO_END)
    assert (buffer.topicId, buffer.epoch, Opened(split).clock if version else 0) == beside


def test_a_split_is_stored_as_before():
    serializer = source().getSplitSerializer()
    split = new("segstream.kafka.Split", partition(3), 70, NO_END, "id", 4, 9000).java

    assert (serializer.getVersion(), serializer.serialize(split)) == (1002, WITH_CLOCK)


def test_a_split_of_a_later_release_is_refused():
    with pytest.raises(Py4JJavaError, match="from a later release"):
        source().getSplitSerializer().deserialize(1003, WITH_CLOCK)


def buffer_with(timestamps, keys=None, end=NO_END):
    keys = keys or [None] * len(timestamps)
    return buffer_of(
        batch_of([(*each, b"{}") for each in zip(timestamps, keys, strict=True)]), end=end
    )


def offsets_taken(buffer):
    return [entry.offset for entry in taken(buffer)]


def test_a_few_wrong_timestamps_move_neither_the_offer_nor_the_share():
    times = list(range(100, 131))
    times[0], times[30] = 10**15, 0
    buffer = buffer_with(times)

    assert buffer.offer(False) == 115
    assert offsets_taken(buffer) == []
    buffer.admit(115, 0, False)
    assert offsets_taken(buffer) == list(range(16))
    assert (buffer.next, buffer.size()) == (16, 15)


def test_a_partition_that_is_read_to_its_end_holds_up_nothing():
    buffer = buffer_with([5, 6, 7, 8], end=3)

    assert buffer.offer(True) == NEVER
    buffer.admit(NEVER, 0, False)
    assert offsets_taken(buffer) == [0, 1, 2]


@pytest.mark.parametrize(
    ("live", "keys", "going"),
    [
        (True, [b"pump", b"pump", None, b"pump"], [0, 1]),
        (True, [b"id-1", b"id-2", b"id-3", b"id-4"], []),
        (False, [b"pump"] * 4, []),
    ],
)
def test_only_recurring_keys_of_a_live_partition_wait_for_no_round(live, keys, going):
    buffer = buffer_with([1, 2, 3, 4], keys)
    buffer.live = live

    assert offsets_taken(buffer) == going


@pytest.mark.parametrize(("size", "all_go"), [(10, True), (5000, False)])
def test_a_small_record_that_fills_a_live_buffer_waits_for_no_round(size, all_go):
    buffer = buffer_of(batch_of([(1, b"pump", bytes(size))] * 100), room=16_000)
    buffer.live = True

    assert buffer.full()
    assert taken(buffer)
    assert (buffer.size() == 0) == all_go


@pytest.mark.parametrize(
    ("clock", "ends", "shares_keys", "goes"),
    [
        (4000, [4], False, True),
        (4000, [900, 901], False, True),
        (4000, [900, 900], False, False),
        (3999, [4], False, False),
        (4000, [4], True, False),
    ],
    ids=["caught up", "written to", "a backlog too", "not held for long", "its keys have moved"],
)
def test_a_live_partition_leaves_anothers_backlog_behind(clock, ends, shares_keys, goes):
    buffer = buffer_with([1, 2, 3, 4], [b"pump"] * 4)
    for end in ends:
        buffer.learnEnd(end)
    buffer.position = 4
    buffer.measure(ends[-1])

    buffer.admit(0, clock, shares_keys)

    assert offsets_taken(buffer) == [0, 1, 2, 3] * goes


def test_in_a_backlog_the_groups_offset_trails_by_two_rounds():
    buffer, handled = buffer_with([1, 2, 3, 4]), []
    for cutoff in (1, 2, 3, 4):
        buffer.offer(True)
        buffer.admit(cutoff, 0, False)
        offsets_taken(buffer)
        handled.append(buffer.handled())

    assert (handled, buffer.next) == ([0, 0, 1, 2], 4)


class Readers:
    """Two readers of a real coordinator, which has assigned the partitions 0 and 1."""

    def __init__(self, properties=None):
        flink = jvm().org.apache.flink
        self.context = flink.api.connector.source.mocks.MockSplitEnumeratorContext(2)
        states = flink.connector.kafka.source.enumerator
        state = states.KafkaSourceEnumState([split_of(0), split_of(1)], [], True)
        self.coordinator = source(properties).restoreEnumerator(self.context, state)
        self.discovery = Opened(Opened(self.coordinator).discovery)
        self.discover(0, 1)
        self.clock = self.seen = 0
        for reader in (0, 1):
            self.context.registerReader(flink.api.connector.source.ReaderInfo(reader, "here"))
            self.coordinator.addReader(reader)

    def discover(self, *numbers):
        partitions = jvm().java.util.HashMap()
        for number in numbers:
            partitions.put(partition(number), "id")
        self.discovery.partitions = partitions

    def offer(self, reader, **fields):
        """The round that this begins, if any."""
        offer = new("segstream.kafka.Coordinator$Offer")
        for name, value in ({"clock": self.clock} | fields).items():
            setattr(offer, name, value)
        self.coordinator.handleSourceEvent(reader, offer.java)
        sent = self.context.getSentSourceEvent()
        rounds = [list(sent.get(each) or [])[self.seen :] for each in (0, 1)]
        assert rounds[0] == rounds[1]
        if not rounds[0]:
            return None
        (begun,) = map(Opened, rounds[0])
        self.clock, self.seen = begun.clock, self.seen + 1
        return begun

    def round(self, **fields):
        assert self.offer(0, **fields) is None
        return self.offer(1, **fields)


@pytest.fixture
def readers():
    readers = Readers()
    readers.first = readers.round(cutoff=500, ended=True)
    yield readers
    readers.context.close()


def test_the_first_round_only_names_the_partitions(readers):
    first = readers.first

    assert (len(first.partitions), first.cutoff, first.behind, first.ended) == (
        2,
        EARLIEST,
        True,
        False,
    )


def test_a_round_waits_for_every_reader_and_has_the_earliest_offer(readers):
    assert readers.offer(0, cutoff=300, behind=True, ended=True) is None
    assert readers.offer(1, cutoff=100, clock=readers.clock - 1) is None

    begun = readers.offer(1, cutoff=700)

    assert (begun.cutoff, begun.behind, begun.ended, begun.partitions) == (300, True, False, None)
    assert readers.round(ended=True).ended


@pytest.mark.parametrize(("silent_ms", "step"), [(0, 250), (3000, 1), (120_000, 250)])
def test_the_clock_takes_small_steps_and_waits_two_minutes_for_the_brokers(
    readers, silent_ms, step
):
    coordinator, before = Opened(readers.coordinator), readers.clock
    coordinator.roundStart -= 1000
    readers.discovery.answeredAt = coordinator.now() - silent_ms

    assert readers.round().clock == before + step


def test_after_a_restore_the_clock_goes_on_from_the_readers_latest(readers):
    for reader in (0, 1):
        readers.coordinator.addReader(reader)
    readers.offer(0, clock=0)

    assert 9000 < readers.offer(1, clock=9000).clock <= 9250


def test_partitions_with_a_key_in_common_are_told_so(readers):
    def keys(**by_number):
        hashes = jvm().java.util.HashMap()
        for name, own in by_number.items():
            buffer = buffer_with([1] * len(own), [b"%d" % key for key in own])
            hashes.put(partition(int(name[1:])), buffer.newKeys)
        return hashes

    readers.offer(0, behind=True, keys=keys(p0=range(600), p2=range(600, 700)))
    begun = readers.offer(1, keys=keys(p1=[*range(0, 600, 12), *range(700, 900)]))

    assert sorted(map(str, begun.sharing)) == ["readings-0", "readings-1"]


def test_for_sparkplug_all_partitions_keep_in_step_whatever_their_keys():
    readers = Readers({"segstream.partitions.in.step": "true"})

    assert sorted(map(str, readers.round().sharing)) == ["readings-0", "readings-1"]
    readers.context.close()


def test_a_reader_that_waits_for_a_partition_holds_up_the_round_until_that_is_deleted(readers):
    assert readers.round(waiting=True) is None

    readers.discover(0)

    assert len(readers.offer(0, waiting=True).partitions) == 1


def test_no_round_begins_until_a_new_partition_has_its_reader(readers):
    readers.discover(0, 1, 2)

    assert readers.round() is None


def test_a_reader_that_has_restarted_is_told_the_partitions_again(readers):
    readers.coordinator.addReader(1)
    readers.offer(0)

    assert len(readers.offer(1, clock=0).partitions) == 2
