"""The list of commands, and what becomes of their errors."""

import functools
import inspect
import io
import logging
import os
import sys
import threading
from collections.abc import Callable
from importlib import import_module, metadata
from typing import Annotated, Any

import typer

from .errors import CLOSED_PIPE, FAILED, INTERRUPTED, USAGE, UserError
from .help import Command
from .terminal import note

COMMANDS = ("segment", "inspect", "run", "produce", "watch", "evaluate", "demo", "kafka", "bundle")
"""Each is a module in commands/ that holds a function of the same name."""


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
      segstream inspect --config job.toml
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
        command = getattr(import_module(f".commands.{name}", __package__), name)
        summary = inspect.cleandoc(command.__doc__).partition("\n")[0]
        app.command(name, cls=Command, short_help=summary)(_guarded(command))
    return app


def _exit_code(error: Exception) -> int | None:
    """The exit code for an error that the user can mend. Any other is a bug."""
    from ...core import SampleError, SettingsError
    from ...job.kafka.preflight import PreflightError
    from ...job.local import LocalError
    from ...operators.formats.schemas import RegistryError
    from ..tables.options import FileError

    if isinstance(error, UserError):
        return error.exit_code
    if isinstance(error, SettingsError):
        return USAGE
    mendable = FileError | SampleError | PreflightError | RegistryError | LocalError | OSError
    return FAILED if isinstance(error, mendable) else None


def _guarded(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def guarded(**arguments: Any) -> None:
        # The decoder's warnings are for the job's log. A command says the same in its own words.
        log = logging.getLogger("segstream.operators.formats")
        level = log.level
        log.setLevel(logging.CRITICAL)
        try:
            command(**arguments)
            sys.stdout.flush()
        except BrokenPipeError:
            # Python flushes stdout once more on the way out.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise typer.Exit(CLOSED_PIPE) from None
        except Exception as error:
            if (exit_code := _exit_code(error)) is None:
                raise
            cause = str(error)
            if isinstance(error, OSError) and error.filename:
                cause = f"{error.filename}: {error.strerror}"
            note(f"segstream: {cause}", style="red")
            raise typer.Exit(exit_code) from None
        finally:
            log.setLevel(level)

    return guarded


def main() -> None:
    """Run the command that `sys.argv` names, and exit."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        build_app(sys.argv[1:])(prog_name="segstream")
    except (KeyboardInterrupt, SystemExit) as end:
        code = getattr(end, "code", INTERRUPTED)
        if code in (INTERRUPTED, CLOSED_PIPE) and threading.active_count() > 1:
            # Python would wait for each thread's kernel, or its compiler, to finish.
            os._exit(code)
        sys.exit(code)
