"""The library's speed and size, beside claspy in the same run. Exits with 1 below a floor.

Run it on an idle machine. segstream's times are the median of three runs.
"""

import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from llvmlite.binding import get_host_cpu_features

from segstream.core import OPTIONS, DetectorSettings, Segmenter, segment, warm_kernels

from . import CHECKOUT, assembly, memory, sweep
from .claspy_rate import claspy_steady_rate, claspy_timer
from .data import parser, steady_signal
from .peers.detectors import WINDOW, Samples
from .report import Check, count, machine, percent, progress, summary, table

FLOORS = {"paper": (150, 75), "default": (150, 50)}
"""For each preset, times claspy's rate: on the steady signal, and on the 107 series."""
AVX2_FLOOR = 100
"""The default's on the steady signal, with kernels that use nothing newer than AVX2."""
MAX_STATE_BYTES = 600_000
TIMED_SAMPLES = 200_000


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return median(times)


@cache
def steady_rate(
    n_samples: int = TIMED_SAMPLES,
    channels: int = 1,
    singly: bool = False,
    threads: int = 1,
    **settings: Any,
) -> float:
    """Samples a second on the steady signal, counted from when the window is full."""
    window = DetectorSettings.of(**settings).window
    signal = np.column_stack([steady_signal(window + n_samples, seed) for seed in range(channels)])
    samples = signal[window:, 0].tolist() if singly else []
    times = []
    for _ in range(3):
        segmenter = Segmenter(threads=threads, **settings)
        found = segmenter.extend(signal[:window])
        started = time.perf_counter()
        if singly:
            for sample in samples:
                found += segmenter.update(sample)
        else:
            found += segmenter.extend(signal[window:])
        times.append(time.perf_counter() - started)
        if found:
            raise RuntimeError(f"{settings} split the steady signal, so the window was not full")
    return n_samples / median(times)


def rate_in_rounds(streams: int, batch: int, n_samples: int = 3200) -> float:
    """Samples a second of many segmenters with full windows, which take a batch each in turn."""
    signal, first = steady_signal(WINDOW + 3 * n_samples), Segmenter()
    first.extend(signal[:WINDOW])
    segmenters = [Segmenter.from_bytes(first.to_bytes()) for _ in range(streams)]

    def take_turns() -> None:
        taken = segmenters[0].n_samples
        for start in range(taken, taken + n_samples, batch):
            for segmenter in segmenters:
                segmenter.extend(signal[start : start + batch])

    return streams * n_samples / seconds(take_turns)


def with_avx2(claspy: float) -> Check:
    """The kernels are compiled anew, in a process and a cache of their own."""
    measure = "default, steady signal, AVX2 only"
    if platform.machine() not in ("x86_64", "AMD64") or not get_host_cpu_features().get("avx2"):
        return Check(measure, "not run: needs an x86-64 processor with AVX2")
    program = "from benchmarks.speed import steady_rate; print(steady_rate())"
    with tempfile.TemporaryDirectory() as folder:
        # This level of x86-64 ends at AVX2. An empty list keeps the host's features out.
        limits = {"NUMBA_CPU_NAME": "x86-64-v3", "NUMBA_CPU_FEATURES": ""}
        environment = os.environ | limits | {"NUMBA_CACHE_DIR": folder}
        rate = subprocess.check_output(
            [sys.executable, "-c", program], cwd=CHECKOUT, env=environment
        )
    ratio = float(rate) / claspy
    return Check(measure, f"{ratio:.0f} x claspy", f"{AVX2_FLOOR} x", ratio >= AVX2_FLOOR)


def series_rates(series: Sequence[Samples]) -> dict[str, float]:
    """The detectors take turns on each series, so that a drift in the machine's speed hits all."""
    took = dict.fromkeys(["claspy", *FLOORS], 0.0)
    with claspy_timer() as claspy_seconds:
        for samples in progress(series, "claspy and segstream", len(series)):
            took["claspy"] += claspy_seconds(samples)
            for preset in FLOORS:
                took[preset] += seconds(partial(segment, samples, preset=preset))
    return {name: sum(map(len, series)) / total for name, total in took.items()}


def against_claspy(series: Sequence[Samples]) -> list[Check]:
    steady = {"claspy": claspy_steady_rate()} | {p: steady_rate(preset=p) for p in FLOORS}
    loads, avx2 = {"steady signal": steady}, with_avx2(steady["claspy"])
    if series:
        loads[f"{len(series)} series"] = series_rates(series)
    rows = [[load, *map(count, rates.values())] for load, rates in loads.items()]
    table("Samples a second on one core", ["Load", *steady], rows)
    checks = [
        Check(f"{preset}, {load}", f"{ratio:.0f} x claspy", f"{floor} x", ratio >= floor)
        for preset, floors in FLOORS.items()
        for (load, rates), floor in zip(loads.items(), floors, strict=False)
        for ratio in [rates[preset] / rates["claspy"]]
    ]
    return [*checks, avx2]


