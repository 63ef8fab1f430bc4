"""The library's speed and size, beside claspy in the same run. Exits with 1 on a regression.

Run it on an idle machine. segstream's times are the median of three runs.
"""

import os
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

from segstream.core import OPTIONS, DetectorSettings, Segmenter, segment, warm_kernels

from . import CHECKOUT, assembly, memory, sweep
from .claspy_rate import claspy_steady_rate, claspy_timer
from .data import parser, steady_signal
from .figures import SIZE, TIMING, Figure, add_record_flag, compare
from .peers.detectors import WINDOW, Samples
from .report import count, instruction_set, machine, progress, table

PRESETS = ("paper", "default")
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


def _ratio(name: str, value: float) -> Figure:
    return Figure(name, value, "higher", tolerance=TIMING)


def with_avx2(claspy: float) -> list[Figure]:
    """The kernels are compiled anew, in a process and a cache of their own."""
    if instruction_set() not in ("AVX2", "AVX-512"):
        print("The run with AVX2 only is left out: it needs an x86-64 processor that has it.")
        return []
    program = "from benchmarks.speed import steady_rate; print(steady_rate())"
    with tempfile.TemporaryDirectory() as folder:
        # This level of x86-64 ends at AVX2. An empty list keeps the host's features out.
        limits = {"NUMBA_CPU_NAME": "x86-64-v3", "NUMBA_CPU_FEATURES": ""}
        environment = os.environ | limits | {"NUMBA_CACHE_DIR": folder}
        rate = subprocess.check_output(
            [sys.executable, "-c", program], cwd=CHECKOUT, env=environment
        )
    return [_ratio("default, steady signal, AVX2 only, x claspy", float(rate) / claspy)]


def series_rates(series: Sequence[Samples]) -> dict[str, float]:
    """The detectors take turns on each series, so that a drift in the machine's speed hits all."""
    took = dict.fromkeys(["claspy", *PRESETS], 0.0)
    with claspy_timer() as claspy_seconds:
        for samples in progress(series, "claspy and segstream", len(series)):
            took["claspy"] += claspy_seconds(samples)
            for preset in PRESETS:
                took[preset] += seconds(partial(segment, samples, preset=preset))
    return {name: sum(map(len, series)) / total for name, total in took.items()}


def against_claspy(series: Sequence[Samples]) -> list[Figure]:
    steady = {"claspy": claspy_steady_rate()} | {p: steady_rate(preset=p) for p in PRESETS}
    loads, avx2 = {"steady signal": steady}, with_avx2(steady["claspy"])
    if series:
        loads[f"{len(series)} series"] = series_rates(series)
    rows = [[load, *map(count, rates.values())] for load, rates in loads.items()]
    table("Samples a second on one core", ["Load", *steady], rows)
    ratios = [
        _ratio(f"{preset}, {load}, x claspy", rates[preset] / rates["claspy"])
        for preset in PRESETS
        for load, rates in loads.items()
    ]
    return ratios + avx2


def against_the_bare_sweep() -> list[Figure]:
    bare = median(sweep.bare_rate(WINDOW, TIMED_SAMPLES) for _ in range(3))
    shares = (Figure(f"{p}, % of that", 100 * steady_rate(preset=p) / bare) for p in PRESETS)
    return [Figure("The bare sweep, samples a second", bare), *shares]


def one_at_a_time() -> list[Figure]:
    shares = {p: steady_rate(singly=True, preset=p) / steady_rate(preset=p) for p in PRESETS}
    return [_ratio(f"{p}, update() against extend(), %", 100 * shares[p]) for p in PRESETS]


def in_rounds() -> Figure:
    share = rate_in_rounds(streams=100, batch=32) / steady_rate(preset="default")
    return _ratio("100 segmenters in turn, 32 samples a call, against one, %", 100 * share)


def all_cores() -> list[Figure]:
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
    return [Figure(f"{load}, {cores} threads against 1", gains[load], decimals=2) for load in gains]


def cold_start() -> Figure:
    program = "import sys, numpy, segstream.core as core; core.segment(numpy.loadtxt(sys.argv[1]))"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "small.txt"
        np.savetxt(path, steady_signal(5000))
        took = seconds(partial(subprocess.run, [sys.executable, "-c", program, path], check=True))
    return Figure("segment() on 5,000 samples, new process, s", took, decimals=2)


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


def by_length() -> list[Figure]:
    signal, segmenter = steady_signal(10_000_000), Segmenter()
    found = segmenter.extend(signal[:WINDOW])
    rows, sizes, took = [], [], 0.0
    for length in (100_000, 1_000_000, 3_000_000, 10_000_000):
        # The size wavers by a few percent with the number of expired neighbours, so take a mean.
        seen = []
        for stop in np.linspace(segmenter.n_samples, length, 101, dtype=int)[1:]:
            started = time.perf_counter()
            found += segmenter.extend(signal[segmenter.n_samples : stop])
            took += time.perf_counter() - started
            seen.append(len(segmenter.to_bytes()))
        sizes.append(sum(seen) / len(seen))
        cost = f"{1e6 * took / (length - WINDOW):.2f}"
        rows.append([count(length), cost, count(sizes[-1]), count(len(found))])
    header = ["Samples", "µs a sample", "Mean bytes of state", "False alarms"]
    table("Cost against length (default, one run)", header, rows)
    return [
        Figure("Stored after 10 million samples, KB", sizes[-1] / 1000, "lower", tolerance=SIZE),
        Figure("False alarms in those samples", len(found), "lower"),
    ]


def main() -> None:
    arguments = parser(__doc__, optional_data=True)
    arguments.add_argument(
        "--every", type=int, default=1, metavar="N", help="time only every Nth of the 107 series"
    )
    add_record_flag(arguments)
    options = arguments.parse_args()
    series = options.data.benchmark[:: options.every] if options.data else []
    print(machine(), flush=True)
    warm_kernels()
    if not series:
        print("Without --data, the 107 series are left out.")
    figures = against_claspy([one.samples[:, 0] for one in series])
    figures += [*against_the_bare_sweep(), *one_at_a_time(), in_rounds(), *all_cores()]
    figures += [cold_start(), *memory.figures()]
    variants()
    by_window()
    figures += by_length() + assembly.figures()
    sys.exit(compare("speed", figures, record=options.record))


if __name__ == "__main__":
    main()
