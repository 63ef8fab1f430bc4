"""Decides which columns hold times, stream names and samples, where no flag says so."""

import re
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from ..tables.options import NONE, FileError, ReadOptions
from ..tables.table import IMPLIED, Table, key, listed, tidy
from .channel_columns import find_channels
from .preview import Preview
from .stream_columns import find_streams
from .time_columns import find_time


@dataclass(frozen=True)
class Roles:
    """What the columns are for."""

    time: list[str]
    """No column, one, or a date and a time of day."""
    stream: list[str]
    values: list[str]
    suspects: list[str] = field(default_factory=list)
    """Other columns that might name streams further down."""
    left_out: dict[str, str] = field(default_factory=dict)
    """What each other column is."""

    def summary(self) -> str:
        channels = [re.sub(r"^value\.(?!\d)", "", name) for name in self.values]
        parts = {"time": self.time, "stream": self.stream, "channels": channels}
        return "; ".join(f"{role}: {listed(names) or NONE}" for role, names in parts.items())


def find_roles(preview: Preview, options: ReadOptions) -> Roles:
    """It raises `FileError` only for flags that do not fit the table."""
    table = preview.table
    picked = find_columns(table, options.columns, "--column")
    excluded = find_columns(table, options.exclude, "--exclude")
    stream, suspects = list[str](), list[str]()
    if options.stream_columns != (NONE,):
        stream = find_columns(table, options.stream_columns, "--stream-column")
    taken = {*picked, *excluded, *stream}
    free = [name for name in table.columns if name not in taken]
    if options.time_column:
        given = () if options.time_column == NONE else (options.time_column,)
        time = find_columns(table, given, "--time-column")[:2]
    else:
        time = find_time(preview, free, picked)
    if not options.stream_columns:
        others = [name for name in free if name not in time]
        stream, suspects = find_streams(preview, others, picked, preview.times(time))
    if stream and not options.time_column:
        # The streams are found by their pace in time, and show which time stands still in them.
        time = find_time(preview, free, picked, stream)
    taken = {*excluded, *time, *stream}
    if picked:
        if not (values := [name for name in picked if name not in taken]):
            raise FileError(f"all that --column picks is excluded or in use: {listed(picked)}")
        return Roles(time, stream, values, suspects)
    free = [name for name in free if name not in taken and table.aside.get(name) != IMPLIED]
    values, left_out = find_channels(preview, free, preview.groups(stream))
    return Roles(time, stream, values, suspects, left_out)


def find_columns(table: Table, wanted: tuple[str, ...], flag: str) -> list[str]:
    """The columns that a flag means: by name in any spelling, by pattern, or by number."""
    columns = list(table.columns)

    def match(text: str) -> list[str]:
        found = [name for name in columns if name == tidy(text)]
        found = found or [name for name in columns if name == f"value.{tidy(text)}"]
        if not found and re.search(r"[*?]", text):
            return [name for name in columns if fnmatchcase(name.casefold(), text.casefold())]
        found = found or [name for name in columns if key(name) == key(text) != ""]
        if not found and text.isdecimal() and 1 <= int(text) <= len(columns):
            return [columns[int(text) - 1]]
        return found

    result: list[str] = []
    for text in wanted:
        for part in [text] if match(text) else text.split(","):
            if not (found := match(part)):
                raise FileError(
                    f"{flag} {part!r} matches no column; the columns are {listed(columns)}"
                )
            result += found
    return list(dict.fromkeys(result))
