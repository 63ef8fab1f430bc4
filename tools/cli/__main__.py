"""`python -m segstream.tools.cli` is the `segstream` command."""

from .app import main

main()
