"""Sparkplug's births in the real job, with a birth and its data in different partitions."""

import numpy as np

from tests import sparkplug
from tests.sparkplug import declared, payload, sent, topic

from .rig import SMALL, START_MS, STEP_MS, Rig, Sensor, by_stream, expected_of, regimes


class Node:
    """Two metrics of signed whole numbers. Each birth swaps their aliases."""

    def __init__(self, rig, number):
        self._rig, self._name, self._partition, self._aliases = rig, f"n{number}", number, [1, 2]
        self.sensors = [
            Sensor(
                f"{topic('NDATA', self._name)}/{name}",
                (np.round(1000 * piece) for piece in regimes(2 * number + place)),
                SMALL,
            )
            for place, name in enumerate("ab")
        ]

    def birth(self):
        self._aliases.reverse()
        self._send("NBIRTH", self._partition, declared, "ab")

    def data(self, count):
        for _ in range(count):
            self._send("NDATA", self._partition + 1, sent)

    def _send(self, kind, partition, metric, *names):
        time = START_MS + STEP_MS * self.sensors[0].sent
        numbers = [int(sensor.take(1)[0, 0]) for sensor in self.sensors]
        value = payload(time, *map(metric, *names, self._aliases, numbers))
        self._rig.send_bytes(value, topic(kind, self._name).encode(), partition=partition % 3)


def test_births_outlast_restores_and_rescales_and_a_rebirth_replaces_them(
    broker, cluster, tmp_path
):
    (schema := tmp_path / "sparkplug_b.proto").write_text(sparkplug.SCHEMA)
    tables = {"input": {"format": "protobuf", "schema_file": str(schema)}, "detector": SMALL}
    with Rig(broker, cluster, tmp_path, fields={"readings": "metrics"}, **tables) as rig:
        nodes = [Node(rig, number) for number in range(3)]
        sensors = [sensor for node in nodes for sensor in node.sensors]

        def live(before, after):
            for node in nodes:
                node.data(before)
                node.birth()
                node.data(after)

        live(0, 1500)
        rig.send_bytes(payload(START_MS, sent(1, 5)), topic("NDATA", "unborn").encode())
        rig.submit()
        assert rig.awaited(expected_of(sensors)) == expected_of(sensors) != {}

        # These still wait for births when the savepoint is taken.
        live(100, 100)
        rig.settle()
        savepoint = rig.job.stop_with_savepoint(tmp_path)
        live(500, 500)
        rig.submit(
            savepoint=savepoint, parallelism=2, options={"pipeline.operator-chaining": False}
        )
        assert rig.awaited(expected_of(sensors)) == expected_of(sensors)
        assert rig.job.failures() == []

        rig.job.wait_for_checkpoint()
        rig.job.cancel()
        checkpoint = rig.job.rest("/checkpoints")["latest"]["completed"]["external_path"]
        live(500, 700)
        rig.producer.flush()
        rig.tables["input"]["stop_at_end"] = True
        rig.submit(savepoint=checkpoint)
        for sensor in sensors:
            sensor.end()
        rig.finish()
        assert by_stream(rig.read(rig.changes)) == expected_of(sensors)
        assert [letter["reason"] for letter in rig.read(rig.letters)] == ["no_birth"]

        # The savepoint also fits a job that has no use for births.
        del rig.tables["fields"]
        rig.submit(savepoint=savepoint)
        rig.finish()
