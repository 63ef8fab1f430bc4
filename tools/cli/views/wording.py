"""Times and changes in the words that the tables and the plot share."""

from datetime import datetime, timedelta

from rich.text import Text

from ....operators.messages import Event
from ...tables.table import listed
from ...web.changes import in_words, moved_figure
from ...web.departures import told_apart
from ..terminal import plain

KIND_STYLES = {
    "shape": "cyan",
    "level": "yellow",
    "scale": "magenta",
    "trend": "green",
    "relation": "blue",
}
_UNITS = {"d": 86_400_000, "h": 3_600_000, "min": 60_000, "s": 1000, "ms": 1}
_YEAR = 365 * 86_400_000


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def duration(milliseconds: float) -> str:
    """In the largest unit that it reaches.

    >>> [duration(each) for each in (0.25, 59_990, 90_000, 86_400_000)]
    ['0.25 ms', '1 min', '1.5 min', '1 d']
    """
    unit = next((name for name, size in _UNITS.items() if milliseconds >= 0.99 * size), "ms")
    amount = milliseconds / _UNITS[unit]
    return f"{amount:,.0f} {unit}" if amount >= 10 else f"{amount:.2g} {unit}"


def is_elapsed(milliseconds: float) -> bool:
    """A time this near to 1970 counts from the start of a recording, or from midnight."""
    return abs(milliseconds) < _YEAR


def clock(milliseconds: float | None) -> str:
    """A date in UTC, or an elapsed time."""
    if milliseconds is None:
        return ""
    milliseconds = round(milliseconds)
    if is_elapsed(milliseconds):
        text = "-" * (milliseconds < 0) + str(timedelta(milliseconds=abs(milliseconds)))
    else:
        try:
            text = str(datetime(1970, 1, 1) + timedelta(milliseconds=milliseconds))
        except OverflowError:
            return str(milliseconds)
    return text[:-3] if milliseconds % 1000 else text


def _pair(before: float | None, after: float | None) -> str:
    """Two numbers, with enough digits to tell them apart."""
    if before is None or after is None:
        return "?"
    return " -> ".join(told_apart(before, after))


def what_changed(event: Event) -> Text:
    """The kind, the channels if there are several, and for one of them the figure that moved."""
    names = plain(listed(event.channels, 3)) if len(event.mean_before) > 1 else ""
    kind = plain(event.kind), KIND_STYLES.get(event.kind, "")
    text = Text.assemble(kind, names and f" of {names}")
    if words := in_words(event):
        text.append(f": {words}")
    elif moved := moved_figure(event):
        text.append(f": {moved[0]} {_pair(*moved[1:])}")
    return text
