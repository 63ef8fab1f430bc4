import base64
import json
from itertools import pairwise

import numpy as np
import pytest

from segstream.core import DetectorSettings, Segmenter, segment
from segstream.operators.messages import DeadLetter, Event, ScoreProfile
from segstream.operators.settings import Rule, Rules

MINUTE = 60_000


def places(found):
    assert found
    return [(each.index, each.detected_index, each.kind, each.score) for each in found]


@pytest.mark.parametrize("seed", range(6))
def test_batches_restarts_and_evictions_change_nothing(subtask, signal, readings, seed):
    random = np.random.default_rng(seed)
    streams = {name: np.roll(signal, 100 * n) for n, name in enumerate("abc")}
    messages = [m for name, samples in streams.items() for m in readings(samples, name)]
    messages.sort(key=lambda message: message["timestamp"] + random.uniform(0, 200))
    messages[5000:5000] = [messages[4990], messages[100]]
    undisturbed = subtask(lateness_ms=200).send(messages).end()

    task = subtask(lateness_ms=200)
    cuts = [0, *sorted(random.integers(len(messages), size=40)), len(messages)]
    for start, stop in pairwise(cuts):
        task.send(messages[start:stop])
        if random.random() < 0.3:
            task.restart(lateness_ms=200, cache_mb=int(random.choice([0, 100])))
    task.end()

    assert {e.id: e for e in task.sent(Event)} == {e.id: e for e in undisturbed.sent(Event)}
    assert sorted(letter.reason for letter in task.sent(DeadLetter)) == ["duplicate", "late"]
    for name, samples in streams.items():
        events = [event for event in task.sent(Event) if event.stream == name]
        assert places(events) == places(segment(samples, window=1000))
    assert (task.stored_bytes(), task.processor.warming_up) == (0, set())


@pytest.mark.parametrize("form", ["interval", "list"])
def test_blocks_give_the_same_events_as_single_samples(subtask, signal, readings, form):
    singles, blocks = readings(signal), []
    for start in range(0, len(signal), 90):
        part = singles[start : start + 90]
        times = [message["timestamp"] for message in part]
        clock = {"timestamp": times[0], "interval_ms": 10}
        clock = clock if form == "interval" else {"timestamp": times}
        blocks.append({"stream": "pump", "values": [m["value"] for m in part], **clock})
    assert subtask().send(blocks).output == subtask().send(singles).output != []


def test_a_changed_channel_count_is_set_aside_with_its_bytes(subtask, signal, readings):
    messages = readings(signal)
    odd = messages[500] | {"value": [1, 2]}
    task = subtask().send([*messages[:500], odd, *messages[500:]]).end()
    (letter,) = task.sent(DeadLetter)
    assert (letter.reason, letter.stream, letter.offset) == ("channels", "pump", 500)
    assert json.loads(base64.b64decode(letter.value_base64)) == odd
    assert places(task.sent(Event)) == places(segment(signal, window=1000))


def test_channels_go_by_name_and_null_fits_any_stream(subtask, signal, readings):
    samples = np.column_stack([signal, np.random.default_rng(0).normal(size=len(signal))])
    samples[[0, 1, 700]] = np.nan
    messages = readings(samples)
    for index, message in enumerate(messages):
        x, y = message["value"]
        named = {"y": y, "x": x} if index % 2 else {"x": x, "y": y}
        message["value"] = None if np.isnan(x) else named
    renamed = messages[-1] | {"value": {"x": 1, "z": 2}}
    task = subtask().send(messages[:1]).send([*messages[1:], renamed]).end()
    assert places(task.sent(Event)) == places(segment(samples, window=1000))
    assert task.sent(Event)[0].channels == ("x",)
    assert [letter.reason for letter in task.sent(DeadLetter)] == ["channels"]


