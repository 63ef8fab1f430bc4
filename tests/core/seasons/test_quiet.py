"""What is no change."""

from dataclasses import replace
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from segstream.core import Segmenter, segment
from tests.core.seasons.meters import (
    HOUR,
    after,
    at,
    hour_of,
    noise,
    office,
    record,
    slow,
    solar,
    the_one,
    told,
    wave,
)

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("minutes", "first"), [(60, 0), slow(60, 62), (60, 124), (15, 31), slow(5, 93)]
)
def test_weekends_are_no_change(minutes, first):
    recording = record(office, 49, minutes, first)
    assert told(after(first / 24 + 10, recording.changes())) == []


def test_a_machine_with_a_schedule_is_reported_only_when_it_starts_at_night():
    start = at(29, 1)
    changes = after(21, record(office, 30, minutes=1).shifted(start, 50, start + 2).changes())
    assert hour_of(changes[0].time) == pytest.approx(start, abs=0.1), told(changes)
    assert hour_of(changes[0].detected_time) - start <= 1.5


@pytest.mark.parametrize(("sensor", "minutes"), [(wave, 60), (solar, 60), slow(solar, 15)])
def test_a_daily_cycle_is_no_change(sensor, minutes):
    assert told(record(sensor, 56, minutes, first=9).changes()) == []


@pytest.mark.parametrize("seed", [1, 4, *map(slow, (0, 2, 3))])
def test_white_noise_is_no_change(seed):
    assert told(record(noise, 63, first=31 * seed, seed=seed).changes()) == []


STEADY = {
    "rain": lambda rng, h: (rng.random(len(h)) < 0.03) * rng.exponential(2, len(h)),
    "visitors": lambda rng, h: 1.0 * rng.poisson(0.3 * (abs(h % 24 - 12) < 5)),
    "tide": lambda rng, h: rng.normal(np.sin(2 * np.pi * h / 12.42), 0.1),
}


@pytest.mark.parametrize("name", STEADY)
def test_rare_counts_and_other_cycles_are_no_change(name):
    assert told(after(21, record(STEADY[name], 63, seed=1).changes())) == []


@pytest.mark.parametrize("sensor", [office, slow(wave)])
def test_an_odd_day_of_a_size_shown_before_is_no_change(sensor):
    recording = record(sensor, 63)
    for day in (16, 31, 43, 58):
        recording = recording.shifted(at(day), 25, at(day + 1))
    assert told(after(30, recording.changes())) == []


@pytest.mark.parametrize("days", [(16, 31, 43), (22, 24, 43)])
def test_a_value_that_stands_still_for_a_day_again_is_no_change_unless_it_lasts(days):
    recording = record(wave, 60).changed(at(55, 9), lambda old, _: old[0])
    for day in days:
        recording = recording.changed(at(day, 9), lambda old, _: old[0], at(day + 1, 8))
    changes = after(days[0] + 2, recording.changes())
    assert [(c.deviation, hour_of(c.time)) for c in changes] == [("stuck", at(55, 9))]


