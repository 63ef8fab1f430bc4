"""The soak: seeded faults in a running job, then a calm stretch in which memory must stay flat.

Run it with `make soak`. It exits with 1 if an event is lost or doubled, or if memory grows.
"""

import argparse
import random
import statistics
import sys
import time
from pathlib import Path

from segstream.job.local import Broker, Cluster, workspace
from segstream.job.local.java import QUICK_START

from . import faults

CONF = Path(__file__).resolve().parents[2] / "flink-conf"
ALLOWED_GROWTH = 1.1
MB = 1 << 20
# Otherwise the JVM's fixed heap seems to grow, as it touches page after page.
OPTIONS = {"env.java.opts.taskmanager": " ".join([*QUICK_START, "-XX:+AlwaysPreTouch"])}
# A killed broker can come back only when its old session has ended.
BROKER = {"broker.session.timeout.ms": "3000"}


def schedule(seed, count, threaded):
    """Rounds of every kind of fault, each round in an order of its own."""
    chance = random.Random(seed)
    plain = [
        faults.kill_taskmanager,
        faults.kill_python_worker,
        faults.lose_cluster,
        faults.restart_broker,
        faults.crash_broker,
        faults.lose_registry,
    ]
    if threaded:
        plain.remove(faults.kill_python_worker)
    plan, parallelism = [], 2
    while len(plan) < count:
        batch = [(fault,) for fault in plain] + [(faults.rescale, name) for name in faults.BACKENDS]
        for fault, *backend in chance.sample(batch, len(batch)):
            if backend:
                parallelism = chance.choice([n for n in (1, 2, 3) if n != parallelism])
            plan.append((fault, parallelism, *backend) if backend else (fault,))
    return plan[:count]


def memory(rig):
    """Megabytes in the Python workers, in their JVM, and in the newest checkpoint."""
    checkpoint = rig.job.rest("/checkpoints")["latest"]["completed"]
    return {
        "Python workers": sum(w.memory_info().rss for w in rig.cluster.python_workers()) / MB,
        "TaskManager": rig.cluster.taskmanager().memory_info().rss / MB,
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
        flushor = rig.new_sensor()
        rig.send(flushor.reading(2500))
        rig.settle()
        readings.append(memory(rig))
        rig.send(flushor.end())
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
        label, began = " ".join(map(str, [number, fault.__name__, *arguments])), time.monotonic()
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
    parser.add_argument("--faults", type=int, default=24, help="how many faults to inject")
    parser.add_argument("--calm", type=int, default=300, help="seconds of watching memory, or 0")
    parser.add_argument("--thread-mode", action="store_true", help="run Python in the TaskManager")
    parser.add_argument("--keep", type=Path, help="a new folder in which to keep logs and state")
    options = parser.parse_args()
    with workspace() as scratch:
        folder = options.keep or scratch
        with (
            Broker(folder / "kafka", properties=BROKER) as broker,
            Cluster(folder / "flink", slots=3, conf=CONF, options=OPTIONS) as cluster,
            faults.FaultRig(
                broker, cluster, folder, options.seed, threaded=options.thread_mode
            ) as rig,
        ):
            passed = soak(rig, options)
    print(f"Seed {options.seed}: {'passed' if passed else 'FAILED'}.")
    return 0 if passed else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
