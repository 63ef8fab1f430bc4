import json
import socket
import subprocess
import time
from contextlib import ExitStack, closing

import pytest
from confluent_kafka import Consumer, Producer
from kafka import KafkaConsumer, KafkaProducer

from segstream.job.local import Broker


@pytest.fixture
def produced(cli, broker, new_topic):
    """Runs `produce`, and gives the keys and messages that reached the broker."""

    def produce(*arguments, n, stdin=None):
        topic = new_topic()
        where = ["--brokers", broker.address, "--set", f"input.topics={topic}"]
        result = cli("produce", *arguments, *where, stdin=stdin)
        assert (result.code, result.stdout) == (0, ""), result.stderr
        config = {"auto_offset_reset": "earliest", "consumer_timeout_ms": 30_000}
        with closing(KafkaConsumer(topic, bootstrap_servers=broker.address, **config)) as consumer:
            records = [next(consumer) for _ in range(n)]
            assert list(consumer.end_offsets(consumer.assignment()).values()) == [n]
        return [(record.key.decode(), json.loads(record.value)) for record in records]

    return produce


def test_produce_sends_every_sample_with_its_time_and_ends_the_stream(produced, log, signal):
    *blocks, last = produced(log, "--block", 1000, n=6)
    assert last == ("pump", {"stream": "pump", "end": True})
    assert [value for _, block in blocks for value in block["values"]["heat"]] == list(signal[:, 1])
    assert blocks[1][1]["timestamp"][0] == "2024-03-19T10:16:40.000000Z"


def test_produce_writes_the_jobs_field_names_with_the_streams_taking_turns(produced):
    flags = [
        "-",
        "--each",
        "--block",
        "1",
        "--no-end",
        "--set",
        "fields.stream=device.id",
        "--set",
        "fields.value=v",
    ]
    assert produced(*flags, n=4, stdin="a,b\n1,2\nNA,4\n") == [
        (stream, {"device": {"id": stream}, "v": value})
        for stream, value in [("a", 1), ("b", 2), ("a", None), ("b", 4)]
    ]


def test_produce_fills_the_jobs_channel_fields_by_name(produced):
    flags = ["-", "--no-end", "--set", "fields.channels=acc.y,acc.x"]
    ((_, message),) = produced(*flags, n=1, stdin="x,y\n1,2\n")
    assert message == {"stream": "stdin", "acc": {"x": 1, "y": 2}}


def test_produce_keeps_to_its_rate(cli, broker, new_topic):
    topic, started = new_topic(), time.monotonic()
    flags = ["--brokers", broker.address, "--topic", topic, "--rate", 100]
    assert "Sent 150 samples" in cli("produce", "-", *flags, stdin="1\n" * 150).stderr
    assert time.monotonic() - started >= 1.4  # The last ten samples are due then.


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_produce_and_watch_share_each_codec_with_another_client(
    cli, broker, new_topic, events, codec
):
    topic = new_topic()
    where = ["--brokers", broker.address, "--topic", topic]
    client = {"bootstrap.servers": broker.address, "log_level": 0}
    packed = [f"--set=kafka.properties.compression.type={codec}", "--no-end", "--block", 5000]
    assert cli("produce", "-", *where, *packed, stdin="1\n" * 5000).code == 0
    with closing(Consumer(client | {"group.id": topic, "auto.offset.reset": "earliest"})) as other:
        other.subscribe([topic])
        assert json.loads(other.poll(60).value())["values"] == [1] * 5000
    (log,) = (broker.directory / "data" / f"{topic}-0").glob("*.log")
    assert log.stat().st_size < 5000

    producer = Producer(client | {"compression.type": codec, "linger.ms": 500})
    for _ in range(20):
        producer.produce(topic, json.dumps(events[0]).encode())
    assert producer.flush(60) == 0
    shown = cli("watch", *where, "--count", 20, "--idle", 30).stdout.splitlines()
    assert [json.loads(line) for line in shown] == [events[0]] * 20


def test_watch_prints_committed_events_and_skips_foreign_records(cli, broker, new_topic, events):
    topic = new_topic()
    with closing(KafkaProducer(bootstrap_servers=broker.address, transactional_id=topic)) as job:
        job.init_transactions()
        for values, end in [
            ([json.dumps(events[0] | {"index": -1})], job.abort_transaction),
            (["junk", *(json.dumps(event, indent=1) for event in events)], job.commit_transaction),
        ]:
            job.begin_transaction()
            for value in values:
                job.send(topic, value.encode())
            job.flush()
            end()
    watch = ["watch", "--brokers", broker.address, "--topic", topic]
    result = cli(*watch, "--count", len(events), "--idle", 60)
    assert result.events == events
    assert "not from this job" in result.stderr
    heat = next(event for event in events if event["stream"] == "heat")
    assert cli(*watch, "--stream", "h*", "--count", 1, "--idle", 60).events == [heat]
    late = cli(*watch, "--new", "--count", 1, "--idle", 1)
    assert (late.code, late.stdout) == (1, "")


@pytest.mark.parametrize("command", [["watch"], ["produce", "pump.csv"]])
def test_a_missing_broker_or_topic_is_named(cli, broker, log, command):
    result = cli(*command, "--brokers", broker.address, "--topic", "absent")
    assert (result.code, "no topic 'absent'" in result.stderr) == (1, True)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        result = cli(*command, "--brokers", f"127.0.0.1:{deaf.getsockname()[1]}")
    assert (result.code, "cannot reach Kafka" in result.stderr) == (1, True)


def test_produce_ends_its_streams_when_it_is_cut_short(cli, broker, new_topic, log):
    topic = new_topic()
    result = cli("produce", log, "absent.csv", "--brokers", broker.address, "--topic", topic)
    assert result.code == 1
    config = {"auto_offset_reset": "earliest", "consumer_timeout_ms": 30_000}
    with closing(KafkaConsumer(topic, bootstrap_servers=broker.address, **config)) as consumer:
        assert {"stream": "pump", "end": True} in (json.loads(each.value) for each in consumer)


@pytest.mark.slow
def test_watch_says_when_the_broker_is_gone(program, tmp_path):
    with ExitStack() as stack, Broker(tmp_path) as own:
        own.create_topics("events")
        with closing(KafkaProducer(bootstrap_servers=own.address)) as producer:
            producer.send("events", b"junk").get(60)
        command = [*program, "watch", "--brokers", own.address, "--topic", "events", "--idle", "90"]
        watch = stack.enter_context(subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
        stack.callback(watch.kill)
        assert "not from this job" in watch.stderr.readline()
        own.stop()
        assert "does not answer" in watch.stderr.readline()


def test_a_property_that_the_client_refuses_is_named(cli, broker, new_topic):
    where = ["--brokers", broker.address, "--topic", new_topic()]
    result = cli("produce", *where, "--set", "kafka.properties.compression.type=zip", stdin="1\n")
    assert (result.code, "refuses kafka.properties" in result.stderr) == (2, True)
