"""Known changes, put into a real recording at seeded places."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data import Sensor
from ..peers.detectors import Samples

HOUR = 3_600_000
DAY, WEEK = 24 * HOUR, 168 * HOUR
# A place has so much of the recording before it, and its change lasts so long.
BEFORE, AFTER = 6 * WEEK, 2 * WEEK
MOST_PLACES = 3

CONSUMPTION = ("electricity", "gas", "water")
METERS = (*CONSUMPTION, "solar")
SOURCES = (*METERS, "weather", "river", "smarthome")
DRIFT = "Drift"


class Place(NamedTuple):
    """The two weeks from ``start`` on, as they are with each kind of change that fits there."""

    start: int
    stop: int
    versions: dict[str, Samples]


def places_in(sensor: Sensor) -> list[Place]:
    """They lie two weeks apart or more. A short or patchy recording has fewer, or none."""
    random = np.random.default_rng(list(f"{sensor.source}/{sensor.name}".encode()))
    hours = np.arange(sensor.times[0] + BEFORE, sensor.times[-1] - AFTER, HOUR)
    present = sensor.times[np.isfinite(sensor.samples)]
    chosen: list[int] = []
    places = []
    for time in random.permutation(hours)[:100]:
        edges = np.arange(time - AFTER, time + AFTER + 1, DAY // 2)
        counts = np.diff(np.searchsorted(present, edges))
        if counts.min() < 4 or any(abs(time - other) < AFTER for other in chosen):
            continue
        start, stop = np.searchsorted(sensor.times, [time, time + AFTER]).tolist()
        # A meter that is switched off has no usual spread, and cannot get stuck.
        if min(map(np.nanstd, (_past(sensor, start), sensor.samples[start:stop]))) > 0:
            chosen.append(time)
            places.append(Place(start, stop, dict(_versions(sensor, start, stop, random))))
        if len(places) == MOST_PLACES:
            break
    return sorted(places, key=lambda place: place.start)


def _past(sensor: Sensor, start: int) -> pd.Series:
    """The last four weeks, which set the size of a change."""
    span = slice(np.searchsorted(sensor.times, sensor.times[start] - 4 * WEEK), start)
    return pd.Series(sensor.samples[span], pd.to_datetime(sensor.times[span], unit="ms"))


def _versions(
    sensor: Sensor, start: int, stop: int, random: np.random.Generator
) -> Iterator[tuple[str, Samples]]:
    times, samples = sensor.times[start:stop], sensor.samples[start:stop]
    clock, past = pd.to_datetime(times, unit="ms"), _past(sensor, start)
    spread = past.std()

    def delayed(by: int) -> Samples:
        return sensor.samples.take(sensor.times.searchsorted(times - by, "right") - 1)

    yield "Shift up", samples + spread
    yield "Shift down", samples - spread
    yield "Large shift", samples + 3 * spread * random.choice([-1, 1])
    # A meter scales about zero. The zero of a temperature or a pressure is arbitrary.
    pivot = 0 if sensor.source in METERS else past.mean()
    yield "Gain up", pivot + (samples - pivot) * 1.5
    yield "Gain down", pivot + (samples - pivot) / 1.5
    yield "Stuck", np.where(np.isnan(samples), np.nan, past.dropna().iloc[-1])
    yield DRIFT, samples + 2 * spread * (times - times[0]) / AFTER
    yield "Added noise", samples + random.normal(0, spread, len(samples))

    usual_day = past.groupby(past.index.hour).mean()
    if usual_day.std() > spread / 2:
        yield "Schedule earlier", delayed(-3 * HOUR)
        yield "Schedule later", delayed(3 * HOUR)
        if sensor.source in CONSUMPTION:
            night = (clock.hour >= 22) | (clock.hour < 6)
            yield "Left on at night", samples + night * (usual_day.max() - usual_day.min()) / 2
    weekend = past.index.dayofweek >= 5
    if sensor.source in CONSUMPTION and past[~weekend].mean() - past[weekend].mean() > spread / 2:
        yield "Weekends like weekdays", np.where(clock.dayofweek >= 5, delayed(3 * DAY), samples)
