"""Print results as Markdown tables, and progress beside them."""

import os
import platform
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypeVar

from llvmlite.binding import get_host_cpu_features
from rich.console import Console
from rich.progress import track

from segstream.tools.evaluation.labelled import Series
from segstream.tools.evaluation.scoring import Method, Score, score_all

_STDERR = Console(stderr=True)
_Item = TypeVar("_Item")


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a table with aligned columns: the first to the left, the others to the right."""
    lines = [header, *rows]
    first, *widths = (max(3, *map(len, column)) for column in zip(*lines, strict=True))
    lines.insert(1, ["-" * first, *("-" * (width - 1) + ":" for width in widths)])
    print(f"\n{title}\n")
    for name, *cells in lines:
        padded = (cell.rjust(width) for cell, width in zip(cells, widths, strict=True))
        print("|", " | ".join([name.ljust(first), *padded]), "|", flush=True)


def percent(share: float | None) -> str:
    return "" if share is None else f"{100 * share:.1f}"


def count(number: float | None) -> str:
    return "" if number is None else f"{number:,.0f}"


def progress(items: Iterable[_Item], title: str, total: int) -> Iterable[_Item]:
    """The same items, with a progress bar if stderr is a terminal."""
    if not _STDERR.is_terminal:
        return items
    return track(items, title, total, console=_STDERR, transient=True, refresh_per_second=2)


def scored(
    title: str, series: Sequence[Series], detector: Method, margin: int | None = None
) -> list[Score]:
    """Score every series, on all cores."""
    return list(progress(score_all(series, detector, margin), title, len(series)))


def instruction_set() -> str:
    """The widest vectors of this processor, on which the kernels' speed depends."""
    features = get_host_cpu_features() if platform.machine() in ("x86_64", "AMD64") else {}
    sets = {"avx512f": "AVX-512", "avx2": "AVX2"}
    return next((name for flag, name in sets.items() if features.get(flag)), platform.machine())


def machine() -> str:
    """The processor and the Python that a timing belongs to."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(": ")[2] for line in lines if line.startswith("model name"))
    processor = next(names, platform.machine())
    cores, python = os.cpu_count(), platform.python_version()
    return f"{processor}, {instruction_set()}, {cores} cores, Python {python}"
