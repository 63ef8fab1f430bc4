"""Batches are unpacked as Kafka packed them, and only as far as there is room."""

import pytest

from tests.jvm import Opened

from .records import batch_of, buffer_of, drained, wrapped

pytestmark = pytest.mark.slow

RECORDS = [(5000, b"pump", b"1"), (4000, None, b"2" * 70_000), (2**40, b"k", None), (1, b"", b"")]


def contents(entries):
    return [(entry.timestamp, entry.key, entry.value) for entry in entries]


@pytest.mark.parametrize("codec", ["none", "gzip", "snappy", "lz4", "zstd"])
def test_a_fetch_gives_its_records_from_the_position_on(codec):
    first, second = batch_of(RECORDS, codec, 10, headers=3), batch_of(RECORDS, codec, 20)

    batches = wrapped(first + second + first[:70])
    entries = drained(buffer_of(*batches, start=12, room=100))

    assert batches == [first, second]
    assert [entry.offset for entry in entries] == [12, 13, 20, 21, 22, 23]
    assert contents(entries) == RECORDS[2:] + RECORDS


@pytest.mark.parametrize("codec", ["none", "gzip"])
def test_the_format_from_before_kafka_0_11_is_read(codec):
    batches = wrapped(batch_of(RECORDS, codec, 10, magic=1))

    entries = drained(buffer_of(*batches, start=11))

    assert [entry.offset for entry in entries] == [11, 12, 13]
    assert contents(entries) == RECORDS[1:]


def test_a_topic_may_give_its_records_the_brokers_time():
    entries = drained(buffer_of(batch_of(RECORDS, append_time=77)))

    assert [entry.timestamp for entry in entries] == [77] * 4


def test_a_record_that_does_not_fit_has_its_time_and_takes_no_memory_until_it_goes():
    buffer = buffer_of(batch_of(RECORDS, "zstd"), room=50_000)

    held = [Opened(entry) for entry in buffer.records.toArray()]

    assert contents(held) == [RECORDS[0], (4000, None, None)]
    assert contents(drained(buffer)) == RECORDS


def test_only_the_record_past_the_limit_is_skipped():
    records = [RECORDS[0], (1, None, bytes(17 << 20)), RECORDS[0]]

    entries = drained(buffer_of(batch_of(records, "lz4", 7), start=7))

    assert [(entry.offset, entry.reason, entry.value) for entry in entries] == [
        (7, None, b"1"),
        (8, "limit", None),
        (9, None, b"1"),
    ]


def test_a_damaged_batch_is_given_up_with_its_offsets():
    damaged = batch_of(RECORDS, "gzip")[:-1] + b"?"

    lost, *rest = drained(buffer_of(*wrapped(damaged + batch_of(RECORDS, first=4)), start=1))

    assert (lost.reason, lost.offset, lost.lastOffset, lost.next) == ("lost", 1, 3, 4)
    assert contents(rest) == RECORDS
