import zlib

import msgspec
import numpy as np
import pytest

from segstream.operators.records import UNKNOWN
from segstream.operators.streams.timeline import StoredTimeline, Timeline

COUNT = 10_000
EVEN = 1_700_000_000_000_000 + np.arange(COUNT) * 1_000_000
# Each kind of times, and the most bytes that a sample of it may take.
KINDS = {
    "even": (lambda rng: EVEN, 0.15),
    "unknown": (lambda rng: np.full(COUNT, UNKNOWN), 0.15),
    "falling through zero": (lambda rng: 5000 - np.arange(COUNT), 0.15),
    "wrapping around": (lambda rng: np.arange(COUNT) * (2**62 + 1), 0.15),
    "pauses": (lambda rng: EVEN + np.arange(COUNT) // 2560 * 7, 0.15),
    "jitter": (lambda rng: EVEN + rng.integers(-50, 50, COUNT) * 1000, 1.6),
    "wide jitter": (lambda rng: EVEN + rng.integers(-5000, 5000, COUNT) * 1000, 2.6),
    "some unknown": (lambda rng: np.where(rng.random(COUNT) < 0.02, UNKNOWN, EVEN), 1),
    "extremes": (lambda rng: rng.choice([UNKNOWN, UNKNOWN + 1, -1, 0, 2**63 - 1], COUNT), 3),
    "anything": (lambda rng: rng.integers(UNKNOWN, 2**63, COUNT), 9),
}


def reopened(stored):
    data = msgspec.msgpack.encode(stored)
    return Timeline.restore(msgspec.msgpack.decode(data, type=StoredTimeline))


def expected(times):
    return [None if time == UNKNOWN else time for time in times.tolist()]


@pytest.mark.parametrize("kind", KINDS)
def test_times_are_exact_and_small_however_they_arrive(kind):
    rng = np.random.default_rng(0)
    make, most = KINDS[kind]
    times, timeline = make(rng), Timeline()
    for piece in np.split(times, [0, 1, 2, 256, 257, *np.sort(rng.integers(257, COUNT, 40))]):
        timeline.extend(piece)
        if rng.random() < 0.5 or timeline.end < 300:
            timeline = reopened(timeline.stored())
    assert timeline.end == COUNT
    assert [timeline.at(index) for index in range(-1, COUNT + 1)] == [None, *expected(times), None]
    assert len(msgspec.msgpack.encode(timeline.stored())) < timeline.nbytes < most * COUNT


def test_old_times_go_but_marks_and_the_newest_stay():
    times, timeline = KINDS["jitter"][0](np.random.default_rng(0)), Timeline()
    timeline.extend(times)
    timeline.mark(7)
    full = timeline.nbytes
    timeline.forget_before(5119)
    assert [timeline.at(index) for index in (7, 8, 5119)] == [times[7], None, times[5119]]
    assert timeline.nbytes < 0.6 * full
    timeline.forget_before(2 * COUNT)
    assert reopened(timeline.stored()).at(COUNT - 1) == times[-1]


@pytest.mark.parametrize("count", [0, 1, 1000])
def test_the_zipped_steps_of_format_1_open(count):
    times = KINDS["some unknown"][0](np.random.default_rng(0))[:count]
    steps = zlib.compress(np.diff(times, prepend=0).astype("<i8").tobytes())
    timeline = reopened({"start": 50, "zipped_steps": steps, "marks": {3: 9}})
    timeline = reopened(timeline.stored())
    assert (timeline.end, timeline.at(3)) == (50 + count, 9)
    assert [timeline.at(50 + index) for index in range(count)] == expected(times)
