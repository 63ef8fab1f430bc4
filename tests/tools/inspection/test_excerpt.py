import time
from collections import Counter
from contextlib import closing

import pytest
from confluent_kafka import Producer
from kafka import KafkaConsumer

from segstream.tools.inspection import excerpt
from segstream.tools.inspection.excerpt import read_excerpt
from segstream.tools.topics import CONSUMER, ONLOOKER, find_places

# The broker deletes what looks older than a week.
START = 1000 * (int(time.time()) - 6000)


@pytest.fixture
def read(broker):
    def read(topic, **limits):
        config = ONLOOKER | CONSUMER
        with closing(KafkaConsumer(bootstrap_servers=broker.address, **config)) as consumer:
            return read_excerpt(consumer, find_places(consumer, [topic]), **limits)

    return read


@pytest.fixture(scope="module")
def uneven(broker):
    """6,000 seconds: partition 0 has each, 1 every tenth, 2 the first hundred, and 3 none."""
    broker.create_topics("uneven", partitions=4)
    producer = Producer({"bootstrap.servers": broker.address, "enable.idempotence": True})
    for partition, seconds in enumerate([range(6000), range(0, 6000, 10), range(100)]):
        for second in seconds:
            stamp = START + 1000 * second
            producer.produce("uneven", b"%4d" % second, partition=partition, timestamp=stamp)
    assert producer.flush(30) == 0
    return "uneven"


def seconds_in(found, partition):
    return [int(record.value) for record in found.records if record.partition == partition]


def test_busy_quiet_and_idle_partitions_give_the_same_stretch_of_time(read, uneven):
    found = read(uneven, records=1100)
    first = seconds_in(found, 0)[0]
    assert (found.bound, len(found.places), found.offsets) == ("records", 4, 6700)
    assert 800 < len(found.records) <= 1100
    assert seconds_in(found, 0) == list(range(first, 6000))
    assert [s for s in seconds_in(found, 1) if s >= first] == [
        s for s in range(0, 6000, 10) if s >= first
    ]
    assert min(int(record.value) for record in found.records) >= first - 1


def test_a_small_topic_is_read_whole(read, uneven):
    found = read(uneven)
    assert found.bound is None
    assert Counter(record.partition for record in found.records) == {0: 6000, 1: 600, 2: 100}


def test_a_filter_lets_the_same_number_of_records_reach_further_back(read, uneven):
    found = read(uneven, records=500, keep=lambda some: [r for r in some if r.partition == 1])
    assert len(found.records) > 450
    assert seconds_in(found, 1) == list(range(6000 - 10 * len(found.records), 6000, 10))


def test_memory_and_time_bound_the_reading(read, uneven, monkeypatch):
    hurried = read(uneven, seconds=0.001)
    assert (hurried.bound, len(hurried.records) < 100) == ("time", True)
    monkeypatch.setattr(excerpt, "BYTES", 4000)
    found = read(uneven)
    assert found.bound == "bytes"
    assert 500 < len(found.records) < 1200


def test_only_committed_records_are_read_and_markers_stall_nothing(read, broker, new_topic):
    topic = new_topic(partitions=2)
    producer = Producer({"bootstrap.servers": broker.address, "transactional.id": topic})
    producer.init_transactions(30)
    for value, end in [
        (b"kept", producer.commit_transaction),
        (None, producer.commit_transaction),
        (b"aborted", producer.abort_transaction),
        (b"open", lambda: None),
    ]:
        producer.begin_transaction()
        for _ in range(40):
            producer.produce(topic, value, key=b"k", partition=0)
        producer.flush(30)
        end()
    found = read(topic)
    assert ([r.value for r in found.records], found.bound) == ([b"kept"] * 40 + [None] * 40, None)


def test_an_older_excerpt_joins_a_newer_one_without_a_seam(broker, uneven):
    with closing(KafkaConsumer(bootstrap_servers=broker.address, **ONLOOKER, **CONSUMER)) as client:
        places = find_places(client, [uneven])
        newer = read_excerpt(client, places, records=500)
        older = read_excerpt(client, places, before=newer, seconds=20)
    for partition, wanted in enumerate([range(6000), range(0, 6000, 10), range(100)]):
        assert seconds_in(older, partition) + seconds_in(newer, partition) == list(wanted)
