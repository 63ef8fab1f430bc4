import pytest

from tests.operators.formats.driving import SECONDS, decode

MIDNIGHT = 20192 * 86_400 * 10**6


@pytest.mark.parametrize("name", ["io.debezium.time.Date", "org.apache.kafka.connect.data.Date"])
def test_a_date_counts_days_in_the_zone_of_the_settings(name):
    fields = [{"field": "timestamp", "type": "int32", "name": name}]
    message = {"schema": {"fields": fields}, "payload": {"timestamp": 20192, "value": 1}}
    assert decode(message).only.time == MIDNIGHT
    assert decode(message, timezone="Europe/Berlin").only.time == MIDNIGHT - 7200 * 10**6


def test_the_values_of_a_map_have_their_logical_type():
    decimal = {"name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}
    fields = [{"field": "value", "type": "map", "values": decimal}]
    message = {"schema": {"fields": fields}, "payload": {"value": {"a": "1234"}}}
    assert decode(message).values == {"k": [-26588.24]}


PACKS = {
    "units of a base name": (
        [{"bn": "m", "bu": "Cel", "v": 1}, {"u": "%EL", "v": 2}, {"t": 1, "u": "Cel", "v": 3}],
        {"m": [1, 3], "m/%EL": [2]},
    ),
    "another unit alone": ([{"bn": "m", "bu": "Cel", "u": "%EL", "v": 2}], {"m/%EL": [2]}),
    "units with no base": (
        [{"n": "m", "u": "V", "v": 1}, {"n": "m", "u": "A", "v": 2}],
        {"k/m/V": [1], "k/m/A": [2]},
    ),
    "a base unit that changes": (
        [{"bn": "m", "bu": "V", "v": 1}, {"bu": "A", "v": 2}, {"t": 1, "v": 3}],
        {"m": [1], "m/A": [2, 3]},
    ),
    "units and no name": (
        [{"bt": SECONDS, "u": "V", "v": 1}, {"u": "A", "v": 2}],
        {"k/V": [1], "k/A": [2]},
    ),
    "one unit for each name": (
        [{"bn": "m:", "bu": "A", "n": "volts", "u": "V", "v": 1}, {"n": "amps", "v": 2}],
        {"m:volts": [1], "m:amps": [2]},
    ),
    "one unit for each base name": (
        [
            {"bn": "a", "bu": "V", "v": 1},
            {"bn": "b", "u": "A", "v": 2},
            {"bn": "c", "bu": "W", "v": 3},
        ],
        {"a": [1], "b": [2], "c": [3]},
    ),
    "text first": ([{"n": "room", "vs": "attic", "note": 1}, {"n": "t", "v": 1}], {"k/t": [1]}),
    "data first": ([{"n": "tag", "vd": "1234"}, {"n": "t", "v": 1}], {"k/t": [1]}),
    "base fields first": ([{"bver": 10, "bv": 5}, {"n": "t", "v": 1}], {"k/t": [6]}),
    "a sum alone": ([{"n": "e", "bs": 10, "s": 5}], {"k/e": [15]}),
    "sums beside values": (
        [{"n": "e", "v": 1, "s": 9}, {"n": "e", "t": 1, "s": 10}],
        {"k/e": [1], "k/e/sum": [10]},
    ),
}


@pytest.mark.parametrize("name", PACKS)
def test_senml_gives_each_quantity_a_stream(name):
    pack, wanted = PACKS[name]
    found = decode(pack)
    assert (found.values, found.letters) == (wanted, [])


def test_senml_units_that_never_share_a_pack_are_told_apart_by_the_setting_in_the_log(caplog):
    packs = [{"bn": "m", "bu": "V", "v": 1}], [{"bn": "m", "u": "A", "v": 2}]
    decode(*packs)
    assert 'fields.stream = ["stream", "u"]' in caplog.text
    assert decode(*packs, stream=("stream", "u")).values == {"m/V": [1], "m/A": [2]}


def test_a_senml_field_that_must_be_understood_sets_its_pack_aside():
    (letter,) = decode([{"n": "t", "v": 1, "scale_": 10}]).letters
    assert "'scale_'" in letter.detail
