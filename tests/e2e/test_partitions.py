"""One job reads what real producers write: any codec, and streams that lie in many partitions."""

import json
import uuid
from contextlib import closing

import pytest
from confluent_kafka import Producer
from kafka import KafkaAdminClient, TopicPartition

from segstream.job.local import wait_until

from .rig import SMALL, START_MS, Rig, Sensor, by_stream, expected_of, regimes

CODECS = ("none", "gzip", "snappy", "lz4", "zstd")
DAY_MS = 24 * 3600 * 1000


class Fleet(Rig):
    """Each stream has a way of its own to pick keys and partitions."""

    def __init__(self, *arguments):
        super().__init__(*arguments, partitions=5, detector=SMALL)
        self.tables["output"]["dead_letters"] = self.letters = f"{self.name}-small-letters"
        with self.admin() as admin:
            limits = {"max.message.bytes": "20000", "cleanup.policy": "compact"}
            topic = {"num_partitions": 1, "replication_factor": 1, "configs": limits}
            admin.create_topics({self.letters: topic}, wait_for_metadata=True)
        self.used = [0, 1, 2, 3]  # Partition 4 stays empty.
        self.producers = {codec: self._producer(codec) for codec in CODECS}
        self.ways = {f"{codec}, no key": (codec, self._round_robin) for codec in CODECS} | {
            "long runs": ("zstd", lambda n: (None, self.used[n // 3000 % len(self.used)])),
            "new key each time": ("lz4", lambda n: (uuid.uuid4().bytes, self._round_robin(n)[1])),
            "keyed": ("none", lambda n: (b"keyed", self.used[-1])),
        }
        self.sensors = [Sensor(name, regimes(n), SMALL) for n, name in enumerate(self.ways)]
        self.stamp_ms = None

    def admin(self):
        return closing(KafkaAdminClient(bootstrap_servers=self.broker.address))

    def add_partition(self):
        self.used.append(max(self.used[-1], 4) + 1)
        with self.admin() as admin:
            admin.create_partitions({self.readings: self.used[-1] + 1})
        for producer in self.producers.values():
            wait_until(lambda p=producer: self.used[-1] in self._partitions(p), "the partition")

    def play(self, count):
        """With `stamp_ms`, Kafka's timestamps go on from there, a minute for each sample."""
        for _ in range(count):
            self.stamp_ms = self.stamp_ms and self.stamp_ms + 60_000
            for sensor, (codec, way) in zip(self.sensors, self.ways.values(), strict=True):
                key, partition = way(sensor.sent)
                value = json.dumps(sensor.reading(1)).encode()
                self.producers[codec].produce(
                    self.readings, value, key, partition, timestamp=self.stamp_ms or 0
                )
            if self.sensors[0].sent % 2000 == 0:
                self._flush()
        self._flush()

    def check(self):
        expected = expected_of(self.sensors)
        assert self.awaited(expected) == expected
        assert self.job.failures() == []

    def _flush(self):
        assert [producer.flush(60) for producer in self.producers.values()] == [0] * len(CODECS)

    def _round_robin(self, number):
        return None, self.used[number % len(self.used)]

    def _partitions(self, producer):
        return producer.list_topics(self.readings).topics[self.readings].partitions

    def _producer(self, codec):
        options = {"compression.type": codec, "enable.idempotence": True, "log_level": 0}
        return Producer({"bootstrap.servers": self.broker.address, **options})


@pytest.fixture
def fleet(broker, cluster, tmp_path):
    with Fleet(broker, cluster, tmp_path) as running:
        running.stamp_ms = START_MS - 30 * DAY_MS
        running.play(1000)
        running.add_partition()
        running.play(19_000)
        running.stamp_ms = None
        running.submit(parallelism=2)
        yield running


def test_the_life_of_a_job_on_many_partitions(fleet):
    """Each step goes on from the one before, because a job takes longer to start than they do."""
    a_backlog_of_two_weeks_gives_the_librarys_events(fleet)
    so_do_live_streams_while_a_partition_is_added(fleet)
    a_few_transactional_ids_serve_all_checkpoints(fleet)
    so_does_a_restore_with_readings_waiting_and_a_backlog_in_more_partitions(fleet)
    a_dead_letter_is_made_to_fit_a_small_compacted_topic(fleet)
    after_a_change_of_topics_only_the_new_ones_are_read_and_the_job_can_end(fleet)
    no_kafka_client_outlives_its_job(fleet)


def a_backlog_of_two_weeks_gives_the_librarys_events(fleet):
    fleet.check()

    assert all(len(sensor.expected) > 12 for sensor in fleet.sensors)
    assert fleet.read(fleet.letters) == []


def so_do_live_streams_while_a_partition_is_added(fleet):
    fleet.play(1000)
    fleet.add_partition()
    fleet.play(2000)

    fleet.check()
    assert fleet.read(fleet.letters) == []


def a_few_transactional_ids_serve_all_checkpoints(fleet):
    assert fleet.job.rest("/checkpoints")["counts"]["completed"] > 8
    with fleet.admin() as admin:
        listed = [each for node in admin.list_transactions().values() for each in node]

    assert 2 <= sum(each.transactional_id.startswith(fleet.name) for each in listed) <= 8


def so_does_a_restore_with_readings_waiting_and_a_backlog_in_more_partitions(fleet):
    fleet.play(1500)
    fleet.settle()
    savepoint = fleet.job.stop_with_savepoint(fleet.folder)
    assert by_stream(fleet.read(fleet.changes)) != expected_of(fleet.sensors)
    fleet.play(1000)
    fleet.add_partition()
    fleet.play(7000)

    fleet.submit(parallelism=3, savepoint=savepoint)

    fleet.check()
    assert fleet.read(fleet.letters) == []


def a_dead_letter_is_made_to_fit_a_small_compacted_topic(fleet):
    fleet.send_bytes(b"?" * 100_000, None, partition=0)
    fleet.settle()

    (letter,) = fleet.read(fleet.letters, keyed=False)
    assert letter["truncated"]
    assert 15_000 < len(letter["value_base64"]) < 20_000
    assert fleet.job.failures() == []


def after_a_change_of_topics_only_the_new_ones_are_read_and_the_job_can_end(fleet):
    kept = fleet.add_input()
    fleet.tables["input"] |= {"topics": [kept], "stop_at_end": True}
    savepoint = fleet.job.stop_with_savepoint(fleet.folder)
    fleet.send({"stream": "keyed", "value": "only in the old topic"})
    for _ in range(20):
        for sensor in fleet.sensors:
            fleet.send_bytes(json.dumps(sensor.reading(100)).encode(), None, topic=kept)
    fleet.producer.flush()
    for sensor in fleet.sensors:
        sensor.end()

    fleet.submit(parallelism=2, savepoint=savepoint)

    fleet.finish()
    assert by_stream(fleet.read(fleet.changes)) == expected_of(fleet.sensors)
    assert len(fleet.read(fleet.letters, keyed=False)) == 1


def no_kafka_client_outlives_its_job(fleet):
    def threads():
        (taskmanager,) = fleet.cluster.rest("/taskmanagers")["taskmanagers"]
        dump = fleet.cluster.rest(f"/taskmanagers/{taskmanager['id']}/thread-dump")
        return [each["threadName"] for each in dump["threadInfos"]]

    fleet.job.cancel()

    wait_until(lambda: not any("kafka-" in name for name in threads()), "the clients to close", 30)


def test_retention_that_overtakes_a_restored_offset_skips_no_more_than_it_deleted(
    broker, cluster, tmp_path
):
    sensor = Sensor("pump", regimes(1), SMALL)
    with Rig(broker, cluster, tmp_path, partitions=1, detector=SMALL) as rig:
        rig.tables["input"]["start"] = "latest"
        rig.send_bytes(b"before the start", None).get(60)
        rig.submit()
        rig.settle()
        savepoint = rig.job.stop_with_savepoint(tmp_path)
        rig.send_bytes(b"deleted", None)
        rig.send(sensor.reading(4000), sensor.end())
        rig.producer.flush()
        with KafkaAdminClient(bootstrap_servers=broker.address) as admin:
            admin.delete_records({TopicPartition(rig.readings, 0): 2})
        # With no new partition, the connector's own source would never end.
        rig.tables["input"]["stop_at_end"] = True

        rig.submit(savepoint=savepoint)

        rig.finish()
        assert by_stream(rig.read(rig.changes)) == expected_of([sensor]) != {}
        (letter,) = rig.read(rig.letters)
        assert (letter["reason"], letter["offset"], letter["last_offset"]) == ("lost", 1, 1)


def test_a_pattern_that_matches_nothing_has_an_end(broker, cluster, tmp_path):
    with Rig(broker, cluster, tmp_path) as rig:
        rig.tables["input"] = {"topic_pattern": "nothing-.*", "stop_at_end": True}
        rig.submit()

        rig.finish()
