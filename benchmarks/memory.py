"""The bytes that a segmenter takes: in memory, by its own estimate, and stored."""

import sys
from concurrent.futures import ProcessPoolExecutor
from mmap import PAGESIZE
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from segstream.core import Segmenter, warm_kernels

from .data import steady_signal
from .figures import SIZE, Figure, compare
from .report import count, table

# For each kind of segmenter: how many are made, the samples that each takes, and its settings.
CASES: dict[str, tuple[int, int, dict[str, Any]]] = {
    "Full window": (50, 16_000, {}),
    "Young, 500 samples": (300, 500, {}),
    "Full window, shape=False": (100, 16_000, {"shape": False}),
}
_STATM = Path("/proc/self/statm")


def resident() -> int | None:
    """This process's bytes in memory, where the system tells them."""
    return int(_STATM.read_text().split()[1]) * PAGESIZE if _STATM.exists() else None


def sizes(case: str) -> list[float | None]:
    """The resident, estimated and stored bytes of one segmenter, and those of rounded samples."""
    number, n_samples, settings = CASES[case]
    signal = steady_signal(n_samples)
    warm_kernels()
    rounded = Segmenter(**settings)
    rounded.extend((signal + 20).round(2))
    before = resident()
    segmenters = [Segmenter(**settings) for _ in range(number)]
    for start in range(0, n_samples, 250):
        for segmenter in segmenters:
            segmenter.extend(signal[start : start + 250])
    after, first = resident(), segmenters[0]
    growth = (after - before) / number if before and after else None
    return [growth, first.nbytes, len(first.to_bytes()), len(rounded.to_bytes())]


def figures() -> list[Figure]:
    """Print the table, and return the sizes that are recorded."""
    rows, found = [], []
    for case in CASES:
        # In a new process, no memory that was freed earlier can hide the growth.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            in_memory, _, stored, _ = measured = pool.submit(sizes, case).result()
        rows.append([case, *map(count, measured)])
        found += [
            Figure(f"{case}, bytes {where}", size, "lower", tolerance=SIZE)
            for where, size in (("in memory", in_memory), ("stored", stored))
            if size is not None
        ]
    header = ["Segmenter", "Resident", "nbytes", "Stored", "Stored, two decimals"]
    table("Bytes of one segmenter (default, one channel)", header, rows)
    return found


if __name__ == "__main__":
    sys.exit(compare("speed", figures()))
