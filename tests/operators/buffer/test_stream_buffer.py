"""StreamBuffer.java and FrameSplitter.java, against the bytes of wire.py."""

import pytest

from segstream.operators.buffer.wire import (
    NEVER,
    NO_STREAM,
    QUIET,
    READY,
    REFUSED,
    UNCHAINED,
    Flush,
    FlushCondition,
    frames,
    loose_frame,
)
from segstream.operators.records import Reading, Singles, StreamBatch
from segstream.operators.state.encoding import pack
from tests.jvm import Operator

from .chain import Buffer, flush_in

pytestmark = pytest.mark.slow

NO_WATERMARK = -(2**63)
TEN = FlushCondition(needed=10, most=10, newest=1000)


def at(*times, **fields):
    return StreamBatch([Singles(list(times), [0.5] * len(times))], **fields)


def flushes(output):
    return [flush_in(each) for each in output if not isinstance(each, int)]


def holding(condition, **reply):
    """A buffer whose stream has had its first flush, and got this condition."""
    buffer = Buffer()
    (first,) = flushes(buffer.take(("pump", at(1000))))
    buffer.reply("pump", first.serial, 0, condition, **reply)
    return buffer


def test_frames_are_split_into_each_streams_item():
    names = ["pump", "Kühlraum 温度", "x" * 300]
    (frame,) = frames((name, at(number)) for number, name in enumerate(names))

    rows = Operator("buffer.FrameSplitter").send(frame + loose_frame(b"letters"), 77)

    assert [(row.timestamp, row.stream) for row in rows] == [(77, n) for n in (*names, NO_STREAM)]
    bodies = [*(pack(at(number)) for number in range(3)), b"letters"]
    assert [row.data[-len(body) :] for row, body in zip(rows, bodies, strict=True)] == bodies


def test_a_flush_has_all_that_was_held_and_its_latest_timestamp():
    buffer = holding(TEN._replace(most=3))
    assert buffer.take(("pump", at(1001)), timestamp=700) == []
    assert buffer.watermark(500) == [500]

    (sent,) = buffer.take(("pump", at(1002, 1003)), timestamp=600)

    assert (sent.timestamp, sent.stream) == (700, "pump")
    assert flush_in(sent) == Flush(READY, 2, 500, 0, [pack(at(1001)), pack(at(1002, 1003))])


@pytest.mark.parametrize(
    ("terms", "held", "deciding"),
    [
        ({}, at(*range(1001, 1010)), at(1010)),
        ({}, StreamBatch([Reading(None, [0.5] * 18, 2)]), at(1001)),
        ({"most": 12}, at(*range(1001, 1012)), at(1012)),
        ({"least_step": -5}, at(995), at(989, 996)),
        ({"most_step": 50}, at(1050), at(1051, 1101)),
        ({"most_step": 50}, StreamBatch([Reading(None, [0.5])]), at(1051)),
        ({"cutoff": 2000}, at(1999), at(2000)),
        ({}, at(1001), StreamBatch([], end=True)),
        ({}, at(1001, records=bytes(200 << 10)), at(1002, records=bytes(56 << 10))),
    ],
    ids=["samples", "block", "slack", "early", "gap", "no time", "cutoff", "end", "unzipped size"],
)
def test_each_term_holds_up_to_its_limit_and_no_further(terms, held, deciding):
    buffer = holding(TEN._replace(**terms))

    assert buffer.take(("pump", held)) == []
    (flush,) = flushes(buffer.take(("pump", deciding)))
    assert (flush.kind, len(flush.batches)) == (READY, 2)


def test_a_delay_counts_from_the_round_of_the_deciding_batch():
    buffer = holding(TEN._replace(most=1, delay_ms=4000))

    assert buffer.take(("pump", at(1001, round_ms=10_000))) == []
    assert buffer.watermark(14_000) == [14_000]
    sent, watermark = buffer.watermark(14_001)
    assert (flush_in(sent).watermark, watermark) == (14_001, 14_001)


def test_a_stream_that_falls_silent_is_flushed():
    buffer = holding(TEN)
    buffer.take(("pump", at(1001)))

    assert buffer.wait(900) == []
    (flush,) = flushes(buffer.wait(900))
    assert (flush.kind, flush.batches) == (QUIET, [pack(at(1001))])
    assert 1000 < flush.silent_ms <= 1800


@pytest.mark.parametrize(("max_silence_ms", "kinds"), [(0, []), (NEVER, [QUIET])])
def test_an_empty_stream_is_flushed_only_if_its_timers_are_paused(max_silence_ms, kinds):
    buffer = holding(TEN._replace(max_silence_ms=max_silence_ms))

    assert [flush.kind for flush in flushes(buffer.wait(5000))] == kinds


def test_the_condition_of_an_earlier_flush_holds_nothing():
    buffer = Buffer()
    first, _ = flushes(buffer.take(("pump", at(1)), ("pump", at(2))))
    buffer.reply("pump", first.serial, 0, TEN)

    assert len(buffer.take(("pump", at(3)))) == 1


def test_a_restore_flushes_each_stream_once_with_its_items_and_its_tail():
    buffer = holding(TEN, tail=b"dropped")
    buffer.reply("pump", 0, 0, tail=b"one ")
    buffer.reply("pump", 0, 0, keeps_tail=True, tail=b"two")
    buffer.take(("pump", at(1001)), ("fan", at(5)), ("pump", at(1002)))

    buffer = buffer.restarted()

    assert {each.stream: flush_in(each) for each in buffer.wait(1000)} == {
        "fan": Flush(QUIET, 1, NO_WATERMARK, -1, []),
        "pump": Flush(READY, 2, NO_WATERMARK, -1, [pack(at(1001)), pack(at(1002))], b"one two"),
    }
    assert flushes(buffer.take(("pump", at(1003))))[0].tail == b""


def test_streams_past_the_limit_are_refused_until_one_has_ended():
    buffer = Buffer(max_streams=1)
    first, second = flushes(buffer.take(("pump", at(1)), ("fan", at(1))))
    assert (first.kind, second.kind) == (READY, REFUSED)

    buffer.reply("pump", first.serial, -1)
    assert flushes(buffer.take(("fan", at(2))))[0].kind == READY
    assert [each.stream for each in buffer.restarted().wait(1000)] == ["fan"]


def test_with_no_listener_nothing_is_held_or_kept():
    buffer = holding(TEN)
    buffer.take(("pump", at(1001)))
    buffer = buffer.restarted(chained=False)

    sent = flushes(buffer.take(("pump", at(1002))))

    assert [(each.kind, each.batches) for each in sent] == [
        (UNCHAINED, [pack(at(1001))]),
        (UNCHAINED, [pack(at(1002))]),
    ]
    assert buffer.harness.numKeyedStateEntries() == 0


def test_a_flood_of_streams_queues_and_a_checkpoint_sends_the_rest():
    buffer = Buffer()

    first = buffer.take(*((f"id-{number}", at(1)) for number in range(1000)))
    rest = buffer.barrier()

    assert (len(first), len(rest)) == (400, 600)
    assert [each.stream for each in first + rest] == [f"id-{number}" for number in range(1000)]


def test_the_end_of_the_input_sends_all_before_its_watermark():
    buffer = holding(TEN)
    buffer.take(("pump", at(1001)))

    sent, watermark = buffer.watermark(NEVER)

    assert (flush_in(sent).batches, watermark) == ([pack(at(1001))], NEVER)
