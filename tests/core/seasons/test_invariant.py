"""The baseline depends on the samples and their times alone, whatever those times are."""

import json
import struct
import time
import zlib
from pathlib import Path

import numpy as np
import pytest

from segstream.core import Segmenter, StateError
from segstream.core.timing.times import NEVER, UNKNOWN
from tests.core.seasons.meters import (
    at,
    hour_of,
    office,
    record,
    slow,
    solar,
    the_one,
    told,
    wave,
)

pytestmark = pytest.mark.filterwarnings("error")

STORED = Path(__file__).parents[1] / "stored"
MICROS = 3_600_000_000  # In an hour.
SETTINGS = [
    {},
    {"window": 200, "timezone": "Asia/Kathmandu", "holidays": "2025-01-22"},
    {"measure": "counter"},
    {"measure": "angle", "interval": "2h"},
    {"hold": True, "window": 400},
    {"min_duration": "5h", "relearn_width": True, "window": 400},
]
each_case = pytest.mark.parametrize(
    ("options", "seed"),
    [
        pytest.param(options, seed, id=f"{options}-{seed}", marks=[pytest.mark.slow] * (seed > 3))
        for number, options in enumerate(SETTINGS)
        for turn in range(4)
        for seed in [number + 7 * turn]
    ],
)


