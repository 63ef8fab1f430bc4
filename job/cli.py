"""Where the `segstream` command was until 0.3.0. It stays for the programs that call it here."""

from ..tools.cli import main

__all__ = ["main"]

if __name__ == "__main__":
    main()
