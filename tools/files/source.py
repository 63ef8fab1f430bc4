"""The bytes of a file or of standard input, unpacked, and the text in them."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import select
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from typing import Any, cast

from ..tables.options import FileError, Notify

STDIN = "-"
MAX_LINE = 1 << 26
"""Characters in one line or JSON record."""
CHUNK = 1 << 20
_FEWEST_LINES = 500
_HELD_LINES = 30
_PIECE = 1 << 18
_PATIENCE = 0.5
"""Seconds that the rows from a slow pipe wait for more."""
_FIRST_LINES = 50
"""These wait however long it takes, because they show what kind of file it is."""

_PACKED: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh.1AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PADDING = re.compile(r'(?<!\0)\0+(?=[,;|"\s])')
"""NULs that fill a cell of fixed width."""
_NOT_UTF8 = re.compile("[\udc80-\udcff]+")
_PARTLY_UTF8 = re.compile("[\x80-\ud7ff][\udc80-\udcff]|[\udc80-\udcff][\x80-\ud7ff]")


class _Rejoined(io.RawIOBase):
    """A stream with its first bytes put back, since a pipe cannot seek."""

    def __init__(self, head: bytes, rest: io.BufferedIOBase) -> None:
        self._head, self._rest = io.BytesIO(head), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._head.read(len(buffer)) or self._rest.read1(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def _peek(stream: io.BufferedIOBase) -> tuple[bytes, io.BufferedIOBase]:
    head = stream.read(8) + stream.read1(504)
    return head, io.BufferedReader(_Rejoined(head, stream))


class Source:
    """An open file. `head` holds its first bytes, which tell the format better than its name."""

    def __init__(self, path: str, stack: ExitStack) -> None:
        self._path, self._stack = path, stack
        self._file = sys.stdin.buffer if path == STDIN else stack.enter_context(open(path, "rb"))  # noqa: SIM115
        self._size = os.path.getsize(path) if path != STDIN and self._file.seekable() else 0
        self.head, self._bytes = _peek(cast(io.BufferedIOBase, self._file))
        self._packed = False
        for magic, unpack in _PACKED.items():
            if re.match(magic, self.head):
                self.head, self._bytes = _peek(unpack(self._bytes))
                self._packed = True

    def share_read(self) -> float | None:
        """From 0 to 1, if the size is known."""
        return self._file.tell() / self._size if self._size else None

    def on_disk(self) -> str:
        """The path of the unpacked bytes, for formats that are not read front to back."""
        if self._size and not self._packed:
            return self._path
        copy = self._stack.enter_context(tempfile.NamedTemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(self._bytes, copy)
        copy.flush()
        return copy.name

    def text(self, encoding: str | None, notify: Notify) -> Iterator[str]:
        """The text in pieces, with every kind of line end as a newline.

        An empty piece is a pause: a pipe has nothing more for now.
        """
        encoding = encoding or self._marked_encoding()
        try:
            "".encode(encoding or "utf-8")
        except (LookupError, UnicodeError):
            raise FileError(f"--encoding {encoding} is not a known text encoding") from None
        errors = "strict" if encoding else "surrogateescape"
        decoder = io.IncrementalNewlineDecoder(
            codecs.getincrementaldecoder(encoding or "utf-8")(errors), translate=True
        )
        held, n_lines, data = "", 0, b"?"
        while data:
            data, paused = self._read()
            try:
                piece = decoder.decode(data, final=not data)
            except UnicodeError:
                raise FileError(f"the text is not {encoding}; name the right --encoding") from None
            if not piece.isascii():
                piece = _as_western(piece, notify)
            if "\0" in piece:
                piece = _PADDING.sub("", piece).replace("\0", "\ufffd")
            # Files joined end to end have a mark each, and DOS ends a file with Ctrl-Z.
            held += piece.replace("\ufeff", "").replace("\x1a", "")
            n_lines += piece.count("\n")
            if held and not (paused and n_lines < _FIRST_LINES):
                yield from (held, "") if paused else (held,)
                held = ""

    def _read(self) -> tuple[bytes, bool]:
        """The next bytes, and whether a pipe ran dry after them."""
        if self._packed or self._file.seekable():
            return self._bytes.read(_PIECE), False
        data = bytearray()
        while more := self._bytes.read1(_PIECE):
            if not data:
                deadline = time.monotonic() + _PATIENCE
            data += more
            with suppress(OSError):  # Not every file can be waited for.
                if not select.select([self._file], [], [], max(0, deadline - time.monotonic()))[0]:
                    return bytes(data), True
            if len(data) >= _PIECE:
                break
        return bytes(data), False

    def _marked_encoding(self) -> str | None:
        for mark, encoding in _MARKS.items():
            if self.head.startswith(mark):
                return encoding
        even, odd = self.head[0::2].count(0), self.head[1::2].count(0)
        if max(even, odd) > len(self.head) / 3 and min(even, odd) < len(self.head) / 20:
            return "utf-16-be" if even > odd else "utf-16-le"
        if sum(byte < 9 for byte in self.head) > len(self.head) / 100 + 2:
            raise FileError("this is binary data; save it as CSV, JSON Lines or Parquet")
        return None


def _as_western(text: str, notify: Notify) -> str:
    """With the bytes that are not UTF-8 read as Windows-1252."""
    if not (runs := _NOT_UTF8.findall(text)):
        return text
    # Western words have an accent here and there. Other scripts are made of such bytes, some of
    # which pass for UTF-8 by chance.
    if max(map(len, runs)) > 3 or _PARTLY_UTF8.search(text):
        raise FileError(
            "the text is neither UTF-8 nor Western European; name its code page with --encoding, "
            "such as cp1251, gbk or shift_jis"
        )
    notify("the text is not UTF-8, so it was read as Windows-1252; --encoding names another")
    return _NOT_UTF8.sub(
        lambda run: run[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"), text
    )


def chunks(pieces: Iterator[str]) -> Iterator[tuple[str, bool]]:
    """Whole lines, many at a time, and whether the text ends or pauses after them.

    The last chunk has all the lines that may be a footer, and no cut falls inside quotes.
    """
    text, n_lines = "", 0
    for piece in pieces:
        text, n_lines = text + piece, n_lines + piece.count("\n")
        if len(text) - text.rfind("\n") > MAX_LINE:
            raise FileError(f"a line is longer than {MAX_LINE:,} characters; put a sample a line")
        if n_lines and (not piece or (len(text) >= CHUNK and n_lines > _FEWEST_LINES)):
            cut = _cut(text) if piece else text.rfind("\n") + 1
            yield text[:cut], not piece
            text = text[cut:]
            n_lines = text.count("\n")
    if text:
        yield text.removesuffix("\n") + "\n", True


def _cut(text: str) -> int:
    ends = [len(text)]
    for _ in range(2 * _HELD_LINES):
        ends.append(text.rfind("\n", 0, ends[-1]))
    # After a stray quote none may be even, and then any will do.
    cut = next((e for e in ends[_HELD_LINES:] if text.count('"', 0, e) % 2 == 0), ends[-1])
    return cut + 1
