"""Generated signals on which the paper preset's change points are pinned. Never change one.

They use numpy's legacy generator, whose numbers never change, and are rounded, so that the last
bit of a machine's sine cannot matter.
"""

import dataclasses

import numpy as np

from segstream.core import segment


def _waves(seed, *parts, noise=0.1):
    """Each part is a length, a period, and the strength of the third harmonic."""
    pieces = []
    for length, period, harmonic in parts:
        angle = 2 * np.pi * np.arange(length) / period
        pieces.append(np.sin(angle) + harmonic * np.sin(3 * angle + 1))
    samples = np.concatenate(pieces)
    return (samples + np.random.RandomState(seed).normal(0, noise, len(samples))).round(3)


def _three(seed=0):
    return _waves(seed, (2500, 31.3, 0), (2000, 47.7, 0.7), (2500, 19.1, 0))


def _gaps():
    samples = _three(1)
    samples[::101] = samples[1200:1260] = np.nan
    return np.concatenate([samples, np.full(3100, np.nan), _three(2)])


def _glitch():
    samples = _three(3) + 1e6
    samples[900] = 1e12
    return samples


def _channels():
    steady, later = _waves(4, (7000, 23.9, 0)), _waves(5, (5800, 27.2, 0), (1200, 27.2, 0.9))
    return np.column_stack([steady, _three(6), later])


_LIVE = {"window": 3000, "warmup": 1000}
CASES = {
    "shorter than the warm-up": (_three, {}),
    "longer than the window": (
        lambda: _waves(7, (18_000, 52.4, 0), (9000, 52.4, 0.5), (12_000, 80.6, 0.5), noise=0.25),
        {},
    ),
    "no noise": (lambda: _waves(8, (3000, 25, 0), (3000, 40, 0.4), noise=0), _LIVE),
    "a random walk": (lambda: np.random.RandomState(9).normal(size=12_000).cumsum().round(3), {}),
    "gaps": (_gaps, _LIVE),
    "an offset and a glitch": (_glitch, _LIVE | {"width": 40}),
    "three channels": (_channels, _LIVE),
    **{
        f"{name} = {value}": (_three, _LIVE | {name: value})
        for name, values in {
            "width": ["fft", "acf", "mwf", 30],
            "relearn_width": [True],
            "similarity": ["concordance", "euclidean", "cid"],
            "k": [1, 5, 7],
            "score": ["accuracy"],
            "significance": [1e-20],
            "sample_size": [2000],
            "resampling": ["random", "none"],
            "sensitivity": [0.5, 2],
        }.items()
        for value in values
    },
}


def change_points(case):
    """Every field of each change point."""
    make, settings = CASES[case]
    return [dataclasses.asdict(change) for change in segment(make(), preset="paper", **settings)]
