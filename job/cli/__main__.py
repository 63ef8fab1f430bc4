"""`python -m segstream.job.cli` is the `segstream` command."""

from .app import main

main()
