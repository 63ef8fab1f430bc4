"""All that the page knows, within fixed bounds."""

import re
import threading
import time
from collections import Counter, OrderedDict, deque
from collections.abc import Iterable
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from ...operators.messages import DeadLetter, Event, Message, ScoreProfile, StateUpdate
from ...operators.records import Record, StreamBatch, route_of
from .changes import ChangeLog
from .series import Floats, RecentSamples

Route = tuple[str, int, bytes]
"""A record's topic, partition and key."""

_LONGEST_NAME = 1024
_EXAMPLES = 3
_ROUTE_VOTES = 3
_PROFILE_POINTS = 1600
_PROFILE_OVERHEAD = 300
# Trimming a little further than needed makes it rare.
_SLACK = 0.9
_DIGITS = re.compile(r"[0-9]+")


@dataclass(frozen=True, kw_only=True)
class Capacity:
    """The most that a board holds.

    Attributes:
        streams: Past it, the one that has been silent longest is forgotten.
        sample_bytes, changes: Over all streams. Those that hold the most give way first.
        stream_bytes, stream_changes: Of one stream.
        chosen: How many streams, of those last looked at, never give way.
        profile_bytes: Past it, the oldest profile goes.
    """

    streams: int = 50_000
    sample_bytes: int = 128 << 20
    stream_bytes: int = 16 << 20
    changes: int = 100_000
    stream_changes: int = 200
    chosen: int = 4
    profile_bytes: int = 32 << 20


class BoardEntry:
    """One stream.

    Attributes:
        order: Its name as it is sorted, with pump-9 before pump-10.
        heard: When its newest reading came, in epoch milliseconds.
        ended: Whether that reading ended it.
        route: That of its first record, and ``votes`` how many have had it, or -1 if one has not.
        reread: Whether its own history has been asked for, which others may then overlap.
    """

    __slots__ = ("ended", "heard", "log", "name", "order", "reread", "route", "samples", "votes")

    def __init__(self, name: str) -> None:
        self.name = name
        self.order = _DIGITS.sub(lambda run: f"{len(run[0]):03}{run[0]}", name.casefold())
        self.samples = RecentSamples()
        self.log = ChangeLog()
        self.heard: float | None = None
        self.ended = self.reread = False
        self.route: Route | None = None
        self.votes = 0

    @property
    def sure_route(self) -> Route | None:
        """The route, if enough records have shown that the stream keeps to it."""
        return self.route if self.votes >= _ROUTE_VOTES else None