def against_the_bare_sweep() -> list[Check]:
    bare = median(sweep.bare_rate(WINDOW, TIMED_SAMPLES) for _ in range(3))
    shares = {preset: percent(steady_rate(preset=preset) / bare) for preset in FLOORS}
    return [
        Check("The bare sweep, samples a second", count(bare)),
        *(Check(f"{preset}, share of that", f"{share}%") for preset, share in shares.items()),
    ]


def one_at_a_time() -> list[Check]:
    shares = {p: steady_rate(singly=True, preset=p) / steady_rate(preset=p) for p in FLOORS}
    return [
        Check(f"{preset}, update() against extend()", f"{percent(share)}%", "50%", share >= 0.5)
        for preset, share in shares.items()
    ]


def in_rounds() -> Check:
    rate = rate_in_rounds(streams=100, batch=32)
    share = percent(rate / steady_rate(preset="default"))
    measure = "100 segmenters in turn, 32 samples a call"
    return Check(measure, f"{count(rate)} samples a second, {share}% of one's")


def all_cores() -> list[Check]:
    cores = os.cpu_count() or 1
    streams = [steady_signal(TIMED_SAMPLES, seed) for seed in range(cores)]

    def run(threads: int) -> None:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(segment, streams))

    one, every = (steady_rate(50_000, channels=8, threads=threads) for threads in (1, cores))
    gains = {
        f"{cores} streams": seconds(partial(run, 1)) / seconds(partial(run, cores)),
        "One stream of 8 channels": every / one,
    }
    return [
        Check(f"{load}, {cores} threads against 1", f"{gain:.2f} x") for load, gain in gains.items()
    ]


def cold_start() -> Check:
    program = "import sys, numpy, segstream.core as core; core.segment(numpy.loadtxt(sys.argv[1]))"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "small.txt"
        np.savetxt(path, steady_signal(5000))
        took = seconds(partial(subprocess.run, [sys.executable, "-c", program, path], check=True))
    measure = "segment() on 5,000 samples, new process"
    return Check(measure, f"{took:.2f} s", "under 2 s", took < 2)


def variants() -> None:
    cases: dict[str, dict[str, Any]] = {
        **{str(name): {"similarity": name} for name in OPTIONS["similarity"].choices},
        **{f"{channels} channels": {"channels": channels} for channels in (2, 4, 8, 16)},
    }
    rates = {name: steady_rate(50_000, **settings) for name, settings in cases.items()}
    plain = rates[DetectorSettings.of().similarity]
    rows = [[name, count(rate), f"{plain / rate:.2f}"] for name, rate in rates.items()]
    table("The default on the steady signal", ["Variant", "Samples a second", "Cost"], rows)


def by_window() -> None:
    rows = []
    for window in (1_000, 3_000, 10_000, 30_000, 100_000):
        cost = 1e6 / steady_rate(50_000, window=window, width=50)
        rows.append([count(window), f"{cost:.2f}", f"{1000 * cost / window:.3f}"])
    header = ["Window", "µs a sample", "ns a sample and row"]
    table("Cost against the window (default, width 50)", header, rows)


def by_length() -> list[Check]:
    signal, segmenter = steady_signal(10_000_000), Segmenter()
    found = segmenter.extend(signal[:WINDOW])
    rows, sizes, largest, took = [], [], 0, 0.0
    for length in (100_000, 1_000_000, 3_000_000, 10_000_000):
        # The size wavers by a few percent with the number of expired neighbours, so take a mean.
        seen = []
        for stop in np.linspace(segmenter.n_samples, length, 101, dtype=int)[1:]:
            started = time.perf_counter()
            found += segmenter.extend(signal[segmenter.n_samples : stop])
            took += time.perf_counter() - started
            seen.append(len(segmenter.to_bytes()))
        sizes.append(sum(seen) / len(seen))
        largest = max(largest, *seen)
        cost = f"{1e6 * took / (length - WINDOW):.2f}"
        rows.append([count(length), cost, count(sizes[-1]), count(len(found))])
    header = ["Samples", "µs a sample", "Mean bytes of state", "False alarms"]
    table("Cost against length (default, one run)", header, rows)
    growth = sizes[-1] / sizes[-2] - 1
    return [
        Check("Bytes of state", count(largest), count(MAX_STATE_BYTES), largest <= MAX_STATE_BYTES),
        Check(
            "Its growth from 3 to 10 million samples",
            f"{percent(growth)}%",
            "under 1%",
            growth < 0.01,
        ),
    ]


def main() -> None:
    arguments = parser(__doc__, optional_data=True)
    arguments.add_argument(
        "--every", type=int, default=1, metavar="N", help="time only every Nth of the 107 series"
    )
    options = arguments.parse_args()
    series = options.data.benchmark[:: options.every] if options.data else []
    print(machine(), flush=True)
    warm_kernels()
    checks = against_claspy([one.samples[:, 0] for one in series])
    if not series:
        checks.append(Check("The 107 series", "not run: give --data"))
    checks += [*against_the_bare_sweep(), *one_at_a_time(), in_rounds(), *all_cores(), cold_start()]
    memory.show()
    variants()
    by_window()
    checks += by_length() + assembly.checks()
    sys.exit(0 if summary("The library's speed and size", checks) else 1)


if __name__ == "__main__":
    main()
