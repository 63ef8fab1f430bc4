"""The savepoints of each release resume here. make_savepoint.py stores them."""

import gzip
import json
import os
import re
from pathlib import Path

import pytest

from segstream.job.local import connector_jar, wait_until
from tests import changed_detector
from tests.releases.record import RECORDS

from .hourly_streams import SAVEPOINT
from .make_savepoint import DETECTOR, SAMPLES, UNCOMPARED
from .rig import START_MS, STEP_MS, Rig, Sensor, regimes

SUBMIT = Path(__file__).resolve().parents[2] / "deploy" / "submit.sh"
STORED = sorted(folder.name for folder in SAMPLES.iterdir())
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


def send_the_rest(rig, sample):
    # These stand in for the records before the savepoint. Read again, they would be rejected.
    # Later releases store the topic's id, and must read this new topic from its start.
    for _ in range(sample["records_read"] if "0.1.0" in sample["name"] else 0):
        rig.send_bytes(b"read already", None)
    rig.send(*sample["readings"])


@pytest.mark.parametrize("release", [name for name in STORED if "-" not in name])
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
        send_the_rest(rig, sample)
        rig.send(newcomer.reading(3000))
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


@pytest.mark.parametrize("name", [name for name in STORED if name.endswith("-default")])
def test_streams_with_the_default_detector_go_on_from_a_stored_savepoint(
    name, broker, cluster, tmp_path
):
    sample = unpack(name, tmp_path / "savepoint")
    record = RECORDS / name.removesuffix("-default") / "surface.json"
    promised = set(json.loads(record.read_text())["metrics"])

    def has_the_metrics():
        line = rf"^flink_taskmanager_job_task_operator_segstream_(\w+)\{{.*{rig.job.id}"
        return promised <= set(re.findall(line, cluster.scrape_metrics(), re.MULTILINE))

    settings = sample["settings"]
    with Rig(broker, cluster, tmp_path, name=sample["name"], partitions=1, **settings) as rig:
        send_the_rest(rig, sample)
        rig.name_states()
        rig.submit(savepoint=tmp_path / "savepoint")
        rig.settle()
        events, guesses = rig.read(rig.changes), rig.guesses()

        assert rig.read(rig.letters) == []
        assert rig.job.failures() == []
        wait_until(has_the_metrics, f"the metrics {promised}", timeout=60)

    # The default detector may have improved since, but these changes are plain.
    assert {event["stream"] for event in events} == {old["stream"] for old in sample["events"]}
    for stream in {event["stream"] for event in events}:
        new, old = (
            [e for e in each if e["stream"] == stream] for each in (events, sample["events"])
        )
        assert [(e["kind"], e["channels"]) for e in new] == [
            (e["kind"], e["channels"]) for e in old
        ]
        assert [e["index"] for e in new] == pytest.approx([e["index"] for e in old], abs=60)
        # A lost or doubled reading would shift the indices against the times.
        assert all(e["timestamp"] == START_MS + STEP_MS * e["index"] for e in new)
        # A stream from before there were states starts at 0.
        assert new[0]["state_before"] == old[0].get("state_before", 0)
        assert "state_before" in old[0] or guesses[stream][0].state == 0
        # Only the savepoint knows these.
        for field in ("segment_start", "segment_start_timestamp"):
            assert new[0][field] == old[0][field]


@pytest.mark.parametrize("name", [name for name in STORED if name.endswith("-hourly")])
def test_hourly_meters_lose_no_change_under_a_quicker_or_a_slower_detector(
    name, broker, cluster, tmp_path
):
    sample = unpack(name, tmp_path / "savepoint")
    with Rig(broker, cluster, tmp_path, name=sample["name"], partitions=1) as rig:
        rig.submit(savepoint=tmp_path / "savepoint", program=["-py", changed_detector.__file__])
        wait_until(lambda: rig.metrics("state_loads") == [len(sample["changes"])], "the restore")
        send_the_rest(rig, sample)
        rig.settle()
        events = rig.read(rig.changes)

        assert rig.read(rig.letters) == []
        assert rig.job.failures() == []

    sent = {event["id"] for event in sample["sent"]}
    for stream, changes in sample["changes"].items():
        before, after = (
            [e for e in each if e["stream"] == stream] for each in (sample["sent"], events)
        )
        assert [e["index"] for e in before + [e for e in after if e["id"] not in sent]] == changes
        assert all(e.get("possible_duplicate") for e in after if e["id"] in sent)
        assert "possible_duplicate" not in after[-1]
    # The detectors did differ: one found in the journal what 0.2.0 had not, and one did not.
    found_at = {e["stream"]: e["detected_index"] for e in events if 1000 < e["index"] < SAVEPOINT}
    assert found_at["quicker-14"] < SAVEPOINT <= found_at["slower-14"]
    assert found_at["same-14"] == SAVEPOINT - 14 + 3  # The baseline has learned from the journal.
    assert found_at["same-50"] < SAVEPOINT <= found_at["slower-50"]
