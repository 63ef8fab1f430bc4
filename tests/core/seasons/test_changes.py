"""Each kind of change is found, placed, described, and reported once."""

import numpy as np
import pytest

from segstream.core import Segmenter, find_states
from tests.core.seasons.meters import (
    after,
    at,
    check,
    deviations,
    hour_of,
    noise,
    office,
    record,
    slow,
    solar,
    the_one,
    told,
    walk,
    wave,
)

pytestmark = pytest.mark.filterwarnings("error")


def cases(*rows):
    """The sensor, the minutes between its samples, its first hour, and that of the change."""
    names = [f"{s.__name__}-{m}min-from-{first}h-at-{start}h" for s, m, first, start in rows]
    marked = [*rows[:2], *(slow(*row) for row in rows[2:])]
    return pytest.mark.parametrize(("sensor", "minutes", "first", "start"), marked, ids=names)


def reported(recording):
    return after(14, check(recording.changes(), recording.times))


def only_change(recording, start, off, within):
    """It is at most ``off`` hours from its place, and comes ``within`` so many hours."""
    change = the_one(reported(recording))
    assert abs(hour_of(change.time) - start) <= off, told([change])
    assert hour_of(change.detected_time) - start <= within, told([change])
    return change


@cases((office, 60, 0, at(28, 10)), (office, 15, 62, at(33, 14)), (wave, 60, 93, at(30, 21)))
def test_a_shift_is_reported_once_with_what_was_expected(sensor, minutes, first, start):
    usual = record(sensor, 56, minutes, first)
    change = only_change(usual.shifted(start, 15), start, off=0.5, within=48)
    assert (change.deviation, change.kind, change.hours) == ("shift", "level", ())
    would_be = usual.values[change.index : change.detected_index].mean()
    assert change.expected[0] == pytest.approx(would_be, abs=2)
    assert change.mean_after[0] == pytest.approx(would_be + 15, abs=1)
    assert change.mean_before[0] == pytest.approx(usual.values[: change.index].mean(), abs=2)


@pytest.mark.parametrize(("minutes", "minute"), [(60, 0), (15, 0), (15, 30), (5, 50)])
@pytest.mark.parametrize("seed", [1, slow(0)])
def test_a_gross_step_is_placed_on_its_very_sample(minutes, minute, seed):
    start = at(15 + seed, 14 + minute / 60)
    recording = record(wave, 18, minutes, seed=seed).shifted(start, 300)
    assert the_one(after(10, recording.changes())).index == recording.index(start)


