"""`segment` on a topic's dump and `inspect` on the topic name the same streams, times, channels."""

import re

import numpy as np
import pytest
from msgspec import structs

from segstream.operators.settings import Fields
from segstream.tools.files.block import channel_names
from segstream.tools.files.dumps.dump import Dump
from segstream.tools.files.notes import SilentNotes
from segstream.tools.tables.options import AmbiguityError, ReadOptions
from tests.tools.files.exports import EXPORTS
from tests.tools.inspection.layouts import HUM, LAYOUTS, TEMP, both, ms, records, telegraf
from tests.tools.inspection.test_advice import as_lines, host, kepware, opc_ua
from tests.tools.inspection.test_diagnosis import diagnosed

# These are whole documents, or need a step that the job lacks, so that no topic for it has them.
NO_TOPICS = {
    *("columns, untimed", "columns of a web service", "columns by index", "rows by index"),
    *("split", "influx, query", "a list for each sensor", "opentsdb"),
}


def dump():
    return Dump("log", ReadOptions(), Fields(), None, SilentNotes())


def topic_of(text):
    """The export's messages. Where it has lost Kafka's key and time, they get some.

    A stream with no id is named after the file or the topic, so both are called `log`.
    """
    found = [record for batch, _ in dump().records(text, iter([text])) for record in batch]
    return [
        structs.replace(
            r, key=r.key or b"log", timestamp_ms=r.timestamp_ms or ms(i), topic="log", offset=i
        )
        for i, r in enumerate(found)
    ]


def with_counters(i):
    return tuple(telegraf(i, name, {"host": "h"}, **own) for name, own in host(i))


def of_two_kinds(i):
    return {"device": "a", "t": TEMP[i], "h": HUM[i]}, {"device": "b", "w": HUM[-i], "seq": i}


NAMES = list(EXPORTS)
TOPICS = {name: found for name, (found, _) in LAYOUTS.items()} | {
    "a radio's level and a tank's": records(
        lambda i: {"ts": ms(i), "rssi": -60 - i * i % 13, "level": i, "temp": TEMP[i]}
    ),
    "counters alone": records(with_counters, None),
    "counters alone, in lines": records(as_lines, None),
    "two kinds of device": records(of_two_kinds, None),
    "kepware": records(lambda i: kepware(i, TEMP[i], i > 9)),
    "a status code": records(lambda i: opc_ua(i, TEMP[i], i > 9)),
    "a list of channels": records(lambda i: {"timestamp": ms(i), "values": [TEMP[i], HUM[i]]}),
    "an object named t": records(lambda i: {"ts": ms(i), "t": {"in": TEMP[i]}, "h": HUM[i]}),
    "empty texts": records(lambda i: {"ts": ms(i), "t": TEMP[i] if i % 50 else "", "h": HUM[i]}),
    "nulls by turns": records(
        lambda i: {"ts": ms(i), "t": None, "h": None} | {"th"[i % 2]: HUM[i]}
    ),
    "blocks of any length": records(lambda i: {"ts": ms(i), "w": HUM[i : i + 3 + i % 7]}, n=99),
    "blocks of rows": records(lambda i: {"ts": ms(i), "data": [[TEMP[i], HUM[i]]] * 9}, n=99),
    "a list of bare values": records(lambda i: {"readings": [{"value": HUM[i]}] * 3}, n=99),
    "a key beside an id": records(lambda i: {"device": "d", "ts": ms(i), "temp": TEMP[i]}),
    "a stream of two metrics": records(
        both(lambda i, x, v: {"stream": "s", "metric": x, "timestamp": ms(i), "value": v})
    ),
}
EXPORTED = [name for name in NAMES[NAMES.index("lists of readings") :] if name not in NO_TOPICS]


def segmented(found):
    """The reader's streams. Where it asks which column names them, its own advice is taken."""

    def read(options):
        reader = Dump("log", options, Fields(), None, SilentNotes())
        return [block for blocks, _ in reader.blocks(iter([(found, True)])) for block in blocks]

    try:
        return read(ReadOptions())
    except AmbiguityError as question:
        advised = re.findall(r"--stream-column '(\w+)'", str(question).partition(", or,")[0])
        return read(ReadOptions(stream_columns=tuple(advised)))


def assert_alike(blocks, found):
    diagnosis = diagnosed(found)
    inspected = {s.name: s.block for s in (diagnosis.proposal or diagnosis).outcome.streams}
    assert sorted(block.stream for block in blocks) == sorted(inspected) != []
    for block in blocks:
        other = inspected[block.stream]
        assert block.channels == channel_names(list(other.channels))
        np.testing.assert_array_equal(block.times, other.times)
        np.testing.assert_array_equal(block.samples, other.samples)


@pytest.mark.parametrize("name", TOPICS)
def test_a_topic_and_its_dump_are_read_alike(name):
    assert_alike(segmented(TOPICS[name]), TOPICS[name])


@pytest.mark.parametrize("name", EXPORTED)
def test_an_export_and_a_topic_of_its_messages_are_read_alike(name):
    assert_alike(segmented(found := topic_of(EXPORTS[name].text)), found)


@pytest.mark.parametrize(
    ("name", "streams", "shape"),
    [
        ("a radio's level and a tank's", {"dev": ("rssi", "level", "temp")}, (600, 3)),
        ("an object named t", {"dev": ("t.in", "h")}, (600, 2)),
        ("nulls by turns", {"dev": ("t", "h")}, (600, 2)),
        ("a status code", {"dev": ()}, (600, 1)),
        ("a list of channels", {"dev": ()}, (600, 2)),
        ("blocks of any length", {"dev": ()}, (591, 1)),
        ("blocks of rows", {"dev": ()}, (891, 2)),
        ("a stream of two metrics", {"s/a": (), "s/b": ()}, (600, 1)),
        ("two kinds of device", {"a/t": (), "a/h": (), "b/w": ()}, (600, 1)),
    ],
)
def test_what_both_read_is_right(name, streams, shape):
    blocks = segmented(TOPICS[name])
    assert {block.stream: block.channels for block in blocks} == streams
    assert {block.samples.shape for block in blocks} == {shape}
