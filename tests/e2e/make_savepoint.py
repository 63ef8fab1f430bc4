"""Store savepoints of this release, for every later one to resume from.

Run `python -m tests.e2e.make_savepoint` before a release that changes what is in the state.
"""

import gzip
import json
from importlib import metadata
from pathlib import Path

from segstream.job.local import Broker, Cluster, wait_until, workspace
from tests.manual import ROOT

from . import default_streams, hourly_streams
from .rig import Rig, Sensor, by_stream, regimes

SAMPLES = Path(__file__).parent / "savepoints"
# The paper's preset, because the default detector may improve from release to release.
DETECTOR = {"preset": "paper", "window": 1000, "warmup": 600}
UNCOMPARED = "default-preset"
SETTINGS = {
    "detector": {"window": 1000, "warmup": 600},
    "overrides": [
        {"match": "waiting", "lateness_ms": 1000, "flush_after_ms": 3_600_000, **DETECTOR},
        {"match": "paper-*", **DETECTOR},
    ],
}
# The channels of each stream, and the samples that it has sent at the savepoint.
STREAMS = {
    "paper-running": (1, 1700),
    "paper-warming-up": (1, 300),
    "paper-two-channels": (2, 1500),
    "waiting": (1, 1500),
    UNCOMPARED: (1, 1500),
}
LENGTH = 3500


def send_in_rounds(rig, readings):
    """Send them so that the state has journals beside its snapshots. Returns the events so far."""
    for part in readings:
        rig.send(*part)
        rig.settle()
    return rig.read(rig.changes)


def stop(rig):
    # The transactions of this broker must not be pending in the savepoint.
    rig.job.wait_for_checkpoint()
    return Path(rig.job.stop_with_savepoint(rig.folder).removeprefix("file:"))


def with_the_paper_preset(rig):
    """Small windows, and the exact change points that must follow."""
    sensors = [
        Sensor(name, regimes(seed, channels), DETECTOR)
        for seed, (name, (channels, _)) in enumerate(STREAMS.items())
    ]
    rounds = [
        [s.reading(100) for s in sensors for _ in range(s.sent, STREAMS[s.name][1] - spare, 100)]
        for spare in (200, 0)
    ]
    # Too few for a stride, so these are held in the buffer, beside their streams' tails.
    rounds.append([sensor.reading(1) for sensor in sensors for _ in range(3)])
    before = by_stream(send_in_rounds(rig, rounds))
    wait_until(lambda: rig.metrics("waiting_readings")[0] >= 3, "readings in the buffer")
    savepoint = stop(rig)
    rest = [reading for s in sensors for reading in (s.reading(LENGTH - s.sent), s.end())]
    change_points = {
        sensor.name: [
            [event["index"], event["detected_index"], event["timestamp"]]
            for event in sensor.expected[len(before.get(sensor.name, [])) :]
        ]
        for sensor in sensors
        if sensor.name != UNCOMPARED
    }
    assert all(change_points.values())
    records = sum(map(len, rounds))
    return savepoint, {"records_read": records, "readings": rest, "change_points": change_points}


def with_the_defaults(rig):
    """The detector as users have it, and the events that this release gives when it resumes."""
    *rounds, rest = default_streams.readings()
    before = send_in_rounds(rig, rounds)
    savepoint = stop(rig)
    rig.submit(savepoint=savepoint)
    rig.send(*rest)
    rig.settle()
    events = rig.read(rig.changes)[len(before) :]
    assert rig.read(rig.letters) == []
    return savepoint, {"records_read": sum(map(len, rounds)), "readings": rest, "events": events}


def with_hourly_meters(rig):
    """Changes inside the journals and just before their ends, and the events that were sent."""
    *rounds, rest = hourly_streams.readings()
    sent = send_in_rounds(rig, rounds)
    sample = {"records_read": sum(map(len, rounds)), "readings": rest, "sent": sent}
    return stop(rig), sample | {"changes": hourly_streams.CHANGES}


# By the suffix of their folders.
KINDS = {
    "": (with_the_paper_preset, SETTINGS),
    "-default": (with_the_defaults, default_streams.SETTINGS),
    "-hourly": (with_hourly_meters, {}),
}


def store(target, make, settings):
    with (
        workspace() as folder,
        Broker(folder / "kafka") as broker,
        Cluster(folder / "flink", conf=ROOT / "flink-conf", light=True) as cluster,
        Rig(broker, cluster, folder, name=f"stored-{target.name}", partitions=1, **settings) as rig,
    ):
        # State under this size lies in the file `_metadata`, and the rest in files beside it.
        rig.submit(parallelism=2, options={"execution.checkpointing.data-inline-threshold": "1mb"})
        savepoint, sample = make(rig)
        sample = {"name": rig.name, "settings": settings, **sample}
        (savepoint / "sample.json").write_text(json.dumps(sample))
        target.mkdir(parents=True)
        for file in savepoint.iterdir():
            (target / f"{file.name}.gz").write_bytes(gzip.compress(file.read_bytes(), mtime=0))


def main():
    for suffix, kind in KINDS.items():
        target = SAMPLES / f"{metadata.version('segstream')}{suffix}"
        if target.exists():
            print(f"{target} exists, and a stored sample never changes")
        else:
            store(target, *kind)
            print(f"Wrote {target}")


if __name__ == "__main__":
    main()
