import numpy as np
import pytest

from segstream.core.engine.window import STRIDE, Window
from segstream.core.steps.screen import (
    BLOCKS,
    LEVEL,
    SCALE,
    SIDE,
    SIZES,
    STUCK,
    Reach,
    measure_blocks,
    screen,
)


def window_of(samples):
    window = Window(1, len(samples), offset=0)
    window.append(samples[:, None])
    return window


def measured(samples, size):
    out = np.empty((2, len(samples) // size))
    measure_blocks(window_of(samples).samples[0], 0, size, out.shape[1], out)
    return out


def first_alarm(samples):
    """Where the screen stops, and the features of its alarms."""
    alarms, reach = np.zeros((1, 2, SIZES), np.int64), Reach(0, 0, 0, len(samples), True, True)
    stop, _ = screen(
        window_of(samples).samples, reach, np.zeros((2, BLOCKS)), alarms, 0, len(samples)
    )
    return stop, set(alarms.nonzero()[1].tolist())


@pytest.mark.parametrize("offset", [0, 1e9])
@pytest.mark.parametrize("size", [2, 8, 33, 256])
def test_a_block_is_measured_by_its_mean_and_log_mean_deviation(size, offset):
    samples = np.random.default_rng(size).normal(size=5 * size) + offset
    blocks = samples.reshape(-1, size) - offset
    deviations = np.abs(blocks - blocks.mean(axis=1, keepdims=True)).mean(axis=1)
    means, spreads = measured(samples, size)
    assert means - offset == pytest.approx(blocks.mean(axis=1), abs=1e-6)
    assert spreads == pytest.approx(np.log(deviations))


@pytest.mark.parametrize("value", [0, 0.1, -1e9])
def test_a_flat_block_is_stuck(value):
    assert measured(np.full(64, float(value)), 16)[SCALE].tolist() == [STUCK] * 4


@pytest.mark.parametrize(("feature", "factor", "shift"), [(LEVEL, 1, 5), (SCALE, 5, 0)])
def test_the_screen_stops_at_the_end_of_a_stride_soon_after_a_step(feature, factor, shift):
    samples = np.tile([-1.0, 1.0], 1000)
    assert first_alarm(samples) == (2000, set())
    samples[1000:] = factor * samples[1000:] + shift
    stop, features = first_alarm(samples)
    assert (stop % STRIDE, features) == (0, {feature})
    assert 1000 < stop <= 1000 + (SIDE + 1) * 8 + STRIDE
