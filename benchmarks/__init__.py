"""Accuracy and speed benchmarks. Run them from the checkout: ``python -m benchmarks.NAME``."""

import sys
from pathlib import Path
from typing import NoReturn

CHECKOUT = Path(__file__).resolve().parent.parent


def cannot_run(reason: str) -> NoReturn:
    """Exit with 2, since 1 stands for a regression."""
    print(f"The benchmark cannot run: {reason}", file=sys.stderr)
    sys.exit(2)
