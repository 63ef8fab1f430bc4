"""What a user can say about a file, where the file does not say it itself."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

Notify = Callable[[str], None]
"""Receives each thing that the reader assumed or left out."""

NONE = "none"
"""Given as a column's name, it says that the file has no such column."""


class FileError(ValueError):
    """A file cannot be read."""


class AmbiguityError(FileError):
    """A file can be read in more than one way, and the user must say which."""


def _option(flag: str, metavar: str, help: str, default: Any = None, **more: Any) -> Any:
    return field(default=default, metadata={"flag": flag, "metavar": metavar, "help": help, **more})


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field is a flag of the commands that read files. Unset, it is found from the file."""

    columns: tuple[str, ...] = _option(
        "--column", "NAME", "Use this column: a name, a pattern or a number from 1. Repeatable.", ()
    )
    exclude: tuple[str, ...] = _option(
        "--exclude", "NAME", "Leave this column out. Repeatable.", ()
    )
    each: bool = _option("--each", "", "Make each column a stream of its own.", False)
    name: str | None = _option("--name", "NAME", "Name the stream. Unset, it is the file's name.")
    stream_columns: tuple[str, ...] = _option(
        "--stream-column", "NAME", "The column that names each row's stream, or none.", ()
    )
    time_column: str | None = _option("--time-column", "NAME", "The column of times, or none.")
    time_unit: str | None = _option(
        "--time-unit",
        "",
        "The unit of times that are plain numbers. Days are a spreadsheet's.",
        choices=("s", "ms", "us", "ns", "days"),
    )
    date_order: str | None = _option(
        "--date-order", "", "How to read a date like 01/02/24.", choices=("dmy", "mdy", "ymd")
    )
    timezone: str | None = _option(
        "--timezone",
        "ZONE",
        "The zone of times that name none, and of daily cycles, like Europe/Berlin or UTC-05:00.",
    )
    sheet: str | None = _option("--sheet", "NAME", "A workbook's sheet: a name or a number from 1.")
    delimiter: str | None = _option(
        "--delimiter", "CHAR", "What separates columns: one character, tab or space."
    )
    decimal: str | None = _option("--decimal", "", "The decimal mark.", choices=("point", "comma"))
    missing: tuple[str, ...] = _option(
        "--missing", "TEXT", "A further spelling of a missing sample, like -9999. Repeatable.", ()
    )
    header_line: int | None = _option(
        "--header-line", "N", "The line that names the columns, or 0 if none does."
    )
    encoding: str | None = _option("--encoding", "NAME", "The text's encoding, like cp1251.")
    strict: bool = _option("--strict", "", "Stop at the first row that cannot be read.", False)
