"""Generated sensor signals. Each takes a random generator, which picks its period and noise."""

import os

import numpy as np
import pytest
from scipy.signal import lfilter

SEEDS = int(os.environ.get("SEGSTREAM_TEST_SEEDS", "10"))
SHAPES = {
    "sine": lambda phase: np.sin(2 * np.pi * phase),
    "square": lambda phase: np.where(phase % 1 < 0.5, 1.0, -1.0) * 0.7,
    "saw": lambda phase: (phase % 1 - 0.5) * 2.4,
    "double": lambda phase: 0.8 * np.sin(2 * np.pi * phase) + 0.6 * np.sin(6 * np.pi * phase + 1),
}
# Their edges are steps, until the cycle is known.
EDGED = ("square", "saw")


def seeds(quick):
    """Parameters for a test of every seed, of which all but the first few are slow."""
    return [*range(quick), *(pytest.param(n, marks=pytest.mark.slow) for n in range(quick, SEEDS))]


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def pick_period(rng, longest=200):
    period = log_uniform(rng, 10, longest)
    return round(period) if rng.random() < 0.5 else period


def wave(rng, n, shape=None, period=None, noise=None):
    shape = shape or rng.choice(list(SHAPES))
    period = period or pick_period(rng, 500)
    noise = log_uniform(rng, 0.02, 0.5) if noise is None else noise
    return SHAPES[shape](np.arange(n) / period + rng.random()) + noise * rng.normal(size=n)


def square_wave(rng, n):
    period = round(pick_period(rng, 500))
    high = np.arange(n) % period < period * rng.choice([0.25, 0.5])
    return high * rng.integers(1, 100), period


def any_wave(rng, n, noise=None):
    shape, period = rng.choice(list(SHAPES)), pick_period(rng, 500)
    return wave(rng, n, shape, period, noise), period


def wave_on_a_ramp(rng, n):
    samples, period = any_wave(rng, n)
    return samples + np.arange(n) * log_uniform(rng, 1e-5, 1e-3), period


def spiky_wave(rng, n):
    samples, period = any_wave(rng, n)
    samples[rng.integers(n, size=5)] += rng.choice([-1, 1], 5) * log_uniform(rng, 5, 1000)
    return samples, period


def autocorrelated(rng, n):
    """Of order 1, with a coefficient from 0.8 to 0.999 and a spread of 1."""
    kept = 1 - log_uniform(rng, 0.001, 0.2)
    noise = rng.normal(scale=np.sqrt(1 - kept**2), size=n)
    return lfilter([1], [1, -kept], noise, zi=[rng.normal()])[0]


def spiky_noise(rng, n):
    spikes = (rng.random(n) < log_uniform(rng, 0.001, 0.03)) * rng.exponential(size=n)
    return rng.normal(size=n) + spikes * log_uniform(rng, 10, 1e4)


def days_and_weeks(rng, n):
    day = rng.choice([24, 96, 144, 288, 1440])
    angle = 2 * np.pi * (np.arange(n) / day + 7 * rng.random())
    samples = np.sin(angle) + rng.uniform(0.2, 1) * np.sin(angle / 7)
    return samples + log_uniform(rng, 0.02, 0.5) * rng.normal(size=n), 7 * day


def working_days(rng, n):
    day = rng.choice([24, 96, 144, 288, 1440])
    days = (np.arange(n) + rng.integers(7 * day)) / day
    load = np.sin(2 * np.pi * days) if rng.random() < 0.5 else abs(days % 1 - 0.5) < 0.2
    samples = load * np.where(days % 7 < 5, 1, rng.uniform(0, 0.6))
    return samples + log_uniform(rng, 0.02, 0.2) * rng.normal(size=n), 7 * day


