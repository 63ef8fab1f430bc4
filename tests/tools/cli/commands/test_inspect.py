import json
import logging
import socket
import time
from itertools import accumulate

import pytest
from confluent_kafka import Producer
from kafka import KafkaAdminClient
from matplotlib.image import imread

from segstream.job.settings import load_settings
from tests.registry import StandInRegistry, avro_serializer
from tests.tools.inspection.layouts import HUM, LAYOUTS, TEMP, ms, seconds


def send(broker, topic, records):
    """Each record is a value, a key, a time and a partition."""
    producer = Producer({"bootstrap.servers": broker.address, "enable.idempotence": True})
    # The broker deletes what looks older than a week.
    shift = int(1000 * time.time()) - ms(600)
    for value, key, sent, partition in records:
        producer.produce(topic, value, key, partition, timestamp=sent + shift)
    assert producer.flush(30) == 0


@pytest.fixture
def inspect(cli, broker):
    return lambda *arguments: cli("inspect", "--brokers", broker.address, *arguments)


@pytest.fixture(scope="module")
def fleet(broker):
    """Thirty sensors with no keys, over three partitions of four. Only `unit-07` changes."""
    broker.create_topics("plant.fleet", partitions=4)

    def record(i, unit):
        temp = TEMP[i] if unit == 7 else HUM[i - unit]
        message = {"device": f"unit-{unit:02}", "at": seconds(i), "temp": temp, "seq": i % 256}
        return json.dumps(message), None, ms(i), (i + unit) % 3

    send(broker, "plant.fleet", (record(i, unit) for i in range(600) for unit in range(30)))
    return "plant.fleet"


def groups(broker):
    with KafkaAdminClient(bootstrap_servers=broker.address) as admin:
        return admin.list_groups()


def test_a_topic_gets_settings_that_fit_and_is_left_as_it_was(inspect, broker, fleet, tmp_path):
    path = tmp_path / "job.toml"
    path.write_text(
        '# Ours.\n[input]\ntopic_pattern = "plant[.].*"  # all of it\n\n'
        '[fields]\nvalue = "Temp"  # a guess\n\n[detector]\nwindow = 2000\n'
    )
    before = groups(broker)
    first = inspect("--config", path, "--records", 3000, "--save-config", path)
    assert first.code == 0, first.stderr
    for words in [
        "of about 18,000, in 4 partitions",
        "Nothing came to 1 partition",
        "Format: JSON, with no keys",
        "set aside as missing_field",
        "No message has 'Temp'",
        'stream = "device"',
        "seq (a counter)",
        "With the proposed settings: 30 streams",
        "1 min",
        "Partitions: several to a stream",
    ]:
        assert words in first.stdout
    saved = load_settings(path, environ={})
    assert (saved.fields.timestamp, saved.rules.default.detector.window) == ("at", 2000)
    for kept in ["# Ours.", '"plant[.].*"  # all of it', 'value = "temp"  # a guess']:
        assert kept in path.read_text()

    # The newest 3,000 records are from after the change, so it takes reading further back.
    flags = ["--records", 3000, "--stream", "unit-0[67]", "--plot", "units.png"]
    second = inspect("--config", path, *flags)
    assert "The settings fit." in second.stdout
    assert "unit-06: 600 samples" in second.stdout
    assert [line.split()[0] for line in second.stdout.splitlines() if "level" in line] == ["300"]
    assert imread(tmp_path / "units.png").std() > 0
    assert groups(broker) == before


def test_json_has_every_stream_and_the_events(inspect, fleet):
    (report,) = inspect("--topic", fleet, "--json", "--segments", "--stream", "*").events
    assert (report["records"], report["complete"]) == (18_000, True)
    assert report["outcome"]["set_aside"]["missing_field"]["count"] == 18_000
    streams = report["proposal"]["outcome"]["streams"]
    assert [(s["samples"], s["interval_ms"], s["partitions"]) for s in streams] == [
        (600, 60_000, 3)
    ] * 30
    assert [(e["stream"], e["index"], e["timestamp"]) for e in report["events"]] == [
        ("unit-07", 300, ms(300))
    ]


def test_of_many_streams_only_those_that_change_get_a_table(inspect, fleet):
    shown = inspect("--topic", fleet, "--segments", "--stream", "unit-[01]?").stdout
    assert [line[:7] for line in shown.splitlines() if line.startswith("unit-")] == ["unit-07"]
    assert "1 change point in 1 of 20 streams" in shown


