"""A file as blocks of samples, stream by stream."""

import lzma
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path
from unicodedata import normalize

from ...operators.settings import Fields, Rules
from ..inference.preview import Preview
from ..inference.roles import find_roles
from ..tables.options import FileError, Notify, ReadOptions
from ..tables.table import Table, listed, tidy
from .block import Block
from .dumps.dump import BlockBatch, Dump
from .dumps.scanning import holds_messages
from .notes import Notes
from .questions import check_channels, check_streams, explain_roles
from .readers.arrays import npy_tables, parquet_tables
from .readers.delimited import delimited_tables
from .readers.workbook import workbook_tables
from .source import STDIN, Source
from .tabular import TableReader


class Recording:
    """Iterate over it once. It holds a bounded number of rows at a time.

    Whatever the reader assumes or leaves out goes to `notify`, each thing once. Messages may have
    a job's own `fields`. With its `rules` too, they are taken and ordered just as it would.

    Attributes:
        columns: From the first block on, what was taken as time, stream and channels.
        for_job: For messages, what the job needs to read them alike.
        share_read: How far into the file the newest block reaches, from 0 to 1, if that is known.
    """

    def __init__(
        self,
        path: str,
        options: ReadOptions,
        notify: Notify,
        fields: Fields | None = None,
        rules: Rules | None = None,
    ) -> None:
        self._path, self._options = path, options
        self._fields, self._rules = fields or Fields(), rules
        self.label = "standard input" if path == STDIN else path
        stem = Path(path.removesuffix(".gz").removesuffix(".bz2").removesuffix(".xz")).stem
        stem = stem.encode(errors="surrogateescape").decode(errors="replace")
        self._name = tidy(options.name or ("stdin" if path == STDIN else stem))
        self._notes = Notes(options.strict, lambda message: notify(f"{self.label}: {message}"))
        self.columns = self.for_job = ""
        self.share_read: float | None = None
        self._values: list[str] = []

    def __iter__(self) -> Iterator[Block]:
        try:
            with ExitStack() as stack:
                streams: set[str] = set()
                for blocks, caught_up in self._batches(Source(self._path, stack)):
                    streams.update(block.stream for block in blocks)
                    if len(self._values) == 1:
                        blocks[:] = [replace(block, column=self._values[0]) for block in blocks]
                    yield from blocks[:-1]
                    yield from (replace(last, caught_up=caught_up) for last in blocks[-1:])
                self._notes.finish()
                if not streams:
                    raise FileError("there are no samples in it")
                self._name_lookalikes(streams)
        except (FileError, OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            cause = getattr(error, "strerror", None) or error
            raise FileError(f"{self.label}: {cause}") from None

    def _name_lookalikes(self, streams: set[str]) -> None:
        alike: dict[str, list[str]] = {}
        for name in sorted(streams):
            alike.setdefault(normalize("NFKC", name).casefold().strip(" ."), []).append(repr(name))
        if names := [name for names in alike.values() if len(names) > 1 for name in names]:
            self._notes.note(f"these look alike, but are separate streams: {listed(names)}")

    def _batches(self, source: Source) -> Iterator[BlockBatch]:
        options, notes = self._options, self._notes
        if source.head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return self._of_tables(workbook_tables(source.on_disk(), options, notes), source)
        if options.sheet:
            raise FileError("--sheet is for workbooks, and this is none")
        if source.head.startswith(b"\x93NUMPY"):
            return self._of_tables(npy_tables(source.on_disk()), source)
        if source.head.startswith(b"PAR1"):
            return self._of_tables(parquet_tables(source.on_disk()), source)
        pieces = source.text(options.encoding, notes.note)
        start = next(pieces, "")
        if not start.strip():
            raise FileError("it is empty")
        pieces = chain([start], pieces)
        if not holds_messages(start):
            return self._of_tables(delimited_tables(pieces, options, notes), source)
        return self._of_messages(start, pieces, source)

    def _of_tables(self, tables: Iterator[Table], source: Source) -> Iterator[BlockBatch]:
        if (first := next(tables, None)) is None:
            return
        roles = find_roles(preview := Preview(first, self._options), self._options)
        check_streams(roles, self._options)
        check_channels(preview, roles)
        explain_roles(preview, roles, self._notes.note)
        self.columns, self._values = roles.summary(), roles.values
        reader = TableReader(first, roles, self._name, self._options, self._notes)
        for table in chain([first], tables):
            self.share_read = table.share or source.share_read()
            yield reader.blocks(table), table.caught_up

    def _of_messages(self, start: str, text: Iterator[str], source: Source) -> Iterator[BlockBatch]:
        dump = Dump(self._name, self._options, self._fields, self._rules, self._notes)
        for batch in dump.blocks(dump.records(start, text)):
            self.columns, self.for_job, self._values = dump.columns, dump.for_job, dump.values
            self.share_read = source.share_read()
            yield batch
