"""Streams that lie in several partitions, as the job's source delivers them round by round."""

import json
import random

import pytest

from segstream.core import segment
from segstream.operators.messages import DeadLetter, Event
from segstream.operators.records import Record
from segstream.operators.state import waiting
from segstream.operators.state.waiting import WAIT_MS

ROUND_MS = 250
LONG_AFTER = 10**6


def records(messages, partition=lambda index: index % 4, key=lambda index: None, start=0):
    return [
        Record(json.dumps(message).encode(), key(i), 1000 + i // 50, "topic", int(partition(i)), i)
        for i, message in enumerate(messages, start)
    ]


def play(task, sent, chance, size=200, between=lambda: None):
    """Each round has a stretch of every partition, and the stretches end near the same place."""
    partitions = {}
    for record in sent:
        partitions.setdefault(record.partition, []).append(record)
    clock = 0
    while any(partitions.values()):
        clock += 1
        task.advance(clock * ROUND_MS)
        for unread in chance.sample(list(partitions.values()), len(partitions)):
            cutoff = clock * size + chance.randint(-size, size)
            count = sum(record.offset < cutoff for record in unread)
            task.deliver(unread[:count], clock * ROUND_MS, behind=True)
            del unread[:count]
        between()
    return task.advance(clock * ROUND_MS + ROUND_MS).advance(LONG_AFTER).advance(2 * LONG_AFTER)


def places(events):
    return [(event.index, event.detected_index) for event in events]


@pytest.fixture(scope="module")
def expected(signal):
    return places(segment(signal, window=1000))


@pytest.mark.parametrize("ahead", [lambda index: index > 3000, lambda index: index % 90 == 89])
def test_readings_that_run_ahead_of_a_backlog_wait_while_it_brings_older_ones(
    subtask, signal, readings, expected, ahead
):
    sent = records([*readings(signal), {"stream": "pump", "end": True}], ahead, lambda _: b"pump")
    backlog = [record for record in sent if not record.partition]
    task = subtask()
    for number in range(200):
        task.advance(number * ROUND_MS)
        task.deliver(backlog[20 * number : 20 * number + 20], number * ROUND_MS, behind=True)
        if number == 1:
            task.deliver([record for record in sent if record.partition], ROUND_MS, behind=True)
    task.advance(LONG_AFTER).advance(2 * LONG_AFTER)

    assert (places(task.sent(Event)), task.sent(DeadLetter)) == (expected, [])


SPREADS = {
    "no key, in turns": {},
    "no key, in runs": {"partition": lambda index: index // 130 % 4},
    "a new key each time": {"key": lambda index: str(index).encode()},
    "two gateways": {
        "key": lambda index: b"ab"[index // 9 % 2 :],
        "partition": lambda i: i // 9 % 2,
    },
    "partitions were added": {"key": lambda _: b"pump", "partition": lambda index: index > 90},
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("spread", SPREADS)
def test_a_spread_stream_gets_the_librarys_events_across_restores(
    subtask, signal, readings, expected, spread, seed
):
    task, chance = subtask(), random.Random(seed)
    sent = records([*readings(signal), {"stream": "pump", "end": True}], **SPREADS[spread])
    size = 100
    if spread == "partitions were added":
        # Its first batch waits for the end of one round, and so needs rounds that are exact.
        task.deliver(sent[91:200], 0, behind=True).deliver(sent[:91], 0, behind=True)
        sent = sent[200:]

    play(task, sent, chance, size, lambda: chance.random() < 0.1 and task.restart())

    assert task.sent(DeadLetter) == []
    assert places(task.output) == expected != []
    assert task.stored_bytes() == 0


def test_a_keyed_stream_waits_for_nothing(subtask, signal, readings):
    sent = records(readings(signal), partition=lambda _: 2, key=lambda _: b"pump")
    task = subtask().deliver(sent[:1], 1)
    assert task.processor.counts["samples"] == 1

    task.restart()
    task.deliver(sent[1:], 2, behind=True)
    assert task.processor.counts["samples"] == len(signal) - 1


def test_a_new_keyed_stream_in_a_backlog_waits_for_its_turns_end(subtask, signal, readings):
    sent = records(readings(signal), partition=lambda _: 2, key=lambda _: b"pump")
    task = subtask().deliver(sent[:100], 7, behind=True).advance(8).deliver(sent[100:], 8, True)

    assert task.processor.counts["samples"] == len(signal)


def test_a_keyed_stream_that_moves_waits_for_a_while(subtask, signal, readings):
    sent = records(readings(signal), lambda index: index >= 1000, key=lambda _: b"pump")
    task = subtask().deliver(sent[:500], 1).deliver(sent[1000:1500], 2).deliver(sent[500:1000], 3)
    assert task.processor.counts["samples"] == 500

    for number in range(20):
        clock = 3 * WAIT_MS * (number + 1)
        task.advance(clock).deliver([sent[1500 + number]], clock)
    task.deliver(sent[1520:], clock)
    assert task.processor.counts["samples"] == len(signal)
    assert task.sent(DeadLetter) == []


def test_readings_go_on_within_the_wait_and_a_half(subtask, readings):
    task = subtask().deliver(records(readings([1.0, 2.0])), 100)

    assert task.advance(100 + WAIT_MS).processor.counts["samples"] == 0
    assert task.advance(101 + WAIT_MS * 3 // 2).processor.counts["samples"] == 2


def test_a_subtask_with_long_rounds_is_waited_for(subtask, readings):
    sent = records(readings([1.0, 2.0]))
    task = subtask().deliver(sent[1:], 100).deliver(sent[:1], 10_000)

    for watermark in range(10_000, 30_000, ROUND_MS):
        task.advance(watermark)
    assert (task.processor.counts["samples"], task.output) == (2, [])


def test_a_restore_long_after_does_not_cut_the_wait_short(subtask, readings):
    sent = records(readings([1.0, 2.0]))
    task = subtask().deliver(sent[1:], 100)
    task.restart()

    task.advance(LONG_AFTER).deliver(sent[:1], LONG_AFTER).advance(2 * LONG_AFTER)
    assert (task.processor.counts["samples"], task.output) == (2, [])


def test_arrival_order_waits_for_nothing(subtask, readings):
    task = subtask(order="arrival").deliver(records(readings([1.0, 2.0])), 100, behind=True)

    assert (task.processor.counts["samples"], task.stored_bytes() > 0) == (2, True)
    assert not task.waiting.lists


@pytest.mark.parametrize("shift_ms", [-(10**12), 10**12])
def test_a_wrong_time_now_and_then_costs_no_other_reading(subtask, signal, readings, shift_ms):
    messages = readings(signal)
    wrong = range(1900, len(messages), 400)
    for index in wrong:
        messages[index]["timestamp"] += shift_ms

    task = play(subtask(), records(messages), random.Random(0), size=40)

    assert {letter.offset for letter in task.sent(DeadLetter)} <= set(wrong)
    assert task.processor.counts["samples"] == len(signal) - len(task.sent(DeadLetter))


def test_a_clock_that_is_set_back_costs_what_it_does_in_one_partition(subtask, signal, readings):
    messages = readings(signal)
    for message in messages[2000:]:
        message["timestamp"] -= 3_600_000
    plain = subtask().send(messages)

    task = play(subtask(), records(messages), random.Random(0), size=40)

    assert len(task.sent(DeadLetter)) == len(plain.sent(DeadLetter)) == 7
    assert places(task.sent(Event)) == places(plain.sent(Event))


def test_readings_with_no_time_go_by_kafkas(subtask, signal, expected):
    sent = [
        Record(json.dumps({"stream": "pump", "value": value}).encode(), None, i, "topic", i % 3, i)
        for i, value in enumerate(signal.tolist())
    ]

    assert places(play(subtask(), sent, random.Random(0), size=100).end().output) == expected


def test_what_waits_is_bounded_when_the_clock_stands_still(
    subtask, signal, readings, expected, monkeypatch
):
    monkeypatch.setattr(waiting, "MAX_WAITING_BYTES", 60_000)
    task, sent = subtask(), records(readings(signal))
    for start in range(0, len(sent), 100):
        for partition in (3, 1, 0, 2):
            task.deliver(sent[start + partition : start + 100 : 4], 1, behind=True)
            assert sum(map(len, task.waiting.lists["pump"][1:])) <= 60_000

    assert places(task.end().output) == expected


def test_a_stream_whose_readings_wait_is_not_silent(subtask, readings):
    sent = records(readings([1.0, 2.0]))
    task = subtask(expire_after_ms=1000).deliver(sent[:1], 1).advance(LONG_AFTER)
    task.deliver(sent[1:], LONG_AFTER).wait(10_000)
    assert set(task.snapshots.lists) == {"pump"}

    task.advance(2 * LONG_AFTER).wait(10_000)
    assert task.stored_bytes() == 0


def test_a_damaged_batch_is_reported_and_the_others_go_on(subtask, readings):
    sent = records(readings([1.0, 2.0, 3.0]))
    task = subtask().deliver(sent[:1], 1).deliver(sent[1:], 1)
    task.waiting.lists["pump"][1] = b"damaged"

    (letter,) = task.advance(LONG_AFTER).output
    assert (letter.reason, task.processor.counts["samples"]) == ("damaged_state", 2)
