"""Streams that move at random among five regimes."""

import numpy as np
from scipy.signal import lfilter

_FORMS = {
    "sine": lambda turns: np.sin(2 * np.pi * turns),
    "square": lambda turns: np.sign(np.sin(2 * np.pi * turns)),
    "saw": lambda turns: 2 * (turns % 1) - 1,
    "chord": lambda turns: 0.7 * np.sin(2 * np.pi * turns) + 0.6 * np.sin(6 * np.pi * turns),
    "bumps": lambda turns: 2 * np.sin(np.pi * turns) ** 8 - 0.55,
}


def wave(form, period, size=1, level=0, noise=0.1):
    def make(rng, n):
        clean = _FORMS[form](np.arange(n) / period + rng.random())
        return level + size * (clean + rng.normal(0, noise, n))

    return make


def hiss(level=0, size=1, memory=0):
    return lambda rng, n: level + lfilter([size], [1, -memory], rng.normal(size=n))


def rounded(make, step):
    return lambda rng, n: np.round(make(rng, n) / step) * step


def together(*makers):
    return lambda rng, n: np.column_stack([make(rng, n) for make in makers])


FAMILIES = {
    "shapes": [*map(wave, _FORMS, (20, 45, 31, 57, 26))],
    # The detector cuts fragments off each start of the first two.
    "cycles": [*map(wave, ("square", "saw", "bumps", "sine", "chord"), (70, 122, 68, 17, 33.3))],
    "periods": [wave("sine", period, noise=0.2) for period in (12, 19, 30, 47, 75)],
    "levels": [hiss(level) for level in (0, 4, 8, 12, -5)],
    "scales": [hiss(size=3**power) for power in range(5)],
    "thermometer": [rounded(hiss(level, 0.1, 0.6), 0.1) for level in (18, 19, 20.5, 22, 30)],
    "mixed": [
        wave("sine", 25),
        wave("saw", 40),
        wave("sine", 25, size=3),
        wave("saw", 40, level=4),
        hiss(size=0.5),
    ],
    "channels": [
        together(wave("sine", 25), hiss(), hiss(5)),
        together(wave("square", 40), hiss(), hiss(5)),
        together(wave("sine", 25), hiss(6), hiss(5)),
        together(wave("sine", 25), hiss(), hiss(5, 4)),
        together(wave("square", 40), hiss(6), hiss(5)),
    ],
}


def wander(regimes, n_samples, seed, lengths=(1000, 6000)):
    """The samples, and the regime of each. The last segment is whole too."""
    rng, parts, labels, regime, total = np.random.default_rng(seed), [], [], 0, 0
    while total < n_samples:
        regime = (regime + rng.integers(1, len(regimes))) % len(regimes)
        length = rng.integers(*lengths)
        parts.append(regimes[regime](rng, length))
        labels.append(np.full(length, regime))
        total += length
    return np.concatenate(parts), np.concatenate(labels)


def named_rightly(segments, labels):
    """The share of segments whose state was given to their regime first."""
    regimes = [np.bincount(labels[one.start : one.stop]).argmax() for one in segments]
    first = {}
    for regime, one in zip(regimes, segments, strict=True):
        if one.state not in first.values():
            first.setdefault(regime, one.state)
    return np.mean([first.get(r) == one.state for r, one in zip(regimes, segments, strict=True)])
