"""Accuracy and speed benchmarks. Run them from the checkout: ``python -m benchmarks.NAME``."""

from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent
