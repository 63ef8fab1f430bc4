"""The savepoint of each earlier release resumes here. make_savepoint.py stores them."""

import gzip
import json
import os
from pathlib import Path

import pytest

from segstream.job.local import connector_jar

from .make_savepoint import DETECTOR, SAMPLES, UNCOMPARED
from .rig import START_MS, STEP_MS, Rig, Sensor, regimes

SUBMIT = Path(__file__).resolve().parents[2] / "deploy" / "submit.sh"
CHANGED = DETECTOR | {"window": 1500, "warmup": 1200}


def unpack(release, savepoint):
    savepoint.mkdir(parents=True)
    for file in (SAMPLES / release).glob("*.gz"):
        (savepoint / file.stem).write_bytes(gzip.decompress(file.read_bytes()))
    return json.loads((savepoint / "sample.json").read_text())


def leave_an_older_checkpoint(state):
    metadata = state / "checkpoints" / "job" / "chk-9" / "_metadata"
    metadata.parent.mkdir(parents=True)
    metadata.touch()
    os.utime(metadata, (0, 0))


@pytest.mark.parametrize("release", sorted(folder.name for folder in SAMPLES.iterdir()))
def test_a_stored_savepoint_resumes_and_a_new_window_is_for_new_streams(
    release, broker, cluster, tmp_path
):
    sample = unpack(release, tmp_path / "savepoints" / release)
    leave_an_older_checkpoint(tmp_path)
    settings = sample["settings"]
    newcomer = Sensor("paper-new", regimes(9), CHANGED)
    for name in ("paper-running", newcomer.name):
        settings["overrides"].insert(0, {"match": name, **CHANGED})

    with Rig(broker, cluster, tmp_path, name=sample["name"], partitions=1, **settings) as rig:
        # These stand in for the records before the savepoint. Read again, they would be rejected.
        for _ in range(sample["records_read"]):
            rig.send_bytes(b"read already", None)
        rig.send(*sample["readings"], newcomer.reading(3000))
        # As the compose file does it: the script finds the newest state by itself.
        script = ["env", f"STATE_DIR={tmp_path}", "bash", SUBMIT]
        rig.adopt([*script, "--jarfile", connector_jar(), "--config", rig.job_file()])
        events = rig.events()

        assert rig.read(rig.letters) == []
        assert rig.job.failures() == []
    for stream, expected in sample["change_points"].items():
        found = [[e["index"], e["detected_index"], e["timestamp"]] for e in events[stream]]
        assert found == expected, stream
    assert events[newcomer.name] == newcomer.expected
    # The default detector may have improved since, but must go on counting where it was.
    last = events[UNCOMPARED][-1]
    assert last["timestamp"] == START_MS + STEP_MS * last["index"]
