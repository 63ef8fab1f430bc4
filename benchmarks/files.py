"""`segstream segment` on long CSV files, beside the library on the same samples.

It needs an idle machine, and exits with 1 on a regression.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from numpy.typing import NDArray

from segstream.core import segment, warm_kernels

from .data import steady_signal
from .figures import SIZE, TIMING, Figure, add_record_flag, compare
from .report import machine

ROWS = 5_000_000

Writer = Callable[[pd.DataFrame, Path], None]


def _iso(frame: pd.DataFrame, path: Path) -> None:
    frame.to_csv(path, index=False)


def _german(frame: pd.DataFrame, path: Path) -> None:
    iso = frame["time"].astype(str).str
    times = iso[8:10] + "." + iso[5:7] + "." + iso[:4] + iso[10:]
    frame.assign(time=times).to_csv(path, index=False, sep=";", decimal=",")


def command(samples: NDArray[np.float64], write: Writer) -> tuple[float, float]:
    """The seconds that the whole process takes, and the most megabytes that it holds."""
    times = pd.date_range("2024-01-01", periods=len(samples), freq="s")
    with tempfile.TemporaryDirectory(prefix="segstream-") as folder:
        write(pd.DataFrame({"time": times, "flow": samples}), path := Path(folder, "log.csv"))
        started, peak = time.perf_counter(), 0
        words = [sys.executable, "-m", "segstream.tools.cli", "segment", str(path)]
        process = psutil.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, process.memory_info().rss)
            time.sleep(0.05)
        seconds = time.perf_counter() - started
    output, errors = process.communicate()
    if f"{len(samples):,} samples" not in output:
        raise RuntimeError(errors)
    return seconds, peak / 1e6


def library(samples: NDArray[np.float64]) -> float:
    started = time.perf_counter()
    segment(samples)
    return time.perf_counter() - started


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    add_record_flag(arguments)
    options = arguments.parse_args()
    print(f"{machine()}\nA time and a sensor, {ROWS:,} rows", flush=True)
    warm_kernels()
    samples = steady_signal(ROWS).round(4)
    first = library(samples)
    runs = {"ISO times": command(samples, _iso)}
    runs["19.03.2024 and decimal commas"] = command(samples, _german)
    peer = (first + library(samples)) / 2
    figures = [Figure("The library, s", peer, decimals=1)]
    for name, (seconds, _) in runs.items():
        figures.append(Figure(f"{name}, s", seconds, decimals=1))
        figures.append(Figure(f"{name}, x library", seconds / peer, "lower", 2, TIMING))
    long, short = runs["ISO times"][1], command(samples[: ROWS // 5], _iso)[1]
    figures += [
        Figure("Most memory, MB", long, "lower", tolerance=SIZE),
        Figure("Most memory, against a fifth of the rows", long / short, "lower", 2, SIZE),
    ]
    sys.exit(compare("files", figures, record=options.record))


if __name__ == "__main__":
    main()
