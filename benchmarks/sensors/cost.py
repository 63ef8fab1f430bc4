"""What the baseline costs: the same samples and times, with ``seasonal`` on and off."""

import time

import numpy as np
from numpy.typing import NDArray

from segstream.core import Segmenter, warm_kernels

from ..figures import SIZE, TIMING, Figure
from ..peers.detectors import Samples
from ..states import CPU_NOISE

_DAY = 86_400
_MONDAY = np.datetime64("2025-01-06", "s")
_LEARNING_DAYS, _TIMED_DAYS = 42, 6
_TURN = 4096
BLOCKS = (32, _TURN)


def _office(first_day: int, days: int, step: int) -> tuple[Samples, NDArray[np.datetime64]]:
    """A noisy load that rises by day, and less so at weekends, every ``step`` seconds."""
    seconds = np.arange(first_day * _DAY, (first_day + days) * _DAY, step)
    peak = np.where(seconds // _DAY % 7 < 5, 10, 3)
    load = 20 + peak * np.sin(np.pi * seconds / _DAY) ** 4
    return np.random.default_rng(first_day).normal(load), _MONDAY + seconds


def added_cpu(block: int) -> float:
    """The two take short turns, so that drift in speed hits both."""
    pair, took = [Segmenter(seasonal=True), Segmenter(seasonal=False)], [0.0, 0.0]
    for samples, times in _office(0, _LEARNING_DAYS, 60), _office(_LEARNING_DAYS, 1, 1):
        for segmenter in pair:
            segmenter.extend(samples, times=times)
    samples, times = _office(_LEARNING_DAYS + 1, _TIMED_DAYS, 1)
    for number, turn in enumerate(range(0, len(samples), _TURN)):
        for which in (number % 2, 1 - number % 2):
            started = time.process_time()
            for at in range(turn, min(turn + _TURN, len(samples)), block):
                pair[which].extend(samples[at : at + block], times=times[at : at + block])
            took[which] += time.process_time() - started
    return took[0] / took[1] - 1


def added_bytes() -> tuple[int, int]:
    """Stored and in memory. Shapes and states are off, since their size follows the events."""
    samples, times = _office(0, 365, 300)
    on, off = (Segmenter(seasonal=each, shape=False, max_states=0) for each in (True, False))
    on.extend(samples, times=times)
    off.extend(samples, times=times)
    return len(on.to_bytes()) - len(off.to_bytes()), on.nbytes - off.nbytes


def costs() -> list[Figure]:
    warm_kernels()
    cpu = {f"Added CPU at 1 Hz, blocks of {size:,}, %": 100 * added_cpu(size) for size in BLOCKS}
    stored, held = added_bytes()
    return [
        *(Figure(name, value, "lower", 1, TIMING, CPU_NOISE) for name, value in cpu.items()),
        Figure("Added bytes after a year, stored", stored, "lower", tolerance=SIZE),
        Figure("Added bytes after a year, in memory", held, "lower", tolerance=SIZE),
    ]