def untidy_meter(rng, options, lenient):
    """Five weeks of changes and gaps, in one channel or two. Times are microseconds."""
    minutes, columns = rng.choice([20, 60]), []
    for sensor in rng.choice([office, wave, solar], rng.integers(1, 3)):
        one = record(sensor, 35, minutes, seed=rng.integers(99))
        for start in rng.integers(at(9), at(33), 2):
            one = one.shifted(start, rng.choice([25, 900]), start + rng.choice([9, 70, 999]))
        one = one.changed(start := rng.integers(at(9), at(30)), lambda old, _: old[0], start + 40)
        one = one.changed(start := rng.integers(at(33)), lambda *_: np.nan, start + 30)
        columns.append(one.values)
    samples = np.column_stack(columns)
    if options.get("measure") == "counter":
        samples += np.nancumsum(samples, axis=0) - np.nan_to_num(samples)
    times = one.times.view(np.int64) + rng.integers(MICROS // 6, size=len(samples))
    times[rng.integers(len(times)) :] += rng.choice([3, 50, 400]) * MICROS
    if lenient:
        times[rng.integers(len(times)) :] -= rng.choice([2, 30, 500]) * MICROS
        times[rng.integers(len(times))] += 74 * at(365) * MICROS
        times[(first := rng.integers(len(times))) : first + 20] = UNKNOWN
    return samples, times


@each_case
def test_piecemeal_calls_and_restores_change_nothing(options, seed):
    rng, lenient = np.random.default_rng(seed), seed % 2
    samples, times = untidy_meter(rng, options, lenient)
    whole, at_once = Segmenter(**options), []
    whole.on_state = at_once.append
    right = whole.feed(samples, times)
    assert any(change.deviation for change in right)

    # Some cuts lie just before a report, and just after.
    cuts = [change.detected_index + rng.integers(-1, 2) for change in right]
    segmenter, changes, guesses = Segmenter(**options), [], []
    for piece in np.split(np.arange(len(times)), np.sort([1, *cuts, *rng.choice(len(times), 8)])):
        oldest, count = segmenter.oldest_index, len(changes)
        segmenter.on_state = guesses.append
        for row in piece[:30]:
            if lenient:
                changes += segmenter.feed(samples[row : row + 1], times[row : row + 1])
            else:
                sample = samples[row] if samples.shape[1] > 1 else samples[row, 0]
                changes += segmenter.update(sample, np.datetime64(int(times[row]), "us"))
        changes += segmenter.feed(samples[piece[30:]], times[piece[30:]])
        assert all(change.index >= oldest for change in changes[count:])
        segmenter = Segmenter.from_bytes(segmenter.to_bytes())
    assert list(map(repr, changes)) == list(map(repr, right))  # NaN equals itself only as text.
    assert guesses == at_once
    assert segmenter.to_bytes() == whole.to_bytes()

    places = [change.index for change in changes]
    assert places == sorted(set(places))
    for change in changes:
        assert change.segment_start < change.index <= change.detected_index
        known = np.array([change.time, change.detected_time], "datetime64[us]").view(np.int64)
        assert known.tolist() == times[[change.index, change.detected_index]].tolist()


@each_case
def test_nothing_is_reported_before_it_is_due(options, seed):
    samples, times = untidy_meter(np.random.default_rng(seed), options, lenient=False)
    segmenter, changes = Segmenter(**options), []
    while (start := segmenter.n_samples) < len(times):
        by_time = np.searchsorted(times, segmenter.due_time or NEVER)
        stop, oldest = max(min(start + segmenter.due - 1, by_time), start), segmenter.oldest_index
        assert segmenter.feed(samples[start:stop], times[start:stop]) == []
        found = segmenter.feed(samples[stop : stop + 1], times[stop : stop + 1])
        assert all(change.detected_index == stop and change.index >= oldest for change in found)
        changes += found
    assert list(map(repr, changes)) == list(map(repr, Segmenter(**options).feed(samples, times)))


def test_saving_at_every_sample_swallows_no_report():
    recording = record(wave, 13, 15).shifted(at(12, 10), 300)
    cut, segmenter = recording.index(at(12, 9)), Segmenter()
    changes = segmenter.extend(recording.values[:cut], recording.times[:cut])
    for value, moment in zip(recording.values[cut:], recording.times[cut:], strict=True):
        changes += segmenter.update(value, moment)
        segmenter.to_bytes()
    assert changes == recording.changes() != []


@pytest.mark.parametrize("channels", [1, slow(3)])
def test_the_baseline_takes_at_most_40_kb_a_channel(channels):
    recording = record(wave, 100)
    values = np.random.default_rng(0).normal(recording.values[:, None], 1, (at(100), channels))
    sizes = []
    for seasonal in (True, False):
        segmenter = Segmenter(seasonal=seasonal, window=500)
        segmenter.extend(values, recording.times)
        sizes.append([len(segmenter.to_bytes()), segmenter.nbytes])
    assert (np.subtract(*sizes) <= 40_000 * channels).all()


@pytest.fixture(scope="module")
def saved():
    recording, segmenter = record(wave, 12), Segmenter(window=200)
    segmenter.extend(recording.values, recording.times)
    return segmenter.to_bytes()


def test_damaged_bytes_are_refused(saved):
    for place in range(0, len(saved), 499):
        for data in (saved[:place], saved[:place] + bytes([saved[place] ^ 4]) + saved[place + 1 :]):
            with pytest.raises(StateError):
                Segmenter.from_bytes(data)


@pytest.mark.parametrize("value", [None, -1, 0.5, 2**61, "", []], ids=repr)
def test_a_wrong_header_with_a_good_checksum_is_refused_or_usable(saved, value):
    (length,) = struct.unpack_from("<I", saved, 6)
    more = record(wave, 13, first=at(12)).shifted(at(12, 10), 300)
    for name in ("hour", "seasons", "baseline 0"):
        for place in range(len(json.loads(saved[10 : 10 + length])[name])):
            header = json.loads(saved[10 : 10 + length])
            header[name][place] = value
            text = json.dumps(header).encode()
            body = saved[:6] + struct.pack("<I", len(text)) + text + saved[10 + length : -4]
            try:
                segmenter = Segmenter.from_bytes(body + struct.pack("<I", zlib.crc32(body)))
            except StateError:
                continue
            segmenter.extend(more.values, more.times)


@pytest.mark.parametrize(
    "name", ["v1-new", "v1-warming-up", "v2-warming-up", "v1-default", "v2-default"]
)
def test_state_from_earlier_releases_learns_a_baseline(name):
    segmenter = Segmenter.from_bytes((STORED / f"{name}.bin").read_bytes())
    recording, count = record(wave, 28).shifted(at(22, 10), 20), segmenter.n_samples
    values = np.column_stack([recording.values, 0 * recording.values + 5])
    changes = segmenter.extend(values[:, : segmenter.n_channels or 1], recording.times)
    change = the_one([change for change in changes if change.index > count + at(10)])
    assert change.deviation == "shift"
    assert change.index - count == pytest.approx(at(22, 10), abs=1)


def fed(spoil, hold=False, minutes=60):
    """The events of an office with a shift, when ``spoil(times, row)`` has been at its times."""
    recording = record(office, 38, minutes).shifted(at(30, 10), 15)
    times = recording.times.view(np.int64).copy()
    spoil(times, recording.index(at(25, 11)))
    changes = Segmenter(hold=hold).feed(recording.values, times)
    return [change for change in changes if change.index > recording.index(at(14))]


def is_the_shift(changes):
    assert (the_one(changes).deviation, hour_of(changes[0].time)) == (
        "shift",
        pytest.approx(at(30, 10), abs=1),
    ), told(changes)


# With hold, a time that is only days ahead cannot be told from a value that stood so long.
@pytest.mark.parametrize(
    ("wrong", "hold"),
    [
        ("2099-06-01", False),
        ("1970-01-01", False),
        slow("2099-06-01", True),
        slow("1970-01-01", True),
        ("2025-02-10", False),
        ("2025-01-29", False),
    ],
)
def test_one_reading_with_a_wrong_time_does_not_spoil_the_baseline(wrong, hold):
    def spoil(times, row):
        times[row] = np.datetime64(wrong, "us").view(np.int64)

    is_the_shift(fed(spoil, hold))


def test_a_first_reading_from_the_future_does_not_spoil_the_baseline():
    def spoil(times, _):
        times[0] = np.datetime64("2099-06-01", "us").view(np.int64)

    is_the_shift(fed(spoil))


def test_the_baseline_gets_over_hours_of_readings_from_the_future():
    def spoil(times, _):
        times[at(8, 11) : at(8, 15)] += 74 * at(365) * MICROS

    is_the_shift(fed(spoil))


def test_shared_and_absent_times_do_not_spoil_the_baseline():
    def spoil(times, row):
        times -= times % MICROS
        times[row : row + 30] = times[5::17] = UNKNOWN

    is_the_shift(fed(spoil, minutes=15))


@pytest.mark.parametrize("days", [1, slow(7), 28])
def test_a_clock_that_jumps_back_is_no_change_and_the_baseline_goes_on(days):
    recording = record(wave, 49).shifted(at(42, 10), 20)
    times = recording.times.view(np.int64).copy()
    times[at(25, 11) :] -= at(days) * MICROS
    change = the_one(Segmenter().feed(recording.values, times))
    assert change.index == pytest.approx(at(42, 10), abs=1)


def test_an_event_before_a_clock_jumps_back_silences_no_later_one():
    recording = record(wave, 52).shifted(at(15, 10), 20).shifted(at(50, 10), 300)
    times = recording.times.view(np.int64).copy()
    times[at(25) :] -= at(364) * MICROS
    places = [change.index for change in Segmenter().feed(recording.values, times)]
    assert places == pytest.approx([at(15, 10), at(50, 10)], abs=1)


@pytest.mark.parametrize("hold", [False, True])
def test_work_and_memory_do_not_grow_with_a_gap(hold):
    recording = record(wave, 12)
    segmenter = Segmenter(hold=hold)
    segmenter.extend(recording.values, recording.times)
    began, last = time.process_time(), recording.times.view(np.int64)[-1]
    for moment in (last + 74 * at(365) * MICROS, last + MICROS, NEVER - 1, UNKNOWN + 1, 0):
        segmenter.feed(recording.values[:3], np.full(3, moment))
    assert time.process_time() - began < 2
    assert segmenter.nbytes < 1_000_000
    Segmenter.from_bytes(segmenter.to_bytes())
