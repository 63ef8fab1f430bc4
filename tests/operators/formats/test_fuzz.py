"""Seeded hostile input, through the decoder and the processor."""

import json
from typing import get_args

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from segstream.operators.formats.decoder import Decoder
from segstream.operators.formats.limits import MAX_NAME_LENGTH
from segstream.operators.formats.serializers import NUMBERS
from segstream.operators.messages import DeadLetter
from segstream.operators.records import Record, StreamBatch, count_channels
from segstream.operators.settings import Encoding, Fields, KeyFormat
from tests.operators.formats.driving import unrolled

TEXT = st.text(st.characters(exclude_categories=()), max_size=8)
# Names and values to which the decoder gives a meaning.
KNOWN = """stream timestamp value values interval_ms end a a.b m name t ts bn bt bv n v schema
payload fields field scale seconds alias tags int_value datatype id"""
NAMES = TEXT | st.sampled_from(KNOWN.split())
TELLING = st.sampled_from(
    [1744617600, 1744617600000, 10**400, "2025-10-26T02:30:00", "B9A=", "on", "n/a", '{"a": [1]}']
) | st.just([2025, 10, 26, 2, 30])
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | TEXT | TELLING,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner, max_size=4),
    max_leaves=8,
)
PARTS = dict.fromkeys(["stream", "timestamp", "value", "values", "interval_ms", "end", "m"], JSON)
OBJECTS = st.fixed_dictionaries({}, optional=PARTS)
LAYOUTS = [
    Fields(),
    Fields(stream="value.a", channels=("value", "values.a"), timestamp_unit="s"),
    Fields(readings="m", stream=("$key", "stream"), each=True, timezone="Europe/Berlin"),
    Fields(value=".", values="value.0", missing=("n/a", 0), decimal_scale=2),
]
LINES = [
    b"air,room=lab temp=20.5,fan=2i 1744617600000000000\n",
    b'wet\\ air value=-1e3,ok=true,s="a b" 1744617600',
    b'# c\nwet\\ air,b=2,a=1 ok=t,s="x\\"\ny",n=3u\r\nair ts=1,x=.5 5\n',
]
SEEDED = settings(max_examples=300, derandomize=True, deadline=None, database=None)
VALID = [
    b'{"stream":"a","timestamp":1734567890123,"value":0.42}',
    b'{"stream":7,"timestamp":"2026-03-09T10:14:33.5+01:00","interval_ms":4,"values":[1e3,null]}',
    b'{"timestamp":[1.5,"2"],"values":{"x":[1,NaN],"\\u00e9":["3",-4]},"end":true}',
    b'[{"bn":"a","bt":1.7e9,"n":"x","v":1},{"n":"y","t":2,"vb":true}]',
    b'{"schema":{"name":"org.apache.kafka.connect.data.Decimal","parameters":{"scale":"2"}},'
    b'"payload":"B9A="}',
    b'{"timestamp":"Mon Apr 14 08:00:00 UTC 2025","value":[1744617600,"2"]}',
    b'{"timestamp":"20260309T101433Z","values":[{"x":1},null,{"x":2}]}',
]
# The quick run takes the first tenth of the damaged messages.
QUICK_AND_FULL = pytest.mark.parametrize("count", [300, pytest.param(3000, marks=pytest.mark.slow)])


def check(value, key, fields, encoding=None):
    """What a record gives can travel on, with a record for each reading. Returns if it gave any."""
    batches, undecodable = Decoder(fields, encoding).decode([Record(value, key, 0, "t", 1, 2)])
    msgspec.json.encode(undecodable)
    assert "internal" not in {letter.reason for letter in undecodable.letters}
    for stream, batch in batches:
        assert 0 < len(stream.encode().decode()) <= MAX_NAME_LENGTH
        arrived = msgspec.msgpack.decode(msgspec.msgpack.encode(batch), type=StreamBatch)
        assert {(record.key, record.offset) for record in arrived.originals()} <= {(key, 2)}
        for reading in unrolled(arrived):
            assert len(reading.values) == reading.n_samples * (
                count_channels(reading.channels) or 1
            )
            assert type(reading.timing) is float or len(reading.timing) == reading.n_samples
    return bool(batches)


def damaged(message, others, count):
    random, alphabet = np.random.default_rng(0), b"".join(others) + b"\0\xff\xed9999"
    for _ in range(count):
        data = bytearray(message)
        for place in random.integers(len(data), size=random.integers(1, 3)):
            start, cut, added = random.integers([len(alphabet), 3, 3])
            data[place : place + cut] = alphabet[start : start + added] * random.choice([1, 1, 20])
        yield bytes(data)


@SEEDED
@given(OBJECTS | st.lists(OBJECTS, max_size=2) | JSON, st.binary(max_size=2))
def test_no_json_breaks_the_decoder(message, key):
    for fields in LAYOUTS:
        check(json.dumps(message).encode(), key, fields)


@SEEDED
@given(
    st.binary(max_size=20), st.binary(max_size=18) | st.binary(max_size=9).map(b"\0\0\0".__add__)
)
def test_no_bytes_break_any_format_of_value_or_key(value, key):
    for name in ("json", "line-protocol", *NUMBERS):
        for data in (value, value[:4], value[:8], b"\0\0\0\0\1" + value):
            check(data, b"k", Fields(), Encoding(format=name))
    for name in get_args(KeyFormat):
        check(b"1", key, Fields(), Encoding(key_format=name))


@SEEDED
@given(st.lists(st.sampled_from([*' ,="\\\n#at1.i-', " x=1", " 17", "\udc80"]), max_size=20))
def test_no_line_breaks_the_decoder(pieces):
    for fields in LAYOUTS:
        line = "".join(pieces).encode(errors="surrogateescape")
        check(line, b"k", fields, Encoding(format="line-protocol"))


@QUICK_AND_FULL
@pytest.mark.parametrize("message", VALID + LINES)
def test_no_damaged_message_breaks_the_decoder(message, count):
    encoding = Encoding(format="line-protocol" if message in LINES else "json")
    messages = damaged(message, VALID + LINES, count // 2)
    assert (
        count / 100 < sum(check(data, b"key", Fields(), encoding) for data in messages) < count // 2
    )


@QUICK_AND_FULL
@pytest.mark.parametrize("each", [False, True])
@pytest.mark.parametrize("message", [VALID[0], b'{"value":1,"stream":7}', b"20.5", *LINES[:2]])
def test_the_short_cuts_give_what_the_long_way_does(message, each, count):
    encoding = Encoding(format="line-protocol" if message in LINES else "json")
    quick, slow = Decoder(Fields(each=each), encoding), Decoder(Fields(each=each), encoding)
    slow._splitter.take_simple, slow._splitter._is_plain = iter, False
    for data in damaged(message, [message, b'"end":true \n\\iu=e_'], count):
        records = [Record(data, b"key", 5)]
        assert repr(quick.decode(records)) == repr(slow.decode(records))


@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(n, marks=pytest.mark.slow) for n in (0, *range(2, 8)))]
)
def test_wild_readings_fault_nothing_and_restarts_change_nothing(subtask, seed):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    def number():
        return pick(random.normal(), random.normal(), 0, 5, None, 1e308, -1e149, 5e-324, "inf")

    def sample(stream):
        odd = pick(None, [1], [1, 2], {"y": 1, "x": 2}, {"x": 1}, {"x": 1, "z": 2})
        usual = {"x": number(), "y": number()} if stream == "wide" else number()
        return usual if random.random() < 0.95 else odd

    messages = []
    for place in range(1500):
        stream = pick("narrow", "wide")
        now = 1_700_000_000_000 + 10 * place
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
