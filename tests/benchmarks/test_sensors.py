"""The benchmark on real sensors, tried on made-up ones."""

import numpy as np
import pytest

from benchmarks.data import Sensor
from benchmarks.sensors.__main__ import report
from benchmarks.sensors.changes import AFTER, BEFORE, DRIFT, HOUR, Place, places_in
from benchmarks.sensors.methods import cusum, segstream
from benchmarks.sensors.scoring import UNCHANGED, Run, outcomes_at, score, threshold_for
from segstream.core import Segmenter

HOURS = np.arange(168 * 20)
MONDAY = 4 * 24
START, STOP = 1400, 1400 + 336


def office(source="electricity"):
    busy = (HOURS % 24 >= 8) & (HOURS % 24 < 18) & (HOURS // 24 % 7 < 5)
    samples = np.random.default_rng(0).normal(20 + 10 * busy, 0.5)
    return Sensor(source, "office", (MONDAY + HOURS) * HOUR, samples)


def shifted(kind="Shift", after=0):
    plain = office().samples[START:STOP]
    return Place(START, STOP, {kind: plain + 30 * (np.arange(len(plain)) >= after)})


def outcome(reports, anyway=(), **change):
    """Reports count from the place."""
    place = shifted(**change)
    found = dict(zip([*place.versions, UNCHANGED], [reports, anyway], strict=True))
    moved = {kind: [(START + i, START + now) for i, now in each] for kind, each in found.items()}
    [only] = outcomes_at(office(), place, moved)
    return only


@pytest.mark.parametrize(
    ("reports", "change", "hours"),
    [
        ([], {}, None),
        ([(36, 50)], {}, 50),
        ([(-36, 5)], {}, 5),
        ([(37, 50), (-37, 60)], {}, None),
        ([(-20, -1)], {}, None),
        ([(200, 250)], {"kind": DRIFT}, 250),
        ([(130, 140)], {"after": 100}, 40),
        ([(0, 99)], {"after": 100}, None),
    ],
    ids=str,
)
def test_a_change_is_found_by_a_later_report_that_places_it_well(reports, change, hours):
    assert outcome(reports, **change).hours == hours


def test_repeats_and_what_would_be_reported_anyway_are_counted():
    assert outcome([(-300, 2), (0, 9), (170, 190)])[1:] == (9, False, 2)
    assert outcome([(3, 9)], anyway=[(3, 9)]).by_chance


def test_places_are_seeded_and_apart_and_avoid_an_outage():
    sensor = office()
    sensor.samples[2900:2930] = np.nan
    places = places_in(sensor)
    starts = np.array([place.start for place in places])
    assert starts.tolist() == [place.start for place in places_in(sensor)]
    assert len(places) == 3
    assert starts[0] >= BEFORE / HOUR
    assert min(np.diff(starts)) >= AFTER / HOUR
    assert all(abs(starts - 2915) > 300)
    assert places_in(sensor._replace(samples=np.zeros(len(HOURS)))) == []


def test_each_kind_changes_the_samples_and_only_a_consumer_has_habits():
    start, stop, versions = places_in(office())[0]
    plain = office().samples[start:stop]
    assert [kind for kind, each in versions.items() if np.abs(each - plain).max() < 3] == []
    weekend = HOURS[start:stop] // 24 % 7 >= 5
    assert ((versions["Weekends like weekdays"] != plain) == weekend).all()
    assert (versions["Schedule later"][3:] == plain[:-3]).all()
    habits = versions.keys() - places_in(office("weather"))[0].versions.keys()
    assert habits == {"Left on at night", "Weekends like weekdays"}


def test_the_table_has_the_shares_delays_and_rates_of_a_scripted_method(capsys):
    def method(sensor, places):
        reports = {"Seen": [(START, START + 7)], "Unseen": [], UNCHANGED: []}
        return Run([(500, 524), (2000, 2400)], [reports for _ in places])

    place = Place(START, STOP, shifted("Seen").versions | shifted("Unseen").versions)
    closed = [office()._replace(change_points=(at,)) for at in (510, 1000)]
    scores = score("", method, [(office(), [place])], closed)
    figures = report({"segstream": scores, "mstl": scores})

    assert [figure.rounded for figure in figures] == [50, 7, 1, 0.1, 0.1, 50, 50, 14]
    lines = [line.split("|")[1:-1] for line in capsys.readouterr().out.splitlines()[3:]]
    rows = {name.strip(): [cell.strip() for cell in cells] for name, *cells in lines}
    assert [rows["Seen, %"], rows["Unseen, %"]] == [["100", "100"], ["0", "0"]]
    assert rows["Median delay, h"] == ["7", ""]


def test_a_peer_gets_the_threshold_that_just_reaches_the_rate():
    assert 19.5 < threshold_for(0.1, lambda threshold: 2 / threshold) <= 20


def test_cusum_ignores_weekends_and_reports_a_shift_once():
    run = cusum(40, office(), [shifted()])
    [(index, now)] = run.changed[0]["Shift"]
    assert run.untouched == []
    assert index == pytest.approx(START, abs=12)
    assert now < START + 24


def test_restoring_at_a_place_gives_what_a_replay_would():
    sensor, place = office(), shifted()
    samples = np.concatenate([sensor.samples[:START], place.versions["Shift"]])
    replayed = Segmenter().extend(samples, times=sensor.times[:STOP].astype("datetime64[ms]"))
    wanted = [(one.index, one.detected_index) for one in replayed if one.detected_index >= START]
    assert wanted
    assert segstream(sensor, [place]).changed == [{"Shift": wanted}]
