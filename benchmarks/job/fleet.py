"""Thousands of sensors at 1 Hz: their cost, their latency, a lost TaskManager and a small cache."""

from __future__ import annotations

import sys
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from segstream.core.samples import STRIDE
from segstream.job.local import wait_until

from ..figures import SIZE, TIMING, Figure
from ..report import count, table
from .pacer import Latencies, Pacer
from .rig import Rig, Sensor, library_rate, unkeyed_json
from .sizing import Fleet, print_sizing

SMALL, LARGE = 2000, 10_000
# Whole strides, so that each sensor's detectors act equally often.
SETTLING_SECONDS, TIMED_SECONDS = STRIDE // 2, 3 * STRIDE
# So many more sensors step in level, half of them sending each stride as one block.
STEPPING = 200
# The two halves' median latencies differ by about this much from chance alone.
LATENCY_NOISE_SECONDS = 0.2


class Recovery(NamedTuple):
    """What followed the kill of the TaskManager."""

    running_seconds: float
    caught_up_seconds: float
    longest_checkpoint_seconds: float
    failed_checkpoints: int
    restores: int
    restores_once_running: int


class Bench:
    """One job, which grows from no sensors to the large fleet."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._bare = rig.worker_bytes(), rig.checkpoint_bytes()
        self.sensors: list[Sensor] = []
        self.fleets: list[Fleet] = []

    def add(self, count: int) -> list[Sensor]:
        """More sensors with full windows."""
        self.sensors += (new := self._rig.sensors(count))
        return new

    def latencies(self, others: Sequence[Sensor]) -> tuple[Latencies, Latencies]:
        """Among these sensors, those of single samples, which are held, and of whole strides."""
        stepping = self.add(STEPPING)
        for number, sensor in enumerate(stepping):
            sensor.step_in(1 + number // 2 % 8)
            sensor.in_strides = bool(number % 2)
        with Pacer(self._rig, [*stepping, *others], 1) as pacer:
            time.sleep(2.5 * STRIDE)
        for sensor in stepping:
            sensor.in_strides = False
        held, passed = ([each.name for each in stepping[half::2]] for half in (0, 1))
        return pacer.latencies(held), pacer.latencies(passed)

    def run(self, label: str, sensors: Sequence[Sensor], settling: int = 1) -> Fleet:
        """Pace the sensors at 1 Hz. The idle job and the library are timed before and after."""
        rig, before = self._rig, self._at_rest()
        with Pacer(rig, sensors, 1) as pacer:
            time.sleep(settling * SETTLING_SECONDS)
            sent, cpu, start = pacer.sent, rig.cpu_seconds(), time.perf_counter()
            stored = []
            while time.perf_counter() - start < TIMED_SECONDS:
                time.sleep(STRIDE / 4)
                stored.append(rig.job.rest("/checkpoints")["latest"]["completed"]["state_size"])
            seconds, samples = time.perf_counter() - start, pacer.sent - sent
            cpu = rig.cpu_seconds() - cpu
            if not self._keeps_up(len(sensors), 2 * STRIDE):
                raise RuntimeError(f"the job fell behind {len(sensors)} sensors")
        idle, libraries = zip(before, self._at_rest(), strict=True)
        # The lower, since a job that has just started is not at rest.
        idle_cores, library = min(idle), sum(libraries) / 2
        fleet = Fleet(
            label,
            len(sensors),
            (cpu - idle_cores * seconds) / samples,
            library,
            idle_cores,
            (rig.worker_bytes() - self._bare[0]) / len(self.sensors),
            (float(np.mean(stored)) - self._bare[1]) / len(self.sensors),
        )
        print(fleet, file=sys.stderr, flush=True)
        self.fleets.append(fleet)
        return fleet

    def recover(self, sensors: Sequence[Sensor]) -> Recovery:
        """Kill the TaskManager while these sensors send."""
        rig, job = self._rig, self._rig.job
        with Pacer(rig, sensors, 1):
            time.sleep(10)
            before, start = job.rest("/checkpoints")["counts"], time.perf_counter()
            rig.cluster.taskmanager().kill()
            wait_until(lambda: rig.restores() > before["restored"], "the restore", 600)
            job.wait_for_checkpoint(600)
            running, longest = time.perf_counter() - start, 0
            resumed = job.rest("/checkpoints")["counts"]
            while True:
                # One that the kill cut short lasts until Flink misses the TaskManager.
                for each in job.rest("/checkpoints")["history"]:
                    if each["status"] != "FAILED":
                        longest = max(longest, each["end_to_end_duration"])
                rebuilt = rig.metric("state_loads") >= len(sensors)
                if rebuilt and self._keeps_up(len(sensors), 0.6 * STRIDE):
                    break
                if time.perf_counter() - start > 1200:
                    raise RuntimeError("the job did not catch up in 20 minutes")
                time.sleep(1)
            caught_up, after = time.perf_counter() - start, job.rest("/checkpoints")["counts"]
        for failure in job.failures():
            print(failure.partition("\n")[0], file=sys.stderr)
        failed = after["failed"] - resumed["failed"]
        restores = (after["restored"] - counts["restored"] for counts in (before, resumed))
        return Recovery(running, caught_up, longest / 1000, failed, *restores)

    def _at_rest(self) -> tuple[float, float]:
        """The cores that the idle job takes, and the library's seconds for a sample."""
        return self._rig.idle_cores(), 1 / library_rate()

    def _keeps_up(self, sensors: int, most_waiting: float) -> bool:
        # Offsets are committed at checkpoints, and a stream has half a stride waiting on average.
        waiting = self._rig.metric("waiting_readings")
        return self._rig.lag() <= 12 * sensors and waiting <= most_waiting * sensors


