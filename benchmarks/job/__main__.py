"""The job's speed from Kafka to Kafka, beside claspy and the library in the same run.

It starts a broker and a cluster, needs an idle machine with 12 GB of free memory, and exits with 1
on a regression.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

from segstream.job.local import Broker, Cluster, LocalError

from .. import CHECKOUT, cannot_run
from ..claspy_rate import claspy_steady_rate
from ..figures import TIMING, Figure, add_record_flag, compare
from ..report import count, machine, percent, table
from .fleet import SMALL, measure_fleets
from .formats import measure_formats
from .pacer import Pacer
from .rig import Load, Rig, Sensor, library_rate

FEW = 20
SINGLES, IN_BLOCKS, MANY_SINGLES = 2_000_000, 5_000_000, 6_000_000
"""The samples of one timed backlog."""
LATENCY_SECONDS, LATENCY_HERTZ = 25, 1000
PARTS = ("backlogs", "fleets", "formats")

NewRig = Callable[[Sequence[str]], Rig]


def warmed(rig: Rig, streams: int = FEW) -> list[Sensor]:
    """Streams with full windows, in a job whose JVM has compiled its hot code."""
    sensors = rig.sensors(streams)
    rig.backlog(sensors, SINGLES // 2)
    return sensors


def both_loads(rig: Rig, sensors: Sequence[Sensor]) -> tuple[Load, Load]:
    """A backlog of single samples, and one of blocks of 100."""
    return rig.backlog(sensors, SINGLES), rig.backlog(sensors, IN_BLOCKS, 100)


def in_rounds_with_library(rig: Rig, sensors: Sequence[Sensor]) -> tuple[Load, Load, float]:
    """The medians of three of each backlog, and of the library's rate before and after each."""
    singles, blocks, rates = [], [], [library_rate()]
    for _ in range(3):
        singles.append(rig.backlog(sensors, SINGLES))
        rates.append(library_rate())
        blocks.append(rig.backlog(sensors, IN_BLOCKS, 100))
        rates.append(library_rate())
    return sorted(singles)[1], sorted(blocks)[1], median(rates)


def latencies(rig: Rig, sensors: Sequence[Sensor]) -> list[float]:
    """Until a consumer may read an event. Half of the sensors step, at irregular times."""
    random = np.random.default_rng(0)
    for sensor in sensors[::2]:
        for samples in np.cumsum(random.integers(500, 3000, size=12)).tolist():
            sensor.step_in(samples)
    with Pacer(rig, sensors, LATENCY_HERTZ) as pacer:
        time.sleep(LATENCY_SECONDS)
    return pacer.latencies().visible


def measure_backlogs(new_rig: NewRig, claspy: float) -> list[Figure]:
    with new_rig([]) as rig:
        sensors = warmed(rig)
        rig.backlog(sensors, SINGLES)
        single, block, library = in_rounds_with_library(rig, sensors)
        idle_cores = rig.idle_cores()
        times = {"exactly-once": latencies(rig, sensors)}
        rig.settle()
        many = rig.backlog(rig.sensors(SMALL), MANY_SINGLES)
    loads = {f"{FEW} streams": (single, block), f"{SMALL:,} streams": (many, None)}
    with new_rig(["output.delivery=at-least-once"]) as rig:
        times["at-least-once"] = latencies(rig, warmed(rig))
    with new_rig(["job.parallelism=2"]) as rig:
        loads[f"{2 * FEW} streams, parallelism 2"] = both_loads(rig, warmed(rig, 2 * FEW))
    # Last, because the interpreter then stays in the TaskManager.
    try:
        with new_rig(["flink.python.execution-mode=thread"]) as rig:
            loads[f"{FEW} streams, thread mode"] = both_loads(rig, warmed(rig))
    except (LocalError, RuntimeError, OSError) as error:
        print(f"Thread mode, which needs a shared libpython, did not run: {error}")

    rows = [
        [f"{name}, {size} a message", *_cells(load, claspy, library)]
        for name, pair in loads.items()
        for size, load in zip((1, 100), pair, strict=True)
        if load
    ]
    header = ["Load", "Samples a second", "x claspy", "% of library", "CPU µs a sample"]
    table(f"Kafka to Kafka, beside the library's {count(library)} a second", header, rows)
    rows = [
        [name, count(len(seconds)), *(f"{each:.2f}" for each in np.percentile(seconds, [50, 99]))]
        for name, seconds in times.items()
    ]
    title = f"Seconds from the deciding sample to its event, {FEW} streams at {LATENCY_HERTZ} Hz"
    table(title, ["Delivery", "Events", "Median", "p99"], rows)

    lead, share, kept = single.rate / claspy, block.rate / library, many.rate / single.rate
    ratio = (single.cpu_seconds - idle_cores * single.seconds) / single.samples * library
    return [
        Figure("One sample a message, x claspy", lead, "higher", 0, TIMING),
        Figure("Its CPU less the idle job's, x library", ratio, "lower", 1, TIMING),
        Figure("The idle job, cores", idle_cores, decimals=2),
        Figure("100 samples a message, % of the library", 100 * share, "higher", 0, TIMING),
        Figure(f"{SMALL:,} streams against {FEW}, %", 100 * kept, "higher", 0, TIMING),
    ]


def measure(part: str, new_rig: NewRig, claspy: float) -> list[Figure]:
    if part == "backlogs":
        return measure_backlogs(new_rig, claspy)
    if part == "formats":
        return measure_formats(new_rig)
    with new_rig([]) as rig:
        warmed(rig)
        return measure_fleets(rig)


def _cells(load: Load, claspy: float, library: float) -> list[str]:
    cost = 1e6 * load.cpu_seconds / load.samples
    return [
        count(load.rate),
        count(load.rate / claspy),
        percent(load.rate / library),
        f"{cost:.1f}",
    ]


@contextmanager
def _servers() -> Iterator[tuple[Broker, Cluster]]:
    with (
        tempfile.TemporaryDirectory(prefix="segstream-") as folder,
        Broker(Path(folder, "kafka")) as broker,
        Cluster(
            Path(folder, "flink"),
            conf=CHECKOUT / "flink-conf",
            options={
                "taskmanager.memory.process.size": "4g",
                "taskmanager.memory.task.off-heap.size": "0m",
            },
        ) as cluster,
    ):
        yield broker, cluster


def _rig(broker: Broker, cluster: Cluster, given: Sequence[str], own: Sequence[str]) -> Rig:
    return Rig(broker, cluster, [*given, *own])


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument(
        "--set", action="append", default=[], metavar="SECTION.NAME=VALUE", help="a job setting"
    )
    arguments.add_argument("--only", choices=PARTS, action="append", help="run just this part")
    add_record_flag(arguments)
    options = arguments.parse_args()
    if options.record and options.set:
        arguments.error("--record takes no --set; the record is for the default settings")
    claspy = claspy_steady_rate()
    print(f"{machine()}\nclaspy: {count(claspy)} a second", flush=True)
    figures = []
    for part in options.only or PARTS:
        with ExitStack() as stack:
            try:
                broker, cluster = stack.enter_context(_servers())
            except LocalError as error:
                cannot_run(str(error))
            figures += measure(part, partial(_rig, broker, cluster, options.set), claspy)
    sys.exit(compare("job", figures, record=options.record))


if __name__ == "__main__":
    main()
