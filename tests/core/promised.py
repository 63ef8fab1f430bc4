"""Live streams whose changes the default must report, each within some samples of its place.

Each maker takes a random generator, which picks the noise, the positions and the sizes.
"""

from typing import NamedTuple

import numpy as np

from segstream.core import Segmenter
from tests.core.signals import SHAPES, log_uniform, wave


class Case(NamedTuple):
    samples: np.ndarray
    truth: list[int]
    kind: str
    margin: int  # How far from its place a change may be put.
    delay: int  # How late the report may come.
    ignored: int = 0  # Events before this index do not count.


def sign(rng):
    return rng.choice([-1, 1])


def sensor(rng, signal):
    """A signal in units of its noise, as a sensor would give it."""
    return rng.normal(0, 100) + log_uniform(rng, 0.01, 100) * (
        signal + rng.normal(size=len(signal))
    )


def step(height, delay, margin, earliest=500, latest=12_000):
    def make(rng):
        before = round(log_uniform(rng, earliest, latest))
        signal = np.repeat([0, sign(rng) * height], [before, delay + 500])
        return Case(sensor(rng, signal), [before], "level", margin, delay)

    return make


def growing_spread(rng):
    before = round(log_uniform(rng, 1000, 12_000))
    samples = rng.normal(size=before + 1500) * np.repeat([1, 1.5], [before, 1500])
    return Case(samples + rng.normal(0, 100), [before], "scale", 250, 1000)


def many_steps(on_and_off, spikes):
    def make(rng):
        count, highest = rng.integers(5, 40), rng.choice([5, 8, 50])
        lengths = rng.integers(*[(40, 120), (40, 400), (300, 500)][rng.integers(3)], count + 1)
        lengths[-1] += 100
        levels = np.cumsum(rng.choice([-1, 1], count + 1) * rng.uniform(5, highest, count + 1))
        if on_and_off:
            levels = np.arange(count + 1) % 2 * rng.uniform(5, highest)
        signal = np.repeat(levels, lengths)
        if spikes:
            signs = rng.choice([-1, 1], len(signal)) if rng.random() < 0.5 else 1
            signal += (rng.random(len(signal)) < 0.01) * signs * log_uniform(rng, 30, 1e4)
        return Case(sensor(rng, signal), lengths.cumsum()[:-1].tolist(), "level", 3, 96)

    return make


def bend(first, second):
    def make(rng):
        lengths = round(log_uniform(rng, 500, 8000)), round(log_uniform(rng, 1000, 4000))
        slopes = np.repeat([first, second], lengths) * sign(rng) * log_uniform(rng, 0.005, 0.3)
        return Case(sensor(rng, slopes.cumsum()), [lengths[0]], "trend", 300, lengths[1])

    return make


def slow_shift(rng):
    before = round(log_uniform(rng, 1000, 12_000))
    signal = np.interp(np.arange(before + 6000), [before, before + 3000], [0, 10 * sign(rng)])
    return Case(sensor(rng, signal), [before, before + 3000], "trend", 500, 3000)


def two_shapes(rng):
    """Makers of two waves, whose edges are too close together to be steps."""
    period, noise = log_uniform(rng, 12, 45), log_uniform(rng, 0.02, 0.2)
    first, second = rng.choice(list(SHAPES), 2, replace=False)
    return (
        lambda n: wave(rng, n, first, period, noise),
        lambda n: wave(rng, n, second, period, noise),
    )


def early_shape(rng):
    first, second = two_shapes(rng)
    return Case(np.concatenate([first(600), second(900)]), [600], "shape", 100, 500)


def alternating_shapes(rng):
    shapes = two_shapes(rng)
    start, segmenter = shapes[0](rng.integers(5000, 15_000)), Segmenter()
    segmenter.extend(start)
    lengths = rng.integers(15 * segmenter.width, 30 * segmenter.width + 1, 8)
    lengths[-1] += 1000
    parts = [shapes[1 - turn % 2](length) for turn, length in enumerate(lengths)]
    truth = np.cumsum([len(start), *lengths[:-1]]).tolist()
    return Case(np.concatenate([start, *parts]), truth, "shape", 100, 500)


def later_shape(rng):
    (first, second), before = two_shapes(rng), rng.integers(800, 4000)
    return Case(np.concatenate([first(before), second(1000)]), [before], "shape", 100, 500)


def after_an_untypical_start(make):
    def prefixed(rng):
        case, length = make(rng), rng.choice([1000, 1000, 12_000])
        spread = np.diff(case.samples[:500]).std() * rng.choice([0, 0.01, 30])
        start = case.samples[0] + spread * rng.normal(size=length)
        return case._replace(
            samples=np.concatenate([start, case.samples]),
            truth=[length + index for index in case.truth],
            ignored=length + 400,
        )

    return prefixed


LIVE = {
    "a change of shape at sample 600": early_shape,
    "a step of 5 at sample 50": step(5, 128, 3, earliest=50, latest=50),
    "a change of shape after an untypical start": after_an_untypical_start(later_shape),
    "a step of 2 after an untypical start": after_an_untypical_start(step(2, 128, 10, 1000)),
    "many steps": many_steps(on_and_off=False, spikes=False),
    "many steps among spikes": many_steps(on_and_off=False, spikes=True),
    "on and off": many_steps(on_and_off=True, spikes=False),
    "on and off among spikes": many_steps(on_and_off=True, spikes=True),
    "a step of 10": step(10, 64, 3),
    "a step of 2": step(2, 128, 10),
    "a step of 1": step(1, 400, 60),
    "a step of 0.5": step(0.5, 2000, 250, earliest=1000),
    "a spread that grows by half": growing_spread,
    "a slope that starts": bend(0, 1),
    "a slope that stops": bend(1, 0),
    "a slope that reverses": bend(1, -1),
    "a shift of 10 over 3,000 samples": slow_shift,
    "shapes that alternate": alternating_shapes,
}


def short_recording(count, height):
    def make(rng):
        before = round(rng.uniform(0.3, 0.7) * count)
        signal = np.repeat([0, sign(rng) * height], [before, count - before])
        return Case(sensor(rng, signal), [before], "level", 10, count)

    return make


FINISHED = {
    "a step of 5 in 100 samples": short_recording(100, 5),
    "a step of 2 in 600 samples": short_recording(600, 2),
}
