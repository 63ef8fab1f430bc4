"""The live table of `segstream watch`."""

import threading
from collections import Counter, defaultdict, deque
from functools import partial

from rich.console import Console, ConsoleOptions, RenderResult
from rich.table import Column, Table
from rich.text import Text

from ....operators.messages import DeadLetter, Event, StateUpdate
from ...web.changes import Change, ChangeLog
from ..terminal import new_table, plain
from .wording import KIND_STYLES, clock, counted, what_changed


class Overview:
    """The streams that changed last, and the newest events, as far as the screen reaches."""

    def __init__(self, title: str) -> None:
        self._title = title
        # rich draws from a thread of its own.
        self._lock = threading.Lock()
        self._kinds: dict[str, Counter[str]] = {}
        self._logs: defaultdict[str, ChangeLog] = defaultdict(ChangeLog)
        self._events: deque[Event] = deque(maxlen=100)
        self._n_events = 0
        self._rejected: Counter[str] = Counter()

    def add(self, message: Event | StateUpdate | DeadLetter) -> None:
        with self._lock:
            if isinstance(message, DeadLetter):
                self._rejected[message.reason] += 1
                return
            log = self._logs[message.stream]
            if isinstance(message, StateUpdate):
                log.guess = message
                return
            log.changes = [Change.of(message)]
            self._kinds[message.stream] = self._kinds.pop(message.stream, Counter())
            self._kinds[message.stream][message.kind] += 1
            self._events.append(message)
            self._n_events += 1

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        with self._lock:
            totals = f"{counted(self._n_events, 'event')} in {counted(len(self._kinds), 'stream')}"
            parts: list[Text | Table] = [Text(f"{plain(self._title)}: {totals}", "bold")]
            if self._rejected:
                reasons = [f"{n:,} {plain(why)}" for why, n in self._rejected.most_common(4)]
                parts.append(Text(f"Rejected: {', '.join(reasons)} (see --dead-letters)", "red"))
            if self._events:
                room = max(2, console.height - 10)
                n_streams = min(len(self._kinds), room // 2)
                parts += [Text(), self._streams(n_streams), Text(), self._newest(room - n_streams)]
            else:
                parts.append(Text("Waiting for the first change point.", "dim"))
        yield from parts

    def _streams(self, limit: int) -> Table:
        numbers = [Column(name, justify="right") for name in ("state", "events", *KIND_STYLES)]
        table = new_table(Column("stream", no_wrap=True, max_width=40), *numbers)
        for stream in sorted(list(self._kinds)[-limit:]):
            kinds = self._kinds[stream]
            counts = [kinds.total(), *(kinds[kind] for kind in KIND_STYLES)]
            state = _state_word(self._logs[stream].state()[0])
            table.add_row(Text(plain(stream)), state, *(f"{n:,}" if n else "" for n in counts))
        return table

    def _newest(self, limit: int) -> Table:
        text = partial(Column, no_wrap=True)
        words = text("time (UTC)"), text("state"), text("change", ratio=1)
        table = new_table(text("stream", max_width=20), "sample", *words)
        table.expand = True
        for event in list(self._events)[-limit:]:
            name, time = Text(plain(event.stream)), clock(event.timestamp)
            table.add_row(name, f"{event.index:,}", time, state_move(event), what_changed(event))
        return table


def _state_word(state: int | None) -> str:
    return "?" if state is None else str(state)


def state_move(event: Event) -> str:
    """The states on the two sides of a change. Empty if states are off."""
    before, after = event.state_before, event.state_after
    return "" if before is after is None else f"{_state_word(before)} -> {_state_word(after)}"
