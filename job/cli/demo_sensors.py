"""Generated sensors whose changes are known."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import msgspec
import numpy as np
from numpy.typing import NDArray

Signal = NDArray[np.float64]

RATE_HZ = 1000
BLOCK = 100


@dataclass(frozen=True)
class DemoSensor:
    """A noisy signal that changes at `first`, and then back and forth every `every` samples."""

    name: str
    change: str
    first: int
    every: int
    usual: Callable[[Signal], Signal]
    changed: Callable[[Signal], Signal]

    def changes(self, length: int) -> range:
        """The true change points in the first `length` samples."""
        return range(self.first, length, self.every)

    def block(self, start: int) -> Signal:
        """The samples from `start` on. They are the same on every call."""
        index = np.arange(start, start + BLOCK, dtype=np.float64)
        flipped = (index >= self.first) & ((index - self.first) // self.every % 2 == 0)
        clean = np.where(flipped, self.changed(index).T, self.usual(index).T).T
        noise = np.random.default_rng([self.first, start]).normal(0, 0.1, clean.shape)
        return np.asarray(clean + noise).round(4)


def _wave(index: Signal, period: float) -> Signal:
    return np.sin(2 * np.pi * index / period)


def _axes(index: Signal, z_period: float) -> Signal:
    return np.column_stack([_wave(index, 50), _wave(index + 12, 50), _wave(index, z_period)])


SENSORS = (
    DemoSensor(
        "pump",
        "sine/sawtooth",
        11_000,
        7000,
        lambda i: _wave(i, 60),
        lambda i: np.mod(i / 30, 2.0) - 1,
    ),
    DemoSensor("fan", "slow/fast", 12_500, 7000, lambda i: _wave(i, 80), lambda i: _wave(i, 35)),
    DemoSensor("tank", "level step", 14_000, 7000, lambda i: 0 * i + 20, lambda i: 0 * i + 21),
    DemoSensor(
        "wrist", "1 axis of 3", 15_500, 7000, lambda i: _axes(i, 50), lambda i: _axes(i, 20)
    ),
)


def readings(start: int, began_ms: int, *, end: bool = False) -> Iterator[tuple[bytes, bytes]]:
    """The Kafka key and value of each sensor's block at sample `start`."""
    for sensor in SENSORS:
        reading = {
            "stream": sensor.name,
            "timestamp": began_ms + start * 1000 // RATE_HZ,
            "interval_ms": 1000 / RATE_HZ,
            "values": sensor.block(start).tolist(),
            "end": end,
        }
        yield sensor.name.encode(), msgspec.json.encode(reading)
