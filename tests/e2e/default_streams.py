"""The streams in a stored savepoint with the default detector: each is stopped in another state."""

import numpy as np

from .rig import START_MS, STEP_MS

SETTINGS = {"overrides": [{"match": "waiting", "lateness_ms": 2000, "flush_after_ms": 3_600_000}]}


def _waves(rng, *parts):
    """Each part is a length and a period."""
    waves = [np.sin(2 * np.pi * np.arange(length) / period) for length, period in parts]
    return np.concatenate(waves) + rng.normal(0, 0.1, sum(map(len, waves)))


def _blocks(stream, signal, start, stop):
    for first in range(start, stop, 250):
        block = signal[first : min(first + 250, stop)].round(3)
        values = (
            block.tolist() if block.ndim == 1 else dict(zip("xyz", block.T.tolist(), strict=True))
        )
        time = START_MS + STEP_MS * first
        yield {"stream": stream, "timestamp": time, "interval_ms": STEP_MS, "values": values}


def _singles(stream, signal, indices):
    for index in indices:
        time = START_MS + STEP_MS * index
        yield {"stream": stream, "timestamp": time, "value": round(float(signal[index]), 3)}


def readings():
    """Two rounds of readings to send before the savepoint, and one to send after it."""
    rng = np.random.default_rng(0)
    # Its window has slid, and a change of shape is not yet confirmed.
    running = _waves(rng, (3000, 23.3), (10_900, 41.7), (5100, 19.4))
    running[17_000:] += 6
    # All three channels have changed. One will change again.
    channels = [
        _waves(rng, (8000, 31.3), (6000, 52.6)),
        _waves(rng, (8000, 27.4), (4000, 44.2), (2000, 17.7)),
        _waves(rng, (8000, 36.8), (6000, 21.3)),
    ]
    # Its change lies among the stored samples alone.
    warming_up = _waves(rng, (2500, 29.3), (8500, 48.6))
    rounds = [[], [], []]
    for stream, signal, stop in [
        ("running", running, 14_010),
        ("three-channels", np.column_stack(channels), 10_500),
        ("warming-up", warming_up, 4000),
    ]:
        bounds = [0, stop - 300, stop, len(signal)]
        for number, part in enumerate(rounds):
            part += _blocks(stream, signal, *bounds[number : number + 2])

    # Its step lies among 500 readings that wait, and one of their neighbours is still to come.
    waiting = rng.normal(size=13_000) + 8 * (np.arange(13_000) >= 10_400)
    pairs_swapped = [index ^ 1 for index in range(10_000, 10_600) if index ^ 1 != 10_350]
    rounds[0] += _blocks("waiting", waiting, 0, 10_000)
    rounds[1] += _singles("waiting", waiting, pairs_swapped)
    rounds[2] += [
        *_singles("waiting", waiting, [10_350]),
        *_blocks("waiting", waiting, 10_600, 13_000),
    ]
    return rounds
