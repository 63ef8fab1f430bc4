"""The soak: seeded faults in a running job, then a calm stretch in which memory must stay flat.

Run it with `make soak`. It exits with 1 if an event is lost or doubled, or if memory grows.
"""

import argparse
import random
import statistics
import sys
import time
from itertools import cycle
from pathlib import Path

from segstream.job.local import workspace
from segstream.job.local.java import QUICK_START

from . import faults
from .fault_rig import ADAPTIVE, FaultRig
from .servers import Brokers, HighlyAvailable

CONF = Path(__file__).resolve().parents[2] / "flink-conf"
ALLOWED_GROWTH = 1.1
MB = 1 << 20
# Otherwise the JVM's fixed heap seems to grow, as it touches page after page.
OPTIONS = {"env.java.opts.taskmanager": " ".join([*QUICK_START, "-XX:+AlwaysPreTouch"])}
OPTIONS["taskmanager.load-balance.mode"] = "SLOTS"
PLAIN = dict.fromkeys(ADAPTIVE, "0s") | {
    "jobmanager.scheduler": "Default",
    "taskmanager.network.memory.buffer-debloat.enabled": "false",
}
# Each rescale through a savepoint takes the next of these: a backend, and fault_rig.OPTIONS.
CHOICES = (
    ("rocksdb", "unaligned", "local-recovery"),
    ("hashmap", "concurrent", "copying"),
    ("rocksdb", "fixed-delay"),
    ("hashmap", "unaligned", "at-least-once"),
    ("rocksdb", "changelog", "failure-rate"),
    ("rocksdb", "unchained"),
    ("rocksdb",),
)


def schedule(seed, count, threaded):
    """Rounds of every kind of fault, each round in an order of its own."""
    chance = random.Random(seed)
    kinds = [
        faults.kill_taskmanager,
        faults.kill_python_worker,
        faults.fail_over,
        faults.lose_cluster,
        faults.cancel_in_a_backlog,
        faults.restart_broker,
        faults.lose_leader,
        faults.freeze_broker,
        faults.crash_broker,
        faults.throttle,
        faults.lose_registry,
        faults.rescale,
        faults.rescale_in_place,
    ]
    if threaded:  # It has no worker, and a JVM can load its interpreter for one job only.
        unfit = (faults.kill_python_worker, faults.fail_over, faults.cancel_in_a_backlog)
        kinds = [kind for kind in kinds if kind not in (*unfit, faults.rescale_in_place)]
    plan, parallelism, adaptive, choices = [], 2, False, cycle(CHOICES)
    while len(plan) < count:
        for fault in chance.sample(kinds, len(kinds)):
            if fault is faults.lose_cluster:
                adaptive = not adaptive
                plan.append((fault, ADAPTIVE if adaptive else PLAIN))
            elif fault in (faults.rescale, faults.rescale_in_place):
                parallelism = chance.choice([n for n in (1, 2, 3) if n != parallelism])
                if adaptive and fault is faults.rescale_in_place:
                    plan.append((fault, parallelism))
                else:
                    plan.append((faults.rescale, parallelism, *next(choices)))
            else:
                plan.append((fault,))
    return plan[:count]


def memory(rig):
    """Megabytes in the Python workers, in their JVMs, and in the newest checkpoint."""
    checkpoint = rig.job.rest("/checkpoints")["latest"]["completed"]
    return {
        "Python workers": sum(w.memory_info().rss for w in rig.cluster.python_workers()) / MB,
        "TaskManagers": sum(jvm.memory_info().rss for jvm in rig.cluster.taskmanagers()) / MB,
        "checkpoint": checkpoint["state_size"] / MB,
    }


def report(rig, label, began):
    events = sum(map(len, rig.seen.values()))
    slow = sum(len(rig.seen.get(sensor.name, ())) for sensor in rig.slow)
    samples = sum(sensor.sent for sensor in rig.sensors)
    sizes = ", ".join(f"{name} {size:.2f} MB" for name, size in memory(rig).items())
    print(
        f"{label:<24} {time.monotonic() - began:3.0f} s, {samples:>10,} samples, "
        f"{events:>6,} exact events, {slow:,} of slow streams; {sizes}",
        flush=True,
    )


def stays_flat(rig, seconds):
    """Watch one set of workers, since each fault hands out fresh ones and would hide a leak."""
    # On heap, a checkpoint's size is the state's. RocksDB's also holds what awaits compaction.
    rig.undergo(faults.rescale, 2, "hashmap")
    readings = []
    deadline = time.monotonic() + seconds
    rig.block = 200
    while time.monotonic() < deadline or len(readings) < 8:
        visitor = rig.new_sensor()
        rig.send(visitor.reading(2500))
        rig.settle()
        readings.append(memory(rig))
        rig.send(visitor.end())
    quarter = len(readings) // 4
    flat = True
    for name in readings[0]:
        medians = [
            statistics.median(each[name] for each in readings[n * quarter : (n + 1) * quarter])
            for n in range(4)
        ]
        grows = medians[3] > ALLOWED_GROWTH * max(medians[:2])
        sizes = ", ".join(f"{median:.2f}" for median in medians)
        print(f"{name}, median MB in each quarter: {sizes}: {'GROWS' if grows else 'flat'}")
        flat &= not grows
    return flat


def soak(rig, options):
    """Return whether memory stayed flat. A wrong event raises AssertionError."""
    rig.begin()
    plan = schedule(options.seed, options.faults, rig.threaded)
    for number, (fault, *arguments) in enumerate(plan, 1):
        shown = [each["jobmanager.scheduler"] if type(each) is dict else each for each in arguments]
        label, began = " ".join(map(str, [number, fault.__name__, *shown])), time.monotonic()
        try:
            rig.undergo(fault, *arguments)
        except AssertionError as error:
            raise AssertionError(f"after fault {label}: {error}") from error
        report(rig, label, began)
    began = time.monotonic()
    flat = not options.calm or stays_flat(rig, options.calm)
    rig.conclude()
    report(rig, "calm, and the end", began)
    return flat


def main():
    parser = argparse.ArgumentParser(prog="make soak", description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="picks the signals and the faults")
    parser.add_argument("--faults", type=int, default=26, help="how many faults to inject")
    parser.add_argument("--calm", type=int, default=300, help="seconds of watching memory, or 0")
    parser.add_argument("--thread-mode", action="store_true", help="run Python in the TaskManager")
    parser.add_argument("--keep", type=Path, help="a new folder in which to keep logs and state")
    options = parser.parse_args()
    with workspace() as scratch:
        folder = options.keep or scratch
        with (
            Brokers(folder / "kafka") as broker,
            HighlyAvailable(
                folder / "flink", slots=2, taskmanagers=2, conf=CONF, options=OPTIONS
            ) as cluster,
            FaultRig(broker, cluster, folder, options.seed, threaded=options.thread_mode) as rig,
        ):
            passed = soak(rig, options)
    print(f"Seed {options.seed}: {'passed' if passed else 'FAILED'}.")
    return 0 if passed else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
