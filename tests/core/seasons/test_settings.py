"""What the settings do to the baseline."""

from dataclasses import replace

import numpy as np
import pytest

from segstream.core import DetectorSettings, Segmenter, segment
from tests.core.seasons.meters import (
    HOUR,
    after,
    at,
    deviations,
    hour_of,
    office,
    record,
    slow,
    the_one,
    told,
    wave,
)

pytestmark = pytest.mark.filterwarnings("error")

START = at(22, 10)


def places(changes):
    return [(change.index, change.detected_index, change.kind) for change in changes]


@pytest.mark.parametrize("settings", [{"seasonal": False}, {"preset": "paper", "window": 1000}])
def test_without_a_baseline_times_change_nothing(settings):
    recording = record(office, 28, 15).shifted(START, 200)
    timed = segment(recording.values, times=recording.times, **settings)
    assert places(timed) == places(segment(recording.values, **settings)) != []
    assert set(deviations(timed)) == {None}


def test_less_than_a_day_of_times_changes_nothing():
    recording = record(office, 1, 1).shifted(20, 500)
    timed = segment(recording.values, times=recording.times)
    assert places(timed) == places(segment(recording.values)) != []


@pytest.mark.parametrize("size", [20, 300])
def test_a_change_must_last_for_min_duration(size):
    usual = record(wave, 38)
    assert told(usual.shifted(START, size, START + 36).changes(min_duration="3d")) == []
    change = the_one(usual.shifted(START, size).changes(min_duration="3d"))
    assert hour_of(change.time) == pytest.approx(START, abs=1)
    assert 71 <= hour_of(change.detected_time) - START <= 120


def test_a_stuck_value_must_last_for_min_duration():
    usual = record(wave, 32)
    assert (
        told(usual.changed(START, lambda old, _: old[0], START + 30).changes(min_duration="2d"))
        == []
    )
    change = the_one(usual.changed(START, lambda old, _: old[0]).changes(min_duration="2d"))
    assert (change.deviation, hour_of(change.time)) == ("stuck", START)


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        ("level", lambda old, _: old + 20),
        ("scale", lambda old, _: old[0]),
        ("shape", lambda _, hours: wave(np.random.default_rng(1), hours - 4)),
    ],
)
def test_a_kind_that_is_off_is_not_reported_as_another(kind, change):
    recording = record(wave, 40).changed(START, change)
    assert the_one(recording.changes()).kind == kind
    assert told(recording.changes(**{kind: False})) == []


def test_sensitivity_decides_on_a_weak_change():
    recording = record(wave, 35).shifted(START, 6)
    assert told(recording.changes(sensitivity=0.2)) == []
    assert hour_of(the_one(recording.changes(sensitivity=3)).time) == pytest.approx(START, abs=6)


@pytest.mark.parametrize("hold", [False, True])
def test_a_counter_is_judged_by_its_rate_across_a_reset(hold):
    rates = record(wave, 32, 15).shifted(START, 20)
    register = rates.values.cumsum()
    register[rates.index(at(15, 7)) :] -= register[rates.index(at(15, 7))]
    changes = replace(rates, values=register).changes(measure="counter", hold=hold)
    change = the_one(after(10, changes))
    assert change.deviation == "shift"
    assert hour_of(change.time) == pytest.approx(START, abs=1)
    assert 1.1 < change.mean_after[0] / change.expected[0] < 1.3


def test_an_angle_that_swings_through_north_each_day_is_judged_on_its_circle():
    recording = record(wave, 35, 15).shifted(0, -100).shifted(START, 40)
    change = the_one(replace(recording, values=recording.values % 360).changes(measure="angle"))
    assert hour_of(change.time) == pytest.approx(START, abs=1)
    assert change.channels == (0,)
    assert (change.mean_after[0] - change.expected[0]) % 360 == pytest.approx(40, abs=5)


def on_change(recording, step):
    values = (recording.values / step).round() * step
    return replace(recording, values=values).only(np.diff(values, prepend=np.nan) != 0)


@pytest.mark.parametrize("sensor", [slow(wave), office])
def test_a_held_value_stands_for_the_hours_without_a_report(sensor):
    recording = on_change(record(sensor, 35, 15).shifted(START, 30), 10)
    change = the_one(after(14, recording.changes(hold=True)))
    assert hour_of(change.time) == pytest.approx(START, abs=1)
    assert change.time == recording.times[change.index]


@pytest.mark.parametrize("interval", [slow("15min"), "1h", slow("6h")])
def test_the_baseline_judges_a_stream_that_is_averaged(interval):
    recording = record(wave, 35, 5).shifted(START, 20)
    change = the_one(recording.changes(interval=interval))
    assert hour_of(change.time) == pytest.approx(START, abs=1)
    assert change.time == recording.times[change.index]


def reconfigured(recording, hour, before, then):
    segmenter, cut = Segmenter(**before), recording.index(hour)
    changes = segmenter.extend(recording.values[:cut], recording.times[:cut])
    segmenter.reconfigure(DetectorSettings(**then))
    segmenter = Segmenter.from_bytes(segmenter.to_bytes())
    return changes + segmenter.extend(recording.values[cut:], recording.times[cut:])


@pytest.mark.parametrize("settings", [{"sensitivity": 1.2}, {"holidays": "2025-12-24"}])
def test_new_settings_keep_the_baseline(settings):
    recording = record(wave, 28).shifted(START, 20)
    change = the_one(reconfigured(recording, at(21), {}, settings))
    assert (change.deviation, hour_of(change.time)) == ("shift", pytest.approx(START, abs=1))


@pytest.mark.parametrize(
    ("before", "then"),
    [({"seasonal": False}, {}), ({}, {"timezone": "Asia/Tokyo"}), ({}, {"hold": True})],
)
def test_a_baseline_that_begins_anew_learns_without_an_event(before, then):
    recording = record(wave, 42).shifted(at(35, 10), 20)
    change = the_one(reconfigured(recording, at(20, 7), before, then))
    assert hour_of(change.time) == pytest.approx(at(35, 10), abs=1)


def test_a_baseline_can_be_switched_off_in_a_running_stream():
    recording = record(wave, 28).shifted(START, 20)
    assert set(deviations(reconfigured(recording, at(21), {}, {"seasonal": False}))) <= {None}


def test_a_watcher_gets_what_was_expected_of_each_hour():
    recording, segmenter, seen = record(office, 35, 15), Segmenter(), []
    segmenter.on_baseline = seen.append
    for piece in np.array_split(np.arange(len(recording.hours)), 9):
        segmenter.extend(recording.values[piece], recording.times[piece])
    times, expected = map(np.concatenate, zip(*seen, strict=True))
    assert hour_of(times[0]) <= at(10)
    assert (np.diff(times[hour_of(times) >= at(10)]) == HOUR).all()
    assert expected.shape == (len(times), 1)
    hours = hour_of(times)
    errors = expected[:, 0] - recording.values.reshape(-1, 4).mean(axis=1)[hours.astype(int)]
    assert abs(errors[hours >= at(21)]).max() < 6
