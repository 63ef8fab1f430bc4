"""Seeded hostile input, through the decoder and the processor."""

import json

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from segstream.operators.formats.decoder import Decoder
from segstream.operators.messages import DeadLetter
from segstream.operators.records import Parcel, Record
from segstream.operators.settings import Fields

TEXT = st.text(st.characters(exclude_categories=()), max_size=8)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | TEXT | st.datetimes().map(str),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=3),
    max_leaves=6,
)
PARTS = dict.fromkeys(["stream", "timestamp", "value", "values", "interval_ms", "end"], JSON)
LAYOUTS = [Fields(), Fields(stream="value.a", channels=("value", "values.a"), timestamp_unit="s")]
VALID = [
    b'{"stream":"a","timestamp":1734567890123,"value":0.42}',
    b'{"stream":7,"timestamp":"2026-03-09T10:14:33.5+01:00","interval_ms":4,"values":[1e3,null]}',
    b'{"timestamp":[1.5,"2"],"values":{"x":[1,NaN],"\\u00e9":["3",-4]},"end":true}',
    b'{"timestamp":"20260309T101433Z","values":[{"x":1},null,{"x":2}]}',
]


def check(value, key, fields):
    """A record gives one reading, one letter, or nothing, and each can travel on."""
    record = Record(value, key, 0)
    parcels, undecodable = Decoder(fields).decode([record])
    assert len(parcels) + len(undecodable.letters) <= 1
    msgspec.json.encode(undecodable)
    for stream, parcel in parcels:
        assert stream.encode()
        arrived = msgspec.msgpack.decode(msgspec.msgpack.encode(parcel), type=Parcel)
        assert arrived.originals() == [record] * len(parcel.readings)
    return len(parcels)


@settings(max_examples=500, derandomize=True, deadline=None, database=None)
@given(st.fixed_dictionaries({}, optional=PARTS), st.binary(max_size=2), st.sampled_from(LAYOUTS))
def test_no_json_breaks_the_decoder(message, key, fields):
    check(json.dumps(message).encode(), key, fields)


@pytest.mark.parametrize("message", VALID)
def test_no_damaged_message_breaks_the_decoder(message):
    random, alphabet, accepted = np.random.default_rng(0), b"".join(VALID) + b"\0\xff\xed9999", 0
    for _ in range(5000):
        data = bytearray(message)
        for place in random.integers(len(data), size=random.integers(1, 3)):
            start, cut, added = random.integers([len(alphabet), 3, 3])
            data[place : place + cut] = alphabet[start : start + added] * random.choice([1, 1, 20])
        accepted += check(bytes(data), b"key", Fields())
    assert 100 < accepted < 4000


@pytest.mark.parametrize("seed", range(8))
def test_wild_readings_fault_nothing_and_restarts_change_nothing(subtask, seed):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    def number():
        return pick(random.normal(), random.normal(), 0, 5, None, 1e308, -1e149, 5e-324, "inf")

    def sample(stream):
        odd = pick(None, [1], [1, 2], {"y": 1, "x": 2})
        usual = {"x": number(), "y": number()} if stream == "wide" else number()
        return usual if random.random() < 0.95 else odd

    messages = []
    for turn in range(1500):
        stream = pick("narrow", "wide")
        now = 1_700_000_000_000 + 10 * turn
        wild = pick(None, 0, now - 40, now - 10**6, "9999-12-31T23:59:59Z", "0001-01-01T00:00:00Z")
        message = {"stream": stream, "timestamp": now if random.random() < 0.9 else wild}
        if random.random() < 0.8:
            message["value"] = sample(stream)
        else:
            message["values"] = [sample(stream) for _ in range(random.integers(9))]
            message["interval_ms"] = pick(None, 0, 1, 0.3)
        messages.append(message | {"end": random.random() < 0.001})
    options = {
        "detector": {"window": 300},
        "lateness_ms": pick(0, 50),
        "max_gap_ms": pick(0, 10**6),
        "profiles": True,
        "profile_interval_ms": 10**11,
    }

    whole, pieces = subtask(**options).send(messages).end(), subtask(**options)
    for start in range(0, len(messages), 7):
        pieces.send(messages[start : start + 7])
        if random.random() < 0.2:
            pieces.restart(**options)

    def results(task):
        letters = task.sent(DeadLetter)
        assert "internal" not in {letter.reason for letter in letters}
        named = [m for m in task.output if getattr(m, "id", getattr(m, "event_id", None))]
        return sorted(map(msgspec.json.encode, named)), sorted(
            e.preview + e.reason for e in letters
        )

    assert results(pieces.end()) == results(whole)
