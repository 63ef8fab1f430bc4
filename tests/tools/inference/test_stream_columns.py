import json
import re

import numpy as np
import pytest

from segstream.tools.files import source
from segstream.tools.files.dumps import dump
from segstream.tools.tables.options import FileError

from ..files.exports import FLOW, LOAD, ROWS, N, in_rounds, one_by_one

RANDOM = np.random.default_rng(5)
JITTER = RANDOM.uniform(0, 55, (N, 2)).round(1)
ORDERS = {
    "at the same times": in_rounds(lambda r, k, name, v: (r.s, k, v)),
    "moments apart": in_rounds(lambda r, k, name, v: (r.s + k / 100, k, v)),
    "evenly between each other": in_rounds(lambda r, k, name, v: (r.s + 30 * k, k, v)),
    "one after the other": one_by_one(lambda r, k, name, v: (r.s, k, v)),
    "newest first": one_by_one(lambda r, k, name, v: (2 * ROWS[0].s - r.s, k, v)),
    "each at its own pace": sorted(
        in_rounds(lambda r, k, name, v: (ROWS[0].s + r.i * (60 + 7 * k), k, v))
    ),
}


def saved(rows, column, ids, as_json=False):
    if as_json:
        return "".join(json.dumps({"time": t, column: ids[k], "x": v}) + "\n" for t, k, v in rows)
    return f"time,{column},x\n" + "".join(f"{t},{ids[k]},{v}\n" for t, k, v in rows)


def apart(ids):
    return {str(name): [[v] for v in own] for name, own in zip(ids, (FLOW, LOAD), strict=True)}


@pytest.mark.parametrize("as_json", [False, True], ids=["csv", "json"])
@pytest.mark.parametrize("ids", [("north", "south"), (17, 4)], ids=["text", "numbers"])
@pytest.mark.parametrize("order", ORDERS)
def test_sensors_are_told_apart_by_an_id_or_else_the_reader_asks(read, order, ids, as_json):
    assert read(saved(ORDERS[order], "station_id", ids, as_json)).samples == apart(ids)
    text = saved(ORDERS[order], "Becken", ids, as_json)
    with pytest.raises(FileError, match="--stream-column 'Becken'"):
        read(text)
    assert read(text, stream_columns=("Becken",)).samples == apart(ids)


@pytest.mark.parametrize("ids", ["ab", "12"])
def test_sensors_that_send_at_no_pace_are_told_apart_by_their_levels(read, ids):
    rows = sorted(in_rounds(lambda r, k, name, v: (r.s + JITTER[r.i, k], k, v)))
    with pytest.raises(FileError, match="--stream-column 'Becken'"):
        read(saved(rows, "Becken", ids))


def test_numbered_sensors_at_one_level_are_told_apart_by_their_times_or_by_the_name(read):
    rows = in_rounds(lambda r, k, name, v: (r.s + k / 1000, k, JITTER[r.i, k]))
    with pytest.raises(FileError, match="--stream-column 'index'"):
        read(saved(rows, "index", "01"))
    rows = [(r.s, int(JITTER[r.i, 0] % 3), r.load) for r in ROWS]
    assert sorted(read(saved(rows, "id", "789")).samples) == list("789")


@pytest.mark.parametrize("as_json", [False, True], ids=["csv", "json"])
@pytest.mark.parametrize("order", ["one after the other", "joining later"])
@pytest.mark.parametrize("size", [135, 200])
def test_a_sensor_that_starts_far_down_is_not_merged(read, monkeypatch, as_json, order, size):
    monkeypatch.setattr(dump, "_BATCH_RECORDS", size)
    for name, value in {"CHUNK": 1, "_PIECE": 10 * size, "_FEWEST_LINES": 100}.items():
        monkeypatch.setattr(source, name, value)
    late = [row for row in ORDERS["moments apart"] if not row[1] or row[0] > ROWS[525].s]
    rows = ORDERS.get(order, late)
    # In messages, an id such as `host` names the stream from the start.
    assert not as_json or list(read(saved(rows, "host", "ab", True)).samples) == ["a", "b"]
    column = "Becken" if as_json else "host"
    with pytest.raises(FileError, match=f"--stream-column '{column}'"):
        read(text := saved(rows, column, "ab", as_json))
    assert read(text, stream_columns=(column,)).samples["a"] == [[v] for v in FLOW]


def test_the_question_names_every_column_that_is_needed(read):
    rows = (f"{r.s},{d},{k},{v}\n" for r in ROWS for d in "pq" for k, v in r.both.items())
    with pytest.raises(FileError) as refusal:
        read("time,device,Größe,value\n" + "".join(rows))
    advised = re.findall(r"--stream-column '(\w+)'", str(refusal.value).partition(", or,")[0])
    assert list(read(None, stream_columns=tuple(advised)).samples) == [
        "p/flow",
        "p/load",
        "q/flow",
        "q/load",
    ]


STATES = {
    "a mode that sets the level": lambda r: (
        r.s,
        ["idle", "run"][r.i // 9 % 2],
        r.flow + 50 * (r.i // 9 % 2),
    ),
    "bad readings": lambda r: (r.s, *(("Bad", 0) if JITTER[r.i, 0] < 6 else ("Good", r.load))),
    "the weekday": lambda r: (86_400 * r.i + r.s, "MTWRFSU"[r.i % 7], r.load - 9 * (r.i % 7 > 4)),
    "a coarse clock and a coarse sensor": lambda r: (r.s // 240, int(JITTER[r.i, 0]), r.flow),
    "a coarse clock and a counter": lambda r: (r.s // 300, r.i % 32, r.flow),
}


@pytest.mark.parametrize(
    ("name", "cell"), [("HH", lambda r: r.i % 24), ("channel", lambda r: int(JITTER[r.i, 0] % 3))]
)
def test_neither_does_the_hour_or_a_radios_channel(read, name, cell):
    rows = "".join(f"{r.s + 86_400 * (r.i // 24) - 60 * r.i},{cell(r)},{r.load}\n" for r in ROWS)
    assert len(read(f"time,{name},x\n{rows}").rows) == N


@pytest.mark.parametrize("kind", STATES)
def test_a_state_of_one_sensor_makes_no_streams(read, kind):
    rows = "".join("{},{},{}\n".format(*STATES[kind](row)) for row in ROWS)
    assert len(read(f"time,Lage,x\n{rows}").rows) == N


@pytest.mark.parametrize("as_json", [False, True], ids=["csv", "json"])
def test_streams_whose_names_look_alike_are_pointed_out(read, as_json):
    notes = read(saved(ORDERS["moments apart"], "stream", ("Pump", "pump"), as_json)).notes
    assert "separate streams: 'Pump', 'pump'" in notes
