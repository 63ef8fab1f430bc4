import math
from contextlib import suppress

import numpy as np
import pytest
from msgspec import msgpack

from segstream.operators.messages import Rejection
from segstream.operators.records import Reading, Singles
from segstream.operators.settings import StreamSettings
from segstream.operators.streams.ordering import CLOCK_VOTES, MAX_HELD_VALUES, Sorter

NOW = 1_700_000_000_000
YEAR = 365 * 24 * 3600 * 1000


def sort(times_ms, values=None, own_time=True, **options):
    """The values that go on, and the position and reason of each reading that does not."""
    sorter, settings, ready, refused = Sorter(), StreamSettings(**options), [], []
    values = range(len(times_ms)) if values is None else values
    for position, (time, value) in enumerate(zip(times_ms, values, strict=True)):
        try:
            sorter.add(
                Reading(int(time) * 1000, [float(value)], own_time=own_time), settings, ready
            )
        except Rejection as rejection:
            refused.append((position, rejection.reason))
    sorter.flush(ready)
    return [reading.values[0] for reading in ready], refused


@pytest.mark.parametrize("seed", range(20))
def test_any_disorder_within_the_lateness_is_undone(seed):
    times = 10 * np.arange(500)
    arrival = np.argsort(times + np.random.default_rng(seed).uniform(0, 300, 500))
    assert sort(NOW + times[arrival], arrival, lateness_ms=300) == (list(range(500)), [])


def test_a_reading_beyond_the_lateness_is_late():
    assert sort([0, 10, 40, 20, 19], lateness_ms=20) == ([0, 1, 3, 2], [(4, "late")])
    assert sort([0, 10, 5, 20]) == ([0, 1, 3], [(2, "late")])


def test_a_redelivered_stretch_is_set_aside_whole():
    times = [*range(1000), *range(500, 1100)]
    assert sort(times, times)[0] == list(range(1100))


@pytest.mark.parametrize("lateness_ms", [0, 25])
@pytest.mark.parametrize("value", [1, math.nan])
def test_a_repeat_of_time_and_value_is_a_duplicate(lateness_ms, value):
    _, refused = sort([0, 10, 20, 30, 30, 40], [value] * 6, lateness_ms=lateness_ms)
    assert refused == [(4, "duplicate")]


def test_a_duplicate_is_found_among_the_waiting_readings():
    times = [0, 10, 20, 30, 40, 20]
    assert sort(times, times, lateness_ms=100) == (times[:-1], [(5, "duplicate")])


