import zlib

import numpy as np
import pytest

from segstream.core import DetectorSettings, SampleError, segment
from segstream.operators.records import UNKNOWN, Reading
from segstream.operators.settings import Rule
from segstream.operators.streams.stream import Stream
from segstream.operators.streams.tracker import StoredTimeline, Tracker

DETECTOR = DetectorSettings.of(window=1000)
START_US = 1_734_567_890_000_000


def track(samples, times=None, **options):
    tracker = Tracker("pump", DETECTOR, **options)
    events = []
    for start in range(0, len(samples), 100):
        part = slice(start, start + 100)
        events += tracker.extend(samples[part], None if times is None else times[part])
    return events + tracker.finish()


def test_events_are_the_librarys_change_points(signal):
    fields = ("index", "detected_index", "kind", "score", "p_value", "segment_start", "width")
    events, points = track(signal), segment(signal, window=1000)
    assert len(points) >= 2
    for event, point in zip(events, points, strict=True):
        assert [getattr(event, f) for f in fields] == [getattr(point, f) for f in fields]
        assert event.mean_after == {"value": point.mean_after[0]}
        assert (event.time, event.timestamp) == (None, None)


def test_an_absent_channels_figures_are_null(signal):
    event, *_ = track(np.column_stack([signal, np.full(len(signal), np.nan)]))
    assert event.channels == ("0",)
    assert (event.mean_before["1"], event.spread_after["1"]) == (None, None)


def test_times_are_those_of_the_samples_even_after_a_long_segment(signal):
    long = np.sin(np.arange(6000) / 3) + np.random.default_rng(1).normal(0, 0.05, 6000)
    samples = np.concatenate([long, np.tile(signal[1200:2388], 1), signal[2400:]])
    times = START_US + np.random.default_rng(0).integers(1, 9000, len(samples)).cumsum()
    events = track(samples, times)
    assert len(events) >= 2
    for event in events:
        assert event.timestamp == times[event.index] / 1000
        assert event.detected_timestamp == times[event.detected_index] / 1000
        assert event.segment_start_timestamp == times[event.segment_start] / 1000
        assert np.datetime64(event.time[:-1], "us").astype(int) == times[event.index]


def test_an_event_names_the_channel_that_changed(signal):
    steady = np.random.default_rng(0).normal(size=len(signal))
    events = track(np.column_stack([steady, signal]), channels=["noise", "flow"])
    assert {event.channels for event in events} == {("flow",)}
    assert list(events[0].spread_before) == ["noise", "flow"]


def test_ids_repeat_on_replay_and_differ_otherwise(signal):
    times = START_US + 1000 * np.arange(len(signal))
    first, again, later = ([e.id for e in track(signal, t)] for t in (times, times, times + 1))
    assert first == again
    assert len({*first, *later}) == 2 * len(first)


@pytest.mark.parametrize("cut", [1800, 1850])
def test_a_long_gap_starts_the_detector_afresh_and_the_indices_run_on(signal, cut):
    times = START_US + 1000 * np.arange(len(signal))
    times[cut:] += 60_000_000
    before, after = segment(signal[:cut], window=1000), segment(signal[cut:], window=1000)
    events = track(signal, times, max_gap_ms=59_000)
    assert [e.index for e in events] == [p.index for p in before] + [cut + p.index for p in after]
    assert events[len(before)].segment_start_timestamp == times[cut] / 1000
    assert track(signal, times, max_gap_ms=61_000) == track(signal, times)


@pytest.mark.parametrize("count", [0, 1, 1000])
def test_the_zipped_steps_of_format_1_open(count):
    times = np.where(np.arange(count) % 47 == 5, UNKNOWN, START_US + 1000 * np.arange(count))
    steps = zlib.compress(np.diff(times, prepend=0).astype("<i8").tobytes())
    timeline = StoredTimeline(50, steps, {}).opened()
    assert timeline.end == 50 + count
    assert timeline.between(50, 50 + count).tolist() == times.tolist()


