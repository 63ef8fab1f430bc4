"""When the buffer must flush a stream."""

import random

import numpy as np
import pytest

from segstream.core import Segmenter
from segstream.operators.buffer.conditions import MOST_HELD, UNCACHED_SLACK
from segstream.operators.buffer.wire import NEVER, QUIET, READY, REFUSED, FlushCondition
from segstream.operators.messages import DeadLetter, Event
from segstream.operators.state.waiting import WAIT_MS

from .chain import Chain, batch_of

SECOND = 1000


def play(subtask, messages, *, key=b"pump", restarts=(), **settings):
    """One message a second, through the real buffer. Returns the task and each output's second."""
    chain, times = Chain(subtask, **settings), []
    for second, message in enumerate([*messages, *[None] * 10], 1):
        chain.watermark(second * SECOND).wait(SECOND)
        if second in restarts:
            chain.restart(**restarts[second])
        if message:
            chain.send(message, round_ms=second * SECOND, key=key)
        times += [second] * (len(chain.task.output) - len(times))
    return chain, times


def play_unheld(subtask, messages, *, key=b"pump", **settings):
    """The same with no buffer: each message reaches Python at once."""
    task, times = subtask(**settings), []
    for second, message in enumerate([*messages, *[None] * 10], 1):
        task.advance(second * SECOND).wait(SECOND)
        if message:
            task.flush("pump", [batch_of(message, second * SECOND, key)], READY)
            task.flush("pump", [], QUIET)
        times += [second] * (len(task.output) - len(times))
    return task, times


def shuffled(messages):
    chance = random.Random(0)
    return sorted(messages, key=lambda message: message["timestamp"] + chance.uniform(0, 25))


def with_faults(messages):
    messages = list(messages)
    for index in range(100, len(messages) - 50, 211):
        messages[index] = messages[index] | {"value": None}
        messages.insert(index + 50, messages[index - index % 2 * 20 + 49])
    return messages


def with_a_gap(messages):
    return [m | {"timestamp": m["timestamp"] + 10**6 * (i > 1290)} for i, m in enumerate(messages)]


