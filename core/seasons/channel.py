"""One channel against its own past: the tests of each hour, and what follows a change.

After a change or a long outage, the channel *learns* for a week, until it has seen each day of the
new normal. Meanwhile the forecast stays the old one, so that a return to it shows. Ages are in
hours.
"""

import math
from dataclasses import astuple, dataclass, fields
from typing import Any, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from ..change_point import Deviation
from ..kernels.jit import Floats
from ..stored import Stored, are_counts, require
from .figures import GROSS_HOURS, SPANS, beyond, figures_of, flat_hours, gaps_of
from .fitting import end_of, fit
from .forecast import DAY, WEEK, WEEKS
from .history import HOURS, LEEWAY, History
from .limits import GROSS, STUCK, Limits

# The days are tested once in so many hours.
_EVERY = 3
# Unless it is gross, a change must have lasted so long, which shows what kind it is.
_SHORTEST = 18
# A change may begin so long before the span that showed it. The fit looks further back.
_LEAD, _CONTEXT = DAY, 3 * DAY
OLDEST = DAY * SPANS[-1] + _LEAD
# A swing of this share of the channel's standard deviation is as good as none.
_NEGLIGIBLE = 0.2
# Each change raises the channel's limits by this share, which fades over so many days.
_WARINESS, _FADING = 0.25, 56
# With no cycle, the other detectors can see a step too, so the days' limits are this much higher.
_ACYCLIC = 1.25
# The least evidence of a fit, which is like the square of a z.
_EVIDENCE = 40.0
# A value that has not moved in so many unusual hours is stuck, whichever test shows a change.
_STUCK = 6
# For so long after a change, another in the same direction only continues it.
_GOES_ON = 10 * DAY
_RETURNS = WEEK + DAY  # For so long after a change, each day is checked for a return.
_ODD_DAY = 36  # A change that ends within so many hours was an odd day.
_ALL_WEEKS = np.full(len(SPANS), WEEKS)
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
    shift: float = 0.0  # Its mean residual.
    lowest: float = -math.inf  # How far that change may yet lead.
    highest: float = math.inf
    changes: float = 0.0  # Those of late, each counted less as it ages.
    spread: float = math.nan  # The standard deviation of its samples.
    cyclic: bool = False
    absent: int = 0  # The hours since its last sample.


