"""Batcher.java, against the bytes of records.RecordBatch."""

import pytest
from msgspec import msgpack, structs

from segstream.operators.records import Record, RecordBatch
from tests.jvm import Opened, Operator, array, jvm

pytestmark = pytest.mark.slow

DELAY_MS = 100


def batcher(sparse_delay_ms=0):
    return Operator("Batcher", DELAY_MS, sparse_delay_ms).open()


def decoded(output):
    return [
        each if isinstance(each, int) else msgpack.decode(each.data, type=RecordBatch)
        for each in output
    ]


def row_of(record, behind=False, skipped=None):
    return jvm().org.apache.flink.types.Row.of(array([*structs.astuple(record), behind, skipped]))


def idle(operator, milliseconds):
    """Time in which the task waits for input."""
    group = operator.harness.getEnvironment().getMetricGroup().getIOMetricGroup()
    timer = Opened(group.getIdleTimeMsPerSecond())
    timer.accumulatedCount += milliseconds
    return decoded(operator.wait(milliseconds))


def test_every_size_of_field_arrives_as_it_was():
    numbers = [0, 127, 128, 2**32 - 1, 2**32, 2**63 - 1, -1, None]
    sizes = [0, 1, 255, 256, 70_000]
    records = [Record(b"{}", None, number, "t", 3, number) for number in numbers]
    records += [Record(b"v" * size, b"k" * (size % 999), 1, "é" * (size % 200)) for size in sizes]
    records.append(Record(None, b"tombstone"))
    operator = batcher()

    assert [each for record in records for each in operator.send(row_of(record))] == []
    assert decoded(operator.barrier()) == [RecordBatch(True, False, -(2**63), records)]


def test_what_the_source_skipped_follows_the_records_before_it():
    operator = batcher()
    operator.send(row_of(Record(b"before")))

    (batch,) = decoded(operator.send(row_of(Record(None), skipped="[]")))

    assert (batch.records, batch.skipped) == ([Record(b"before")], b"[]")
    assert decoded(operator.barrier()) == [RecordBatch(True, False, -(2**63), [])]


def test_text_and_bytes_take_flinks_timestamp():
    operator = batcher()
    operator.send("温度", 5)
    operator.send(b"\xff")

    (batch,) = decoded(operator.barrier())

    assert batch.records == [Record("温度".encode(), timestamp_ms=5), Record(b"\xff")]


def test_a_full_batch_goes_at_once_but_the_watermark_waits_for_the_last():
    operator = batcher()
    assert operator.watermark(1) == [1]
    operator.send(row_of(Record(b"first"), behind=True))
    assert operator.watermark(2) == []

    (full,) = decoded(operator.send(b"x" * (100 << 10)))
    assert (full.last, full.behind, full.watermark, len(full.records)) == (False, True, 2, 2)
    assert decoded(operator.barrier()) == [RecordBatch(True, True, 2, []), 2]

    operator.send(b"next")
    assert decoded(operator.barrier()) == [RecordBatch(True, False, 2, [Record(b"next")])]
    assert operator.barrier() == []


@pytest.mark.parametrize(("sparse_delay_ms", "wait_ms"), [(0, DELAY_MS), (500, 500)])
def test_a_record_waits_for_the_delay(sparse_delay_ms, wait_ms):
    operator = batcher(sparse_delay_ms)
    operator.send(b"{}")

    assert idle(operator, wait_ms - 10) == []
    assert [batch.last for batch in idle(operator, 10)] == [True]


def test_a_task_that_is_behind_gathers_for_ten_seconds():
    operator = batcher()
    operator.send(b"{}")

    assert operator.wait(9990) == []
    assert [batch.last for batch in decoded(operator.wait(10))] == [True]
