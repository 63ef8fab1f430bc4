"""Decides which columns hold times, stream names and samples, where no flag says so."""

import re
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase

from ...tables.numbers import Numbers
from ...tables.options import NONE, FileError, Notify, ReadOptions
from ...tables.table import IMPLIED, Floats, Table, combined, key, listed, tidy
from ...tables.times import Times
from .clocks import find_time
from .preview import Preview
from .sensors import MORE_TIMES, find_sensors
from .streams import find_streams


@dataclass(frozen=True)
class Roles:
    time: list[str]
    """No column, one, or a date and a time of day."""
    stream: list[str]
    values: list[str] = field(default_factory=list)
    suspects: list[str] = field(default_factory=list)
    """Other columns that might name streams further down."""
    left_out: dict[str, str] = field(default_factory=dict)
    """What each other column is."""

    def summary(self) -> str:
        channels = [re.sub(r"^value\.(?!\d)", "", name) for name in self.values]
        parts = {"time": self.time, "stream": self.stream, "channels": channels}
        return "; ".join(f"{role}: {listed(names) or NONE}" for role, names in parts.items())

    def explain(self, notify: Notify) -> None:
        """Name what is left out. That is no news of an unnamed, empty column."""
        reasons = self.left_out.items()
        shown = [(name, why) for name, why in reasons if why != "empty" or not name.isdigit()]
        # Those that hold numbers come first, since a long list is cut short.
        shown.sort(key=lambda pair: pair[1] in ("text", "empty"))
        if named := [f"{name} ({why})" for name, why in shown]:
            notify(f"left out {listed(named)}; --column picks columns")


def find_roles(table: Table, options: ReadOptions, notify: Notify) -> Roles:
    preview = Preview(table, options)
    roles = find_axes(preview, options)
    picked = find_columns(table, options.columns, "--column")
    taken = {*find_columns(table, options.exclude, "--exclude"), *roles.time, *roles.stream}
    if picked:
        if not (values := [name for name in picked if name not in taken]):
            raise FileError(f"all that --column picks is excluded or in use: {listed(picked)}")
        return replace(roles, values=values)
    streams = combined(map(preview.codes, roles.stream), len(table))
    free = [name for name in table.columns if name not in taken]
    values, left_out = find_sensors(preview, free, streams, options.each)
    left_out = {n: why for n, why in left_out.items() if table.aside.get(n) != IMPLIED}
    roles = replace(roles, values=values, left_out=left_out)
    roles.explain(notify)
    for name in left_out if roles.time else ():
        is_twin = name.startswith(f"{roles.time[0]} (") and left_out[name] == MORE_TIMES
        if is_twin and preview.spellings(name)[0] != preview.spellings(roles.time[0])[0]:
            notify("columns have times of their own; to use one's, give --time-column and --column")
    return roles


def find_axes(preview: Preview, options: ReadOptions) -> Roles:
    """The time and the stream alone."""
    table = preview.table
    picked = find_columns(table, options.columns, "--column")
    taken = {*picked, *find_columns(table, options.exclude, "--exclude")}
    stream = []
    if options.stream_columns != (NONE,):
        stream = find_columns(table, options.stream_columns, "--stream-column")
    free = [name for name in table.columns if name not in taken and name not in stream]
    if options.time_column:
        given = () if options.time_column == NONE else (options.time_column,)
        time = find_columns(table, given, "--time-column")[:2]
    else:
        time = find_time(preview, free, picked)
    if options.stream_columns:
        return Roles(time, stream)
    free = [name for name in free if name not in time]
    stream, suspects = find_streams(preview, free, picked, rough_times(table, time, options))
    return Roles(time, stream, suspects=suspects)


def rough_times(table: Table, columns: list[str], options: ReadOptions) -> Floats | None:
    """The rows' times for a first look, with nothing said about them."""
    if not columns:
        return None
    numbers = Numbers(options, None, None, lambda message: None)
    try:
        return Times(table, columns, options, numbers, lambda message: None).read(table, {})
    except FileError:  # It is raised again when the column is read in earnest.
        return None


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
