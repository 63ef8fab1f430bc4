"""The newest entries of a stream's journal, which the buffer stores, as that is far cheaper."""

from collections.abc import Iterator

_LENGTH_BYTES = 4


class JournalTail:
    """The entries end to end, each behind its length.

    Attributes:
        whole: Whether the journal is known to have no other entries.
    """

    __slots__ = ("_data", "_reported", "whole")

    def __init__(self, stored: bytes = b"", *, whole: bool = False) -> None:
        self._data = bytearray(stored)
        self._reported = len(stored)
        self.whole = whole

    @property
    def nbytes(self) -> int:
        """The size of its entries."""
        return len(self._data)

    def append(self, entry: bytes) -> None:
        """Add the newest."""
        self._data += len(entry).to_bytes(_LENGTH_BYTES, "big")
        self._data += entry

    def entries(self) -> Iterator[bytes]:
        """The oldest first. A damaged length gives one that fails its checksum."""
        data, end = bytes(self._data), 0
        while end < len(data):
            start = end + _LENGTH_BYTES
            end = start + int.from_bytes(data[end:start], "big")
            yield data[start:end]

    def report(self) -> tuple[bool, bytes]:
        """Whether the buffer must keep what it has, and what it must add to that."""
        reported, self._reported = self._reported, len(self._data)
        return reported > 0, bytes(self._data[reported:])
