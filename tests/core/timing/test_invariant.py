"""With times too, nothing depends on how the samples come, and nothing comes before it is due."""

import numpy as np
import pytest

from segstream.core import Segmenter
from segstream.core.timing.times import NEVER, UNKNOWN
from tests.core.timing.making import micros

SETTINGS = [
    {},
    {"measure": "counter"},
    {"measure": "angle"},
    {"hold": True},
    {"interval": "25s"},
    {"interval": "7s", "hold": True},
    {"measure": "counter", "hold": True},
    {"measure": "counter", "interval": "25s", "hold": True},
    {"measure": "angle", "interval": "25s", "relearn_width": True},
    {"min_duration": "3min"},
    {"min_duration": "12min", "hold": True},
]
# So many times slower, a stream lasts two months, and has a baseline.
SLOW = 90
SLOW_SETTINGS = [
    {},
    {"measure": "angle"},
    {"hold": True},
    {"interval": "40min"},
    {"measure": "counter", "interval": "40min", "hold": True},
    {"min_duration": "5h"},
]
each_case = pytest.mark.parametrize(
    ("options", "seed", "pace"),
    [
        pytest.param(
            {"window": 400, **options}, seed, pace, id=f"{options}-{seed}-{pace}", marks=marks
        )
        for pace, cases in [(1, SETTINGS), (SLOW, SLOW_SETTINGS)]
        for options in cases
        for seed, marks in [(0, ()), (1, ()), *((n, pytest.mark.slow) for n in range(2, 6))]
    ],
)


def untidy_stream(rng, options, pace, lenient):
    """Steps, waves and polled values, with gaps, at rates that change. Times are microseconds."""
    count, channels = 3000, 1 + int(rng.random() < 0.3)
    samples = rng.normal(size=(count, channels)) + rng.choice([9, 60, 130], 10).repeat(300)[:, None]
    samples[900:1300] += 6 * np.sin(np.arange(400) / 3)[:, None]
    samples[2400:] = samples[2400::8].repeat(8, axis=0)
    gaps = rng.choice([10, 10, 3, 20], 5).repeat(600) * rng.uniform(0.8, 1.2, count)
    gaps[rng.integers(count, size=30)] = rng.choice([0, 0, 200, 9000], 30)
    gaps *= pace
    samples += 4 * (pace == SLOW) * np.sin(gaps.cumsum() * np.pi / 43_200)[:, None]
    if options.get("measure") == "counter":
        samples = (samples * gaps[:, None]).cumsum(axis=0) % (90_000 * pace)
    for length in rng.choice([1, 5, 30, 450], 4):
        first = rng.integers(count)
        samples[first : first + length, rng.integers(channels) :] = np.nan
    times = micros(gaps.cumsum())
    if lenient:
        times[rng.integers(count) :] -= 10**11
        times[rng.integers(count)] += 74 * 365 * 86_400 * 10**6
        times[(first := rng.integers(count)) : first + 40] = UNKNOWN
    return samples, times


@each_case
def test_piecemeal_calls_and_restores_change_nothing(options, seed, pace):
    rng, lenient = np.random.default_rng(seed), seed % 2
    samples, times = untidy_stream(rng, options, pace, lenient)
    segmenter, changes, guesses = Segmenter(**options), [], []
    for piece in np.split(
        np.arange(len(times)), np.sort([1, 7, *rng.integers(len(times), size=12)])
    ):
        oldest, count = segmenter.oldest_index, len(changes)
        segmenter.on_state = guesses.append
        for row in piece[:50]:
            if lenient:
                found = segmenter.feed(samples[row : row + 1], times[row : row + 1])
            else:
                sample = samples[row] if samples.shape[1] > 1 else samples[row, 0]
                found = segmenter.update(sample, np.datetime64(int(times[row]), "us"))
            assert all(change.detected_index == row for change in found)
            changes += found
        changes += segmenter.feed(samples[piece[50:]], times[piece[50:]])
        assert all(change.index >= oldest for change in changes[count:])
        if rng.random() < 0.7:
            segmenter = Segmenter.from_bytes(segmenter.to_bytes())
    segmenter.on_state = guesses.append
    changes += segmenter.finish()

    whole, at_once = Segmenter(**options), []
    whole.on_state = at_once.append
    assert changes == whole.feed(samples, times) + whole.finish() != []
    assert guesses == at_once
    places = [change.index for change in changes]
    assert places == sorted(set(places))
    for change in changes:
        known = np.array([change.time, change.detected_time], "datetime64[us]").view(np.int64)
        assert known.tolist() == times[[change.index, change.detected_index]].tolist()
        assert len(change.mean_after) == samples.shape[1]


@each_case
def test_nothing_is_reported_before_it_is_due(options, seed, pace):
    samples, times = untidy_stream(np.random.default_rng(seed), options, pace, lenient=False)
    segmenter, reports = Segmenter(**options), []
    segmenter.on_state = reports.append
    while (start := segmenter.n_samples) < len(times):
        assert segmenter.due >= 1
        by_time = np.searchsorted(times, segmenter.due_time or NEVER)
        stop, count = max(min(start + segmenter.due - 1, by_time), start), len(reports)
        assert segmenter.feed(samples[start:stop], times[start:stop]) == []
        assert len(reports) == count
        reports += segmenter.feed(samples[stop : stop + 1], times[stop : stop + 1])
    assert reports
