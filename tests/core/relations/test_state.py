import numpy as np
import pytest

from segstream.core import Segmenter, StateError
from segstream.core.relations.detector import RelationDetector
from tests.core.relations.streams import CHANGE, flipped


def saved_with(monkeypatch, samples, arrays):
    segmenter = Segmenter(shape=False)
    segmenter.extend(samples)
    monkeypatch.setattr(RelationDetector, "save", lambda _, stored: stored.arrays.update(arrays))
    return segmenter.to_bytes()


@pytest.mark.parametrize(
    "starts", [[0, 0], [0, -1, 0], [0, 2**40, 0], [0.0, np.nan, 0.0], [[0] * 3]]
)
def test_bad_starts_are_refused(monkeypatch, starts):
    samples = flipped(np.random.default_rng(0), 3)[:500]
    data = saved_with(monkeypatch, samples, {"relation_starts": np.array(starts)})
    with pytest.raises(StateError, match="the channels' starts are invalid"):
        Segmenter.from_bytes(data)


def test_state_from_before_this_detector_learns_the_relations_from_then_on(monkeypatch):
    samples = flipped(np.random.default_rng(0), 3)
    segmenter = Segmenter.from_bytes(saved_with(monkeypatch, samples[:2000], {}))
    (change,) = segmenter.extend(samples[2000:])
    assert (change.kind, change.index) == ("relation", pytest.approx(CHANGE, abs=5))


@pytest.mark.parametrize("measure", ["gauge", "angle"])
def test_a_single_sensor_pays_nothing(monkeypatch, measure):
    monkeypatch.setattr(RelationDetector, "__init__", lambda *_: pytest.fail("it was made"))
    segmenter = Segmenter(measure=measure, shape=False, level=False, scale=False, relation=True)
    assert segmenter.extend(np.random.default_rng(0).normal(size=500)) == []
    assert Segmenter.from_bytes(segmenter.to_bytes()).finish() == []