def test_each_stream_takes_the_first_rule_that_matches(subtask, signal, readings):
    small, paper = DetectorSettings.of(window=600), DetectorSettings.of(preset="paper", window=2000)
    rules = Rules(Rule(small), (("ecg-*", Rule(paper)), ("*-1", Rule())))
    task = subtask(rules=rules).send(readings(signal, "ecg-1") + readings(signal, "pump")).end()
    for name, detector in (("ecg-1", paper), ("pump", small)):
        events = [event for event in task.sent(Event) if event.stream == name]
        assert places(events) == places(segment(signal, **detector.overrides()))


def test_an_end_marker_finishes_a_stream_and_frees_its_id(subtask, signal, readings):
    once = [*readings(signal[900:1500]), {"stream": "pump", "end": True}]
    task = subtask().send(once + once)
    assert places(task.output) == 2 * places(segment(signal[900:1500], window=1000))
    assert (task.stored_bytes(), task.timers | task.event_timers) == (0, set())


def test_a_quiet_streams_waiting_readings_go_on(subtask, readings):
    task = subtask(lateness_ms=1000, flush_after_ms=2000).send(readings(range(50)))
    task.wait(2999)
    assert task.processor.counts["samples"] == 0
    task.wait(400)
    assert task.processor.counts["samples"] == 50
    task.restart(lateness_ms=1000)
    task.send(readings([0], start=48))
    assert [letter.reason for letter in task.output] == ["late"]
    assert task.processor.counts["late_samples"] == 1


def test_an_idle_stream_expires_and_a_busy_one_stays(subtask, signal, readings):
    task = subtask(expire_after_ms=10 * MINUTE).send(readings(signal[1000:1400], "idle"))
    for minute in range(12):
        assert (task.output == []) or minute > 10
        task.send(readings([1.0], "busy", start=minute))
        task.wait(MINUTE)
    assert places(task.output) == places(segment(signal[1000:1400], window=1000)) != []
    assert set(task.snapshots.lists) == task.processor.warming_up == {"busy"}
    assert len(task.timers) == len(task.event_timers) == 1


def test_an_outage_is_not_silence(subtask, readings):
    task = subtask(expire_after_ms=MINUTE).send(readings([1], "back") + readings([1], "gone"))
    task.now += 60 * MINUTE
    task.restart(expire_after_ms=MINUTE)
    task.wait(MINUTE // 2)
    assert set(task.snapshots.lists) == {"back", "gone"}
    task.send(readings([1], "back", start=1))
    task.wait(MINUTE * 3 // 4)
    assert set(task.snapshots.lists) == {"back"}


def test_profiles_are_rate_limited_and_explain_each_event(subtask, signal, readings):
    options = {"profile_points": 50, "profile_interval_ms": 10_000}
    task = subtask(detector={"preset": "paper"}, profiles=True, **options)
    for start in range(0, len(signal), 100):
        task.send(readings(signal[start : start + 100], start=start))
        task.wait(1000)
    profiles, events = task.sent(ScoreProfile), task.sent(Event)
    assert places(events) == places(segment(signal, preset="paper", window=1000))
    assert 2 <= sum(profile.event_id is None for profile in profiles) <= 3
    assert all(0 < len(p.scores) == len(p.indices) == len(p.timestamps) <= 50 for p in profiles)
    for event in events:
        (profile,) = [profile for profile in profiles if profile.event_id == event.id]
        assert profile.indices[np.argmax(profile.scores)] == pytest.approx(event.index, abs=100)


def test_a_fault_in_the_detector_costs_only_that_batch(subtask, signal, readings, monkeypatch):
    messages = readings(signal)
    task = subtask().send(messages[:1500])
    with monkeypatch.context() as patch:
        patch.setattr(Segmenter, "feed", lambda *_, **__: 1 / 0)
        task.send(messages[1500:1502])
    task.send(messages[1500:]).end()
    assert [letter.reason for letter in task.sent(DeadLetter)] == ["internal"] * 2
    assert places(task.sent(Event)) == places(segment(signal, window=1000))