@pytest.mark.parametrize("lateness_ms", [0, 2000])
@pytest.mark.parametrize("first", [0, 99])
@pytest.mark.parametrize("half_period", [1, 30, 10**6])
def test_samples_that_share_a_coarse_timestamp_all_count(lateness_ms, first, half_period):
    index = np.arange(first, 2000)
    values = (index // half_period % 2).tolist()
    assert sort(NOW + index // 100 * 1000, values, lateness_ms=lateness_ms) == (values, [])


def test_a_feed_that_doubles_every_precise_reading_is_undone_from_the_start():
    values = np.random.default_rng(0).normal(size=50)
    kept, refused = sort(np.repeat(10 * np.arange(50), 2), np.repeat(values, 2))
    assert (kept, len(refused)) == (values.tolist(), 50)


def test_a_precise_constant_on_a_coarse_clock_loses_only_its_first_repeat():
    assert sort(np.arange(2000) // 10 * 1000, [21.299999] * 2000)[1] == [(1, "duplicate")]


@pytest.mark.parametrize("options", [{}, {"lateness_ms": 50}, {"order": "arrival"}])
@pytest.mark.parametrize("seed", range(5))
def test_singles_are_taken_exactly_as_their_readings_are(options, seed):
    random, settings = np.random.default_rng(seed), StreamSettings(**options)
    odds = [0.5, 0.47, 0.01, 0.01, 0.005, 0.005]
    times = 1000 * random.choice([10, 7, 0, -30, 5000, -5000], 3000, p=odds).cumsum()
    whole, singly, fast, slow, shortcuts = Sorter(), Sorter(), [], [], 0
    for part in np.split(times, np.unique(random.integers(1, 3000, 200))):
        singles = Singles(part.tolist(), random.integers(2, size=len(part)).astype(float).tolist())
        shortcuts += (taken := whole.add_in_order(singles, settings, fast))
        for sorter, ready, start in ((whole, fast, taken), (singly, slow, 0)):
            for reading in singles.readings(start):
                with suppress(Rejection):
                    sorter.add(reading, settings, ready)
        assert whole == singly
    assert shortcuts
    assert [t for r in fast for t in r.timing or [r.time]] == [r.time for r in slow]
    assert [v for r in fast for v in r.values] == [r.values[0] for r in slow]


@pytest.mark.parametrize("length", [2, 10_000])
def test_a_repeated_block_is_a_duplicate_from_the_start(length):
    sorter, ready, block = Sorter(), [], Reading(0, [1.0] * length, timing=4000.0)
    sorter.add(block, StreamSettings(), ready)
    assert len(msgpack.encode(sorter)) < 200
    with pytest.raises(Rejection, match="same reading"):
        sorter.add(block, StreamSettings(), ready)
    sorter.add(Reading(0, [2.0] * length, timing=4000.0), StreamSettings(), ready)
    assert len(ready) == 2


@pytest.mark.parametrize("options", [{"own_time": False}, {"order": "arrival"}])
def test_without_a_clock_to_trust_the_order_is_that_of_arrival(options):
    times = [0, 10, 20, 30, 30, 5]
    assert sort(times, times, **options) == (times, [])


@pytest.mark.parametrize("lateness_ms", [0, 50])
@pytest.mark.parametrize("ahead", [30_000, 50 * YEAR])
@pytest.mark.parametrize("length", [1, 3])
def test_a_glimpse_of_the_future_costs_no_sample(lateness_ms, ahead, length):
    times = NOW + 10 * np.arange(100)
    times[40 : 40 + length] += ahead
    assert sort(times, lateness_ms=lateness_ms) == (list(range(100)), [])


def test_a_lateness_orders_by_kafkas_time_and_finds_no_duplicates():
    times = [0, 10, 30, 20, 40, 50, 50, 60, 1]
    kept = sorted(times[:-1])
    assert sort(times, times, own_time=False, lateness_ms=20) == (kept, [(8, "late")])


def test_kafkas_time_does_not_disturb_a_stream_with_its_own():
    sorter, ready = Sorter(), []
    for n in range(40):
        reading = Reading(1000 * n, [n]) if n % 3 else Reading(NOW * 1000, [n], own_time=False)
        sorter.add(reading, StreamSettings(lateness_ms=5), ready)
    sorter.flush(ready)
    assert [reading.values[0] for reading in ready] == list(range(40))


def test_a_glimpse_of_the_past_costs_only_itself():
    times = NOW + 10 * np.arange(100)
    times[40] = 0
    assert sort(times)[1] == [(40, "late")]


@pytest.mark.parametrize("lateness_ms", [0, 50])
@pytest.mark.parametrize("wrong", [1, 40])
def test_a_clock_that_is_set_back_is_followed(lateness_ms, wrong):
    times = NOW + 10 * np.arange(100)
    times[:wrong] += YEAR
    lost = range(wrong, wrong + CLOCK_VOTES - 1)
    assert sort(times, lateness_ms=lateness_ms) == (
        [index for index in range(100) if index not in lost],
        [(index, "late") for index in lost],
    )


def test_a_stopped_clock_cannot_fill_the_memory():
    sorter, ready = Sorter(), []
    for number in range(300):
        sorter.add(Reading(0, [float(number)] * 1000), StreamSettings(lateness_ms=1000), ready)
    assert len(ready) == 300 - MAX_HELD_VALUES // 1000
