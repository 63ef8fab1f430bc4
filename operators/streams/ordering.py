"""Puts a stream's readings in order, judging by their timestamps and values alone."""

import zlib
from bisect import bisect_right
from operator import itemgetter, sub

from msgspec import Struct, msgpack, structs

from ..clock import to_iso
from ..messages import Rejection
from ..records import Reading, Singles
from ..settings import StreamSettings

MAX_HELD_VALUES = 100_000
# This many readings in a row on another clock show that the clock has really moved.
CLOCK_VOTES = 8
# A step of this many usual ones may come from a wrong clock.
_LEAP = 100
# How many timestamps in a row must hold one reading each before a repeat is a duplicate: at the
# start, and after a timestamp has held different readings.
_DOUBT = 3
_COARSE = 1000
# Two measurements hardly ever agree by chance in more digits than this.
_CHANCE_DIGITS = 5
_BRIEF_VALUES = 256

_TIME = itemgetter(0)


class Sorter(Struct):
    """The order of one stream. All its fields are stored.

    Attributes:
        front: The newest time on the stream's clock.
        step: How far the front usually moves.
        held: Readings that wait for earlier ones, each with its place in time.
        held_values: The numbers in them.
        own_clock: Whether a reading has had a time of its own. Until then, Kafka's is the clock.
        last: The newest reading on the stream's clock that has gone on.
        doubt: The new timestamps still needed before a repeat counts as a duplicate.
        before_leap: The front before its last leap.
        leap_votes: The new timestamps still needed before that leap is final.
        strays: The readings in a row that were far behind the front.
    """

    front: int | None = None
    step: int = 0
    held: list[tuple[int, Reading]] = []
    held_values: int = 0
    own_clock: bool = False
    last: Reading | None = None
    doubt: int = _DOUBT
    before_leap: int = 0
    leap_votes: int = 0
    strays: int = 0

    @property
    def coarse(self) -> bool:
        """Whether different readings have lately shared a timestamp."""
        return self.doubt > _DOUBT

    def add(self, reading: Reading, settings: StreamSettings, ready: list[Reading]) -> None:
        """Append to ``ready`` the readings that can go on, or raise ``Rejection``."""
        if reading.own_time and not self.own_clock:
            self.flush(ready)
            self.own_clock, self.front, self.last = True, None, None
        time, front = reading.time, self.front
        lateness = settings.lateness_ms * 1000
        # Producers' clocks wobble, so Kafka's times are only trusted when a lateness allows for it.
        on_clock = reading.own_time or (lateness and not self.own_clock)
        if time is None or not on_clock or settings.order == "arrival":
            if settings.order == "arrival":
                self.flush(ready)
            if not self.held:
                ready.append(reading)
                return
            time = self.held[-1][0]
        elif front is None:
            self.front = time
        elif time > front:
            if self.step and time - front > lateness + _LEAP * self.step:
                self.before_leap, self.leap_votes = front, CLOCK_VOTES
            else:
                self.step = time - front
                if self.leap_votes:
                    self.leap_votes -= 1
            self.front, self.strays = time, 0
            if self.doubt:
                self.doubt -= 1
        elif time < front - lateness or (self.last and time < (self.last.time or 0)):
            self._follow_clock(time, front, settings, ready)
        else:
            if reading.own_time:
                self._refuse_duplicate(reading, time)
            self.strays = 0

        if not lateness and not self.held:
            self.last = _brief(reading)
            ready.append(reading)
            return
        self.held.insert(bisect_right(self.held, time, key=_TIME), (time, reading))
        self.held_values += len(reading.values)
        self._release((self.front or 0) - lateness, ready)

    def add_in_order(self, singles: Singles, settings: StreamSettings, ready: list[Reading]) -> int:
        """Do what ``add`` would for the first of them, if there is nothing odd, but at once.

        Returns how many readings that was. The caller adds the others.
        """
        times, lateness = singles.times, settings.lateness_ms * 1000
        count = len(times)
        if not self.own_clock:
            return 0
        if settings.order == "arrival":
            self.flush(ready)
        else:
            if self.front is None:
                return 0
            steps = list(map(sub, times, [self.front, *times]))
            least = min(min(steps), self.step or steps[0])
            count = bisect_right(times, times[-1] - lateness)
            if least <= 0 or max(steps) > lateness + _LEAP * least or not count:
                return 0
            self.flush(ready)
            self.front, self.step, self.strays = times[count - 1], steps[count - 1], 0
            self.leap_votes = max(self.leap_votes - count, 0)
            self.doubt = max(self.doubt - count, 0)
            self.last = Reading(self.front, [singles.values[count - 1]])
        ready.append(Reading(times[0], singles.values[:count], timing=times[:count]))
        return count

    def unfolded(self, reading: Reading) -> Reading:
        """A reading whose local time occurs twice, at the one that carries the clock on."""
        time, front, fold = reading.time, self.front, reading.fold
        if time is None or front is None or not self.own_clock or time > front:
            fold = 0
        elif front + self.step - time <= fold / 2:
            fold = 0  # Nearer to the expected next time, and so merely out of order.
        timing = reading.timing
        return structs.replace(
            reading,
            time=None if time is None else time + fold,
            timing=[each + fold for each in timing] if isinstance(timing, list) else timing,
            fold=0,
        )

    def flush(self, ready: list[Reading]) -> None:
        """Stop waiting: append every held reading to ``ready``."""
        if self.held:
            self._release(self.held[-1][0], ready)

    def _release(self, until: int, ready: list[Reading]) -> None:
        count = 0
        for time, reading in self.held:
            if time > until and self.held_values <= MAX_HELD_VALUES:
                break
            count += 1
            self.held_values -= len(reading.values)
            ready.append(reading)
            if reading.own_time == self.own_clock:
                self.last = _brief(reading)
        del self.held[:count]

    def _follow_clock(
        self, time: int, front: int, settings: StreamSettings, ready: list[Reading]
    ) -> None:
        behind_ms = (front - time) / 1000
        if behind_ms > settings.lateness_ms + settings.clock_reset_ms:
            self.strays += 1
        leapt_wrongly = (
            self.leap_votes and time > self.before_leap and front - time > _LEAP * self.step / 2
        )
        if not leapt_wrongly and self.strays < CLOCK_VOTES:
            raise Rejection(
                "late",
                f"the reading is {behind_ms:g} ms behind the stream's newest, {to_iso(front)}; "
                f"lateness_ms is {settings.lateness_ms}",
            )
        self.flush(ready)
        self.front, self.last, self.leap_votes, self.strays = time, None, 0, 0

    def _refuse_duplicate(self, reading: Reading, time: int) -> None:
        place = bisect_right(self.held, time, key=_TIME)
        twin = self.held[place - 1][1] if place else self.last
        if twin is None or twin.time != time:
            return
        # Packed, so that NaN equals NaN.
        if self.coarse or _packed(_brief(twin)) != _packed(_brief(reading)):
            self.doubt = _COARSE
            return
        if self.doubt and not (reading.timing and reading.n_samples > 1):
            # Too early to know the clock. Only a first repeat of a precise value is a duplicate.
            precise = any(abs(float(f"{v:.{_CHANCE_DIGITS}g}") - v) > 0 for v in reading.values)
            self.doubt = _DOUBT + precise
            if not precise:
                return
        raise Rejection("duplicate", f"the stream has the same reading at {to_iso(time)}")


def _brief(reading: Reading) -> Reading:
    """Enough to know the reading again. A long block is stored as its checksum."""
    if len(reading.values) <= _BRIEF_VALUES:
        return reading
    return Reading(reading.time, [float(zlib.crc32(_packed(reading)))], channels=())


def _packed(reading: Reading) -> bytes:
    """Stored checksums cover these fields, so those that ``Reading`` gains stay out."""
    return msgpack.encode((0, *structs.astuple(reading)[:5]))
