"""Cuts text into its messages: JSON values, the items of one large array, or lines."""

import io
import json
import re
from collections.abc import Callable, Iterator
from typing import Any

from ....operators.formats.line_protocol import is_line
from ....operators.records import Record
from ...tables.options import FileError
from ...tables.table import quote
from ..notes import Fault, Notes
from ..source import CHUNK, MAX_LINE, chunks

MEND = "mend or remove the record"

_NOISE = r"(?:[\s,]+|(?://|\#|```)[^\n]*\n)"
_BETWEEN = re.compile(f"{_NOISE}*")
_START = re.compile(
    r'\s*(?:(?://|\#|```)[^\n]*\n\s*)*(\{\s*["}]|\[\s*(?:[-\[{\]]|null|\d[\d.eE+-]*\s*[,\]]))'
)
_LAST_COMMA = re.compile(r",\s*[]}]")
# What kafka-console-consumer and mosquitto_sub print before a message, if they are asked to.
_PREFIXED = re.compile(
    r"(?:(?:CreateTime|LogAppendTime):(?P<time>\d{1,15})\t|NO_TIMESTAMP\t)?"
    r"(?:(?:Partition|Offset):\d+\t){0,2}(?:NO_HEADERS\t)?"
    r'(?:(?P<key>[^\t{]*)\t|(?P<topic>[^\s{,;]+) )?(?P<value>\{\s*".*\})\s*'
)
_DECODER = json.JSONDecoder()


def holds_messages(start: str) -> bool:
    """By its start or, as the first line may be torn, by most of its first lines."""
    return bool(_START.match(start)) or is_line_protocol(start) or _most(start, _PREFIXED.fullmatch)


def is_line_protocol(start: str) -> bool:
    # A log's lines may have the same shape, but start with their time.
    return _most(start, lambda line: not line[0].isdigit() and is_line(line.encode()))


def scan(start: str, pieces: Iterator[str], notes: Notes) -> Iterator[tuple[Record, Any] | None]:
    """Each message with its JSON value, if that was parsed. Its `offset` is its line.

    A pause is None.
    """
    if is_line_protocol(start):
        return _lines(pieces, lambda text, line: Record(text.encode(), offset=line))
    if _most(start, lambda line: (m := _PREFIXED.fullmatch(line)) and m.start("value")):
        return _lines(pieces, _prefixed)
    return _values(pieces, notes)


def _most(start: str, fits: Callable[[str], object]) -> bool:
    lines = start[:100_000].split("\n")
    lines = [line for line in lines[:-1] or lines if line.strip() and line[0] != "#"][:20]
    return 2 * sum(bool(fits(line)) for line in lines) > len(lines)


def _prefixed(text: str, line: int) -> Record:
    if not (parts := _PREFIXED.fullmatch(text)):
        return Record(None if text.endswith("\tnull") else text.encode(), offset=line)
    key = (parts["key"] or parts["topic"] or "null").encode()
    time = int(parts["time"]) if parts["time"] else None
    return Record(parts["value"].encode(), None if key == b"null" else key, time, offset=line)


def _lines(
    pieces: Iterator[str], record: Callable[[str, int], Record]
) -> Iterator[tuple[Record, Any] | None]:
    line = 0
    for text, is_last in chunks(pieces):
        for line, own in enumerate(io.StringIO(text), line + 1):  # noqa: B020
            if (own := own.strip()) and not own.startswith("#"):
                yield record(own, line), None
        if is_last:
            yield None


def _opens_long_array(text: str, at: int) -> bool:
    """Whether the array there is the whole file, and not the first of several messages."""
    try:
        return not text[_DECODER.raw_decode(text, at)[1] :].strip()
    except (ValueError, RecursionError):
        return True


def _values(pieces: Iterator[str], notes: Notes) -> Iterator[tuple[Record, Any] | None]:
    text, at, line = "", 0, 1
    ended, in_array, unrolls = False, False, None
    while True:
        between = _BETWEEN.match(text, at)
        start = between.end() if between else at
        line += text.count("\n", at, start)
        at = start
        if ended and at == len(text):
            return
        if unrolls is None and at < len(text):
            unrolls = text[at] == "[" and _opens_long_array(text, at)
        if unrolls and text.startswith("]" if in_array else "[", at):
            at, in_array = at + 1, not in_array
            continue
        try:
            value, end = _DECODER.raw_decode(text, at)
            # A number at the end of a piece may go on in the next.
            if ended or len(text) - end > 2 or "\n" in text[end:]:
                yield Record(text[at:end].encode(), offset=line), value
                line += text.count("\n", at, end)
                at = end
                continue
        except (RecursionError, ValueError) as error:
            stop = error.pos if isinstance(error, json.JSONDecodeError) else at
            comma = text.rfind(",", at, stop)
            if comma > at and _LAST_COMMA.match(text, comma) and not text[comma + 1 : stop].strip():
                text = text[:comma] + text[comma + 1 :]
                continue
            if len(text) - at > MAX_LINE:
                raise FileError(
                    f"line {line}: a JSON value is longer than {MAX_LINE:,} characters; "
                    "put a record on each line"
                ) from None
            if ended or text.find("\n", stop) >= 0:
                why = getattr(error, "msg", "nested too deeply, or too long").removesuffix(" at")
                shown = quote(text[at : at + 50].partition("\n")[0])
                cause = f"line {line}: {shown} is not valid JSON ({why})"
                # In an array, there is no telling where the next record begins.
                if in_array or (at := text.find("\n", at)) < 0:
                    raise FileError(f"{cause}; {MEND}") from None
                notes.fault(Fault(line, cause, MEND))
                continue
        # A long value is parsed from its start at each try, so the text doubles in between.
        text, at, wanted = text[at:], 0, 2 * (len(text) - at)
        while not ended:
            if (piece := next(pieces, None)) == "":
                yield None
                continue
            text, ended = text + (piece or "\n"), piece is None
            if len(text) > min(wanted, MAX_LINE) or wanted < CHUNK:
                break
