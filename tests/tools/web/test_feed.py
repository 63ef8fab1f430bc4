"""Against the real broker."""

from contextlib import closing

import pytest
from confluent_kafka import Producer
from kafka import KafkaAdminClient, KafkaConsumer
from msgspec import json

from segstream.job.local import wait_until
from segstream.tools.topics import ONLOOKER
from segstream.tools.web import decoding as decoders
from segstream.tools.web import feed as feed_module
from segstream.tools.web.board import Board, Capacity
from segstream.tools.web.feed import Feed
from segstream.tools.web.follower import Follower
from tests.registry import StandInRegistry, avro_serializer
from tests.tools.web.making import drawn, event, guess, letter, profile, reading


def until(probe):
    return wait_until(probe, "the board", timeout=60)


def held(board, name):
    return len(board.streams[name].samples) if name in board.streams else 0


def said(feed, words):
    return any(words in notice for notice in feed.notices())


def test_history_and_new_records_meet_with_no_gap_and_bad_ones_stop_nothing(topics, broker):
    topics.create(partitions=3)
    topics.send("readings", *(reading("s", n, n) for n in range(500)), b"\xff", None, keyed=False)
    topics.send("events", b"junk", None, event("s", 100, 0, 0, 1), reading("s", 0))
    topics.send("states", guess("s", 100, 2))
    topics.send("profiles", profile("s", [5, 6]))
    topics.send("dead_letters", letter("late", "too late", "s"))
    job = Producer({"bootstrap.servers": broker.address, "transactional.id": topics.prefix})
    job.init_transactions()
    job.begin_transaction()
    job.produce(topics.name("events"), json.encode(event("aborted", 1)))
    job.flush()
    job.abort_transaction()
    with KafkaAdminClient(bootstrap_servers=broker.address) as admin:
        groups = admin.list_groups()
        with Feed(topics.settings(), board := Board()) as feed:
            topics.send("readings", *(reading("s", n, n) for n in range(500, 600)), b"{")
            until(lambda: not feed.loading and held(board, "s") >= 600)
            until(lambda: not feed.load_history(board.streams["s"]))
            answer, notices = drawn(board, "s"), feed.notices()
        assert len(admin.list_groups()) <= len(groups)
    assert answer["lines"][0]["values"] == list(range(600))
    assert (answer["state"], len(answer["changes"]), len(answer["profile"]["times"])) == (2, 1, 2)
    assert (list(board.streams), board.letters) == (["s"], {"late": 1})
    assert notices == [
        f"Left out 3 record(s) in {topics.name('events')} that are not from this job."
    ]


@pytest.mark.parametrize("keyed", [True, False])
def test_only_the_chosen_stream_is_read_far_back(topics, keyed):
    topics.create(partitions=2)
    fleet = [reading(f"s{n}", index, index) for index in range(400) for n in range(20)]
    topics.send("readings", *fleet, keyed=keyed)
    topics.send(
        "events", event("s7", 3, 0, 0, 5), *(event(f"busy-{n % 20}", n) for n in range(3000))
    )
    board = Board(capacity=Capacity(sample_bytes=32_000, changes=100, stream_changes=10))
    with Feed(topics.settings(), board) as feed:
        until(lambda: not feed.loading and "s7" in board.streams)
        assert 0 < held(board, "s7") < 200
        assert drawn(board, "s7")["state"] is None
        until(lambda: not feed.load_history(board.choose("s7")))
    assert drawn(board, "s7")["lines"][0]["values"] == list(range(400))
    assert drawn(board, "s7")["state"] == 5
    assert held(board, "s8") < 200


def test_missing_topics_are_named_and_read_once_they_exist(topics, broker, monkeypatch):
    monkeypatch.setattr(feed_module, "_CHECK", 0.1)
    del topics.flags["input.topics"]
    flags = {"input.topic_pattern": f"{topics.prefix}-read.*", "input.format": "line-protocol"}
    with Feed(topics.settings(**flags), board := Board()) as feed:
        until(lambda: said(feed, "No topic matches"))
        assert said(feed, f"no topic {topics.name('states')}")
        with KafkaAdminClient(bootstrap_servers=broker.address) as admin:
            assert [name for name in admin.list_topics() if topics.prefix in name] == []
        topics.create()
        topics.send("readings", b"<xml/>")
        until(lambda: said(feed, "No reading so far, and 1 set aside"))
        topics.send("readings", b"air,room=lab temp=20.5 1744617600000000000")
        until(lambda: held(board, "air/lab") and not feed.notices())
    assert drawn(board, "air/lab")["channels"] == ["temp"]


def test_a_registry_that_is_down_holds_up_no_event_and_loses_no_reading(topics, monkeypatch):
    monkeypatch.setattr(decoders, "_REGISTRY_TIMEOUT", 0)
    topics.create()
    with StandInRegistry() as registry:
        first, second = (avro_serializer(registry)(reading("s", n, n)) for n in range(2))
        topics.send("readings", first)
        registry.stop()
        settings = topics.settings(**{"input.format": "avro", "registry.url": registry.url})
        with Feed(settings, board := Board()) as feed:
            until(lambda: said(feed, registry.url))
            topics.send("readings", second)
            topics.send("events", event("s", 1))
            until(lambda: board.n_changes)
            registry.start()
            until(lambda: held(board, "s") == 2 and not feed.notices())
    assert drawn(board, "s")["lines"][0]["values"] == [0, 1]


@pytest.mark.parametrize(("timeout", "skipped"), [(0, 300), (3600, 0)])
def test_a_follower_skips_only_what_has_waited_too_long(topics, broker, timeout, skipped):
    topics.create("readings")
    taken = []
    follower = Follower(topics.name("readings").__eq__, taken.extend, timeout)
    with closing(KafkaConsumer(bootstrap_servers=broker.address, **ONLOOKER)) as consumer:
        follower.attach(consumer, fresh=True)
        topics.send("readings", *[b"old"] * 300)
        follower.keep_up(consumer)
        follower.keep_up(consumer)
        topics.send("readings", b"new")
        until(lambda: follower.poll(consumer) or (taken and taken[-1].value == b"new"))
    assert (follower.skipped, len(taken)) == (skipped, 301 - skipped)


def test_a_birth_from_before_the_page_names_new_records(topics):
    def message(n, **more):
        return {"timestamp": 10**12 + n, "metrics": [{"alias": 1, "value": n, **more}]}

    topics.create()
    topics.send("readings", message(0, name="t"), message(1))
    with Feed(topics.settings(**{"fields.readings": "metrics"}), board := Board()) as feed:
        until(lambda: not feed.loading)
        topics.send("readings", message(2))
        until(lambda: held(board, "t") == 3)
    assert list(board.streams) == ["t"]