CASES = {
    "plain": ({}, list, 1 / 30),
    "missing, late and doubled readings": ({}, with_faults, 1 / 25),
    "lateness": ({"lateness_ms": 30}, shuffled, 1 / 10),
    "lateness of many strides": ({"lateness_ms": 1000}, list, 1 / 25),
    "a long gap": ({"max_gap_ms": 5000}, with_a_gap, 1 / 28),
    "expiry": ({"expire_after_ms": 20 * SECOND}, list, 1 / 30),
    "an end": ({}, lambda messages: [*messages[:1300], {"stream": "pump", "end": True}], 1 / 30),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_holding_spares_most_flushes_and_delays_nothing(subtask, signal, readings, case):
    settings, change, share = CASES[case]
    messages = change(readings(signal[:2000]))
    prompt, soonest = play_unheld(subtask, messages, **settings)

    chain, times = play(subtask, messages, **settings)

    assert times == soonest
    assert (chain.task.output, chain.task.guesses) == (prompt.output, prompt.guesses)
    assert chain.task.sent(Event)
    assert len(chain.flushes) <= share * len(messages)


@pytest.mark.slow
def test_a_stream_with_no_key_is_held_too_and_waits_no_longer(subtask, signal, readings):
    messages = shuffled(readings(signal[:2000]))
    prompt, unheld = play_unheld(subtask, messages, key=None)

    chain, times = play(subtask, messages, key=None)

    assert chain.task.output == prompt.output == prompt.sent(Event) != []
    assert all(time <= other for time, other in zip(times, unheld, strict=True))
    assert len(chain.flushes) <= len(messages) / 10


@pytest.mark.slow
@pytest.mark.parametrize("key", [b"pump", None])
@pytest.mark.parametrize("settings", [{}, {"lateness_ms": 30, "expire_after_ms": 100 * SECOND}])
def test_restores_amid_conditions_and_tails_change_nothing(
    subtask, signal, readings, settings, key
):
    chance, messages = random.Random(1), readings(signal)
    seconds = chance.sample(range(1, len(messages)), 25)
    restarts = {second: {"cache_mb": chance.choice([0, 100]), **settings} for second in seconds}
    ended = [*messages, {"stream": "pump", "end": True}]

    task = play(subtask, ended, key=key, restarts=restarts, **settings)[0].task

    whole = subtask().send(messages).end()
    assert task.output == whole.output != []
    assert task.guesses == whole.guesses != []
    assert task.stored_bytes() == 0
    assert task.replies["pump"].waiting == -1


def test_only_a_stream_outside_the_cache_waits_past_its_stride(subtask, signal, readings):
    block = {"stream": "pump", "timestamp": 1, "interval_ms": 1, "values": signal[:1000].tolist()}
    needed = -1000 % MOST_HELD
    for cache_mb, slack in ((100, 0), (0, UNCACHED_SLACK)):
        condition = subtask(cache_mb=cache_mb).flush("pump", [batch_of(block)], READY).condition
        assert (condition.needed, condition.most) == (needed, needed + slack)


def with_pauses(messages):
    return [m | {"timestamp": m["timestamp"] + 700 * (i // 97)} for i, m in enumerate(messages)]


@pytest.mark.slow
@pytest.mark.parametrize("lateness_ms", [0, 30])
@pytest.mark.parametrize("detector", [{"hold": True}, {"hold": True, "interval": "20ms"}], ids=str)
def test_a_sample_that_decides_by_its_time_goes_on_at_once(
    subtask, signal, readings, detector, lateness_ms
):
    messages = with_pauses(readings(signal[:1500] + 9 * (np.arange(1500) // 290 % 2)))
    settings = {"detector": detector, "lateness_ms": lateness_ms}
    prompt, soonest = play_unheld(subtask, messages, **settings)

    chain, times = play(subtask, messages, **settings)

    assert (times, chain.task.output) == (soonest, prompt.output)
    assert chain.task.sent(Event)
    assert len(chain.flushes) <= len(messages) / 3


def test_the_cutoff_follows_the_due_time_and_one_that_has_passed_is_ignored(
    subtask, readings, monkeypatch
):
    messages = readings([1.0] * 9)
    times = [message["timestamp"] * 1000 for message in messages]
    monkeypatch.setattr(Segmenter, "due_time", times[4] - 1)
    task = subtask(lateness_ms=20)
    conditions = [task.flush("pump", [batch_of(each)], READY).condition for each in messages]
    assert [c.cutoff for c in conditions] == [times[4] - 1] * 4 + [times[6]] * 2 + [NEVER] * 3
    assert all(condition.needed for condition in conditions)


def test_a_block_reaches_up_to_its_last_samples_time():
    block = {"stream": "pump", "timestamp": 1_700_000_000, "interval_ms": 5, "values": [1, 2, 3]}
    earliest, latest, *_ = batch_of(block).extent(0)
    assert latest - earliest == 10_000


def test_timers_pause_under_a_condition_and_count_from_the_last_reading(subtask, readings):
    task = subtask(expire_after_ms=10 * SECOND)
    first, second = (batch_of(message) for message in readings([1.0, 2.0]))
    assert task.flush("pump", [first], QUIET).condition == FlushCondition()
    assert task.flush("pump", [], READY).condition.max_silence_ms == 10 * SECOND
    task.wait(100 * SECOND)
    assert set(task.snapshots.lists) == {"pump"}

    task.flush("pump", [second], QUIET, silent_ms=7 * SECOND)
    task.wait(2 * SECOND)
    assert set(task.snapshots.lists) == {"pump"}
    task.wait(2 * SECOND)
    assert (task.stored_bytes(), task.replies["pump"].waiting) == (0, -1)


def test_a_timer_waits_for_the_tail_that_the_first_flush_after_a_restore_brings(subtask, readings):
    task = subtask()
    for number, message in enumerate(readings([1.0, 2.0, 3.0]), 1):
        task.flush("pump", [batch_of(message, number * 2 * WAIT_MS, None)], QUIET)
        task.advance(number * 2 * WAIT_MS + (number < 3) * 2 * WAIT_MS)
    assert task.tails["pump"]

    task.restart()
    task.advance(100 * WAIT_MS).advance(200 * WAIT_MS)
    assert task.store.loads == 0
    task.flush("pump", [], QUIET)
    task.advance(300 * WAIT_MS).advance(400 * WAIT_MS)
    assert task.store.find("pump").stream.tracker.n_samples == 3


def test_restored_readings_wait_from_the_restore_on(subtask, readings):
    task, (first, second) = subtask(), readings([1.0, 2.0])
    task.flush("pump", [batch_of(second, 100, None)], READY, silent_ms=-1)

    task.advance(100 * WAIT_MS).flush("pump", [batch_of(first, 100 * WAIT_MS, None)])
    task.advance(200 * WAIT_MS)
    assert (task.processor.counts["samples"], task.output) == (2, [])


def test_restored_readings_do_not_make_an_outage_count_as_silence(subtask, readings):
    task = subtask(expire_after_ms=SECOND)
    task.flush("pump", [batch_of(readings([1.0])[0])], QUIET, silent_ms=-1)

    task.wait(50 * SECOND)
    assert set(task.snapshots.lists) == {"pump"}
    task.wait(30 * SECOND)
    assert task.stored_bytes() == 0


def test_a_restore_releases_a_stream_whose_lateness_is_gone(subtask, readings):
    task = subtask(lateness_ms=1000)
    assert task.flush("pump", [batch_of(readings([1.0])[0])], READY).waiting == 1

    task.restart()
    task.flush("pump", [], QUIET, silent_ms=-1)
    task.wait(100 * SECOND)
    assert task.replies["pump"].waiting == 0


def test_a_buffer_that_hears_no_replies_leaves_the_tail_in_the_journal(subtask, readings):
    task = subtask()
    for message in readings([1.0, 2.0]):
        task.flush("pump", [batch_of(message)], READY)
    assert task.tails["pump"]
    assert not task.journals.lists

    task.restart()
    task.flush("pump", [])
    task.restart()
    assert task.store.find("pump").stream.tracker.n_samples == 2


def test_a_reply_has_only_what_is_new_in_the_tail(subtask, readings):
    task = subtask()
    replies = [task.flush("pump", [batch_of(each)], READY) for each in readings([1.0] * 50)]

    assert len({len(reply.tail) for reply in replies[1:]}) == 1
    assert [reply.keeps_tail for reply in replies] == [False] * 2 + [True] * 48


def test_tails_past_their_share_of_memory_move_to_the_journal(subtask, readings, monkeypatch):
    monkeypatch.setattr("segstream.operators.state.store._ALL_TAILS_BYTES", 10_000)
    task, largest = subtask(), 0
    for messages in zip(*(readings([1.0] * 400, name) for name in "ab"), strict=True):
        for message in messages:
            task.flush(message["stream"], [batch_of(message)], READY)
        largest = max(largest, len(task.tails["a"]))
    assert 4900 < largest <= 5000

    task.restart()
    task.flush("a", [], QUIET)
    assert task.store.find("a").stream.tracker.n_samples == 400


def test_a_damaged_tail_is_reported(subtask, readings):
    task = subtask()
    task.flush("pump", [batch_of(readings([1.0])[0])], READY)
    task.tails["pump"] = b"damaged"
    task.restart()

    task.flush("pump", [batch_of(readings([2.0], start=1)[0])], READY)
    assert [letter.reason for letter in task.output] == ["damaged_state"]


def test_a_refused_stream_gets_dead_letters_and_no_state(subtask, readings):
    task = subtask()
    task.flush("pump", [batch_of(message) for message in readings([1.0, 2.0])], REFUSED)

    assert [(each.reason, each.stream) for each in task.sent(DeadLetter)] == [("limit", "pump")] * 2
    assert "job.max_streams" in task.output[0].detail
    assert (task.stored_bytes(), task.replies, task.event_timers) == (0, {}, set())