_NOISES = {
    "white noise": lambda rng, n: rng.normal(size=n),
    "heavy-tailed noise": lambda rng, n: rng.standard_t(rng.choice([1, 2, 3, 5]), size=n),
    "skewed noise": lambda rng, n: rng.lognormal(0, rng.uniform(0.5, 2), n),
    "noise with spikes": spiky_noise,
    "constant": lambda rng, n: np.full(n, rng.choice([0, 0.1, -3, 1e9])),
    "random walk": lambda rng, n: rng.normal(size=n).cumsum(),
    "autocorrelated noise": autocorrelated,
    "smooth noise": lambda rng, n: lfilter([1], [1, -0.95], autocorrelated(rng, n)),
    "wandering under noise": lambda rng, n: (
        autocorrelated(rng, n) + log_uniform(rng, 0.1, 3) * rng.normal(size=n)
    ),
    "counts": lambda rng, n: rng.poisson(log_uniform(rng, 0.02, 50), n),
    "quantised noise": lambda rng, n: np.round(
        rng.random() + log_uniform(rng, 0.15, 1) * rng.normal(size=n)
    ),
    "quantised wandering": lambda rng, n: np.round(
        rng.random() + log_uniform(rng, 0.3, 3) * autocorrelated(rng, n)
    ),
}
# Each gives its samples, and a period whose first three rounds may have events, or 0.
STEADY = {name: lambda rng, n, make=make: (make(rng, n), 0) for name, make in _NOISES.items()} | {
    "noisy wave": any_wave,
    "exact wave": lambda rng, n: any_wave(rng, n, noise=0),
    "integer square wave": square_wave,
    "wave on a ramp": wave_on_a_ramp,
    "wave with spikes": spiky_wave,
    "days and weeks": days_and_weeks,
    "working days": working_days,
}


def two_regimes(rng, change):
    """Makers of two waves that differ in shape or in frequency."""
    period, noise = pick_period(rng), log_uniform(rng, 0.02, 0.2)
    first, second = rng.choice(list(SHAPES), 2, replace=False)
    other = period
    if change == "frequency":
        second, other = first, period * rng.uniform(1.5, 2.5)
        period, other = rng.permutation([period, other])
    return (
        lambda n: wave(rng, n, first, period, noise),
        lambda n: wave(rng, n, second, other, noise),
    )


def lengths(rng):
    return int(log_uniform(rng, 2500, 16_000)), int(rng.integers(3000, 6000))


def one_change(rng, change=None):
    first, second = two_regimes(rng, change or rng.choice(["shape", "frequency"]))
    before, after = lengths(rng)
    return np.concatenate([first(before), second(after)]), [before]


def altered(alter):
    def make(rng):
        samples, truth = one_change(rng)
        return alter(rng, samples), truth

    return make


def with_missing(rng, samples):
    return np.where(rng.random(len(samples)) < log_uniform(rng, 1e-4, 0.03), np.nan, samples)


def with_glitch(rng, samples):
    samples[rng.integers(len(samples) - 6000) if len(samples) > 6500 else 400] = 1e12
    return samples


def noise_or_wave(rng, n):
    return rng.normal(size=n) if rng.random() < 0.4 else wave(rng, n, period=pick_period(rng))


def level_step(rng):
    before, after = lengths(rng)
    samples = noise_or_wave(rng, before + after)
    samples[before:] += rng.choice([-4, 4]) * samples.std()
    return samples, [before]


def tripled(rng):
    before, after = lengths(rng)
    if rng.random() < 0.5:
        samples = noise_or_wave(rng, before + after)
        samples[before:] *= 3
    else:
        samples = wave(rng, before + after, period=pick_period(rng), noise=0)
        samples[before:] *= 3
        samples += rng.normal(scale=log_uniform(rng, 0.02, 0.3), size=len(samples))
    return samples, [before]


def stuck(rng):
    (before, after), length = lengths(rng), int(log_uniform(rng, 500, 12_000))
    samples = noise_or_wave(rng, before + length + after)
    samples[before : before + length] = rng.choice([samples[before], 0.0, 10.0])
    return samples, [before, before + length]


def alternating(rng):
    regimes = two_regimes(rng, rng.choice(["shape", "frequency"]))
    sizes = rng.integers(2500, 6000, size=5)
    parts = [regimes[turn % 2](size) for turn, size in enumerate(sizes)]
    return np.concatenate(parts), sizes.cumsum()[:-1].tolist()


def short_step(rng):
    before, samples = int(rng.integers(50, 151)), rng.normal(size=200)
    samples[before:] += rng.choice([-1, 1]) * log_uniform(rng, 8, 100)
    return samples, [before]


CHANGING = {
    "shape": lambda rng: one_change(rng, "shape"),
    "frequency": lambda rng: one_change(rng, "frequency"),
    "offset by 1e9": altered(lambda rng, samples: samples + 1e9),
    "scaled by 1e-7": altered(lambda rng, samples: samples * 1e-7),
    "missing samples": altered(with_missing),
    "glitch": altered(with_glitch),
    "level step": level_step,
    "tripled amplitude": tripled,
    "stuck": stuck,
    "A B A B A": alternating,
    "short step": short_step,
}
