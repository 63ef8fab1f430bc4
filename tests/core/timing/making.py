"""Times for the tests."""

import numpy as np
from scipy.signal import lfilter

START = np.datetime64("2025-03-10T00:00:00", "us")


def at(seconds):
    """The times so many seconds after a Monday's midnight."""
    return START + np.rint(np.asarray(seconds) * 1e6).astype("timedelta64[us]")


def micros(seconds):
    return at(seconds).view(np.int64)


def indices(changes):
    return [change.index for change in changes]


def wander(rng, count, memory):
    """Noise with a spread of 1, of which each sample keeps this share of the last."""
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=count + 3000))[3000:]
