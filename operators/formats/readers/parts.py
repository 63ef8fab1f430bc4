"""What the splitters share: a message with several parts is read one part at a time."""

from collections.abc import Callable
from typing import Generic, TypeVar

from msgspec import structs

from ...messages import Rejection
from ...records import Record
from ...settings import Encoding, Fields
from ..batching import BatchBuilder
from ..births import Births, Deferred
from ..limits import MAX_LETTERS, MAX_MESSAGE_BYTES, MAX_READINGS, check_readings
from .fields import DEFAULTS, FieldReader

_Part = TypeVar("_Part")


class Splitter(Generic[_Part]):
    """Reads the parts of a message one by one, so that a bad part spares the others.

    Attributes:
        births: What it knows of Sparkplug's devices.
        deferred: If this is a list, Sparkplug's records are put into it, and are not read.
    """

    def __init__(self, fields: Fields, encoding: Encoding, builder: BatchBuilder) -> None:
        self._reader = FieldReader(fields, encoding, builder)
        self._builder = builder
        self._names_streams = fields.stream == DEFAULTS.stream
        self.diagnostics = self._reader.diagnostics
        self.births = Births()
        self.deferred: list[Deferred] | None = None

    def _read_parts(
        self,
        parts: list[_Part],
        record: Record,
        as_bytes: Callable[[_Part], bytes],
        read: Callable[[_Part, Record], None],
    ) -> None:
        check_readings(len(parts))
        if len(parts) == 1:
            read(parts[0], record)
            return
        # Each reading carries a copy of the key.
        most = min(MAX_READINGS, MAX_MESSAGE_BYTES // (len(record.key or b"") + 1))
        reader, letters = self._reader, 0
        reader.count = reader.numbers = 0
        for place, part in enumerate(parts):
            past = (
                (letters >= MAX_LETTERS and f"{MAX_LETTERS} bad readings")
                or (max(place, reader.count) >= most and f"{most} readings")
                or (reader.numbers >= MAX_MESSAGE_BYTES and f"{MAX_MESSAGE_BYTES} numbers")
            )
            if past:
                rest = len(parts) - place
                raise Rejection("limit", f"after {past}, the message's last {rest} are not read")
            # No reading carries a whole message.
            own = structs.replace(record, value=as_bytes(part))
            try:
                read(part, own)
            except Rejection as rejection:
                letters += 1
                self._builder.set_aside(own, rejection)
