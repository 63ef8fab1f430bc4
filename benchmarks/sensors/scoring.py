"""Match a method's reports with the known changes, and set a peer's threshold."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from segstream.tools.evaluation.scoring import Report

from ..data import Sensor
from ..report import progress
from .changes import AFTER, DRIFT, HOUR, WEEK, Place

MARGIN = 36 * HOUR
# All closures have one date as their label, but the buildings emptied over several days.
CLOSURE_MARGIN = WEEK
TIMELY = 2 * WEEK
UNCHANGED = "Unchanged"
THRESHOLDS = (0.5, 512.0)
_HALVINGS = 9


class Run(NamedTuple):
    """What a method reports on one sensor."""

    untouched: list[Report]
    changed: list[dict[str, list[Report]]]
    """For each place, by version."""


Method = Callable[[Sensor, Sequence[Place]], Run]


class Outcome(NamedTuple):
    """What became of one known change."""

    kind: str
    hours: float | None
    """The delay, or None for a miss."""
    by_chance: bool
    """Whether it would count as found had it not been made."""
    events: int


class Scores(NamedTuple):
    outcomes: list[Outcome]
    rates: list[float]
    """Each untouched sensor's events a week."""
    timely: list[bool]
    """For each of those events, whether it came within 14 days of the change that it names."""
    closures: list[float | None]
    """Each building's delay in hours, or None."""


def delay(sensor: Sensor, reports: Sequence[Report], at: int, low: int, high: int) -> float | None:
    """Hours from the time ``at`` to the report that is placed nearest to it, within the bounds."""
    times = [(sensor.times[index], sensor.times[now]) for index, now in reports]
    near = [(abs(placed - at), now) for placed, now in times if low <= placed <= high]
    return float(min(near)[1] - at) / HOUR if near else None


def outcomes_at(
    sensor: Sensor, place: Place, reports: dict[str, list[Report]]
) -> Iterator[Outcome]:
    """A change that shows only at night or at weekends is timed from when it first shows."""
    times, plain = sensor.times, sensor.samples[place.start : place.stop]
    for kind, samples in place.versions.items():
        onset = place.start + int(np.argmax(np.abs(samples - plain) > 0))
        low, high = times[place.start] - MARGIN, times[onset] + (AFTER if kind == DRIFT else MARGIN)
        events, anyway = (
            [(index, now) for index, now in reports[name] if now >= onset and times[index] >= low]
            for name in (kind, UNCHANGED)
        )
        hours, chance = (delay(sensor, each, times[onset], low, high) for each in (events, anyway))
        yield Outcome(kind, hours, chance is not None, len(events))


def score(
    title: str, method: Method, cases: Sequence[tuple[Sensor, list[Place]]], closed: list[Sensor]
) -> Scores:
    scores = Scores([], [], [], [])
    for (sensor, places), run in zip(cases, _run_all(title, method, cases), strict=True):
        for place, reports in zip(places, run.changed, strict=True):
            scores.outcomes.extend(outcomes_at(sensor, place, reports))
        scores.rates.append(_weekly_rate(sensor, run))
        times = sensor.times
        scores.timely.extend(times[now] - times[index] <= TIMELY for index, now in run.untouched)
    runs = _run_all(title, method, [(sensor, []) for sensor in closed])
    for sensor, run in zip(closed, runs, strict=True):
        at = sensor.times[sensor.change_points[0]]
        bounds = at - CLOSURE_MARGIN, at + CLOSURE_MARGIN
        scores.closures.append(delay(sensor, run.untouched, at, *bounds))
    return scores


def median_rate(title: str, method: Method, sensors: Sequence[Sensor]) -> float:
    runs = _run_all(title, method, [(sensor, []) for sensor in sensors])
    return float(np.median(list(map(_weekly_rate, sensors, runs))))


def threshold_for(rate: float, rate_at: Callable[[float], float]) -> float:
    """By bisection, the highest threshold that gives this rate or more. That favours the peer."""
    low, high = THRESHOLDS
    for _ in range(_HALVINGS):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if rate_at(middle) >= rate else (low, middle)
    return low


def _weekly_rate(sensor: Sensor, run: Run) -> float:
    return len(run.untouched) * WEEK / float(sensor.times[-1] - sensor.times[0])


def _run_all(title: str, method: Method, cases: Sequence[tuple[Sensor, list[Place]]]) -> list[Run]:
    def run(case: tuple[Sensor, list[Place]]) -> Run:
        sensor, places = case
        with_plain = [
            Place(start, stop, versions | {UNCHANGED: sensor.samples[start:stop]})
            for start, stop, versions in places
        ]
        return method(sensor, with_plain)

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(progress(pool.map(run, cases), title, len(cases)))
