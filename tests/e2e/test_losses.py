"""Whatever a topic holds or loses, the job reads on, and says what it could not read."""

import json
import re
from contextlib import closing

from confluent_kafka import Producer
from kafka import KafkaAdminClient, KafkaProducer, TopicPartition

from segstream.job.local import wait_until
from segstream.job.local.flink_job import fetch
from tests.manual import ROOT

from .rig import SMALL, Rig, Sensor, by_stream, expected_of, regimes

PADDED = 1200
MB = 1 << 20


def ranges(rig):
    fields = "reason", "partition", "offset", "last_offset"
    return [tuple(letter[name] for name in fields) for letter in rig.read(rig.letters)]


def test_a_backfill_that_unpacks_to_gigabytes_drains_and_holds_up_no_live_stream(
    broker, cluster, tmp_path
):
    old, live = Sensor("old", regimes(1), SMALL), Sensor("live", regimes(2), SMALL)
    roomy = {"batch_size": 200 * MB, "max_request_size": 600 * MB, "linger_ms": 60_000}
    zstd = KafkaProducer(bootstrap_servers=broker.address, compression_type="zstd", **roomy)
    with Rig(broker, cluster, tmp_path, partitions=2, detector=SMALL) as rig, closing(zstd):
        for number in range(PADDED):
            padded = json.dumps(old.reading(2)).encode() + b" " * 900_000
            zstd.send(rig.readings, padded, b"old", partition=0)
            if number % 200 == 199:
                zstd.flush()
        zstd.send(rig.readings, b" " * (500 * MB), b"old", partition=0)
        zstd.flush()
        rig.send(old.reading(2000), old.end(), partition=0)
        rig.send(live.reading(1500), live.reading(1500), live.end(), partition=1)
        doomed = rig.add_input()
        rig.send_bytes(b"its turn comes after the backfill", None, topic=doomed).get(60)

        rig.submit()

        wait_until(
            lambda: rig.job.check_alive() or "live" in by_stream(rig.read(rig.changes)), "it"
        )
        assert rig.committed().get(TopicPartition(rig.readings, 0), 0) < PADDED
        rig.delete_input(doomed)
        assert rig.events() == expected_of([old, live])
        assert ranges(rig) == [("lost", 0, 0, 0), ("limit", 0, PADDED, PADDED)]
        assert rig.job.failures() == []


def truncate(rig, size):
    """Lose the log's end, as a power cut does, or the election of a replica that is behind."""
    rig.broker.stop(crash=True)
    with log_of(rig).open("r+b") as log:
        log.truncate(size)
    rig.broker.start()


def log_of(rig):
    (log,) = (rig.broker.directory / "data" / f"{rig.readings}-0").glob("*.log")
    return log


def test_offsets_that_kafka_loses_show_in_a_letter_a_metric_and_a_warning(
    broker, cluster, tmp_path
):
    sensor = Sensor("pump", regimes(1), SMALL)

    def write(count):
        """Returns the log's size."""
        # A producer that outlived a truncation would lose a record over its sequence numbers.
        with closing(KafkaProducer(bootstrap_servers=broker.address)) as producer:
            for _ in range(count):
                value = json.dumps(sensor.reading(150)).encode()
                producer.send(rig.readings, value, b"pump", partition=0).get(60)
        return log_of(rig).stat().st_size

    options = {"bootstrap.servers": broker.address, "transactional.id": tmp_path.name}
    pending = Producer(options | {"log_level": 0, "transaction.timeout.ms": 900_000})
    with Rig(broker, cluster, tmp_path, detector=SMALL) as rig:
        # The latest offset of partition 1 lies past a transaction that stays open.
        pending.init_transactions()
        pending.begin_transaction()
        pending.produce(rig.readings, b"aborted", partition=1)
        pending.flush()
        rig.tables["input"]["start"] = "latest"
        retired = rig.add_input()
        rig.submit()
        wait_until(rig.committed, "the job to start")
        for _ in range(10):
            rig.send_bytes(json.dumps(sensor.reading(300)).encode(), None, partition=2)
        wait_until(lambda: rig.read(rig.changes), "an event, before any partition is given up", 60)
        pending.produce(rig.readings, b"aborted too", partition=1)
        pending.flush()
        pending.abort_transaction()

        size = write(10)
        write(5)
        rig.settle()
        savepoint = rig.job.stop_with_savepoint(tmp_path)
        # By the restore, the log has grown past the stored offset again.
        truncate(rig, size)
        write(8)
        for _ in range(4):
            rig.send_bytes(b"deleted", None, partition=2).get(60)
        with KafkaAdminClient(bootstrap_servers=broker.address) as admin:
            admin.delete_records({TopicPartition(rig.readings, 2): 14})
        rig.submit(savepoint=savepoint)
        rig.settle()
        assert sorted(ranges(rig)) == [("lost", 0, 10, 14), ("lost", 2, 10, 13)]

        size = write(1)
        write(2)
        rig.settle()
        truncate(rig, size)
        rig.delete_input(retired)
        write(12)
        rig.send(sensor.end(), partition=2)

        assert rig.awaited(expected_of([sensor])) == expected_of([sensor])
        assert ranges(rig)[2:] == [("lost", 0, 19, 20)]
        assert rig.metrics("segstream_lost_offsets") == [11]
        assert f"offsets 10 to 13 of {rig.readings}-2 are lost: Kafka deleted" in cluster.logs()
        assert rig.job.failures() == []
        the_alert_rules_name_only_metrics_that_exist(cluster)


def the_alert_rules_name_only_metrics_that_exist(cluster):
    named = set(re.findall(r"flink_\w+", (ROOT / "deploy" / "alerts.yaml").read_text()))
    pages = cluster.scrape_metrics() + fetch(cluster._jobmanager_metrics_port, "/metrics")

    assert named - set(re.findall(r"^\w+", pages, re.M)) == set() != named
