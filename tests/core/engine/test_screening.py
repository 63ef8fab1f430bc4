import numpy as np
import pytest

from segstream.core.engine.detection import Detection
from segstream.core.engine.gaps import Gaps
from segstream.core.engine.progress import Progress
from segstream.core.engine.screening import Screen
from segstream.core.engine.window import Window
from segstream.core.samples import Block
from segstream.core.settings import DetectorSettings

COUNT, RETURN = 2048, 2000
STEPS = np.arange(COUNT)
MOVING = {
    "slope": lambda rng: STEPS + rng.normal(size=COUNT),
    "wave": lambda rng: 50 * np.sin(STEPS / 60) + rng.normal(size=COUNT),
    "wander": lambda rng: rng.normal(size=COUNT).cumsum(),
}


def stepping(samples, channels):
    """Which of these channels are left of a step that is found at `RETURN`."""
    settings, gaps = DetectorSettings(), Gaps(np.full(samples.shape[1], np.nan))
    window = Window(samples.shape[1], settings.window, offset=0, gaps=gaps)
    window.append(gaps.take(Block(samples, STEPS, STEPS), settings.window)[0])
    screen = Screen(settings, window, Progress(seen=COUNT, warm_at=64))
    detection = Detection(RETURN, "level", 1.0, 0.0, frozenset(channels))
    return screen.beyond_spacing(detection, range(COUNT), exact_from=0)


@pytest.mark.parametrize("length", [6, 40, 400, 1500])
@pytest.mark.parametrize("name", MOVING)
def test_a_channels_own_gap_explains_as_large_a_step_as_it_usually_makes(name, length):
    rng = np.random.default_rng(length)
    samples = np.column_stack([rng.normal(size=COUNT), MOVING[name](rng)])
    samples[RETURN - length : RETURN, 1] = np.nan
    assert stepping(samples, {1}) == set()
    assert stepping(samples + [0, 5000] * (STEPS >= RETURN)[:, None], {1}) == {1}


def test_a_channel_that_returns_is_not_named_for_a_step_in_another():
    rng = np.random.default_rng(0)
    samples = np.column_stack([rng.normal(size=COUNT) + 9 * (STEPS >= RETURN), STEPS, STEPS])
    samples[1600:RETURN, 1] = samples[:RETURN, 2] = np.nan
    assert stepping(samples, {0, 1, 2}) == {0}
