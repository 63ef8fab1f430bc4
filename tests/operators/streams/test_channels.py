"""A stream whose readings do not all have the same named channels."""

import math
import zlib

import numpy as np
import pytest
from msgspec import msgpack

from segstream.core import DetectorSettings, Segmenter
from segstream.operators.records import Reading
from segstream.operators.settings import Rule, StreamSettings
from segstream.operators.streams.stream import Stream


def readings(*names, sparse=True):
    return [
        Reading(n, [float(n)] * len(own), tuple(own), sparse=sparse) for n, own in enumerate(names)
    ]


def run(given, size=1000, **settings):
    stream, samples, rejections = Stream.start("a", Rule(stream=StreamSettings(**settings))), 0, []
    for start in range(0, len(given) + size, size):
        outcome = stream.step(given[start : start + size], flush=start >= len(given))
        samples += outcome.samples
        rejections += [(start + place, why.detail) for place, why in outcome.rejections]
    return stream, samples, rejections


@pytest.mark.parametrize("lateness_ms", [0, 1])
def test_a_young_stream_gains_channels_however_it_is_batched(lateness_ms):
    given = readings(*["x"] * 99, "yx", "y", "xy")
    whole, samples, rejections = run(given, lateness_ms=lateness_ms)
    assert (whole.channels, samples, rejections) == (("x", "y"), 102, [])
    pieces = run(given, size=7, lateness_ms=lateness_ms)[0]
    assert msgpack.encode(pieces.stored()) == msgpack.encode(whole.stored())


def test_an_older_stream_takes_the_channels_it_knows_and_names_the_others():
    stream, samples, [(place, detail)] = run(readings(*["x"] * 100, "xy", "x"))
    assert (stream.channels, samples, place) == (("x",), 102, 100)
    assert "('y',)" in detail


def test_a_reading_with_none_of_the_channels_is_set_aside():
    _, samples, [(_, detail)] = run(readings("x", "y"))
    assert samples == 1
    assert "fields.each" in detail


def test_a_journal_of_the_first_release_replays_with_its_rejections():
    _, samples, rejections = run(readings("xy", "x", "xyz", sparse=False))
    assert (samples, len(rejections)) == (1, 2)


def test_a_long_block_has_the_checksum_that_the_first_release_stored():
    values = [0.5] * 300
    stream = run([Reading(7, values, ("x",), sparse=True)])[0]
    assert stream.sorter.last.values == [
        zlib.crc32(msgpack.encode([0, 7, values, ["x"], 0.0, True]))
    ]


@pytest.mark.parametrize(
    "options", [{}, {"hold": True}, {"interval": "7s"}, {"min_duration": "3min"}], ids=str
)
def test_bare_nulls_before_the_channels_are_known_count_however_they_are_batched(options):
    samples = np.random.default_rng(0).normal(size=(900, 2))
    samples[:130], samples[500:] = np.nan, samples[500:] + 9
    times = 1_700_000_000_000_000 + 3_000_000 * np.arange(900)
    given = [
        Reading(time, [math.nan], 0) if math.isnan(row[0]) else Reading(time, row, ("x", "y"))
        for time, row in zip(times.tolist(), samples.tolist(), strict=True)
    ]
    detector = DetectorSettings(**options)
    library = Segmenter(detector)
    (change,) = library.feed(samples, times)
    for size in (1, 100, 900):
        stream = Stream.start("a", Rule(detector=detector, stream=StreamSettings(order="arrival")))
        steps = [stream.step(given[start : start + size]) for start in range(0, 900, size)]
        found = [(event.index, event.detected_index) for step in steps for event in step.events]
        assert found == [(change.index, change.detected_index)]
        assert stream.tracker.segmenter.to_bytes() == library.to_bytes()
