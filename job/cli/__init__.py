"""The `segstream` command. Results go to stdout, and all else to stderr."""

from .app import main

__all__ = ["main"]
