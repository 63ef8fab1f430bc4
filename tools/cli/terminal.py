"""The two consoles, and text that is safe to show on them."""

import sys

import msgspec
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Column, Table


class _Console(Console):
    def __init__(self, stderr: bool = False, width: int | None = None) -> None:
        # Markup is off because stream and column names come from the user's data.
        super().__init__(stderr=stderr, width=width, markup=False, highlight=False, emoji=False)

    def on_broken_pipe(self) -> None:
        raise BrokenPipeError


out = _Console(width=None if sys.stdout.isatty() else 200)
err = _Console(stderr=True)


def plain(text: str) -> str:
    """Spell out control characters, so that a name cannot move the cursor or recolour a screen."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def note(message: str, style: str | None = None) -> None:
    """Tell the user something, on stderr."""
    err.print("\n".join(map(plain, message.split("\n"))), style=style, soft_wrap=True)


def print_json(content: object) -> None:
    """One line of JSON on stdout, at once, and in UTF-8 whatever the locale."""
    line = msgspec.json.encode(content)
    if sys.stdout.isatty():
        # Through the console of the progress bar, which would otherwise draw over it.
        (err if err.is_terminal else out).print(plain(line.decode()), soft_wrap=True)
    else:
        sys.stdout.buffer.write(line + b"\n")
        sys.stdout.buffer.flush()


def new_table(*columns: str | Column) -> Table:
    """A table in the commands' style. A bare heading stands for a column of numbers."""
    made = [Column(c, justify="right", no_wrap=True) if isinstance(c, str) else c for c in columns]
    return Table(*made, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)


def progress() -> Progress:
    """A progress bar on stderr that leaves no trace, and is silent unless that is a terminal."""
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        console=err,
        transient=True,
        redirect_stdout=False,
        disable=not err.is_terminal,
    )
