"""Rows that cannot be read. A few are set aside aloud; many mean that the file is misunderstood."""

from dataclasses import dataclass

from .options import FileError, Notify

SKIPPED = "the row was skipped"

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


class Faults:
    """Collects the faults of one table at a time."""

    def __init__(self, strict: bool, notify: Notify) -> None:
        self._share, self._notify = 0 if strict else _SHARE, notify
        self._new: list[Fault] = []
        self._n_rows = self._count = 0

    def add(self, fault: Fault) -> None:
        self._new.append(fault)
        if len(self._new) > _MOST:
            raise self._refusal()

    def settle(self, n_rows: int) -> None:
        """Name the faults among so many more rows, or refuse the file."""
        self._n_rows += n_rows
        if len(self._new) > self._share * self._n_rows:
            raise self._refusal()
        for fault in sorted(self._new, key=lambda f: f.place)[: max(0, _NAMED - self._count)]:
            self._notify(f"{fault.cause}; {fault.outcome}")
        self._count += len(self._new)
        self._new.clear()

    def finish(self) -> None:
        self.settle(0)
        if self._count > _NAMED:
            self._notify(
                f"{self._count:,} rows in all had such faults; --strict stops at the first"
            )

    def _refusal(self) -> FileError:
        first = min(self._new, key=lambda fault: fault.place)
        return FileError(f"{first.cause}; {first.cure}")
