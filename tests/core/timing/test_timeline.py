import numpy as np
import pytest

from segstream.core.stored import Stored
from segstream.core.timing.timeline import Timeline
from segstream.core.timing.times import UNKNOWN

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


def saved(timeline):
    timeline.save(stored := Stored({}, {}), "times")
    return stored


def reopened(timeline):
    return Timeline.load(saved(timeline), "times")


@pytest.mark.parametrize("kind", KINDS)
def test_times_are_exact_and_small_however_they_arrive(kind):
    rng = np.random.default_rng(0)
    make, most = KINDS[kind]
    times, timeline = make(rng), Timeline()
    for piece in np.split(times, [1, 2, 256, 257, *np.sort(rng.integers(257, COUNT, 40))]):
        timeline.extend(piece)
        if rng.random() < 0.5 or timeline.end < 300:
            timeline = reopened(timeline)
    assert timeline.end == COUNT
    expected = [UNKNOWN, *times.tolist(), UNKNOWN]
    assert timeline.between(-1, COUNT + 1).tolist() == expected
    assert [timeline.at(position) for position in range(-1, COUNT + 1, 73)] == expected[::73]
    stored = sum(array.nbytes for array in saved(timeline).arrays.values())
    assert stored < timeline.nbytes < most * COUNT


def test_old_times_go_but_the_newest_stays():
    times, timeline = KINDS["jitter"][0](np.random.default_rng(0)), Timeline()
    timeline.extend(times)
    full = timeline.nbytes
    timeline.forget_before(5119)
    assert [timeline.at(position) for position in (8, 5119)] == [UNKNOWN, times[5119]]
    assert timeline.nbytes < 0.6 * full
    timeline.forget_before(2 * COUNT)
    assert reopened(timeline).at(COUNT - 1) == times[-1]
