"""Compare a benchmark's figures with those in recorded.json, and fail only on a regression."""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from .report import instruction_set, table

RECORDED = Path(__file__).with_name("recorded.json")
# A timing, and a size in memory or on disk, may be worse than its record by these factors.
TIMING, SIZE = 1.5, 1.2


class Figure(NamedTuple):
    """A measurement. Its name says its unit."""

    name: str
    value: float
    better: Literal["higher", "lower"] | None = None
    """None for a figure that is only shown."""
    decimals: int = 0
    """It is shown, recorded and compared with so many."""
    tolerance: float = 1.0
    """The factor by which it may be worse than its record,"""
    slack: float = 0.0
    """and the amount on top, for a noisy figure that is near 0."""

    @property
    def key(self) -> str:
        """Its name in the record. A timing is compared only with one from a like processor."""
        is_timing = self.tolerance == TIMING or self.slack
        return f"{self.name} ({instruction_set()})" if is_timing else self.name

    @property
    def rounded(self) -> float:
        return round(float(self.value), self.decimals or None)

    def limit(self, recorded: float) -> float:
        """The worst value that is no regression."""
        if self.better == "higher":
            return recorded / self.tolerance - self.slack
        return recorded * self.tolerance + self.slack

    def has_regressed(self, recorded: float) -> bool:
        value, limit = self.rounded, round(self.limit(recorded), self.decimals)
        return not (value >= limit if self.better == "higher" else value <= limit)


def add_record_flag(arguments: argparse.ArgumentParser) -> None:
    arguments.add_argument(
        "--record", action="store_true", help=f"write this run's figures to {RECORDED.name}"
    )


def compare(
    benchmark: str, figures: Sequence[Figure], *, record: bool = False, path: Path = RECORDED
) -> int:
    """Print the figures beside their records. Returns the exit status, which is 1 on a regression.

    With ``record``, they replace their records, and those that this run did not measure stay.
    """
    records = json.loads(path.read_text(encoding="utf-8"))
    own = records.setdefault(benchmark, {})
    rows = [_row(figure, own.get(figure.key)) for figure in figures]
    table("Against the recorded figures", ["Measure", "Result", "Recorded", "Limit", ""], rows)
    if record:
        own |= {figure.key: figure.rounded for figure in figures if figure.better}
        path.write_text(json.dumps(records, indent=2) + "\n", encoding="utf-8")
        print(f"\nRecorded in {path}. Bring the manual's figures up to date too.")
        return 0
    worse = [one.name for one in figures if one.key in own and one.has_regressed(own[one.key])]
    if worse:
        print(f"\nWorse than recorded: {'; '.join(worse)}. If that is meant, run it with --record.")
    return 1 if worse else 0


def _row(figure: Figure, recorded: float | None) -> list[str]:
    def shown(value: float) -> str:
        return f"{value:,.{figure.decimals}f}"

    if recorded is None:
        return [figure.name, shown(figure.value), "none" if figure.better else "", "", ""]
    verdict = "WORSE" if figure.has_regressed(recorded) else "ok"
    return [figure.name, *map(shown, (figure.value, recorded, figure.limit(recorded))), verdict]
