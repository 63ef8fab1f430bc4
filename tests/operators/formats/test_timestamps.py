import json
import re
from datetime import datetime, timezone
from zoneinfo import ZoneInfo

import pytest
from msgspec import msgpack

from segstream.operators.settings import Rule
from segstream.operators.streams.stream import StoredStream, Stream
from tests.manual import ROOT
from tests.operators.formats.driving import KAFKA_MS, TIME, decode

BERLIN = "Europe/Berlin"
# The clocks there went back at this moment.
TURN = int(datetime(2025, 10, 26, 1, tzinfo=timezone.utc).timestamp())


def time_of(stamp, **settings):
    return decode({"timestamp": stamp, "value": 1}, **settings).only.time


def local(seconds):
    return datetime.fromtimestamp(seconds, ZoneInfo(BERLIN)).isoformat()[:19]


def test_the_manuals_spellings_are_all_one_time():
    page = (ROOT / "docs" / "formats.md").read_text(encoding="utf-8")
    table = page.partition("| Spelling |")[2].partition("\n\n")[0]
    times = [time_of(json.loads(text)) for text in re.findall(r"`(.+?)`", table)]
    assert len(times) > 10
    assert set(times) == {TIME, TIME + 500_000}


@pytest.mark.parametrize(
    "stamp",
    [
        "2025-04-14T10:00:00",
        "202504141000",
        20250414100000000,
        "20250414080000Z",
        [2025, 4, 14, 10, 0, 0, 0],
        "2025-04-14T17:00[Asia/Tokyo]",
        "Mon Apr 14 10:00:00 CEST 2025",
        "Apr 14, 2025, 10:00:00\u202fAM",
        "Mon Apr 14 2025 03:00:00 GMT-0500 (Central Daylight Time)",
        "2025-04-14 08:00:00 +0000 UTC",
        "2025-04-14 -0800",
        "14.04.2025 -08:00",
        {"$date": "2025-04-14T08:00:00Z"},
        1744617600,
    ],
)
def test_the_zone_applies_only_where_a_time_has_none(stamp):
    assert time_of(stamp, timezone=BERLIN) == TIME


@pytest.mark.parametrize("stamp", ["2025-04-14Z", "2025-04-14 UTC", "14.04.2025 GMT", "20250414Z"])
def test_a_date_marked_as_utc_is_midnight_there(stamp):
    assert time_of(stamp, timezone=BERLIN) == TIME - 8 * 3600 * 10**6


@pytest.mark.parametrize(
    "stamp",
    [
        "04.14.2025 08:00",
        "Apr 14 08:00:00 -0500",
        "Mon Apr 2025 08:00",
        "08:00:00",
        "2025-13-04 08:00:00",
        "Apr 14 08:00:00",
        "Mon Apr 14 08:00:00 CST 2025",
        20251399080000,
    ],
)
def test_a_time_that_would_need_a_guess_is_set_aside(stamp):
    (letter,) = decode({"timestamp": stamp, "value": 1}).letters
    assert letter.reason == "invalid_timestamp"


@pytest.mark.parametrize(
    "stamp", ["01/02/2024", "04-05-2025 08:00", "14.04.25 08:00", "25/04/14", "14-Apr-25 08:00"]
)
def test_a_date_whose_order_is_open_is_set_aside_for_that(stamp):
    (letter,) = decode({"timestamp": stamp, "value": 1}).letters
    assert letter.reason == "invalid_timestamp"
    assert "does not show the order of its day, month and year" in letter.detail


def test_a_field_that_shows_its_order_only_on_some_days_does_not_date_a_sample():
    reading = decode({"value": {"time": "19/03/2024 10:00", "flow": 1.5}}).only
    assert (reading.values, reading.time) == ([1.5], KAFKA_MS * 1000)


def test_with_a_unit_digits_are_a_number():
    assert time_of(20250414080000, timestamp_unit="us") == 20250414080000


@pytest.mark.parametrize("step", [10, 420, 1800, 2700, 3600])
@pytest.mark.parametrize("restores", [False, True])
def test_a_stream_follows_its_clock_through_the_repeated_hour(step, restores):
    seconds = range(TURN - 3 * 3600 + 5, TURN + 2 * 3600, step)[-900:]
    messages = [{"timestamp": local(second), "value": second % 7} for second in seconds]
    stream, fronts = Stream.start("k", Rule()), []
    for place, reading in enumerate(decode(*messages, timezone=BERLIN).readings["k"]):
        assert stream.step([reading]).rejections == []
        fronts.append(stream.sorter.front)
        if restores and (step > 10 or place % 60 == 0):
            stored = msgpack.decode(msgpack.encode(stream.stored()), type=StoredStream)
            stream = Stream.restore("k", stored)
    assert fronts == [second * 10**6 for second in seconds]


def test_a_straggler_in_the_repeated_hour_does_not_move_the_clock():
    seconds = [TURN - 900, TURN - 840, TURN - 870, TURN - 780]
    messages = [{"timestamp": local(second), "value": 1} for second in seconds]
    stream = Stream.start("k", Rule())
    outcome = stream.step(decode(*messages, timezone=BERLIN).readings["k"])
    assert [(place, why.reason) for place, why in outcome.rejections] == [(2, "late")]
    assert stream.sorter.front == seconds[-1] * 10**6


@pytest.mark.parametrize("second", [TURN - 600, TURN + 3000])
def test_kafkas_timestamp_tells_which_hour_is_meant(second):
    message = {"timestamp": local(second), "value": 1}
    reading = decode(message, timezone=BERLIN, sent_ms=1000 * second + 300).only
    assert (reading.time, reading.fold) == (second * 10**6, 0)


@pytest.mark.parametrize("start", [TURN - 4000, TURN - 1500, TURN + 2000])
def test_a_block_tells_by_its_own_times(start):
    seconds = range(start, start + 6000, 600)
    message = {"timestamp": [local(second) for second in seconds], "values": [0] * 10}
    reading = decode(message, timezone=BERLIN, sent_ms=KAFKA_MS).only
    assert reading.timing == [second * 10**6 for second in seconds]
