"""One channel against its own past: the tests of each hour, and what follows a change.

After a change, the channel *learns* for a week, until it has seen each day of the new normal.
Meanwhile the forecast stays the old one, so that a return to it shows. Ages are in hours.
"""

import math
from dataclasses import astuple, dataclass, fields
from typing import NamedTuple, get_args

import numpy as np

from ..change_point import Deviation
from ..kernels.jit import Floats
from ..stored import Stored, are_counts, require
from .figures import GROSS_HOURS, NOISE, SPANS, beyond, figures_of, flat_hours, gaps_of
from .fitting import end_of, fit
from .forecast import DAY, WEEK, WEEKS
from .history import HOURS, LEEWAY, History
from .limits import GROSS, STUCK, Limits

# The days are tested once in so many hours.
_EVERY = 3
# Unless it is gross, a change must have lasted so long, which shows what kind it is.
_SHORTEST = 18
# A change may begin so long before the span that showed it. The fit looks further back.
_LEAD, _CONTEXT = 30, 3 * DAY
OLDEST = DAY * SPANS[-1] + _LEAD
# A swing of this share of the channel's standard deviation is as good as none.
_NEGLIGIBLE = 0.2
# Each change raises the channel's limits by this share, which fades over so many days.
_WARINESS, _FADING = 0.3, 56
_LONG_AGO = 2 * HOURS


class Departure(NamedTuple):
    """A change in one channel."""

    deviation: Deviation
    age: int  # Of its first hour.
    strength: float  # A multiple of the least that counts.
    hours: tuple[int, ...] = ()
    share: float = 1.0  # How much of its first hour it took.
    news: bool = True  # Or else it only continues the last change, or ends an odd day.


@dataclass
class Status:
    """Where a channel stands."""

    age: int = 0  # The hours since its first sample,
    since: int = _LONG_AGO  # those since its last change,
    earlier: int = _LONG_AGO  # and those from the change before to that one.
    deviation: Deviation | None = None  # The last change's.
    lowest: float = -math.inf  # How far that change may yet lead.
    highest: float = math.inf
    changes: float = 0.0  # Those of late, each counted less as it ages.
    spread: float = math.nan  # The standard deviation of its samples.
    cyclic: bool = False


