"""The hourly meters in a stored savepoint, whose journals hold changes."""

import numpy as np

from .rig import START_MS

HOUR_MS = 3_600_000
# A snapshot is written with the first reading. Then the journal grows, up to the savepoint.
SNAPSHOT, SAVEPOINT, LENGTH = 640, 1280, 2240
# Each meter is there once for each detector that a test restores it under.
DETECTORS = ("same", "quicker", "slower")
# The last change in a journal is too new to have been sent, or has only just been.
CHANGES = {
    f"{detector}-{hours}": [900, SAVEPOINT - hours, 1800]
    for detector in DETECTORS
    for hours in (14, 50)
}


def readings():
    """Two rounds of readings to send before the savepoint, and one to send after it."""
    hours, rounds = np.arange(LENGTH), [[], [], []]
    noise = np.random.default_rng(0).normal(size=LENGTH)
    for stream, changes in CHANGES.items():
        levels = np.array([50, 62, 38, 74])[np.searchsorted(changes, hours, side="right")]
        values = (levels + 0.5 * np.sin(2 * np.pi * hours / 24) + noise).round(2).tolist()

        def reading(hour, stream=stream, **samples):
            return {"stream": stream, "timestamp": START_MS + HOUR_MS * hour, **samples}

        rounds[0].append(reading(0, values=values[:SNAPSHOT], interval_ms=HOUR_MS))
        rounds[1] += (reading(hour, value=values[hour]) for hour in range(SNAPSHOT, SAVEPOINT))
        rounds[2].append(reading(SAVEPOINT, values=values[SAVEPOINT:], interval_ms=HOUR_MS))
    return rounds
