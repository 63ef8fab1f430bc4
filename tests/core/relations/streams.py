"""Generated channels that move together."""

import numpy as np

from segstream.core import Segmenter
from tests.core import signals

CHANGE = 2500


def related(rng, channels, n=CHANGE + 700, noise=0.3):
    """A white common factor, and each channel's own noise."""
    return rng.normal(size=(n, 1)) + noise * rng.normal(size=(n, channels))


def probes(rng, channels, n=CHANGE + 700):
    """Precise probes of one quantity, which wanders far."""
    quantity = 0.4 * rng.normal(size=n).cumsum() + 4 * np.sin(np.arange(n) / 30)
    return quantity[:, None] + 0.08 * rng.normal(size=(n, channels))


def flipped(rng, channels, channel=1):
    samples = related(rng, channels)
    samples[CHANGE:, channel] *= -1
    return samples


def steady_mixture(rng, channels, name, n):
    """Mixed sources of one steady kind, and the period whose first rounds may have events."""
    sources, periods = zip(*(signals.STEADY[name](rng, n) for _ in range(channels)), strict=True)
    mixing = np.eye(channels) + 0.6 * rng.normal(size=(channels, channels))
    return np.column_stack(sources) @ mixing, max(periods)


def found(samples, **settings):
    """The events without ClaSS, which takes most of the time."""
    return Segmenter(shape=False, **settings).extend(samples)
