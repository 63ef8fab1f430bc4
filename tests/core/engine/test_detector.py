"""A third detector needs only the protocol and its place among the others."""

import numpy as np
import pytest

from segstream.core import DetectorSettings, Segmenter, flow, segment
from segstream.core.detectors import DETECTORS
from segstream.core.engine.detection import Detection
from segstream.core.engine.detector import Detector
from segstream.core.samples import STRIDE
from tests.core import signals

SETTINGS = {"window": 2000, "warmup": 500}
SPIKES = [700, 1500, 2600, 4100, 4700, 5200]


class ThirdSpike(Detector):
    """Ends a segment at its third sample over 50."""

    kinds = ("level",)

    def __init__(self, settings, window, progress):
        self.window, self.progress, self.spikes = window, progress, []

    def scan(self, until, threads):
        seen = self.progress.seen
        self.spikes = [spike for spike in self.spikes if spike < seen]  # The rest come again.
        while seen < until and len(self.spikes) < 3:
            start, seen = seen, min((seen // STRIDE + 1) * STRIDE, until)
            self.spikes += (
                start + np.flatnonzero(self.window.between(start, seen)[0] > 50)
            ).tolist()
        return seen, len(self.spikes) >= 3

    def detections(self):
        return [Detection(self.spikes[2], "level", 1.0, 0.0, frozenset([0]))]

    def restart(self):
        self.spikes = []

    def save(self, stored):
        stored.header["spikes"] = self.spikes

    def load(self, stored):
        self.spikes = stored.header.get("spikes", [])


@pytest.fixture
def samples(monkeypatch):
    """A change of shape at 3400, with three spikes on either side. ThirdSpike is added."""
    more = DETECTORS._replace(classes=(ThirdSpike, *DETECTORS.classes))
    monkeypatch.setattr(flow, "DETECTORS", more)
    rng = np.random.default_rng(0)
    samples = np.concatenate(
        [signals.wave(rng, n, "sine", p, 0.1) for n, p in [(3400, 20), (2600, 33)]]
    )
    samples[SPIKES] = 100
    return samples


def test_its_detections_are_reported_among_the_others(samples):
    changes = segment(samples, **SETTINGS)
    assert [change.kind for change in changes] == ["level", "shape", "level"]
    assert [change.index for change in changes] == [2600, pytest.approx(3400, abs=40), 5200]


def test_it_is_off_when_its_kind_is(samples):
    assert [change.kind for change in segment(samples, level=False, **SETTINGS)] == ["shape"]


def test_its_state_survives_restores_and_new_settings(samples):
    running, changes = Segmenter(**SETTINGS), []
    for part in np.array_split(samples, 23):
        changes += running.extend(part)
        running = Segmenter.from_bytes(running.to_bytes())
        running.reconfigure(DetectorSettings(**SETTINGS))
    assert changes + running.finish() == segment(samples, **SETTINGS)