@pytest.mark.parametrize("hours", [5, 60, 13 * 24, 20 * 24, slow(100 * 24 + 13)])
@pytest.mark.parametrize("absent", ["rows", "values"])
def test_an_outage_is_no_change(hours, absent):
    start = at(23, 11)
    recording = record(office, 42 + hours // 24)
    if absent == "rows":
        recording = recording.without(start, start + hours)
    else:
        recording = recording.changed(start, lambda *_: np.nan, start + hours)
    assert told(recording.changes()) == []


def test_a_change_during_a_short_outage_is_reported_after_it():
    recording = record(office, 40).shifted(at(29), 20).without(at(28, 11), at(30, 15))
    assert the_one(recording.changes()).index == recording.index(at(30, 15))


@pytest.mark.slow
def test_the_slow_turn_of_the_seasons_is_no_change():
    def daylight(rng, hours):
        """A winter's day is 8 hours long and a summer's 16, and the noon is brighter."""
        season = -np.cos(2 * np.pi * hours / at(365))
        days = (hours // 24).astype(int)
        sky = rng.uniform(0.7, 1, days.max() + 1)[days] * rng.uniform(0.9, 1, len(hours))
        return (0.5 * season - np.cos(np.pi * hours / 12)).clip(0) * sky

    warming = record(wave, 140).changed(
        0, lambda old, h: old - 40 * np.cos(2 * np.pi * h / at(365))
    )
    assert told(warming.changes()) == []
    assert told(record(daylight, 140).changes()) == []


def on_local_clock(sensor, zone, first, days, minutes):
    """The values of a sensor that follows a zone's clock, and their times in UTC."""
    times = np.datetime64(first, "us") + np.arange(0, days * 1440, minutes).astype("m8[m]")
    moments = [datetime.fromtimestamp(s, UTC) for s in times.astype("M8[s]").astype(int).tolist()]
    local = [moment.astimezone(ZoneInfo(zone)).replace(tzinfo=None) for moment in moments]
    return sensor(np.random.default_rng(0), hour_of(np.array(local, "M8[us]"))), times


@pytest.mark.parametrize(
    ("zone", "first", "minutes"),
    [
        ("Europe/Berlin", "2025-02-24", 60),
        slow("America/New_York", "2025-09-29", 15),
        ("Australia/Adelaide", "2025-03-03", 15),
        slow("Australia/Lord_Howe", "2025-03-03", 15),
        slow("Australia/Lord_Howe", "2025-09-01", 15),
    ],
)
def test_daylight_saving_is_no_change_in_its_zone(zone, first, minutes):
    values, times = on_local_clock(office, zone, first, 49, minutes)
    changes = Segmenter(timezone=zone).extend(values, times)
    assert [change.time for change in changes if change.time > times[0] + at(14) * HOUR] == []


def test_the_hours_of_an_event_are_local():
    def leaky(rng, hours):
        return wave(rng, hours) + 30 * ((hours > at(28)) & (abs(hours % 24 - 3) < 2))

    values, times = on_local_clock(leaky, "Asia/Kolkata", "2025-01-06", 36, 15)
    assert the_one(segment(values, times=times, timezone="Asia/Kolkata")).hours == (1, 2, 3, 4)


@pytest.mark.parametrize("minutes", [60, slow(15)])
def test_holidays_are_no_change(minutes):
    rng, days = np.random.default_rng(1), np.arange(28, 33)
    recording = record(office, 49, minutes)
    recording = recording.changed(at(28), lambda old, _: rng.normal(20, 2, len(old)), at(33))
    assert after(14, recording.changes())
    assert told(after(14, recording.changes(holidays=np.datetime64("2025-01-06") + days))) == []


def test_two_weeks_of_holidays_are_no_change():
    rng, days = np.random.default_rng(3), np.datetime64("2025-01-06") + np.arange(28, 42)
    recording = record(office, 56).changed(
        at(28), lambda old, _: rng.normal(20, 2, len(old)), at(42)
    )
    assert told(recording.changes(holidays=days)) == []


def test_a_countrys_holidays_are_no_change():
    def closed_for_easter(rng, hours):
        closed = np.isin(hours // 24, [102, 105, 115])  # Good Friday, Easter Monday and 1 May.
        return np.where(closed, rng.normal(20, 2, len(hours)), office(rng, hours))

    values, times = on_local_clock(closed_for_easter, "Europe/Berlin", "2025-03-17", 56, 60)
    assert segment(values, times=times, timezone="Europe/Berlin", holidays="DE") == []


NOISELESS = {
    "zero": lambda _, hours: 0 * hours,
    "constant": lambda _, hours: 0.1 + 0 * hours,
    "wave": lambda _, hours: np.sin(np.pi * hours / 12),
    "lamp": lambda _, hours: 0.3 * (hours % 24 >= 18),
    "working days": lambda _, hours: 1.0 * ((hours % 168 < 120) & (abs(hours % 24 - 12) < 5)),
    "ramp": lambda _, hours: hours / 7,
}


@pytest.mark.parametrize("name", NOISELESS)
def test_a_noiseless_signal_is_no_change_until_it_steps(name):
    recording = record(NOISELESS[name], 42, first=50).shifted(at(38, 10), 500)
    assert the_one(after(12, recording.changes())).index == recording.index(at(38, 10))


@pytest.mark.parametrize("hours", [6, 24])
def test_sparse_samples_are_no_change_until_they_step(hours):
    recording = record(office, 70, 60 * hours, first=12).shifted(at(57, 12), 60)
    change = the_one(recording.changes())
    assert change.index == recording.index(at(57, 12))
    assert hour_of(change.detected_time) <= at(64)


@pytest.mark.parametrize("hours", [6, 24])
def test_noise_in_sparse_samples_is_no_change(hours):
    assert told(record(noise, 70, 60 * hours).changes()) == []


@pytest.mark.parametrize(("minutes", "count"), [(60, 2), (360, 1), (1440, 1)])
def test_a_blip_of_a_sample_or_two_is_no_change(minutes, count):
    recording = record(wave, 40, minutes, first=10)
    recording.values[recording.index(at(30, 10)) :][:count] += 300
    assert told(after(28, recording.changes())) == []


def test_a_sensor_that_reports_by_day_only_is_judged():
    recording = record(wave, 49, 15).shifted(at(36, 10), 20)
    recording = recording.only(abs(recording.hours % 24 - 12) < 5)
    assert hour_of(the_one(recording.changes()).time) == pytest.approx(at(36, 10), abs=1)


def test_a_sensor_that_reports_on_working_days_only_is_judged():
    recording = record(office, 49).shifted(at(36, 10), 20)
    recording = recording.only(recording.hours % 168 < 120)
    assert hour_of(the_one(recording.changes()).time) == pytest.approx(at(36, 10), abs=1)


@pytest.mark.parametrize(("scale", "offset"), [(1e-20, 0), (1e20, 0), (1, 1e9), slow(1e-3, -1e6)])
def test_units_do_not_matter(scale, offset):
    recording = record(office, 35).shifted(at(29, 10), 15)
    usual = the_one(recording.changes())
    change = the_one(replace(recording, values=recording.values * scale + offset).changes())
    assert (change.index, change.detected_index) == (usual.index, usual.detected_index)


@pytest.mark.parametrize(
    ("minutes", "glitch"), [(60, 1e6), (15, -9999), slow(15, 1e29), (60, 1e300)]
)
def test_glitches_are_no_change_and_hide_none(minutes, glitch):
    recording = record(wave, 42, minutes).shifted(at(34, 10), 20)
    for hour in (at(5, 3), at(17, 13), at(26, 20), at(32, 7)):
        recording.values[recording.index(hour)] = glitch
    change = the_one(recording.changes())
    assert hour_of(change.time) == pytest.approx(at(34, 10), abs=1)
    assert change.expected[0] == pytest.approx(change.mean_after[0] - 20, abs=3)
