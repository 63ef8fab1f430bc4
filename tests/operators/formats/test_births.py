import json
from itertools import permutations

import pytest

from segstream.operators.formats import births
from segstream.operators.formats.decoder import Decoder
from segstream.operators.records import Record
from segstream.operators.settings import Fields
from tests import sparkplug as spb
from tests.operators.formats.driving import decode, unrolled
from tests.sparkplug import SESSION, declared, payload, sent, topic

T = 1_744_617_600_000


def read(*messages, **fields):
    """Each message is a key and its metrics."""
    keys = [key and key.encode() for key, *_ in messages]
    values = [payload(T + n, *metrics) for n, (_, *metrics) in enumerate(messages)]
    return decode(*values, key=keys, encoding=spb.encoding(), readings="metrics", **fields)


def reasons(decoded):
    return [letter.reason for letter in decoded.letters]


def values_in(batches):
    return {name: [r.values[0] for r in unrolled(batch)] for name, batch in batches}


@pytest.mark.parametrize(
    ("birth", "data", "stream"),
    [
        (topic("NBIRTH"), topic("NDATA"), topic("NDATA") + "/t"),
        (topic("DBIRTH", device="d"), topic("DDATA", device="d"), topic("DDATA") + "/d/t"),
        ("spBv1.0.plant.NBIRTH.e", "spBv1.0.plant.NDATA.e", "spBv1.0.plant.NDATA.e/t"),
        ("edge", "edge", "edge/t"),
        (None, None, "t"),
    ],
)
def test_a_birth_and_its_data_are_one_stream_however_they_are_keyed(birth, data, stream):
    named = {"name": "t", "int_value": 2**32 - 3}
    found = read((birth, declared("t", 0, -1)), (data, sent(0, -2)), (data, named))
    assert (found.values, found.letters) == ({stream: [-1, -2, -3]}, [])


@pytest.mark.parametrize(
    ("datatype", "field", "raw", "number"),
    [
        (spb.INT8, "int_value", 254, -2),
        (spb.INT8, "int_value", 2**32 - 2, -2),
        (spb.INT16, "int_value", 2**16 - 2, -2),
        (spb.INT64, "long_value", 2**64 - 2, -2),
        (spb.UINT32, "int_value", 2**32 - 2, 2**32 - 2),
        (spb.UINT64, "long_value", 2**63, 2**63),
    ],
)
def test_a_birth_gives_each_type_its_sign(datatype, field, raw, number):
    birth = {"name": "t", "alias": 1, "datatype": datatype, field: 0}
    assert read(("e", birth), ("e", {"alias": 1, field: raw})).values == {"e/t": [0, number]}


def test_a_bridges_json_is_read_alike():
    birth = {"name": "t", "alias": "7", "datatype": spb.INT64, "longValue": "1"}
    data = {"alias": "7", "longValue": str(2**64 - 2)}
    messages = [
        {"topic": topic(kind, node), "payload": {"metrics": [metric]}}
        for kind, node, metric in [
            ("NBIRTH", "a", birth),
            ("NDATA", "a", data),
            ("NDATA", "b", data),
        ]
    ]
    found = decode(*messages, key=None, readings="payload.metrics", stream=("topic", "name"))
    assert (found.values, reasons(found)) == ({topic("NDATA", "a") + "/t": [1, -2]}, ["no_birth"])


def test_each_node_and_device_has_aliases_of_its_own():
    senders = [("N", "a", None), ("N", "b", None), ("D", "a", "x"), ("D", "a", "y")]
    born = [
        (topic(f"{k}BIRTH", *at), declared(f"m{n}", 1, 0)) for n, (k, *at) in enumerate(senders)
    ]
    data = [(topic(f"{k}DATA", *at), sent(1, -n)) for n, (k, *at) in enumerate(senders)]
    assert read(*born, *data).values == {f"{key}/m{n}": [0, -n] for n, (key, _) in enumerate(data)}


@pytest.mark.parametrize(
    ("birth", "data", "more"),
    [(topic("NBIRTH"), topic("NDATA"), []), ("edge", "edge", [SESSION]), ("edge", "edge", [])],
)
def test_a_rebirth_replaces_the_birth(birth, data, more):
    found = read(
        (birth, *more, declared("a", 1, 10), declared("b", 2, 20)),
        (birth, *more, declared("c", 1, 30, spb.UINT32)),
        (data, sent(1, -1), sent(2, 21)),
    )
    assert (found.values[f"{data}/c"], found.values[f"{data}/b"]) == ([30, 2**32 - 1], [20])
    assert reasons(found) == ["no_birth"]


