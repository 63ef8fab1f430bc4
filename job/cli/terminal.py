"""The two consoles, and text that is safe to show on them."""

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

# Markup is off because stream and column names come from the user's data.
out = Console(markup=False, highlight=False, emoji=False)
err = Console(stderr=True, markup=False, highlight=False, emoji=False)


def plain(text: str) -> str:
    """Spell out control characters, so that a name cannot move the cursor or recolour a screen."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def note(message: str, style: str | None = None) -> None:
    """Tell the user something, on stderr."""
    err.print("\n".join(map(plain, message.split("\n"))), style=style, soft_wrap=True)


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