class Channel:
    """It is given every hour, and says when one shows a change."""

    def __init__(self) -> None:
        self.history, self.status, self._limits = History(), Status(), Limits()

    @property
    def learning(self) -> bool:
        """Whether the last change, or the end of a long outage, is at most a week old."""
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
        if status.absent >= WEEK and not math.isnan(spread) and status.deviation != "stuck":
            self._start_learning(1)  # The season may have moved on.
        expected = history.add(mean, spread, *self._source(0))
        status.absent = status.absent + 1 if math.isnan(spread) else 0
        if status.absent and not status.absent % WEEK:  # An outage must not push the cycle out.
            history.drop(WEEK)
            status.since = max(status.since - WEEK, 1)
        if status.age % DAY == 0:
            status.spread = history.spread(self._normal_hours)
            status.changes *= 1 - 1 / _FADING
            # The first weekend is not foreseen, which says nothing against a cycle.
            status.cyclic = history.is_cyclic() or (status.cyclic and status.age <= 2 * WEEK)
            self._next_day()
        return expected

    def expected(self, newest: int, stop: int) -> Floats:
        """The forecast for these ages, from the hours before them. They may reach past 0."""
        return self.history.forecast(newest, stop, *self._source(max(stop, 0)))

    def test(self, hour: int, strictness: float, shortest: int) -> Departure | None:
        """The change that the newest hour shows, if one has lasted ``shortest`` hours."""
        history, status = self.history, self.status
        if status.age <= DAY or shortest > WEEK or math.isnan(history.spreads[0]):
            return None
        flat, unusual = flat_hours(history.means, history.spreads)
        if status.deviation == "stuck":
            if status.since <= _ODD_DAY:  # It may yet prove an odd day, so its results are noted.
                self._limits.judge(STUCK, unusual)
                self._days(hour, strictness)
            return None if flat >= min(status.since, WEEK) else Departure("recovery", 0, 1.0)
        strictness *= 1 + _WARINESS * status.changes
        stuck, gross = self._limits.judge(STUCK, unusual), self._gross()
        strength, span = self._days(hour, strictness * (1 if status.cyclic else _ACYCLIC))
        if gross > strictness:
            strength, span = gross / strictness, 0
        most = max(stuck / strictness, strength)
        if most > 1 and unusual >= (_STUCK if span else GROSS_HOURS):
            return Departure("stuck", flat - 1, most) if self._is_new(flat, shortest) else None
        if (strength > 1 or not hour % _EVERY) and (end := self._recovery(sure=strength > 1)):
            return end
        return self._fitted(hour, strength, span, shortest) if strength > 1 else None

    def accept(self, departure: Departure) -> None:
        """Learn anew from a change on, or take up the old baseline after a recovery."""
        history, status, since = self.history, self.status, departure.age + 1
        status.changes += departure.news
        if departure.deviation == "recovery" and status.since <= 2 * WEEK:
            if status.since - since > _ODD_DAY:
                self._limits.discount(status.since // DAY + 2)
            else:
                self._limits.remember_stuck()
            history.erase(since, status.since)
            earlier = min(status.since + status.earlier, _LONG_AGO)
            self._start_learning(earlier)
            status.earlier = _LONG_AGO
            return
        old, new = history.means[since:], history.measured(since)
        shifts = new - np.nan_to_num(self.expected(0, since), nan=history.means[since])
        self._start_learning(since)
        if departure.deviation != "recovery":
            status.deviation = departure.deviation
        if np.isfinite(shifts).any():
            # A gain that showed by night goes further by day, and a rise may not have ended.
            ends, age = np.array([np.nanmin(old), np.nanmax(old)]), np.nanargmax(abs(shifts))
            gain = np.clip(new[age] / ((new[age] - shifts[age]) or np.inf), 0, 20)
            reach = np.r_[ends, ends + 1.5 * shifts[age], ends * gain]
            status.shift = float(np.nanmean(shifts))
            status.lowest, status.highest = float(reach.min()), float(reach.max())

    def _start_learning(self, since: int) -> None:
        """Compare with nothing older than this age from now on."""
        status = self.status
        status.since, status.earlier = since, max(status.since - since, 0)
        status.deviation, status.shift = None, 0.0
        if len(known := self.history.means[~np.isnan(self.history.means)]):
            width = float(np.ptp(known))
            status.lowest, status.highest = float(known.min()) - width, float(known.max()) + width

    def save(self, stored: Stored, name: str) -> None:
        """Add what :meth:`load` needs. A young channel has filled only part of its arrays."""
        stored.header[name] = astuple(self.status)
        for number, array in enumerate(self._arrays()):
            stored.arrays[f"{name} {number}"] = array[: self._filled(array)]

    def load(self, stored: Stored, name: str) -> None:
        """Fill a new one."""
        self.status = status = Status(*stored.header[name])
        numbers = [getattr(status, one.name) for one in fields(Status) if one.type is float]
        valid = are_counts(status.age, status.since, status.earlier, status.absent)
        valid &= status.deviation in (None, *get_args(Deviation))
        require(valid and all(type(n) is float for n in numbers), "the baseline is invalid")
        for number, array in enumerate(self._arrays()):
            array[: self._filled(array)] = stored.arrays[f"{name} {number}"]

    def _arrays(self) -> list[NDArray[Any]]:
        return [*vars(self.history).values(), *vars(self._limits).values()]

    def _filled(self, array: NDArray[Any]) -> int:
        return self.status.age if array.ndim == 1 else self.status.age // DAY + 3

    @property
    def _normal_hours(self) -> int:
        """How many of the newest hours tell what is normal."""
        return min(self.status.since + self.status.earlier * self.learning, WEEKS * WEEK)

    def _is_new(self, hours: int, shortest: int) -> bool:
        """Whether a change of so many hours has lasted, and began after the last one."""
        return shortest <= hours < self.status.since + (not self.status.deviation)

    def _next_day(self) -> None:
        """The limits stand while a change may yet prove an odd day, and so be part of them."""
        status, limits = self.status, self._limits
        limits.next_day()
        if status.deviation and status.since <= _RETURNS and status.age > 2 * WEEK:
            return
        if status.deviation and status.since <= 2 * WEEK:
            limits.discount(status.since // DAY + 2)
        limits.update(status.age // DAY, self.history.moments(0, WEEK)[0], status.spread)

    def _source(self, newest: int) -> tuple[int, int]:
        """From which age on a forecast takes its hours, at the least, and how many weeks."""
        if self.learning:
            return max(self.status.since, newest), _weeks(self.status.earlier)
        return newest, _weeks(self.status.since - newest)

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

    def _days(self, hour: int, strictness: float) -> tuple[float, int]:
        """The strength of the strongest span, and its days."""
        status, limits = self.status, self._limits
        if hour % _EVERY or not status.spread > 0:
            return 0.0, 0
        table = figures_of(self.history, hour, _NEGLIGIBLE * status.spread)
        gaps = gaps_of(table, _ALL_WEEKS)
        if max(limits.judge_gaps(gaps).tolist()) <= strictness or self.learning:
            return 0.0, 0
        # A change may have altered the weekdays' effects, and one week alone may have been odd.
        weeks = ((min(status.since, status.age) // DAY - np.array(SPANS)) // 7).clip(0, WEEKS)
        for choice in (weeks, weeks * (weeks > 1)):
            gaps = np.minimum(gaps, gaps_of(table, choice))
        strengths = limits.judge_gaps(gaps) * (weeks > 0) / strictness
        return float(strengths.max()), SPANS[int(strengths.argmax())]

    def _recovery(self, *, sure: bool) -> Departure | None:
        """The return to the baseline from before the last change."""
        history, status = self.history, self.status
        if not status.deviation or not DAY < status.since <= (2 * WEEK if sure else _RETURNS):
            return None
        stop = status.since + -status.since % DAY
        expected = history.forecast(0, stop, stop, _weeks(status.earlier))
        residuals = history.measured(status.since) - expected[: status.since]
        if (age := end_of(residuals, expected, sure=sure)) is None:
            return None
        return Departure("recovery", age, 1.0, news=status.since - age > _SHORTEST)

    def _fitted(self, hour: int, strength: float, span: int, shortest: int) -> Departure | None:
        """The change that a test has shown, if it is no chance, has lasted and has not ended."""
        history, status = self.history, self.status
        oldest = min(max(DAY * span + _LEAD, shortest + DAY), OLDEST)
        length = max(
            min(oldest - _LEAD + _CONTEXT, OLDEST, min(status.since, status.age) - WEEK), DAY
        )
        measured, expected = history.measured(HOURS), self.expected(0, length)
        residuals = np.r_[measured[:length] - expected, (measured - history.expected)[length:]]
        choices = get_args(Deviation) if span else ("shift", "gain")
        if self.learning or not status.cyclic or np.isnan(residuals[0]):
            before = measured[GROSS_HOURS : 2 * DAY] if self.learning else measured[length:]
            residuals = _centred(measured, before[:WEEK])
            choices = ("shift", "drift", "hours") if span else ("shift",)
            expected = np.zeros(length)
        if np.isnan(residuals[2 : min(oldest, length)]).all():
            return None
        best = fit(residuals, expected, hour, oldest, choices)
        noise = history.noise()
        noise = _centred(noise, noise[length : length + WEEK])
        if span and np.isfinite(noise[2:length]).any():
            noisier = fit(noise, expected, hour, length, ["shift"])
            # Any change of the means also bends them.
            if noisier.evidence > 2 * best.evidence:
                best, residuals = noisier._replace(deviation="noise"), noise
        lasted = self._is_new(best.age + 1, max(shortest, _SHORTEST * bool(span)))
        effect = best.effect[: min(DAY, best.age // 2 + 1)]
        ended = 2 * effect @ np.nan_to_num(residuals[: len(effect)]) < effect @ effect
        # A few spikes, as of rain, are no change of all the hours around them.
        concerned = 3 * abs(best.effect) > abs(best.effect).max()
        shown = (2 * residuals[:length] * best.effect > best.effect**2)[concerned].sum()
        real = best.evidence >= _EVIDENCE and shown >= max(GROSS_HOURS, concerned.sum() / 2)
        if not lasted or ended or (span and not real):
            return None
        age, share = best.age, 1.0
        if best.deviation == "shift" and np.isfinite(residuals[:age]).any():
            # The hour in which a step falls has a part of it.
            parts = residuals[age : age + 2] / (np.nanmedian(residuals[:age]) or np.inf)
            taken = float(np.nansum(parts.clip(0, 1)))
            age, share = (age + 1, taken - 1) if taken > 1 else (age, taken)
        # A decline in stages, or a drift that goes on, is one change.
        way, size = np.sign(status.shift), best.effect[: age + 1].mean()
        before = np.nan_to_num(history.residuals[age + 1 : age + 1 + 2 * DAY]).mean()
        staged = status.since - age <= _GOES_ON and abs(size) < abs(status.shift)
        drifting = status.since < 3 * WEEK and 2 * way * before > abs(size)
        goes_on = span and way * size > 0 and (staged or drifting)
        return Departure(best.deviation, age, strength, best.hours, share, not goes_on)


def _weeks(hours: int) -> int:
    """How many give the weekdays' effects, if so many hours have had no change."""
    return min(max(hours, 0) // WEEK, WEEKS) or WEEKS


def _centred(values: Floats, usual: Floats) -> Floats:
    known = usual[~np.isnan(usual)]
    return values - (float(np.median(known)) if len(known) else math.nan)
