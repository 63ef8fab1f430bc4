"""Decodes records for the board. No record makes it raise."""

from collections import Counter
from collections.abc import Iterator

import msgspec

from ...job.settings import Settings
from ...operators.formats.decoder import Decoder
from ...operators.messages import DeadLetter, Message
from ...operators.records import Record
from ..topics import with_timeout
from .board import Board

_REGISTRY_TIMEOUT = 5
"""Seconds."""
# Decoded, a number takes many times the bytes of its text.
_GROUP_BYTES = 1 << 20


class Decoders:
    """One thread's decoders.

    Attributes:
        unreadable: How many records of the input gave no reading, and ``fault`` why the last one.
        births: Sparkplug's, as far as it has read them.
        foreign: For each output topic, how many of its records were not the job's.
    """

    def __init__(self, settings: Settings, board: Board) -> None:
        encoding = with_timeout(settings.encoding(), _REGISTRY_TIMEOUT)
        self._board = board
        self._decoder = Decoder(settings.fields, encoding)
        self.births = self._decoder.births
        self._messages = msgspec.json.Decoder[Message](Message)
        self.unreadable, self.fault = 0, ""
        self.foreign: Counter[str] = Counter()

    def readings(self, records: list[Record], *, older: bool = False, only: str = "") -> int:
        """Add records of the input, or ``only`` one stream's. Returns how many numbers that was.

        It raises if the Schema Registry does not answer.
        """
        groups, numbers = list(_groups(records)), 0
        for group in reversed(groups) if older else groups:
            try:
                batches, undecodable = self._decoder.decode_merged(group)
            except Exception:
                # It still holds the group's first readings, which would come twice.
                self._decoder.decode([])
                raise
            if only:
                batches = [(name, batch) for name, batch in batches if name == only]
            elif undecodable.letters:
                self.unreadable += len(undecodable.letters)
                self.fault = undecodable.letters[-1].detail
            self._board.add_readings(batches, older=older)
            numbers += sum(len(each.values) for _, batch in batches for each in batch.readings)
        return numbers

    def messages(self, records: list[Record], *, older: bool = False, only: str = "") -> int:
        """Add records of the output topics, or ``only`` one stream's. Returns how many it read."""
        if only:
            key = only.encode()
            records = [record for record in records if record.key == key]
        messages = []
        for record in records:
            try:
                messages.append(self._messages.decode(record.value or b""))
            except (msgspec.DecodeError, UnicodeError, RecursionError):
                if not only:
                    self.foreign[record.topic or ""] += 1
        if only:  # Letters are counted, so none may come twice.
            messages = [each for each in messages if not isinstance(each, DeadLetter)]
        self._board.add_messages(messages, older=older)
        return len(records)


def _groups(records: list[Record]) -> Iterator[list[Record]]:
    start = size = 0
    for stop, record in enumerate(records, 1):
        size += len(record.value or b"") + 200
        if size >= _GROUP_BYTES or stop == len(records):
            yield records[start:stop]
            start, size = stop, 0
