"""Turns the channels' departures into change points, and gives each change one report."""

import math
from array import array
from collections.abc import Callable

import numpy as np

from ..change_point import ChangePoint, Deviation, Kind, as_figures
from ..engine.detection import p_value
from ..settings import DetectorSettings
from ..stored import Stored, are_counts, are_times, require
from ..timing.calendar import is_holiday
from ..timing.durations import HOUR, microseconds
from ..timing.times import Times, as_datetime
from .channel import OLDEST, Channel, Departure
from .figures import GROSS_HOURS
from .forecast import DAY, WEEK, WEEKS
from .history import HOURS
from .hours import LONGEST_GAP, Hour, Hours, Mark
from .routine import is_usual, recurs

_KINDS: dict[Deviation | None, Kind] = {
    "shift": "level",
    "hours": "level",
    "gain": "scale",
    "noise": "scale",
    "stuck": "scale",
    "drift": "trend",
    "schedule": "shape",
}
_LONGEST_GAP = LONGEST_GAP // HOUR
# Once the baseline has had so many hours, the other detectors may be no later than this.
_ON_DUTY, _LATEST = 10 * DAY, 14 * DAY
# More channels give more chances of a false alarm, so the limits grow with their number's log.
_PER_CHANNELS = 0.1
# The z that the least departure is given, for its p-value.
_LEAST_Z = 4.0
_DEFAULT_SAMPLES = DetectorSettings().min_samples
# The bytes of Python's own objects, as measured: for the whole, and for a channel.
_OVERHEAD, _PER_CHANNEL = 1000, 1500

# Given two indices, the marks of the samples from the first to the second, if they are at hand.
Marks = Callable[[int, int], list[Mark]]


