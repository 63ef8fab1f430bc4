"""What the reader assumed or left out, and the rows that it could not read.

A few faulty rows are set aside aloud; many mean that the file is misunderstood.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from ..tables.options import FileError, Notify
from ..tables.table import listed

SKIPPED = "the row was skipped"
IDLE = "record(s) hold no sample, and were skipped"

_SHARE = 0.05
_MOST = 2000
"""In one table."""
_NAMED = 5


@dataclass(frozen=True)
class Fault:
    place: int
    cause: str
    cure: str
    """What the user can do, if the file is refused."""
    outcome: str = SKIPPED
    """What became of the row, if it is not."""


class Notes:
    """Says each thing once, and collects the faults of one table at a time."""

    def __init__(self, strict: bool, notify: Notify) -> None:
        self._share, self._notify = 0 if strict else _SHARE, notify
        self._said: set[str] = set()
        self._new: list[Fault] = []
        self._n_rows = self._n_faults = 0
        self._counts: Counter[str] = Counter()
        self._starts: dict[str, str] = {}
        self._texts: set[str] = set()

    def note(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self._notify(message)

    def note_texts(self, streams: Iterable[str]) -> None:
        """Name the streams that are left out for sending text, each once."""
        if new := [name for name in dict.fromkeys(streams) if name not in self._texts]:
            self._texts.update(new)
            cure = "--missing marks a word as a gap"
            self.note(f"left out {listed(new)}, which send(s) text; {cure}")

    def count(self, what: str, number: int, place: str = "") -> None:
        """Add to a sum that is said at the end, with the first `place`."""
        if number:
            self._counts[what] += number
            self._starts.setdefault(what, place and f", from {place}")

    def fault(self, fault: Fault) -> None:
        self._new.append(fault)
        if len(self._new) > _MOST:
            raise self._refusal()

    def settle(self, n_rows: int) -> None:
        """Name the faults among so many more rows, or refuse the file."""
        self._n_rows += n_rows
        if len(self._new) > self._share * self._n_rows:
            raise self._refusal()
        for fault in sorted(self._new, key=lambda f: f.place)[: max(0, _NAMED - self._n_faults)]:
            self.note(f"{fault.cause}; {fault.outcome}")
        self._n_faults += len(self._new)
        self._new.clear()

    def finish(self) -> None:
        self.settle(0)
        if self._n_faults > _NAMED:
            cure = "--strict stops at the first"
            self.note(f"{self._n_faults:,} rows in all had such faults; {cure}")
        for what, number in self._counts.items():
            self.note(f"{number:,} {what}{self._starts[what]}")

    def _refusal(self) -> FileError:
        first = min(self._new, key=lambda fault: fault.place)
        return FileError(f"{first.cause}; {first.cure}")


class SilentNotes(Notes):
    """For a first look at rows that will be read again. It says nothing, and refuses nothing."""

    def __init__(self) -> None:
        super().__init__(False, lambda message: None)
        self.n_faults = 0

    def fault(self, fault: Fault) -> None:
        self.n_faults += 1
