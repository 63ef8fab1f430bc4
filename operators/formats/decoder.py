"""Turns records into a batch of readings for each stream."""

import logging
from collections.abc import Iterable

from ..messages import Rejection
from ..records import Record, StreamBatch
from ..settings import Encoding, Fields
from .batching import BatchBuilder, OnRejection, Undecodable
from .births import Deferred, in_order
from .limits import MAX_MESSAGE_BYTES, over_limit
from .readers.lines import LineSplitter
from .readers.messages import MessageSplitter

_log = logging.getLogger(__name__)


class Decoder:
    """Reads messages whose parts lie where ``fields`` says. No input makes it raise.

    Only a Schema Registry that stays down for longer than its ``patience_s`` does. A record
    that cannot be read becomes a dead letter, or goes to ``set_aside`` if that is given.

    >>> batches, _ = Decoder(Fields()).decode([Record(b"0.5", key=b"pump-7")])
    >>> [(stream, batch.readings[0].values) for stream, batch in batches]
    [('pump-7', [0.5])]

    Attributes:
        births: What Sparkplug's births have said so far.
    """

    def __init__(
        self, fields: Fields, encoding: Encoding | None = None, set_aside: OnRejection | None = None
    ) -> None:
        encoding = encoding or Encoding()
        self._builder = BatchBuilder(set_aside)
        splitter = LineSplitter if encoding.format == "line-protocol" else MessageSplitter
        self._splitter = splitter(fields, encoding, self._builder)
        self.births = self._splitter.births
        self._outages: tuple[type[Exception], ...] = (MemoryError,)
        if encoding.registry:
            from .schemas import RegistryError

            self._outages += (RegistryError,)

    def decode(
        self, records: Iterable[Record], *, hold: bool = False
    ) -> tuple[list[tuple[str, StreamBatch]], Undecodable]:
        """Group the readings by stream, in order. With ``hold``, some wait for the next call."""
        self.take(records)
        self.absent_fields()
        return self._builder.release(hold)

    def decode_merged(
        self, records: Iterable[Record]
    ) -> tuple[list[tuple[str, StreamBatch]], Undecodable]:
        """The same for records of several partitions, where a birth may come after its data."""
        deferred: list[Deferred] = []
        self.take(records, deferred)
        return self.decode(each.record for own in in_order(deferred) for each in own)

    def take(self, records: Iterable[Record], deferred: list[Deferred] | None = None) -> None:
        """Read these, and leave all that they give to the next ``decode``.

        With ``deferred``, Sparkplug's records are added to that, for the caller to put in order.
        """
        self._splitter.deferred = deferred
        read, builder = self._splitter.read, self._builder
        for record in self._splitter.take_simple(records):
            if (data := record.value) is None:
                builder.undecodable.tombstones += 1
                continue
            try:
                if len(data) > MAX_MESSAGE_BYTES:
                    raise over_limit(f"the message has {len(data)} bytes", MAX_MESSAGE_BYTES)
                read(data, record)
            except Rejection as rejection:
                builder.set_aside(record, rejection)
            except self._outages:
                raise
            except Exception as error:
                # A replay would meet the same record, so failing would stop every stream for ever.
                _log.exception("A record could not be decoded.")
                builder.set_aside(record, Rejection("internal", f"{type(error).__name__}: {error}"))

    def absent_fields(self) -> tuple[str, ...]:
        """The configured paths that no message has had, once there were enough to tell."""
        return self._splitter.diagnostics.absent()