@pytest.mark.parametrize(
    "name", ["telegraf, several plugins", "sparkplug", "zigbee2mqtt", "debezium"]
)
def test_segment_on_the_topics_dump_gives_the_same_events(
    cli, inspect, broker, new_topic, tmp_path, name
):
    topic, (found, wanted) = new_topic(), LAYOUTS[name]
    send(broker, topic, ((r.value, r.key, r.timestamp_ms, 0) for r in found))
    lines = (
        {"offset": r.offset, "key": r.key and r.key.decode(), "payload": r.value.decode()}
        for r in found
    )
    (tmp_path / "dump").write_text("\n".join(map(json.dumps, lines)))
    (report,) = inspect("--topic", topic, "--json", "--segments").events
    from_dump, from_topic = (
        [(e["stream"], e["index"], e["timestamp"], e["channels"]) for e in events]
        for events in (cli("segment", "dump", "--json").events, report["events"])
    )
    assert from_dump == from_topic
    assert [event[:3] for event in from_dump] == [(next(iter(wanted)), 300, ms(300))]


def test_text_from_kafka_cannot_steer_the_terminal(inspect, broker, new_topic):
    topic = new_topic()
    values = [json.dumps({"value": {"\x1b[2Jx": TEMP[i], "y": HUM[i]}}) for i in range(30)]
    values += [None, b"\x1b]0;title\x07"]
    send(broker, topic, ((value, b"pump\x1b[31m", ms(i), 0) for i, value in enumerate(values)))
    result = inspect("--topic", topic, "--segments")
    assert "pump\\x1b[31m" in result.stdout
    assert "\\x1b[2Jx, y" in result.stdout
    assert "1 tombstone" in result.stdout
    assert not {"\x1b", "\x07"} & set(result.stdout + result.stderr)


def test_avro_is_read_through_the_registry_that_is_then_saved(inspect, broker, new_topic):
    topic = new_topic()
    with StandInRegistry() as registry:
        serialize = avro_serializer(registry)
        values = [serialize({"stream": "a", "timestamp": ms(i), "value": 1.5}) for i in range(9)]
        send(broker, topic, ((value, None, ms(0), 0) for value in values))
        inspect("--topic", topic, "--set", f"registry.url={registry.url}", "--save-config", "j")
    saved = load_settings("j", environ={})
    assert (saved.input.topics, saved.input.format) == ((topic,), "avro")
    assert saved.registry.url == registry.url


def test_what_cannot_be_done_ends_with_one_line(inspect, new_topic, fleet, tmp_path):
    empty = new_topic(partitions=2)
    assert "0 records, in 2 partitions" in inspect("--topic", empty).stdout
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        nowhere = f"http://127.0.0.1:{closed.getsockname()[1]}"
        for arguments, cause in [
            (["--topic", empty, "--save-config", "job.toml"], "nothing to save"),
            (["--topic", "absent"], "has no topic 'absent'"),
            (["--set", "input.topic_pattern=absent.*"], "no topic that matches"),
            (["--topic", fleet, "--set", f"registry.url={nowhere}"], nowhere),
        ]:
            result = inspect(*arguments)
            (line,) = result.stderr.splitlines()
            assert (result.code, cause in line) == (1, True), line
    assert not (tmp_path / "job.toml").exists()


def test_a_pattern_leaves_out_kafkas_own_topics(inspect, broker):
    Producer({"bootstrap.servers": broker.address, "transactional.id": "own"}).init_transactions(60)
    with KafkaAdminClient(bootstrap_servers=broker.address) as admin:
        assert "__transaction_state" in admin.list_topics()
    assert "no topic that matches" in inspect("--set", "input.topic_pattern=__.*").stderr


def test_the_decoders_warnings_are_held_back_during_the_command_alone(inspect, fleet, caplog):
    report = inspect("--topic", fleet, "--set", "fields.value=absent").stdout
    assert "in no message: 'absent'" in report
    logging.getLogger("segstream.operators.formats").warning("afterwards")
    ours = [each.message for each in caplog.records if each.name.startswith("segstream")]
    assert ours == ["afterwards"]


def test_a_register_among_gauges_is_saved_as_an_override(inspect, broker, new_topic):
    topic = new_topic()
    series = {"meter-1": [*accumulate(HUM)], "meter-2": [*accumulate(HUM[::-1])], "room": TEMP}
    send(broker, topic, ((str(series[s][i]), s, ms(i), 0) for i in range(600) for s in series))
    flags = ["--topic", topic, "--timezone", "Asia/Tokyo"]
    assert 'match = "meter-*"' in inspect(*flags, "--save-config", "job.toml").stdout
    saved = load_settings("job.toml", environ={})
    meter = saved.rules.for_stream("meter-3").detector
    assert (meter.measure, saved.rules.default.detector.measure) == ("counter", "gauge")
    assert meter.timezone == saved.fields.timezone == "Asia/Tokyo"
    assert "The settings fit." in inspect("--config", "job.toml").stdout
    (report,) = inspect(*flags, "--json").events
    assert report["proposal"]["overrides"] == [{"match": "meter-*", "measure": "counter"}]
