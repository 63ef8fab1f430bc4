"""The list of commands, and what becomes of their errors."""

import os
import sys
from importlib import import_module, metadata
from typing import Annotated, NoReturn

import typer

from .errors import CLOSED_PIPE, INTERRUPTED, USAGE, UserError
from .terminal import note

COMMANDS: tuple[str, ...] = (
    # one a line
)
"""Each is a module of this package that holds a function of the same name."""


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"segstream {metadata.version('segstream')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Split sensor streams into segments as they arrive.

    \b
    Examples:
      segstream segment log.csv --plot log.png --save-config job.toml
      segstream run --config job.toml
      segstream watch --config job.toml
    """


def build_app(arguments: list[str]) -> typer.Typer:
    """The application. If the arguments name a command, only that one is imported."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_root)
    for name in [name for name in arguments[:1] if name in COMMANDS] or COMMANDS:
        app.command(name)(getattr(import_module(f".{name}", __package__), name))
    return app


def _fail(message: str, exit_code: int) -> NoReturn:
    note(f"segstream: {message}", style="red")
    sys.exit(exit_code)


def main() -> None:
    """Run the command that `sys.argv` names, and exit."""
    try:
        build_app(sys.argv[1:])(prog_name="segstream")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except BrokenPipeError:
        # Python flushes stdout once more on the way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(CLOSED_PIPE)
    except UserError as error:
        _fail(str(error), error.exit_code)
    except ValueError as error:
        from ...core import SettingsError

        if not isinstance(error, SettingsError):
            raise
        _fail(str(error), USAGE)
