"""The threads that fill the board from Kafka, and what they have to tell."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from threading import Event, Thread
from typing import Any

from kafka import KafkaConsumer

from ...job.kafka.clients import python_config
from ...job.settings import Settings
from ...operators.records import Record, count_channels
from ..topics import CONSUMER, ONLOOKER, Spans, input_test
from .board import Board, BoardEntry
from .decoding import Decoders
from .follower import Follower
from .history import HistoryReader

_CLIENT = {"fetch_max_bytes": 8 << 20, "max_poll_records": 5000, "reconnect_backoff_max_ms": 2000}
# The broker gathers a trickle into a few fetches a second.
_LIVE = {"fetch_min_bytes": 256 << 10, "fetch_max_wait_ms": 200}
# In seconds: between two looks at the ends, and two searches for topics; and the silence of a
# broker that is away.
_CHECK, _SEARCH, _AWAY = 1, 15, 6
_SKIP_SHOWN = 60
# How far back it reads, at most: for so many seconds, records of a topic, or samples of a stream.
_HISTORY_SECONDS = 20
_PROFILES, _LETTERS = 10_000, 10_000
_CHOSEN_SAMPLES, _CHOSEN_PROFILES = 10_000, 200
# In seconds after a stream was last asked for: its history is read on; and is then read anew.
_CHOSEN_FOR, _CHOSEN_AGAIN = 3, 60
_MOST_CHOSEN = 32


class Feed:
    """As a context manager, it keeps the board up to date. No failure ends it.

    The input has a thread of its own, so that neither its pace nor the registry holds up events.
    """

    def __init__(self, settings: Settings, board: Board) -> None:
        self.settings, self.board = settings, board
        self._config = python_config(settings.kafka, KafkaConsumer) | ONLOOKER | CONSUMER | _CLIENT
        is_input = input_test(settings.input, "the page", "clear it, and set input.topics")
        self._decoders = [Decoders(settings, board) for _ in range(3)]
        for_input, for_output, self._history = self._decoders
        self._births = for_input.births
        self._input = Follower(is_input, for_input.readings)
        self._output = Follower(settings.output.topics.__contains__, for_output.messages)
        self._attached: set[Follower] = set()
        self._readers: list[HistoryReader] = []
        self._chosen: dict[str, tuple[float, list[HistoryReader]]] = {}
        self._failures: dict[str, str] = {}
        self._stopped = Event()
        works: dict[str, Callable[[Any], Iterator[None]]] = {
            "input": partial(self._follow, self._input, self._input_history),
            "output": partial(self._follow, self._output, self._output_history),
            "history": self._read_history,
        }
        self._threads = [Thread(target=self._run, args=work, daemon=True) for work in works.items()]

    def __enter__(self) -> Feed:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        # A client may wait long for a broker that is away, and has nothing to save.
        deadline = time.monotonic() + 1
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))

    @property
    def away(self) -> bool:
        """Whether Kafka has stopped answering."""
        return time.monotonic() - max(self._input.answered, self._output.answered) > _AWAY

    @property
    def loading(self) -> bool:
        """Whether more history is still to come."""
        return len(self._attached) < 2 or bool(self._readers)

    def load_history(self, entry: BoardEntry) -> bool:
        """Have a stream's own history read, while somebody asks. Says whether more is to come.

        The newest records of a large fleet hold little of each stream.
        """
        if len(self._attached) < 2:
            return True
        now = time.monotonic()
        chosen = [each for each in self._chosen.items() if now - each[1][0] < _CHOSEN_AGAIN]
        kept = dict(chosen[-_MOST_CHOSEN:])
        readers = kept.pop(entry.name)[1] if entry.name in kept else self._own_history(entry)
        # A new dict, since another thread reads it.
        self._chosen = kept | {entry.name: (now, readers)}
        return not all(each.done for each in readers)

    def notices(self) -> list[str]:
        """All that keeps the page from showing the whole truth."""
        if self.away:
            address = self.settings.kafka.bootstrap_servers
            return [f"Kafka at {address} does not answer; still trying."]
        notices = [*dict.fromkeys(self._failures.copy().values()), *self._missing()]
        for name, follower in ("input", self._input), ("output", self._output):
            if time.monotonic() - follower.skipped_at < _SKIP_SHOWN:
                notices.append(
                    f"The page fell behind the {name}, and has skipped {follower.skipped:,} "
                    "records to catch up. The job is not affected."
                )
        unreadable = sum(decoders.unreadable for decoders in self._decoders)
        if unreadable and not self.board.sample_bytes:
            fault = next(decoders.fault for decoders in self._decoders if decoders.unreadable)
            notices.append(
                f"No reading so far, and {unreadable:,} set aside: {fault}. "
                "`segstream inspect` proposes settings that fit."
            )
        foreign = sum((decoders.foreign.copy() for decoders in self._decoders), Counter[str]())
        notices += [
            f"Left out {number:,} record(s) in {topic} that are not from this job."
            for topic, number in sorted(foreign.items())
        ]
        if self.board.forgotten:
            notices.append(
                f"The page holds {self.board.capacity.streams:,} streams, and forgets those that "
                "have been silent longest. Pick some with --stream."
            )
        return notices

    def _missing(self) -> list[str]:
        if len(self._attached) < 2:
            return []
        found = {each.topic for each in [*self._input.spans, *self._output.spans]}
        notices = [
            f"Kafka has no topic {topic} that this user may see. It is read once it exists."
            for topic in dict.fromkeys(self.settings.required_topics)
            if topic not in found
        ]
        if (pattern := self.settings.input.topic_pattern) and not self._input.spans:
            notices.append(f"No topic matches {pattern} yet.")
        return notices

    def _run(self, name: str, work: Callable[[Any], Iterator[None]]) -> None:
        config = self._config | ({} if name == "history" else _LIVE)
        while not self._stopped.is_set():
            try:
                with closing(KafkaConsumer(**config)) as consumer:
                    for _ in work(consumer):
                        self._failures.pop(name, None)
                        if self._stopped.is_set():
                            return
            except Exception as error:
                cause = str(error)[:500] or type(error).__name__
                self._failures[name] = f"Reading failed, and is tried again: {cause}"
                self._stopped.wait(_CHECK)

    def _follow(
        self, follower: Follower, read_back: Callable[[Spans], None], consumer: Any
    ) -> Iterator[None]:
        searched = checked = -float("inf")
        fresh = True
        while True:
            now = time.monotonic()
            if now - searched > (3 * _CHECK if self._missing() else _SEARCH):
                read_back(follower.attach(consumer, fresh=fresh))
                self._attached.add(follower)
                searched, fresh = now, False
            if now - checked > _CHECK:
                follower.keep_up(consumer)
                checked = time.monotonic()
            follower.poll(consumer)
            yield

    def _input_history(self, spans: Spans) -> None:
        if spans:
            enough = self.board.capacity.sample_bytes // 32
            self._readers.append(HistoryReader(spans, self._take_older, enough, _HISTORY_SECONDS))

    def _take_older(self, records: list[Record]) -> int:
        numbers = self._history.readings(records, older=True)
        self._births.adopt(self._history.births)
        return numbers

    def _output_history(self, spans: Spans) -> None:
        take = partial(self._history.messages, older=True)
        output, changes = self.settings.output, self.board.capacity.changes
        limits = {output.profiles: _PROFILES, output.dead_letters: _LETTERS}
        limits |= {output.states: changes, output.events: changes}
        for topic, enough in limits.items():
            if own := _of_topic(spans, topic):
                self._readers.append(HistoryReader(own, take, enough, _HISTORY_SECONDS))

    def _own_history(self, entry: BoardEntry) -> list[HistoryReader]:
        name, output = entry.name, self.settings.output
        with self.board.lock:
            entry.reread = True
            numbers = _CHOSEN_SAMPLES * (count_channels(entry.samples.channels) or 1)
            numbers *= len(entry.samples) < _CHOSEN_SAMPLES
            limits = {
                output.profiles: _CHOSEN_PROFILES,
                output.states: int(not entry.log.guess),
                output.events: self.board.capacity.stream_changes,
            }

        def readings(records: list[Record]) -> int:
            # Once the route is known, there is less to fetch and much less to decode.
            if route := entry.sure_route:
                signal.narrow(route[:2])
                records = [record for record in records if record.key == route[2]]
            return self._history.readings(records, older=True, only=name)

        inputs, outputs = self._input.spans.copy(), self._output.spans.copy()
        signal = HistoryReader(inputs, readings, numbers, _HISTORY_SECONDS, urgency=8)
        messages = partial(self._history.messages, older=True, only=name)
        return [signal] + [
            HistoryReader(_of_topic(outputs, topic), messages, enough, _HISTORY_SECONDS / 4)
            for topic, enough in limits.items()
        ]

    def _read_history(self, consumer: Any) -> Iterator[None]:
        while True:
            for reader in [each for each in self._readers if each.done]:
                self._readers.remove(reader)
            pending = list(self._readers)
            for asked, readers in self._chosen.values():
                if time.monotonic() - asked < _CHOSEN_FOR:
                    pending += [each for each in readers if not each.done]
            if pending and not self.away:
                # So a stream that has just been chosen goes first.
                min(pending, key=lambda each: each.spent).step(consumer)
            else:
                self._stopped.wait(0.1)
            yield


def _of_topic(spans: Spans, topic: str) -> Spans:
    return {partition: span for partition, span in spans.items() if partition.topic == topic}