def test_under_a_nodes_key_its_devices_births_add_up_and_a_stale_death_takes_nothing():
    found = read(
        ("e", SESSION, declared("own", 1, 0)),
        ("e", declared("x", 2, 0)),
        ("e", declared("y", 3, 0)),
        ("e", SESSION),
        ("e", sent(1, 1), sent(2, 2), sent(3, 3)),
    )
    assert [found.values[f"e/{name}"] for name in ("own", "x", "y")] == [[0, 1], [0, 2], [0, 3]]


def test_two_devices_under_one_key_are_not_mixed_in_one_name():
    found = read(
        ("e", declared("t", 1, 0)), ("e", declared("t", 2, 0)), ("e", sent(1, 1), sent(2, 2))
    )
    assert (found.values, reasons(found)) == ({"e/t": [0, 0, 2]}, ["no_birth"])


def test_a_command_is_no_reading_of_the_metric_that_it_sets():
    found = read((topic("NBIRTH"), declared("t", 1, 0)), (topic("NCMD"), sent(1, -5)))
    assert found.values == {topic("NDATA") + "/t": [0], topic("NCMD") + "/t": [-5]}


def test_with_no_birth_only_what_needs_one_is_set_aside():
    readable = [
        {"name": "a", "double_value": -1.5},
        {"name": "b", "int_value": 2**31 - 1},
        {"name": "c", "long_value": 2**40},
        {"name": "d", "datatype": spb.INT32, "int_value": 2**32 - 1},
    ]
    others = [sent(9, 1), {"name": "e", "int_value": 2**31}, {"name": "f", "long_value": 2**63}]
    found = read(("k", *others, *readable))
    assert found.values == {"k/a": [-1.5], "k/b": [2**31 - 1], "k/c": [2**40], "k/d": [-1]}
    assert reasons(found) == ["no_birth"] * 3
    assert "only the alias 9" in found.letters[0].detail
    assert "2147483648 or a negative number" in found.letters[1].detail


def test_streams_that_go_by_alias_need_no_name():
    assert read(("k", sent(9, 1)), stream=("$key", "alias")).values == {"k/9": [1]}


def test_an_array_and_a_compressed_payload_are_no_numbers():
    birth = {"name": "t", "alias": 1, "datatype": spb.INT8_ARRAY, "bytes_value": b"1"}
    assert (
        reasons(read(("k", birth), ("k", {"alias": 1, "bytes_value": b"2"}))) == ["wrong_type"] * 2
    )
    packed = payload(T, uuid="SPBV1.0_COMPRESSED", body=b"x")
    (letter,) = decode(packed, encoding=spb.encoding(), readings="metrics").letters
    assert "compressed" in letter.detail


def test_one_text_that_holds_json_is_named_anew_after_a_rebirth():
    def message(**metric):
        return json.dumps({"metrics": [metric | {"alias": 1, "value": 1}]})

    messages = [message(name="a"), message(), message(name="b"), message()]
    assert decode(*messages, readings="metrics").values == {"k/a": [1, 1], "k/b": [1, 1]}


def lives(step_ms, own_times):
    """A birth, data, a rebirth that gives the alias to another name, and data."""
    metrics = [declared("a", 1, 0), sent(1, 1), declared("b", 1, 2), sent(1, 3)]
    return [
        Record(payload(own, metric), topic(kind).encode(), T + n * step_ms, "t", n % 2, n)
        for n, (own, metric, kind) in enumerate(
            zip(own_times, metrics, ["NBIRTH", "NDATA"] * 2, strict=True)
        )
    ]


@pytest.mark.parametrize(
    "records",
    [lambda: lives(-1, [T, T, T + 1, T + 1]), lambda: lives(60_000, [T, T + 1, 10**12, 10**12])],
    ids=["the bridge's threads overtake", "the node's clock is set back"],
)
def test_partitions_are_merged_in_the_order_of_sending(records):
    for order in permutations(range(4)):
        if order.index(0) < order.index(2) and order.index(1) < order.index(3):
            decoder = Decoder(Fields(readings="metrics"), spb.encoding())
            batches, _ = decoder.decode_merged([records()[n] for n in order])
            assert [*values_in(batches).values()] == [[0, 1], [2, 3]]


def test_data_from_long_before_a_rebirth_gets_none_of_its_names():
    birth, data, rebirth, _ = lives(60_000, [T] * 4)
    decoder = Decoder(Fields(readings="metrics"), spb.encoding())
    batches, rest = decoder.decode([birth, rebirth, data])
    assert ([*values_in(batches).values()], reasons(rest)) == ([[0], [2]], ["no_birth"])


def test_a_full_group_forgets_its_oldest_births(monkeypatch):
    monkeypatch.setattr(births, "MAX_GROUP_METRICS", 50)
    keys = [key for key in map(str, range(1000)) if births.group_of(key) == 0][:3]
    found = read(*((key, declared("t", 1, 0)) for key in keys), *((k, sent(1, 1)) for k in keys))
    assert [found.values[f"{key}/t"] for key in keys] == [[0], [0, 1], [0, 1]]