@cases(
    (office, 60, 31, at(22, 2)),
    (solar, 60, 62, at(34, 14)),
    (wave, 15, 0, at(4, 9)),
    (noise, 60, 0, at(20, 23)),
    (walk, 60, 31, at(21, 5)),
)
def test_a_gross_change_is_reported_within_hours(sensor, minutes, first, start):
    recording = record(sensor, start // 24 + 9, minutes, first, seed=2).shifted(start, 5000)
    change = the_one(after(start // 24 - 1, recording.changes()))
    assert abs(hour_of(change.time) - start) <= 1, told([change])
    assert hour_of(change.detected_time) - start <= 6
    assert change.kind == "level"


@cases((office, 60, 0, at(28, 10)), (wave, 15, 31, at(31, 2)), (solar, 15, 62, at(27, 11)))
def test_a_gain_is_reported_once(sensor, minutes, first, start):
    factor = 0.5 if sensor is solar else 1.5
    recording = record(sensor, 52, minutes, first).changed(start, lambda old, _: factor * old)
    change = only_change(recording, start, off=6, within=72)
    assert (change.deviation, change.kind) == ("gain", "scale")
    assert change.mean_after[0] / change.expected[0] == pytest.approx(factor, rel=0.15)


@cases((office, 60, 0, at(22, 10)), (wave, 5, 31, at(19, 2.25)), (solar, 15, 62, at(20, 12.5)))
@pytest.mark.parametrize("hours", [25, 240])
def test_a_stuck_value_and_its_recovery_are_placed_exactly(sensor, minutes, first, start, hours):
    recording = record(sensor, 42, minutes, first)
    recording = recording.changed(start, lambda old, _: old[0], start + hours)
    changes = reported(recording)
    assert deviations(changes) == ["stuck", "recovery"], told(changes)
    stuck, recovery = changes
    assert [stuck.index, recovery.index] == [recording.index(start), recording.index(start + hours)]
    assert hour_of(stuck.detected_time) - start <= 24
    assert (stuck.kind, stuck.spread_after) == ("scale", (0,))
    assert stuck.mean_after == (recording.values[stuck.index],)


@cases((office, 60, 0, at(23, 13)), (solar, 60, 31, at(25, 11)), (wave, 15, 62, at(26, 3)))
def test_a_meter_that_falls_to_zero_is_reported_once(sensor, minutes, first, start):
    recording = record(sensor, 49, minutes, first).changed(start, lambda *_: 0)
    assert only_change(recording, start, off=0, within=24).mean_after == (0,)


@cases((office, 60, 0, at(28, 10)), (wave, 60, 31, at(24, 2)))
def test_a_steady_drift_is_reported_once(sensor, minutes, first, start):
    recording = record(sensor, 56, minutes, first)
    recording = recording.changed(start, lambda old, hours: old + (hours - start) / 8)
    change = only_change(recording, start, off=48, within=7 * 24)
    assert (change.deviation, change.kind) == ("drift", "trend")


@cases(
    (office, 60, 0, at(28, 7)),
    (office, 15, 31, at(31, 7)),
    (wave, 60, 62, at(27, 14)),
    (solar, 60, 62, at(34, 6)),
)
def test_a_schedule_that_moves_is_reported_once(sensor, minutes, first, start):
    recording = record(sensor, 52, minutes, first)
    recording = recording.changed(start, lambda _, h: sensor(np.random.default_rng(1), h - 3))
    change = only_change(recording, start, off=12, within=72)
    assert (change.deviation, change.kind) == ("schedule", "shape")


@cases(
    (office, 60, 0, at(29)),
    (office, 15, 93, at(31)),
    (wave, 60, 31, at(27)),
    (solar, 60, 0, at(29)),
)
def test_a_load_left_on_at_night_is_reported_with_its_hours(sensor, minutes, first, start):
    load = 300 if sensor is solar else 20
    recording = record(sensor, 49, minutes, first)
    recording = recording.changed(start, lambda old, hours: old + load * (hours % 24 < 5))
    change = only_change(recording, start, off=24, within=7 * 24)
    assert (change.deviation, change.kind, change.hours) == ("hours", "level", (0, 1, 2, 3, 4))


@cases((wave, 60, 0, at(28, 10)), (office, 15, 31, at(31, 2)))
def test_more_noise_is_reported_once(sensor, minutes, first, start):
    rng = np.random.default_rng(1)
    recording = record(sensor, 49, minutes, first).changed(
        start, lambda old, _: rng.normal(old, 10)
    )
    change = only_change(recording, start, off=12, within=7 * 24)
    assert (change.deviation, change.kind) == ("noise", "scale")


@pytest.mark.parametrize("weekday", [1, 5])
def test_a_building_that_closes_is_reported_once(weekday):
    rng, start = np.random.default_rng(1), at(28 + weekday, 8)
    recording = record(office, 63).changed(start, lambda old, _: rng.normal(20, 2, len(old)))
    first_missed = start if weekday < 5 else at(35, 8)
    change = only_change(recording, first_missed, off=72 if weekday == 5 else 24, within=96)
    assert change.mean_after < change.expected


@pytest.mark.parametrize("first", [slow(0), slow(77), 130])
def test_a_daily_cycle_is_judged_within_ten_days(first):
    start = first + at(10)
    change = the_one(record(wave, 24, first=first).shifted(start, 20).changes())
    assert hour_of(change.time) == pytest.approx(start, abs=1)
    assert hour_of(change.detected_time) - start <= 72


@pytest.mark.parametrize("first", [slow(0), slow(77), 130])
def test_a_weekly_cycle_is_judged_within_three_weeks(first):
    start = first + at(21)
    only_change(record(office, 35, first=first).shifted(start, 15), start, off=1, within=72)


@pytest.mark.parametrize("sensor", [office, slow(wave)])
@pytest.mark.parametrize(("days", "size"), [(2, 300), (4, -150), (10, 25), (21, 20)])
def test_a_second_change_is_reported_too(sensor, days, size):
    first, second = at(22, 10), at(22 + days, 15)
    changes = reported(record(sensor, 36 + days).shifted(first, 20).shifted(second, size))
    assert [hour_of(c.time) for c in changes] == pytest.approx([first, second], abs=1), told(
        changes
    )
    assert hour_of(changes[1].detected_time) - second <= 72


@pytest.mark.parametrize("sensor", [office, slow(wave)])
@pytest.mark.parametrize("days", [3, 6, 9, 20])
def test_a_return_to_normal_is_reported_once(sensor, days):
    start, stop = at(22, 10), at(22 + days, 15)
    changes = reported(record(sensor, 38 + days).shifted(start, 25, stop))
    assert [hour_of(c.time) for c in changes] == pytest.approx([start, stop], abs=1), told(changes)
    assert hour_of(changes[1].detected_time) - stop <= 72
    assert changes[1].kind == "level"


@pytest.mark.parametrize("days", [slow(7), 14])
def test_a_building_that_closes_and_reopens_gives_two_events(days):
    rng, start, stop = np.random.default_rng(3), at(28, 8), at(28 + days, 8)
    recording = record(office, 42 + days)
    changes = reported(recording.changed(start, lambda old, _: rng.normal(20, 2, len(old)), stop))
    assert [hour_of(c.time) for c in changes] == pytest.approx([start, stop], abs=12), told(changes)


def test_a_gross_change_that_comes_back_is_again_reported_within_hours():
    start = at(40, 3)
    changes = record(wave, 44).shifted(at(22, 3), 300, at(25)).shifted(start, 300).changes()
    assert hour_of(the_one(after(30, changes)).detected_time) - start <= 6


def test_a_stuck_meter_that_falls_to_zero_is_not_left_as_recovered():
    recording = record(wave, 32).changed(at(22, 3), lambda old, _: old[0])
    changes = recording.changed(at(24), lambda *_: 0).changes()
    assert changes[-1].deviation != "recovery", told(changes)


def test_a_gross_change_that_ends_after_a_day_gets_its_recovery():
    changes = record(wave, 26).shifted(at(22, 10), 300, at(23, 10)).changes()
    assert deviations(changes) == ["shift", "recovery"], told(changes)


def test_a_meter_that_returns_to_normal_returns_to_its_state():
    recording = record(wave, 56).shifted(at(21, 10), 200, at(35, 10))
    segments = find_states(recording.values, times=recording.times)
    assert [one.state for one in segments] == [0, 1, 0]
    assert [one.start for one in segments] == pytest.approx([0, at(21, 10), at(35, 10)], abs=1)
    assert [one.stop for one in segments] == [*(one.start for one in segments[1:]), at(56)]


def channels(*recordings):
    first = recordings[0]
    return type(first)(first.hours, np.column_stack([one.values for one in recordings]))


def test_a_change_that_channels_share_is_one_event():
    start = at(29, 10)
    sizes = [(office, 15), (wave, 300), (solar, 300)]
    recording = channels(*(record(sensor, 45).shifted(start, size) for sensor, size in sizes))
    change = only_change(recording, start, off=1, within=24)
    assert 1 in change.channels
    assert len(change.expected) == len(change.mean_after) == 3


def test_an_event_names_the_channel_that_changed():
    recording = channels(record(office, 35), record(wave, 35, seed=1).shifted(at(29, 10), 20))
    change = only_change(recording, at(29, 10), off=1, within=48)
    assert change.channels == (1,)
    assert change.expected[0] == pytest.approx(change.mean_after[0], abs=2)


def test_a_late_channel_is_judged_and_a_missing_one_is_no_change():
    late = record(wave, 42, seed=1).changed(0, lambda *_: np.nan, at(16)).shifted(at(35, 10), 20)
    gone = record(wave, 42, seed=2).changed(at(20), lambda *_: np.nan)
    never = record(noise, 42).changed(0, lambda *_: np.nan)
    recording = channels(record(office, 42), late, gone, never)
    assert only_change(recording, at(35, 10), off=1, within=48).channels == (1,)


@pytest.mark.parametrize("value", [0, 1000])
def test_a_gross_fault_just_after_a_long_outage_is_reported(value):
    recording = record(wave, 40).without(at(25), at(33)).changed(at(33), lambda *_: value)
    change = the_one(recording.changes())
    assert hour_of(change.time) == at(33)
    assert hour_of(change.detected_time) <= at(34)


def test_a_value_that_is_stuck_across_an_outage_recovers():
    recording = record(wave, 50).changed(at(22), lambda old, _: old[0], at(38))
    changes = recording.without(at(27), at(35)).changes()
    assert [(c.deviation, hour_of(c.time)) for c in changes] == [
        ("stuck", at(22)),
        ("recovery", at(38)),
    ]


def test_gross_changes_in_two_channels_half_a_day_apart_are_two_events():
    one, other = (record(wave, 25, seed=n).shifted(at(22, 12 * n), 1000) for n in (0, 1))
    changes = Segmenter().extend(np.c_[one.values, other.values], one.times)
    assert [(c.channels, hour_of(c.time)) for c in changes] == [((0,), at(22)), ((1,), at(22, 12))]


def test_the_baseline_reports_nothing_that_must_last_over_a_week():
    recording = record(wave, 36).changed(at(22), lambda old, _: old[0])
    assert not any(change.deviation for change in recording.changes(min_duration="10d"))
