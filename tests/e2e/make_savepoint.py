"""Store a savepoint of this release, for every later one to resume from.

Run `python -m tests.e2e.make_savepoint` before a release that changes what is in the state.
"""

import gzip
import json
from importlib import metadata
from pathlib import Path

from segstream.job.local import Broker, Cluster, workspace

from .rig import Rig, Sensor, regimes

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


def make(rig, target):
    sensors = [
        Sensor(name, regimes(seed, channels), DETECTOR)
        for seed, (name, (channels, _)) in enumerate(STREAMS.items())
    ]
    # With this threshold, all the state is in the one file `_metadata`.
    rig.submit(parallelism=2, options={"execution.checkpointing.data-inline-threshold": "1mb"})
    records = 0
    for held_back in (200, 0):  # Two rounds, so that the state has journals beside its snapshots.
        for sensor in sensors:
            while sensor.sent < STREAMS[sensor.name][1] - held_back:
                rig.send(sensor.reading(100))
                records += 1
        before = rig.events()
    # The transactions of this broker must not be pending in the savepoint.
    rig.job.wait_for_checkpoint()
    savepoint = Path(rig.job.stop_with_savepoint(rig.folder).removeprefix("file:"))
    rest = [reading for s in sensors for reading in (s.reading(LENGTH - s.sent), s.end())]
    sample = {
        "name": rig.name,
        "settings": SETTINGS,
        "records_read": records,
        "readings": rest,
        "change_points": {
            sensor.name: [
                [event["index"], event["detected_index"], event["timestamp"]]
                for event in sensor.expected[len(before.get(sensor.name, [])) :]
            ]
            for sensor in sensors
            if sensor.name != UNCOMPARED
        },
    }
    assert all(sample["change_points"].values())
    (savepoint / "sample.json").write_text(json.dumps(sample))
    target.mkdir(parents=True)
    for file in savepoint.iterdir():
        (target / f"{file.name}.gz").write_bytes(gzip.compress(file.read_bytes(), mtime=0))


def main():
    target = SAMPLES / metadata.version("segstream")
    if target.exists():
        raise SystemExit(f"{target} exists, and a stored sample never changes; raise the version")
    with (
        workspace() as folder,
        Broker(folder / "kafka") as broker,
        Cluster(folder / "flink", light=True) as cluster,
        Rig(broker, cluster, folder, name=f"stored-{target.name}", partitions=1, **SETTINGS) as rig,
    ):
        make(rig, target)
    print(f"Wrote {target}")


if __name__ == "__main__":
    main()