@pytest.mark.parametrize("options", [{"interval": "3s"}, {"hold": True}], ids=str)
def test_resampled_events_guesses_and_profiles_have_their_samples_times(signal, options):
    times = START_US + np.random.default_rng(0).integers(500_000, 1_700_000, len(signal)).cumsum()
    tracker, events = Tracker("pump", DetectorSettings(window=1000, **options)), []
    guesses, profiles = [], []
    for part in np.split(np.arange(len(signal)), 9):
        tracker.explain_points = 20
        events += tracker.extend(signal[part], times[part])
        guesses, profiles = guesses + tracker.guesses, profiles + tracker.explanations
        tracker = Tracker.restore("pump", tracker.stored())
    assert len(events) == len(profiles) >= 2
    for message in [*events, *guesses]:
        assert message.segment_start_timestamp == times[message.segment_start] / 1000
        assert message.detected_timestamp == times[message.detected_index] / 1000
    for profile in profiles:
        assert profile.timestamps == (times[profile.indices] / 1000).tolist()


@pytest.mark.parametrize(("own_time", "count"), [(True, 0), (False, 1)])
def test_only_a_readings_own_time_can_explain_a_step(own_time, count):
    seconds = np.arange(2000) + 5000 * (np.arange(2000) >= 1000)
    values = np.random.default_rng(0).normal(seconds / 50)
    pairs = zip((START_US + seconds * 10**6).tolist(), values.tolist(), strict=True)
    readings = [Reading(time, [value], own_time=own_time) for time, value in pairs]
    assert len(Stream.start("tank", Rule()).step(readings).events) == count


def test_times_must_match_the_samples():
    with pytest.raises(SampleError, match="1 times for 2 samples"):
        Tracker("pump", DETECTOR).extend([1.0, 2.0], [0])


def test_states_outlast_a_gap_in_time_and_guesses_have_their_samples_times():
    samples = np.random.default_rng(0).normal(np.repeat([0, 20, 20, 0], 600))
    times = START_US + 1000 * np.arange(2400) + 60_000_000 * (np.arange(2400) >= 1200)
    tracker, events = Tracker("pump", DETECTOR, max_gap_ms=59_000), []
    for part in np.split(np.arange(2400), 48):
        events += tracker.extend(samples[part], times[part])
    assert [(e.index, e.state_before, e.state_after) for e in events] == [(600, 0, 1), (1800, 1, 0)]
    guesses = [(g.segment_start, g.state, g.seen_before) for g in tracker.guesses]
    assert guesses == [(0, 0, False), (600, 1, False), (1200, 1, True), (1800, 0, True)]
    for guess in tracker.guesses:
        assert guess.segment_start_timestamp == times[guess.segment_start] / 1000
        assert guess.detected_timestamp == times[guess.detected_index] / 1000


@pytest.mark.parametrize("options", [{}, {"interval": "2h"}, {"hold": True}], ids=str)
def test_with_a_baseline_events_and_guesses_do_not_depend_on_batches_or_restores(options):
    hours = np.arange(4 * 24 * 30) / 4
    noise = np.random.default_rng(0).normal(size=len(hours))
    samples = 20 * np.sin(hours * np.pi / 12) + noise + 4 * (hours > 24 * 20 + 5.5)
    times = START_US + (hours * 3_600_000_000).astype(np.int64)
    detector = DetectorSettings(window=110, **options)
    whole = Tracker("pump", detector)
    at_once = whole.extend(samples, times)
    assert any(event.deviation for event in at_once)

    tracker, events, guesses = Tracker("pump", detector), [], []
    for start in range(0, len(times), 3):
        events += tracker.extend(samples[start : start + 3], times[start : start + 3])
        guesses += tracker.guesses
        tracker.guesses.clear()
        if not start % 99:
            tracker = Tracker.restore("pump", tracker.stored())
    assert (events, guesses) == (at_once, whole.guesses)
    assert all(one.segment_start_timestamp == times[one.segment_start] / 1000 for one in guesses)