class Board:
    """The streams whose names match ``pattern``. Hold ``lock`` to read its attributes.

    The methods take records as ``older`` if they lie before all that came so far.

    Attributes:
        streams: By name, with the one that has been silent longest first.
        profiles: Each stream's newest ones, joined: a row of times and a row of scores.
        letters, examples: The number of dead letters, and the newest, by reason.
        forgotten: How many streams had to make room.
    """

    def __init__(self, pattern: str = "*", capacity: Capacity | None = None) -> None:
        self.pattern = pattern
        self.capacity = capacity or Capacity()
        self.lock = threading.Lock()
        self.streams: OrderedDict[str, BoardEntry] = OrderedDict()
        self.profiles: OrderedDict[str, Floats] = OrderedDict()
        self.letters: Counter[str] = Counter()
        self.examples: dict[str, deque[dict[str, object]]] = {}
        self.sample_bytes = self.profile_bytes = self.n_changes = self.forgotten = 0
        self._chosen: deque[str] = deque(maxlen=self.capacity.chosen)

    def choose(self, name: str) -> BoardEntry | None:
        """The stream that somebody is looking at, if there is such a one."""
        with self.lock:
            if entry := self.streams.get(name):
                if name in self._chosen:
                    self._chosen.remove(name)
                self._chosen.append(name)
            return entry

    def add_readings(
        self, batches: Iterable[tuple[str, StreamBatch]], *, older: bool = False
    ) -> None:
        """Take batches as the decoder gives them."""
        now = time.time() * 1000
        with self.lock:
            for name, batch in reversed(list(batches)) if older else batches:
                if entry := self._entry(name, older):
                    _note_origin(entry, batch, now, older)
                    self._add_samples(entry, batch, now, older)

    def add_messages(self, messages: list[Message], *, older: bool = False) -> None:
        """Take what the job wrote, in the order of its topics."""
        with self.lock:
            for message in reversed(messages) if older else messages:
                if isinstance(message, DeadLetter):
                    self._add_letter(message, older)
                elif entry := self._entry(message.stream, older):
                    if isinstance(message, Event):
                        self._add_event(entry, message, older)
                    elif isinstance(message, StateUpdate):
                        entry.log.guess = (entry.log.guess if older else None) or message
                    else:
                        self._add_profile(entry, message, older)

    def _wants(self, name: str) -> bool:
        return self.pattern == "*" or fnmatchcase(name, self.pattern)

    def _entry(self, name: str, older: bool) -> BoardEntry | None:
        if entry := self.streams.get(name):
            if not older:
                self.streams.move_to_end(name)
            return entry
        if len(name) > _LONGEST_NAME or not self._wants(name):
            return None
        if len(self.streams) >= self.capacity.streams:
            self.forgotten += 1
            if older:
                return None
            self._forget(next(each for each in self.streams if each not in self._chosen))
        entry = self.streams[name] = BoardEntry(name)
        self.streams.move_to_end(name, last=not older)
        return entry

    def _forget(self, name: str) -> None:
        entry = self.streams.pop(name)
        self.sample_bytes -= entry.samples.nbytes
        self.n_changes -= len(entry.log.changes)
        self._drop_profile(name)

    def _add_samples(self, entry: BoardEntry, batch: StreamBatch, now: float, older: bool) -> None:
        samples = entry.samples
        before = samples.nbytes
        if older:
            earlier = RecentSamples()
            earlier.append(batch.readings, now)
            samples.prepend(earlier, may_repeat=entry.reread)
        else:
            samples.append(batch.readings, now)
        if (after := samples.nbytes) > self.capacity.stream_bytes:
            samples.trim(int(_SLACK * self.capacity.stream_bytes))
            after = samples.nbytes
        self.sample_bytes += after - before
        if self.sample_bytes > self.capacity.sample_bytes:
            others = [each.samples for each in self._unchosen()]
            excess = self.sample_bytes - int(_SLACK * self.capacity.sample_bytes)
            share = _fair_share([each.nbytes for each in others], excess)
            for each in others:
                each.trim(share)
            self.sample_bytes = sum(each.samples.nbytes for each in self.streams.values())

    def _add_event(self, entry: BoardEntry, event: Event, older: bool) -> None:
        changes = entry.log.changes
        before = len(changes)
        if older and before >= self.capacity.stream_changes:
            return
        entry.log.add(event, older=older)
        del changes[: -self.capacity.stream_changes]
        self.n_changes += len(changes) - before
        if self.n_changes > self.capacity.changes:
            others = [each.log.changes for each in self._unchosen()]
            excess = self.n_changes - int(_SLACK * self.capacity.changes)
            # The last one stays, since it has the stream's state.
            share = max(_fair_share([*map(len, others)], excess), 1)
            for each in others:
                del each[:-share]
            self.n_changes = sum(len(each.log.changes) for each in self.streams.values())

    def _add_profile(self, entry: BoardEntry, profile: ScoreProfile, older: bool) -> None:
        try:
            points = np.array([profile.timestamps, profile.scores], np.float64)
        except (ValueError, OverflowError):  # The job writes no such profile.
            return
        if (held := self.profiles.get(entry.name)) is not None:
            points = _spliced(points, held) if older else _spliced(held, points)
            self.profile_bytes -= held.nbytes + _PROFILE_OVERHEAD
        self.profiles[entry.name] = points
        if held is None or not older:
            self.profiles.move_to_end(entry.name, last=not older)
        self.profile_bytes += points.nbytes + _PROFILE_OVERHEAD
        while self.profile_bytes > self.capacity.profile_bytes:
            unchosen = (name for name in self.profiles if name not in self._chosen)
            self._drop_profile(next(unchosen, next(iter(self.profiles))))

    def _drop_profile(self, name: str) -> None:
        if (points := self.profiles.pop(name, None)) is not None:
            self.profile_bytes -= points.nbytes + _PROFILE_OVERHEAD

    def _add_letter(self, letter: DeadLetter, older: bool) -> None:
        if not self._wants(letter.stream or ""):
            return
        self.letters[letter.reason] += 1
        examples = self.examples.setdefault(letter.reason, deque(maxlen=_EXAMPLES))
        if not older or len(examples) < _EXAMPLES:
            example: dict[str, object] = {
                "stream": letter.stream and letter.stream[:_LONGEST_NAME],
                "detail": letter.detail[:1000],
                "preview": letter.preview[:200],
                "topic": letter.topic and letter.topic[:_LONGEST_NAME],
                "partition": letter.partition,
                "offset": letter.offset,
            }
            (examples.append if older else examples.appendleft)(example)

    def _unchosen(self) -> list[BoardEntry]:
        return [entry for entry in self.streams.values() if entry.name not in self._chosen]


def _note_origin(entry: BoardEntry, batch: StreamBatch, now: float, older: bool) -> None:
    """Keep when the stream was last heard, and where its records lie."""
    if not older:
        entry.heard, entry.ended = now, batch.end
    if older or entry.route is None:
        records = batch.originals()
        last = records[-1] if records else Record(None)
        sent = min(batch.end_ms or last.timestamp_ms or now, now)
        if entry.heard is None or sent > entry.heard:
            entry.heard, entry.ended = sent, batch.end
        if entry.route is None and records:
            entry.route = last.topic or "", last.partition or 0, (last.key or b"")[:_LONGEST_NAME]
            entry.votes = len(records) - 1
    if entry.route and entry.votes >= 0:
        entry.votes = entry.votes + 1 if 0 != batch.route == route_of(*entry.route) else -1


def _spliced(earlier: Floats, later: Floats) -> Floats:
    """A profile, after what an earlier one has before it. So each change keeps its peak."""
    if not later.size:
        return earlier
    room = max(_PROFILE_POINTS - later.shape[1], 0)
    before = earlier[:, earlier[0] < later[0, 0]]
    return np.hstack([before[:, max(before.shape[1] - room, 0) :], later])


def _fair_share(sizes: list[int], excess: int) -> int:
    """The largest size to which the larger ones must shrink, to free so much in all."""
    sizes = sorted(sizes, reverse=True)
    total = 0
    for number, size in enumerate(sizes, 1):
        total += size
        share = (total - excess) // number
        if number == len(sizes) or share >= sizes[number]:
            return max(share, 0)
    return 0
