"""Generated sensors whose changes are known."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from random import Random

import msgspec
import numpy as np
from numpy.typing import NDArray

Signal = NDArray[np.float64]

RATE_HZ = 1000
BLOCK = 100
LENGTH = 25_000
"""The samples of each fast sensor in a demo that ends."""
_HOUR_MS = 3_600_000


@dataclass(frozen=True)
class DemoSensor:
    """A noisy signal that changes at `first`, and then every `every` samples, regime by regime.

    Each later change is put off by up to `sway` samples.
    """

    name: str
    change: str
    first: int
    every: int
    regimes: tuple[Callable[[Signal], Signal], ...]
    sway: int = 0
    near = 500
    """An event that lies within so many samples of a change has found it."""

    def changes(self, length: int) -> list[int]:
        """The true change points in the first `length` samples."""
        places = map(self._change, range(length // self.every + 1))
        return [place for place in places if place < length]

    def nearest_change(self, index: int) -> int:
        number = self._number_at(index)
        places = map(self._change, range(max(number - 1, 0), number + 2))
        return min(places, key=lambda place: abs(place - index))

    def block(self, start: int) -> Signal:
        """The samples from `start` on. They are the same on every call."""
        index = np.arange(start, start + BLOCK, dtype=np.float64)
        number = self._number_at(start)
        passed = number + np.searchsorted(
            [*map(self._change, (number, number + 1))], index, "right"
        )
        clean = np.choose(passed, [regime(index).T for regime in self.regimes], mode="wrap").T
        noise = np.random.default_rng([self.first, start]).normal(0, 0.1, clean.shape)
        return np.asarray(clean + noise).round(4)

    def _number_at(self, index: int) -> int:
        """The number of the last change that was planned by this sample, or 0."""
        return max((index - self.first) // self.every, 0)

    def _change(self, number: int) -> int:
        delay = Random(number).randint(0, self.sway) if number else 0
        return self.first + number * self.every + delay

    def reading(self, start: int, began_ms: int) -> dict[str, object] | None:
        """What it sends when the demo is `start` samples old."""
        timestamp, values = began_ms + start * 1000 // RATE_HZ, self.block(start).tolist()
        return {"timestamp": timestamp, "interval_ms": 1000 / RATE_HZ, "values": values}

    def recording(self, began_ms: int) -> tuple[Signal, NDArray[np.datetime64]]:
        """The samples and the times of a demo that ends."""
        samples = np.concatenate([*map(self.block, range(0, LENGTH, BLOCK))])
        return samples, (began_ms + np.arange(LENGTH) * 1000 // RATE_HZ).astype("M8[ms]")


class DemoMeter:
    """An office's hourly water meter. Six past weeks go by while the others send `LENGTH` samples.

    A leak begins at two in the night, on the Thursday of the fifth week.
    """

    name, change, near = "building", "leak at night", 24
    _HOURS, _LEAK = 1000, 31 * 24 + 2

    def changes(self, length: int) -> list[int]:
        return [self._LEAK]

    def nearest_change(self, index: int) -> int:
        return self._LEAK

    def reading(self, start: int, began_ms: int) -> dict[str, object] | None:
        first, stop = (at * self._HOURS // LENGTH for at in (start, start + BLOCK))
        if first >= self._HOURS:
            return None
        samples, times = self.recording(began_ms)
        values, timestamp = samples[first:stop].tolist(), int(times[first].astype(np.int64))
        reading = {"timestamp": timestamp, "interval_ms": _HOUR_MS, "values": values}
        return reading | {"end": stop == self._HOURS}

    def recording(self, began_ms: int) -> tuple[Signal, NDArray[np.datetime64]]:
        """Litres in each hour, from midnight on a Monday."""
        hours, random = np.arange(self._HOURS), np.random.default_rng(1)
        day, hour = np.divmod(hours, 24)
        attendance = np.where(day % 7 < 5, 1, 0.1) * random.normal(1, 0.05, day[-1] + 1)[day]
        use = 20 + 300 * attendance * np.exp(-(((hour - 12.5) / 4.5) ** 4))
        litres = use * random.normal(1, 0.06, self._HOURS) + 45 * (hours >= self._LEAK)
        monday = np.busday_offset(
            np.datetime64(began_ms // _HOUR_MS // 24, "D"), -6, "backward", "Mon"
        )
        return litres.round(1), (monday + hours.astype("m8[h]")).astype("M8[ms]")


def _wave(index: Signal, period: float) -> Signal:
    return np.sin(2 * np.pi * index / period)


def _saw(index: Signal, period: float) -> Signal:
    return np.asarray(np.mod(index / (period / 2), 2.0) - 1)


def _axes(index: Signal, z_period: float) -> Signal:
    return np.column_stack([_wave(index, 50), _wave(index + 12, 50), _wave(index, z_period)])


_FAST_SENSORS = (
    DemoSensor(
        "pump", "sine/sawtooth", 11_000, 7000, (lambda i: _wave(i, 60), lambda i: _saw(i, 60))
    ),
    DemoSensor("fan", "slow/fast", 12_500, 7000, (lambda i: _wave(i, 80), lambda i: _wave(i, 35))),
    DemoSensor("tank", "level step", 14_000, 7000, (lambda i: 0 * i + 20, lambda i: 0 * i + 21)),
    DemoSensor(
        "wrist", "1 axis of 3", 15_500, 7000, (lambda i: _axes(i, 50), lambda i: _axes(i, 20))
    ),
)
METER = DemoMeter()
SENSORS: tuple[DemoSensor | DemoMeter, ...] = (*_FAST_SENSORS, METER)
# These run for ever, and the detector stops reporting a cycle that is regular.
ENDLESS_SENSORS = (
    *(replace(sensor, sway=4000) for sensor in _FAST_SENSORS),
    DemoSensor(
        "press",
        "idle/run/load",
        10_500,
        5000,
        (lambda i: 0.4 * _wave(i, 90), lambda i: 2 + _saw(i, 70), lambda i: 4 + _wave(i, 40) / 2),
        sway=2500,
    ),
)
PAGE_SENSORS: tuple[DemoSensor | DemoMeter, ...] = (*ENDLESS_SENSORS, METER)
BAD_READING = b"tank", b'{"stream": "tank", "value": "sensor fault"}'


def readings(
    start: int,
    began_ms: int,
    sensors: Iterable[DemoSensor | DemoMeter] = SENSORS,
    *,
    end: bool = False,
) -> Iterator[tuple[bytes, bytes]]:
    """The Kafka key and value of each sensor's block at sample `start`."""
    for sensor in sensors:
        if reading := sensor.reading(start, began_ms):
            message = {"stream": sensor.name, "end": end} | reading
            yield sensor.name.encode(), msgspec.json.encode(message)
