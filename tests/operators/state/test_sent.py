"""After an upgrade that changes the detector, each change is sent once."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest

from segstream.core import segment
from segstream.operators.buffer.wire import READY, UNCHAINED
from segstream.operators.messages import Event, ScoreProfile
from segstream.operators.state.encoding import Entry, Snapshot, pack, unpack
from segstream.operators.state.sent import SentEvent, SentEvents
from segstream.operators.streams.tracker import Tracker
from tests.changed_detector import CHANGED, restoring_with

# The first samples go into the snapshot, and the others up to the upgrade into the journal.
SNAPSHOT, UPGRADE, LENGTH = 320, 960, 1920


def steps(*changes):
    levels = np.array([0, 12, -12, 24, 6])[np.searchsorted(changes, np.arange(LENGTH), "right")]
    return levels + np.random.default_rng(0).normal(size=LENGTH)


@pytest.fixture
def play(readings):
    def send(task, signal, start, stop):
        for first in range(start, stop, 32):
            task.send(readings(signal[first : first + 32], start=first))
        return [event.index for event in task.sent(Event)]

    return send


@pytest.fixture
def journalled(subtask, readings, play):
    """A subtask that has taken a signal up to the upgrade."""

    def start(signal, kind=UNCHAINED, **options):
        task = subtask(kind=kind, **options).send(readings(signal[:SNAPSHOT]))
        snapshot = task.snapshots.lists["pump"]
        play(task, signal, SNAPSHOT, UPGRADE)
        assert task.snapshots.lists["pump"] == snapshot
        return task

    return start


@pytest.fixture
def upgrade(monkeypatch):
    def restart(task, detector):
        monkeypatch.undo()
        monkeypatch.setattr(Tracker, "restore", restoring_with(lambda stream: CHANGED[detector]))
        task.restart()

    return restart


def without_the_record(task):
    """Leave the state as 0.2.0 wrote it."""
    (snapshot,) = (unpack(data, Snapshot) for data in task.snapshots.lists["pump"])
    entries = [unpack(data, Entry) for data in task.journals.lists["pump"]]
    task.snapshots.lists["pump"] = [pack(msgspec.structs.replace(snapshot, sent=None))]
    task.journals.lists["pump"] = [pack(msgspec.structs.replace(e, sent=())) for e in entries]


@pytest.mark.parametrize("kind", [UNCHAINED, READY], ids=["own journal", "tail in the buffer"])
@pytest.mark.parametrize("again", [False, True], ids=["one restore", "many restores"])
@pytest.mark.parametrize(
    ("detector", "last", "sent_before", "found_in_journal"),
    [("quicker", UPGRADE - 14, 1, 2), ("slower", UPGRADE - 50, 2, 1), ("same", UPGRADE - 50, 2, 2)],
)
def test_each_change_is_sent_once(
    journalled, play, upgrade, kind, again, detector, last, sent_before, found_in_journal
):
    changes = [600, last, 1500]
    signal = steps(*changes)
    found = segment(signal, window=1000, **CHANGED[detector])
    assert sum(change.detected_index < UPGRADE for change in found) == found_in_journal
    task = journalled(signal, kind)
    assert len(task.sent(Event)) == sent_before

    for start in range(UPGRADE, LENGTH, 32):
        if again or start == UPGRADE:
            upgrade(task, detector)
        indices = play(task, signal, start, start + 32)

    assert indices == changes
    assert not any(event.possible_duplicate for event in task.sent(Event))


def test_a_change_is_sent_once_across_two_upgrades(journalled, play, upgrade):
    signal = steps(600, UPGRADE - 50, UPGRADE + 200, 1500)
    task = journalled(signal)
    upgrade(task, "slower")
    play(task, signal, UPGRADE, UPGRADE + 256)
    upgrade(task, "quicker")
    assert play(task, signal, UPGRADE + 256, LENGTH) == [600, UPGRADE - 50, UPGRADE + 200, 1500]


@pytest.mark.parametrize("detector", ["same", "slower"])
@pytest.mark.parametrize("shift", [-30, 12])
def test_a_change_that_moves_a_little_or_changes_its_kind_is_the_same(
    journalled, play, upgrade, monkeypatch, detector, shift
):
    signal = steps(600, UPGRADE - 50, 1500)
    task, usual = journalled(signal), Tracker._event
    upgrade(task, detector)

    def moved(tracker, point):
        return usual(tracker, replace(point, index=point.index + shift, kind="trend"))

    monkeypatch.setattr(Tracker, "_event", moved)
    assert play(task, signal, UPGRADE, LENGTH) == [600, UPGRADE - 50, 1500 + shift]


def test_a_change_that_is_not_sent_again_gets_no_second_profile(journalled, play, upgrade):
    signal = steps(600, UPGRADE - 50, 1500)
    task = journalled(signal, profiles=True)
    upgrade(task, "slower")
    task.restart(profiles=True)
    play(task, signal, UPGRADE, LENGTH)
    explained = [profile.event_id for profile in task.sent(ScoreProfile) if profile.event_id]
    assert explained == [event.id for event in task.sent(Event)]
    assert len(explained) == 3


def test_only_a_changed_guess_at_the_state_goes_out_again(journalled, monkeypatch):
    task, usual = journalled(steps(600)), Tracker._update

    def states_after_a_restore():
        task.restart()
        task.flush("pump", [])
        return [guess.state for guess in task.guesses]

    assert states_after_a_restore() == [0, 1]
    monkeypatch.setattr(
        Tracker, "_update", lambda self, guess: usual(self, guess._replace(state=0))
    )
    assert states_after_a_restore() == [0, 1, 0]
    assert states_after_a_restore() == [0, 1, 0]


def test_the_end_of_a_stream_repeats_nothing(journalled, play, upgrade):
    signal = steps(600, UPGRADE - 110)
    task = journalled(signal)
    upgrade(task, "slower")
    task.flush("pump", [])
    assert task.store.find("pump").sent.unmatched
    play(task, signal, UPGRADE, UPGRADE + 32)
    assert [event.index for event in task.end().sent(Event)] == [600, UPGRADE - 110]


def test_a_change_that_the_new_detector_never_finds_is_forgotten(journalled, play, upgrade):
    signal = steps(1500)
    signal[800:860] += 12
    task = journalled(signal)
    upgrade(task, "slower")
    assert play(task, signal, UPGRADE, LENGTH) == [800, 860, 1500]
    task.restart(detector={"sensitivity": 2})  # That writes a snapshot.
    assert task.store.find("pump").sent.unmatched == []


@pytest.mark.parametrize(
    ("detector", "last", "doubles"),
    [
        ("quicker", UPGRADE - 14, [600]),
        ("slower", UPGRADE - 50, [600, UPGRADE - 50]),
        ("same", UPGRADE - 14, [600]),
    ],
)
def test_state_with_no_record_loses_no_change_and_marks_each_double(
    journalled, play, upgrade, detector, last, doubles
):
    signal = steps(600, last, 1500)
    task = journalled(signal)
    without_the_record(task)
    before = len(task.sent(Event))
    for start in range(UPGRADE, LENGTH, 320):
        upgrade(task, detector)
        play(task, signal, start, start + 320)

    old, new = task.sent(Event)[:before], task.sent(Event)[before:]
    marks = [(event.index, bool(event.possible_duplicate)) for event in new]
    assert marks == [(600, True), (last, True), (1500, False)]
    assert [event.index for event in new if event.id in {each.id for each in old}] == doubles


def test_the_papers_method_repeats_nothing_even_with_no_record(journalled, play, signal):
    paper = {"preset": "paper", "warmup": 300, "width": 20}
    task = journalled(signal[600:], detector=paper)
    assert len(task.sent(Event)) == 1
    without_the_record(task)
    task.restart(detector=paper)
    expected = [change.index for change in segment(signal[600:2680], window=1000, **paper)]
    assert play(task, signal[600:], UPGRADE, 2080) == expected


def test_a_journal_that_only_ends_under_the_papers_method_loses_no_change(subtask, readings, play):
    signal, options = steps(600), {"detector": {"preset": "paper"}, "max_gap_ms": 1000}
    task = subtask(max_gap_ms=1000).send(readings(signal[:SNAPSHOT]))
    task.restart(**options)  # The stream keeps its preset until the gap.
    play(task, signal, SNAPSHOT, UPGRADE)
    task.send(readings(signal[:32], start=5000))
    without_the_record(task)
    task.restart(**options)
    task.flush("pump", [])
    marks = [(event.index, bool(event.possible_duplicate)) for event in task.sent(Event)]
    assert marks == [(600, False), (600, True)]


@pytest.mark.parametrize(
    ("sent", "found", "unsent"),
    [
        ([(1000, 1040)], [970, 1002], [970]),
        ([(1000, 1040), (1030, 1070)], [1001, 1029], []),
        ([(1000, 1040)], [900], [900]),
        ([(1000, 1030)], [1035], [1035]),
        ([(1000, 3000)], [1200], []),
        ([(1000, 3000)], [1500], [1500]),
    ],
)
def test_a_sent_event_stands_for_the_one_nearest_change(subtask, readings, sent, found, unsent):
    (event,) = subtask().send(readings(steps(600)[:700])).sent(Event)
    record = SentEvents([SentEvent(*pair, width=10) for pair in sent])
    events = [msgspec.structs.replace(event, index=index) for index in found]
    assert [event.index for event in record.unsent(events)] == unsent