def measure_fleets(rig: Rig) -> list[Figure]:
    """Print the tables, and return the figures that are recorded."""
    bench = Bench(rig)
    sensors = bench.add(SMALL)
    held, passed = bench.latencies(sensors)
    small = bench.run("Default settings", sensors)

    rig.restart([f"job.cache_mb={int(small.memory_bytes * SMALL / 2) >> 20}"])
    cramped = bench.run("A cache for half of them", sensors, settling=5)
    rig.restart([])
    large = bench.run("Default settings", [*sensors, *bench.add(LARGE - SMALL)])
    recovery = bench.recover([*sensors, *bench.sensors[SMALL + STEPPING :]])
    print(recovery, file=sys.stderr, flush=True)
    for sensor in sensors:
        sensor.encode = unkeyed_json
    bench.run("No keys", sensors, settling=3)

    _print(bench, held, passed, recovery)
    print_sizing(small, large)
    lag = float(np.median(held.written) - np.median(passed.written))
    growth = cramped.ratio / small.ratio
    longest = recovery.longest_checkpoint_seconds
    # Flink also counts the restores that it begins before the new TaskManager has a slot free.
    faults = recovery.failed_checkpoints + recovery.restores_once_running
    return [
        *_costs(small),
        *_costs(large),
        Figure("Latency that buffering adds, s", lag, "lower", 2, slack=LATENCY_NOISE_SECONDS),
        Figure("CPU with a cache for half, against a whole one", growth, "lower", 2, TIMING),
        Figure("Longest checkpoint in a restore, s", longest, "lower", 0, TIMING),
        Figure("Failed checkpoints and restarts after it", faults, "lower"),
    ]


def _costs(fleet: Fleet) -> list[Figure]:
    name = f"{count(fleet.sensors)} at 1 Hz"
    return [
        Figure(f"{name}, CPU a sample, x library", fleet.ratio, "lower", 1, TIMING),
        Figure(f"{name}, memory a stream, KB", fleet.memory_bytes / 1000, "lower", 0, SIZE),
        Figure(f"{name}, checkpoint a stream, KB", fleet.checkpoint_bytes / 1000, "lower", 0, SIZE),
    ]


def _print(bench: Bench, held: Latencies, passed: Latencies, recovery: Recovery) -> None:
    rows = [
        [
            f"{fleet.label}, {count(fleet.sensors)}",
            f"{1e6 * fleet.sample_seconds:.1f}",
            f"{fleet.ratio:.1f}",
            f"{fleet.idle_cores:.3f}",
            count(fleet.memory_bytes / 1000),
            count(fleet.checkpoint_bytes / 1000),
        ]
        for fleet in bench.fleets
    ]
    header = ["Fleet", "CPU µs a sample", "x library", "Idle cores", "Memory, KB", "Checkpoint, KB"]
    table("Sensors at 1 Hz", header, rows)
    rows = [
        [name, count(len(times.written))]
        + [f"{each:.2f}" for seconds in times for each in np.percentile(seconds, [50, 99])]
        for name, times in (("Single samples, held", held), ("Whole strides, not held", passed))
    ]
    header = ["Sensors send", "Events", "Written, median", "p99", "Committed, median", "p99"]
    table(f"Seconds from the deciding sample to its event, among {count(SMALL)}", header, rows)
    rows = [[name.replace("_", " "), f"{value:.0f}"] for name, value in recovery._asdict().items()]
    table(f"After a kill of the TaskManager, with {count(LARGE)} sensors", ["Measure", ""], rows)