class Channel:
    """It is given every hour, and says when one shows a change."""

    def __init__(self) -> None:
        self.history, self.status, self._limits = History(), Status(), Limits()

    @property
    def learning(self) -> bool:
        """Whether the last change is at most a week old."""
        return self.status.since <= WEEK

    @property
    def nbytes(self) -> int:
        """The memory of its arrays."""
        return sum([array.nbytes for array in self._arrays()])

    def add(self, mean: float, spread: float) -> float:
        """Take the next hour, and return what was expected of it."""
        history, status = self.history, self.status
        if not status.age and math.isnan(spread):
            return math.nan
        status.age, status.since = status.age + 1, min(status.since + 1, _LONG_AGO)
        if status.since == WEEK + 1:
            squares = np.nan_to_num(history.residuals[:WEEK].astype(float)) ** 2
            if 4 * squares[:DAY].sum() >= squares[-DAY:].sum():  # It has lasted.
                self._limits.discount(WEEK // DAY + 2)
        expected = history.add(mean, spread, *self._source(0))
        if status.age % DAY == 0:
            status.spread = history.spread(self._normal_hours)
            status.changes *= 1 - 1 / _FADING
            status.cyclic = history.is_cyclic()
            self._limits.next_day(status.age // DAY, status.spread)
        return expected

    def expected(self, newest: int, stop: int) -> Floats:
        """The forecast for these ages, from the hours before them. They may reach past 0."""
        return self.history.forecast(newest, stop, *self._source(max(stop, 0)))

    def test(self, hour: int, strictness: float, shortest: int) -> Departure | None:
        """The change that the newest hour shows, if one has lasted ``shortest`` hours."""
        history, status = self.history, self.status
        if status.age <= DAY or math.isnan(history.spreads[0]):
            return None
        flat, unusual = flat_hours(history.means, history.spreads)
        if status.deviation == "stuck":
            return None if flat >= min(status.since, WEEK) else Departure("recovery", 0, 1.0)
        strictness *= 1 + _WARINESS * status.changes
        stuck, gross = self._limits.judge(STUCK, unusual), self._gross()
        strength, span, noisy = self._days(hour, strictness)
        if gross > strictness:
            strength, span, noisy = gross, 0, False
        if unusual >= GROSS_HOURS and (most := max(stuck, strength) / strictness) > 1:
            return Departure("stuck", flat - 1, most) if shortest <= flat < status.since else None
        if strength > strictness:
            return self._fitted(hour, strength / strictness, span, noisy, shortest)
        if self.learning and status.deviation and status.since > DAY and not hour % _EVERY:
            expected = (history.means - history.residuals)[: status.since]
            if (end := end_of(history.measured(status.since) - expected, expected)) is not None:
                return Departure("recovery", end, 1.0, news=status.since - end > DAY + 1)
        return None

    def accept(self, departure: Departure) -> None:
        """Learn anew from a change on, or take up the old baseline after a recovery."""
        history, status, since = self.history, self.status, departure.age + 1
        status.changes += departure.news
        if departure.deviation == "recovery" and self.learning:
            history.erase(since, status.since)
            status.since, status.earlier = min(status.since + status.earlier, _LONG_AGO), _LONG_AGO
            status.deviation = None
            return
        old, new = history.means[since:], history.measured(since)
        shifts = new - np.nan_to_num(self.expected(0, since), nan=history.means[since])
        self.start_learning(since)
        if departure.deviation != "recovery":
            status.deviation = departure.deviation
        if not self.learning:
            self._limits.discount(since // DAY + 1)
        if np.isfinite(shifts).any():
            # A gain that showed by night goes further by day, and a rise may not have ended.
            ends, age = np.array([np.nanmin(old), np.nanmax(old)]), np.nanargmax(abs(shifts))
            gain = np.clip(new[age] / ((new[age] - shifts[age]) or np.inf), 0, 20)
            reach = np.r_[ends, ends + 1.5 * shifts[age], ends * gain]
            status.lowest, status.highest = float(reach.min()), float(reach.max())

    def start_learning(self, since: int) -> None:
        """Compare with nothing older than this age from now on."""
        status = self.status
        status.since, status.earlier = since, max(status.since - since, 0)
        status.deviation, status.lowest, status.highest = None, -math.inf, math.inf

    def save(self, stored: Stored, name: str) -> None:
        """Add what :meth:`load` needs. A young channel has filled only part of its arrays."""
        stored.header[name] = astuple(self.status)
        for number, array in enumerate(self._arrays()):
            stored.arrays[f"{name} {number}"] = array[: self._filled(array)]

    def load(self, stored: Stored, name: str) -> None:
        """Fill a new one."""
        self.status = status = Status(*stored.header[name])
        numbers = [getattr(status, one.name) for one in fields(Status) if one.type is float]
        valid = are_counts(status.age, status.since, status.earlier)
        valid &= status.deviation in (None, *get_args(Deviation))
        require(valid and all(type(n) is float for n in numbers), "the baseline is invalid")
        for number, array in enumerate(self._arrays()):
            array[: self._filled(array)] = stored.arrays[f"{name} {number}"]

    def _arrays(self) -> list[Floats]:
        return [*vars(self.history).values(), *vars(self._limits).values()]

    def _filled(self, array: Floats) -> int:
        return self.status.age if array.ndim == 1 else self.status.age // DAY + 2

    @property
    def _normal_hours(self) -> int:
        """How many of the newest hours tell what is normal."""
        return min(self.status.since + self.status.earlier * self.learning, WEEKS * WEEK)

    def _source(self, newest: int) -> tuple[int, int]:
        """From which age on a forecast takes its hours, at the least, and how many weeks."""
        since = self.status.since
        newest, hours = (
            (max(since, newest), self.status.earlier) if self.learning else (newest, since - newest)
        )
        return newest, min(max(hours, 0) // WEEK, WEEKS) or WEEKS

    def _gross(self) -> float:
        """How far the last hours lie beyond all that is known, as a multiple of the limit."""
        history, status = self.history, self.status
        leeway = LEEWAY if status.age > WEEK + DAY else DAY // 2
        result = beyond(history.means, history.spreads, self._normal_hours, leeway)
        strength = self._limits.judge(GROSS, result)
        if strength and self.learning:
            newest = history.measured(DAY)
            newest = newest[~np.isnan(newest)][:GROSS_HOURS]
            outside = max(newest.min() - status.highest, status.lowest - newest.max())
            strength *= min(outside / result, 1)
        return strength

    def _days(self, hour: int, strictness: float) -> tuple[float, int, bool]:
        """The strength of the strongest span, its days, and whether its noise counts most."""
        status, limits = self.status, self._limits
        if hour % _EVERY or not status.spread > 0:
            return 0.0, 0, False
        table = figures_of(self.history, hour, _NEGLIGIBLE * status.spread)
        limits.note(gaps := gaps_of(table, [WEEKS] * len(SPANS)))
        if self.learning or limits.strengths(gaps)[0].max() <= strictness:
            return 0.0, 0, False
        # A change may have altered the weekdays' effects, and one week alone may have been odd.
        weeks = ((min(status.since, status.age) // DAY - np.array(SPANS)) // 7).clip(0, WEEKS)
        for choice in (weeks, weeks * (weeks > 1)):
            gaps = np.minimum(gaps, gaps_of(table, choice))
        strengths, figures = limits.strengths(gaps)
        best = int((strengths := strengths * (weeks > 0)).argmax())
        return float(strengths[best]), SPANS[best], bool(figures[best].argmax() == NOISE)

    def _fitted(
        self, hour: int, strength: float, span: int, noisy: bool, shortest: int
    ) -> Departure | None:
        """The change that a test has shown, if it has lasted and has not ended."""
        history, status = self.history, self.status
        oldest = min(max(DAY * span + _LEAD, shortest + DAY), OLDEST)
        length = max(min(oldest - _LEAD + _CONTEXT, min(status.since, status.age) - WEEK), DAY)
        measured, expected = history.measured(length), self.expected(0, length)
        if self.learning or np.isnan(measured - expected)[0]:
            expected = np.full(length, np.nanmedian(history.measured(2 * DAY)))
        residuals = history.noise(length) if noisy else measured - expected
        if np.isnan(residuals[2:oldest]).all():
            return None
        best = fit(residuals, expected, history.residuals[length:], hour, oldest)
        if not max(shortest, _SHORTEST * bool(span)) <= best.age + 1 < status.since:
            return None
        effect = best.effect[: min(DAY, best.age // 2 + 1)]
        if 2 * effect @ np.nan_to_num(residuals[: len(effect)]) < effect @ effect:
            return None
        if noisy:
            return Departure("noise", best.age, strength)
        age, share = best.age, 1.0
        if best.deviation == "shift":
            # The hour in which a step falls has a part of it.
            parts = np.nan_to_num(np.r_[residuals, 0][age : age + 2] / (best.effect[0] or np.inf))
            taken = float(parts.clip(0, 1).sum())
            age, share = (age + 1, taken - 1) if taken > 1 else (age, taken)
        drifting = best.deviation == status.deviation == "drift" and status.since < HOURS
        return Departure(best.deviation, age, strength, best.hours, share, not drifting)