class Seasons:
    """A stream's baselines. They outlive its runs, since an outage is no change.

    Attributes:
        hours: It takes the samples.
        settings: All may change but ``timezone``, ``measure`` and ``hold``.
    """

    def __init__(self, settings: DetectorSettings, channels: int) -> None:
        self.settings, self.hours = settings, Hours(settings, channels)
        self._channels: list[Channel] = []  # There are none until an hour has ended.
        self._number = 0  # That of the newest hour,
        self._firsts = array("q")  # and the mark of each hour's first sample, by age.
        # Whether the other detectors found anything in each hour, from the open one back.
        self._findings = bytearray(1)
        self._last_index, self._last_channels = 0, list[int]()  # Those of the last event.
        self._spoke_at = -1  # The sample at which the baseline last reported.

    @property
    def nbytes(self) -> int:
        """About how much memory it takes."""
        each = _PER_CHANNEL + self._channels[0].nbytes if self._channels else 0
        return _OVERHEAD + 8 * len(self._firsts) + len(self._findings) + each * len(self._channels)

    @property
    def oldest_index(self) -> int | None:
        """No departure from now on has a lower index. None if it has had no hour."""
        return max(self._firsts[: 2 * (OLDEST + 2)][-2], self._last_index) if self._firsts else None

    def add(self, hour: Hour) -> tuple[list[float], list[tuple[int, Departure]]]:
        """Take an hour. Returns what cyclic channels expected of it, and any departures."""
        gap = hour.number - self._number - 1 if self._channels else 0
        if -_LONGEST_GAP <= gap < 0:  # The clock has gone back, and must first catch up.
            return [], []
        self._channels = self._channels or [Channel() for _ in hour.means]
        # Only the hour of the week matters, so a gap costs two weeks at most.
        missing = gap if 0 <= gap < WEEK else WEEK + gap % WEEK
        self._number = hour.number
        for channel in self._channels:
            for _ in range(missing):
                channel.add(math.nan, math.nan)
        self._firsts[:0] = array("q", hour.first) * (missing + 1)
        self._findings[:1] = b"\0" + self._findings[:1] + bytes(missing % WEEK)
        del self._firsts[2 * _LATEST :], self._findings[3 * WEEK + 2 * DAY :]
        if is_holiday(self.settings.holidays, hour.number // DAY):
            for channel in self._channels:
                channel.add(math.nan, math.nan)
            return [], []
        strictness = 1 + _PER_CHANNELS * math.log(len(self._channels))
        strictness /= math.sqrt(self.settings.sensitivity)
        expected, departures, shortest = [], [], self._shortest()
        for number, channel in enumerate(self._channels):
            usual = channel.add(hour.means[number], hour.spreads[number])
            expected.append(usual if channel.status.cyclic else math.nan)
            if departure := channel.test(hour.number % DAY, strictness, shortest):
                departures.append((number, departure))
        return expected, departures

    def report(
        self, departures: list[tuple[int, Departure]], previous: int, newest: Mark, marks: Marks
    ) -> ChangePoint | None:
        """Learn from an hour's departures, and describe the strongest that is news.

        ``previous`` is the index of the stream's last change point, and ``newest`` the sample that
        ended the hour. The change has no states yet.
        """
        news = [
            (departure, number, first, kind)
            for number, departure in departures
            if departure.news and self.settings.reports(kind := self._kind(number, departure))
            if (first := self._unreported(number, departure, previous, marks))
        ]
        change = None
        if news:
            departure, _, (index, time), kind = max(news, key=lambda one: one[0].strength)
            # The segment before reaches back to the last event, as far as the history does.
            since = self._age_of(previous) + 1
            since = HOURS if since > _LATEST else max(since, departure.age + 2)
            before = range(min(departure.age + 1, HOURS - 1), min(since, HOURS))
            changed = tuple(number for _, number, _, _ in news)
            summaries = [
                _summary(one, before, n in changed) for n, one in enumerate(self._channels)
            ]
            mean_before, spread_before, mean_after, spread_after, expected = map(
                as_figures, zip(*summaries, strict=True)
            )
            change = ChangePoint(
                index=index,
                detected_index=newest[0],
                kind=kind,
                score=departure.strength / (departure.strength + 1),
                p_value=p_value(_LEAST_Z * departure.strength),
                segment_start=previous,
                channels=changed,
                mean_before=mean_before,
                mean_after=mean_after,
                spread_before=spread_before,
                spread_after=spread_after,
                time=as_datetime(time),
                detected_time=as_datetime(newest[1]),
                deviation=departure.deviation,
                hours=departure.hours,
                expected=expected,
            )
            self._last_index, self._last_channels = index, list(change.channels)
            self._spoke_at = newest[0]
        for number, departure in departures:
            self._channels[number].accept(departure)
        return change

    def explains(self, change: ChangePoint) -> bool:
        """Whether another detector's finding is known, part of the cycle, or too late to help."""
        if change.index <= self._spoke_at:
            return True
        if self._channels and self._shortest() <= WEEK:
            age = self._age_of(change.index)
            if self.settings.hold and change.time is not None:  # One sample may fill many hours.
                age = max((self.hours.start - 1 - int(change.time.astype(np.int64))) // HOUR, -1)
            channels = [(number, self._channels[number]) for number in change.channels]
            if age >= _LATEST and all(_on_duty(channel) for _, channel in channels):
                return True
            recurring = age < DAY and recurs(self._findings[1:], age)
            if age + 1 < len(self._findings):
                self._findings[age + 1] = 1
            if not self.settings.cycle_edges and all(
                channel.status.cyclic and (recurring or is_usual(change, number, channel, age))
                for number, channel in channels
            ):
                return True
        self._last_index, self._last_channels = change.index, list(change.channels)
        return False

    def save(self, stored: Stored) -> None:
        """Add what :meth:`load` needs."""
        self.hours.save(stored)
        last = self._last_index, self._last_channels
        stored.header["seasons"] = [len(self._channels), self._number, self._spoke_at, *last]
        stored.arrays["first samples"] = self._first_samples()
        stored.arrays["findings"] = np.array(self._findings, np.uint8)
        for number, channel in enumerate(self._channels):
            channel.save(stored, f"baseline {number}")

    def load(self, stored: Stored) -> None:
        """Fill a new one."""
        self.hours.load(stored)
        count, self._number, self._spoke_at, *last = stored.header["seasons"]
        self._last_index, self._last_channels = last
        self._firsts = array("q", stored.arrays["first samples"].reshape(-1, 2).ravel().tolist())
        self._findings = bytearray(stored.arrays["findings"].tobytes())
        valid = are_counts(count, self._last_index, *self._last_channels)
        valid &= are_times(self._number, self._spoke_at) and type(self._last_channels) is list
        require(valid and count in (0, len(self.hours.sums)), "the baseline is invalid")
        self._channels = [Channel() for _ in range(count)]
        for number, channel in enumerate(self._channels):
            channel.load(stored, f"baseline {number}")

    def _shortest(self) -> int:
        """The hours that a change must last. The default count of samples would be a day's."""
        settings = self.settings
        if settings.min_duration == _DEFAULT_SAMPLES and not settings.interval:
            return 0
        durations = (microseconds(str(one)) for one in (settings.min_duration, settings.interval))
        hours = -(-max(durations) // HOUR)
        if settings.min_samples > _DEFAULT_SAMPLES and self._firsts:
            samples = self._firsts[0] - self._first_samples()[:, 0]
            hours = max(hours, int(np.searchsorted(samples, settings.min_samples)))
        return hours

    def _first_samples(self) -> Times:
        return np.array(self._firsts, np.int64).reshape(-1, 2)

    def _age_of(self, index: int) -> int:
        """That of a sample's hour, or `_LATEST` if it is older. The open hour has -1."""
        return sum(first > index for first in self._firsts[::2]) - (index >= self.hours.first[0])

    def _kind(self, number: int, departure: Departure) -> Kind:
        """A recovery has the kind of the change that it ends."""
        ends = departure.deviation == "recovery"
        return _KINDS[self._channels[number].status.deviation if ends else departure.deviation]

    def _unreported(
        self, number: int, departure: Departure, previous: int, marks: Marks
    ) -> Mark | None:
        """A departure's first sample, unless the last event has told of it."""
        firsts = self._first_samples()
        age = min(departure.age, OLDEST + 1, len(firsts) - 1)
        index, time = firsts[age].tolist()
        stuck = self._channels[number].status.deviation == "stuck"
        if exact := stuck or departure.deviation == "stuck":
            move = self.hours.sums["first_move" if stuck else "last_move"][number].tolist()
            index, time = move if move[0] >= (self.oldest_index or 0) else (index, time)
        elif age and departure.share < 1 and (samples := marks(index, int(firsts[age - 1, 0]))):
            index, time = samples[round((1 - departure.share) * (len(samples) - 1))]
        # Its own changes a channel reports once, but another detector or channel may be first.
        later = self._age_of(previous) - age
        if number in self._last_channels:
            told = previous > self._spoke_at and later <= GROSS_HOURS
        else:
            sharp = exact or age < 2 * GROSS_HOURS
            told = bool(self._last_channels) and abs(later) <= (GROSS_HOURS if sharp else DAY)
        if told:
            return None
        # A slow change in one channel may lie before a quick one in another, which came first.
        if index <= previous:
            after = firsts[firsts[:, 0] > previous]
            return (int(after[-1, 0]), int(after[-1, 1])) if len(after) else None
        return index, time


def _on_duty(channel: Channel) -> bool:
    """Whether it has had a sample on most days, for long enough to judge them."""
    days = np.isfinite(channel.history.spreads[: WEEKS * WEEK]).reshape(-1, DAY).any(axis=1)
    age = channel.status.age
    return bool(age >= _ON_DUTY and 2 * days.sum() > min(age / DAY, len(days)))


def _summary(channel: Channel, before: range, changed: bool) -> tuple[float, ...]:
    """The mean and the spread of these hours and of those since, and what was expected since."""
    history, since = channel.history, before.start
    earlier, later = history.moments(since, before.stop), history.moments(0, since)
    if changed and math.isnan(earlier[0]):  # It was compared with the hours before an outage.
        earlier = history.moments(since, HOURS)
    expected = channel.expected(0, since)[~np.isnan(history.spreads[:since])]
    known = expected[~np.isnan(expected)]
    fallback = earlier[0] if len(expected) else math.nan
    return *earlier, *later, float(known.mean()) if len(known) else fallback
