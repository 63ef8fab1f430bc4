"""Made-up sensors that follow the day and the week, and the changes that befall them.

A sensor is a function of a generator and the hours since a Monday's midnight on its own clock.
"""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from segstream.core import Segmenter

MONDAY = np.datetime64("2025-01-06T00:00", "us")
HOUR = np.timedelta64(1, "h")


def office(rng, hours):
    """20 at rest, and 70 from 8 to 18 on working days."""
    working = (hours // 24 % 7 < 5) & (hours % 24 >= 8) & (hours % 24 < 18)
    return 20 + 50 * working + rng.normal(0, 2, len(hours))


def wave(rng, hours):
    """From 70 to 130 and back, each day."""
    return 100 - 30 * np.cos(np.pi * hours / 12) + rng.normal(0, 2, len(hours))


def solar(rng, hours):
    """Exactly 0 by night, and up to 1000 on a clear noon."""
    days = (hours // 24).astype(int)
    sky = rng.uniform(0.75, 1, days.max() + 2)[days] * rng.uniform(0.9, 1, len(hours))
    return 1000 * np.sin(np.pi * (hours - 6) / 12).round(9).clip(0) * sky


def noise(rng, hours):
    return rng.normal(50, 2, len(hours))


def walk(rng, hours):
    return np.cumsum(rng.normal(size=len(hours)))


@dataclass(frozen=True)
class Recording:
    """Days and hours count from the Monday's midnight, whenever the first sample comes."""

    hours: np.ndarray
    values: np.ndarray

    @property
    def times(self):
        return MONDAY + np.rint(self.hours * 3.6e9).astype("timedelta64[us]")

    def index(self, hour):
        return int(np.searchsorted(self.hours, hour - 1e-6))

    def changed(self, start, change, stop=np.inf):
        """Between these hours, the values are ``change(values, hours)``."""
        values, part = self.values.copy(), slice(self.index(start), self.index(stop))
        values[part] = change(values[part], self.hours[part])
        return replace(self, values=values)

    def shifted(self, start, size, stop=np.inf):
        return self.changed(start, lambda values, _: values + size, stop)

    def only(self, kept):
        return Recording(self.hours[kept], self.values[kept])

    def without(self, start, stop):
        return self.only((self.hours < start) | (self.hours >= stop))

    def changes(self, **settings):
        """What a live stream reports."""
        return Segmenter(**settings).extend(self.values, self.times)


def record(sensor, days, minutes=60, first=0, seed=0):
    """From the hour ``first`` to the end of so many days."""
    hours = np.arange(first * 60, days * 1440, minutes) / 60
    return Recording(hours, sensor(np.random.default_rng(seed), hours))


def slow(*values):
    """A further case of a test, which the quick check does without."""
    return pytest.param(*values, marks=pytest.mark.slow)


def at(day, hour=0):
    return 24 * day + hour


def hour_of(time):
    return np.nan if time is None else (time - MONDAY) / HOUR


def told(changes):
    """A failed test shows this: what changed, on which day and hour, and how much later."""
    return [
        f"{change.deviation or 'no deviation'}/{change.kind} at day {hour // 24:.0f}, "
        f"{hour % 24:.2f} h, after {hour_of(change.detected_time) - hour:.1f} h"
        for change in changes
        for hour in [hour_of(change.time)]
    ]


def after(day, changes):
    """Those from this day on. Before it, a stream that is still learning may report its cycle."""
    return [change for change in changes if not hour_of(change.time) < at(day)]


def the_one(changes):
    assert len(changes) == 1, told(changes)
    return changes[0]


def deviations(changes):
    return [change.deviation for change in changes]


def check(changes, times):
    """What holds for all the change points of a stream that has no long gap."""
    places = [change.index for change in changes]
    assert places == sorted(set(places))
    assert [change.segment_start for change in changes] == [0, *places][:-1]
    for change in changes:
        assert change.index <= change.detected_index
        assert change.time == times[change.index]
        assert change.detected_time == times[change.detected_index]
        assert 0 <= change.score <= 1
        assert 0 <= change.p_value <= 1
    return changes
