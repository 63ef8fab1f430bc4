import json

import numpy as np
import pytest

from segstream.operators.records import Record
from segstream.operators.settings import Encoding, Fields, Rule, Rules, StreamSettings
from segstream.tools.inspection.outcome import dry_run

START = 1_750_000_000_000


def samples_and_late(readings, order="timestamp"):
    """Each reading is its second, the second at which it is sent, its key and its partition."""
    found = [
        Record(
            json.dumps({"stream": "s", "timestamp": START + 1000 * at, "value": at}).encode(),
            key,
            START + 1000 * sent,
            "t",
            partition,
            offset,
        )
        for offset, (at, sent, key, partition) in enumerate(readings)
    ]
    outcome = dry_run(found, Fields(), Encoding(), Rules(Rule(stream=StreamSettings(order=order))))
    late = outcome.set_aside["late"].count if outcome.set_aside else 0
    return outcome.streams[0].block.samples[:, 0].tolist(), late


@pytest.mark.parametrize(
    ("keys", "order", "wanted"),
    [
        ([None] * 4, "timestamp", ([0, 1, 2, 3], 0)),
        ([b"a", b"b"] * 2, "timestamp", ([0, 1, 2, 3], 0)),
        ([b"a"] * 4, "timestamp", ([0, 2, 3], 1)),
        ([None] * 4, "arrival", ([0, 2, 1, 3], 0)),
    ],
)
def test_only_a_stream_with_no_steady_key_is_merged_by_time(keys, order, wanted):
    readings = [(at, 3, key, 0) for at, key in zip([0, 2, 1, 3], keys, strict=True)]
    assert samples_and_late(readings, order) == wanted


def test_merging_does_not_wait_for_a_reading_that_is_sent_a_minute_late():
    readings = [(0, 0, None, 0), (2, 2, None, 1), (1, 60, None, 0), (61, 61, None, 1)]
    assert samples_and_late(readings) == ([0, 2, 61], 1)


def test_the_merge_follows_a_clock_that_is_set_back_as_the_job_does():
    # Merely sorted by time, the readings after the reset would come first.
    seconds = [*range(10), *range(-90_000, -89_980)]
    readings = [(at, sent, None, sent % 2) for sent, at in enumerate(seconds)]
    assert samples_and_late(readings) == (seconds[:10] + seconds[17:], 7)


def test_a_stream_that_ends_starts_afresh_and_tombstones_are_counted():
    values = [b'{"value": [1, 2]}', b'{"end": true}', None, b'{"value": 3}']
    outcome = dry_run([Record(value, b"k") for value in values], Fields(), Encoding(), Rules())
    (stream,) = outcome.streams
    assert (stream.n_samples, stream.block.samples.tolist()) == (2, [[3]])
    assert (outcome.tombstones, outcome.set_aside) == (1, {})


@pytest.mark.parametrize(("per_second", "interval_ms"), [(1, 1000), (4, 250)])
def test_the_rate_shows_through_a_pause_and_a_coarse_clock(per_second, interval_ms):
    times = [at for at in [*range(9), *range(500, 509)] for _ in range(per_second)]
    found = [Record(b"1", b"k", START + 1000 * at) for at in times]
    (stream,) = dry_run(found, Fields(), Encoding(), Rules()).streams
    assert (stream.interval_ms, stream.own_time) == (interval_ms, False)


def test_a_channel_that_a_young_stream_gains_is_missing_before_then():
    values = [b'{"value": {"a": 1}}', b'{"value": {"a": 2, "b": 3}}']
    (stream,) = dry_run([Record(v, b"k") for v in values], Fields(), Encoding(), Rules()).streams
    assert stream.channels == ("a", "b")
    np.testing.assert_array_equal(stream.block.samples, [[1, np.nan], [2, 3]])
