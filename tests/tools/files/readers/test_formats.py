import gzip
import io
import json
import os
import tracemalloc

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from segstream.operators.settings import Fields
from segstream.tools.files import source
from segstream.tools.files.dumps import dump
from segstream.tools.files.recording import Recording
from segstream.tools.tables.options import FileError, ReadOptions

RECORDS = [
    {"stream": "pümp", "timestamp": 1710886473000 + 4 * i, "value": value}
    for i, value in enumerate([1.125, None, 3])
]
LINES = "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in RECORDS)
BLOCK = {"stream": "pümp", "values": [1.125, None, 3]}

SAVED = {
    "clean": LINES,
    "utf-16": LINES.replace("\n", "\r\n\r\n").encode("utf-16"),
    "windows-1252": LINES.encode("cp1252"),
    "array": json.dumps(RECORDS),
    "indented array": json.dumps(RECORDS, indent=2),
    "commas between lines": LINES.replace("}\n", "},\n"),
    "trailing commas": LINES.replace("}", ", }"),
    "comment": "// exported today\n" + LINES,
    "numbers as text": LINES.replace("1.125", '"1.125"').replace("null", '"NA"'),
    "infinity": LINES.replace("null", "Infinity"),
    "a decomposed accent": LINES.replace("ü", "u\u0308", 1),
    "nan": LINES.replace("null", "NaN"),
    "heartbeats": LINES.replace("}\n", '}\n{"stream": "pümp", "battery": 97}\n'),
    "other case": LINES.replace("value", "Value", 1).replace("stream", "Stream"),
    "extra fields": LINES.replace("}", ', "battery": 97, "tags": {"site": "x"}}'),
    "block": json.dumps(BLOCK | {"timestamp": "2024-03-19T22:14:33Z", "interval_ms": 4}),
    "block with times": json.dumps(BLOCK | {"timestamp": [r["timestamp"] for r in RECORDS]}),
    "end of stream": LINES + '{"stream": "pümp", "end": true}\n',
}


@pytest.mark.parametrize("way", SAVED)
def test_each_way_of_saving_json_reads_like_the_clean_file(read, way):
    result = read(SAVED[way])
    assert result.rows == [[1.125], [None], [3]]
    assert result.times == {"pümp": [1000 * record["timestamp"] for record in RECORDS]}


@pytest.mark.parametrize(
    ("text", "channels"),
    [
        ('{"value": {"x": 1, "y": 5}}\n{"value": {"y": 7, "x": 2}}', ("x", "y")),
        ('{"values": {"x": [1, 2], "y": [5, 7]}}', ("x", "y")),
        ('{"a": {"x": 1}, "y": 5}\n{"a": {"x": 2}, "y": 7}', ("a.x", "y")),
        ('{"value": [1, 5]}\n{"value": [2, 7]}', ()),
        ("[1, 5]\n[2, 7]\n", ()),
        ("[[1, 5], [2, 7]]", ()),
    ],
)
def test_json_holds_channels_in_objects_and_lists(read, text, channels):
    result = read(text)
    assert (result.rows, result.channels) == ([[1, 5], [2, 7]], {"log": channels})


def test_json_streams_have_channels_of_their_own(read):
    text = '{"stream": "a", "value": 1}\n{"stream": "b", "value": {"x": 2, "y": 3}}\n'
    assert read(text).samples == {"a": [[1]], "b": [[2, 3]]}


def test_a_long_json_array_on_one_line_loses_no_digit_between_pieces(read):
    values = np.random.default_rng(0).normal(size=40_000).tolist()
    assert read(json.dumps(values)).rows == [[value] for value in values]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LINES + '{"value": 1;}\n' + LINES, "line 4.*not valid JSON"),
        (LINES + '{"value": 1', "line 4.*not valid JSON"),
        (LINES.replace("3}", '"high"}'), "line 3.*'high'"),
        ('{"values": [1, 2], "timestamp": [1]}', "differ in length"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=range(5),
)
def test_faulty_json_is_refused_with_its_line(read, text, message):
    with pytest.raises(FileError, match=message):
        read(text)


@pytest.mark.parametrize("place", [0, 60, 120])
@pytest.mark.parametrize(
    "line",
    [
        "not JSON",
        '{"stream": "pümp", "val',
        '{"stream": "pümp", "value":',
        '{"stream": "pümp", "value": "high"}',
        '{"stream": "pümp", "value": [1, 2]}',
        '{"stream": "pümp", "value": 1, "timestamp": "noon"}',
        '{"stream": "pümp", "values": [1, 2], "timestamp": [1]}',
        '{"value": 1}',
        "42",
        "[1, 2]",
        '{"a":' * 5000,
    ],
    ids=lambda line: line[:50],
)
def test_a_faulty_record_is_named_and_skipped_as_the_job_would(read, line, place):
    lines = (LINES * 40).splitlines()
    lines.insert(place, line)
    result = read("\n".join(lines))
    assert result.rows == [[1.125], [None], [3]] * 40
    assert f"line {place + 1}" in result.notes


def test_a_null_among_channels_is_a_missing_sample_and_no_channel(read):
    values = [("a", 1), ("b", {"x": 2, "y": 3}), ("b", None)]
    text = "\n".join(json.dumps({"stream": name, "value": value}) for name, value in values)
    np.testing.assert_equal(read(text).samples["b"], [[2, 3], [np.nan, np.nan]])


def test_a_stream_that_starts_far_down_brings_its_own_channels(read, monkeypatch):
    monkeypatch.setattr(dump, "_BATCH_RECORDS", 200)
    result = read(LINES * 100 + '{"stream": "b", "timestamp": 1, "value": {"x": 2, "y": 3}}')
    assert (result.samples["b"], result.channels["b"]) == ([[2, 3]], ("x", "y"))


@pytest.mark.parametrize(
    ("names", "channels", "sample"),
    [({"value": "acc.x"}, (), [1]), ({"channels": ("acc.y", "v")}, ("acc.y", "v"), [2, 3])],
)
def test_messages_are_read_with_the_jobs_field_names(read, names, channels, sample):
    fields = Fields(stream="from.serial", timestamp="at", timestamp_unit="ms", **names)
    result = read(
        '{"from": {"serial": 7}, "at": 5, "acc": {"x": 1, "y": 2}, "v": 3}', fields=fields
    )
    assert (result.samples, result.times) == ({"7": [sample]}, {"7": [5000]})
    assert result.channels == {"7": channels}


@pytest.mark.parametrize(
    ("header", "row"), [("v\n", "{}\n"), ("\n", '{{"value": "{}"}}\n')], ids=["csv", "json"]
)
def test_a_slow_pipe_gives_its_rows_as_they_come(monkeypatch, header, row):
    notes = []
    reading, writing = os.pipe()
    with open(reading) as stdin, open(writing, "w", buffering=1) as feed:
        monkeypatch.setattr("sys.stdin", stdin)
        blocks = iter(Recording("-", ReadOptions(), notes.append))
        feed.write(header + row.format(1) * 60)
        assert next(blocks).samples.tolist() == [[1]] * 60
        feed.write(row.format("x") + row.format(2))
        block = next(blocks)
        assert (block.samples[-1, 0], block.caught_up) == (2, True)
    assert "line 62" in notes[0]


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("kind", ["<f4", ">i2"])
@pytest.mark.parametrize("order", "CF")
def test_npy_arrays_are_read_in_any_layout(read, pack, kind, order):
    rows = [[1, 5], [4, 7], [3, 6]]
    assert read(pack(npy(np.array(rows, kind, order=order)))).rows == rows


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.zeros((3, 5000)), "transpose"),
        (np.zeros((2, 2, 2)), "shape"),
        (np.zeros(0), "no samples"),
        (np.ones(3, complex), "complex"),
        (np.array([{}], object), "numbers"),
    ],
)
def test_an_unfit_array_is_refused(read, array, message):
    with pytest.raises(FileError, match=message):
        read(npy(array))


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_parquet_keeps_streams_times_and_gaps(read, zone):
    frame = pd.DataFrame(RECORDS).astype({"stream": "category"})
    frame["timestamp"] = pd.to_datetime(frame["timestamp"], unit="ms").dt.tz_localize(zone)
    result = read(frame.set_index("timestamp").to_parquet())
    assert result.rows == [[1.125], [None], [3]]
    assert result.times == {"pümp": [1000 * record["timestamp"] for record in RECORDS]}
    with pytest.raises(FileError, match="not a whole Parquet"):
        read(frame.to_parquet()[:-20])


@pytest.mark.parametrize(
    "row", ["{0:.100f},{0:.100f}", '{{"value": {0:.200f}}}'], ids=["csv", "json"]
)
def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch, row):
    monkeypatch.setattr(source, "CHUNK", 1)
    monkeypatch.setattr(dump, "_BATCH_RECORDS", 500)

    def peak(n_rows):
        path = tmp_path / "long.csv"
        path.write_text((row.format(0.1) + "\n") * n_rows)
        tracemalloc.start()
        try:
            blocks = Recording(str(path), ReadOptions(), print)
            sizes = [(len(block.samples), pa.total_allocated_bytes()) for block in blocks]
            assert sum(length for length, _ in sizes) == n_rows
            return tracemalloc.get_traced_memory()[1] + max(size for _, size in sizes)
        finally:
            tracemalloc.stop()

    assert peak(30_000) < 1.2 * peak(6000)


PIECES = ["1", "2.5", "-", ",", ";", "\t", " ", "\n", "\n", '"', "#", "time", "stream", "NA", "é"]
PIECES += ["2024-03-19", "1/2/24", "10:14", "1e999", "Mar", "{", "}", "[", "]", '"values":', "\0"]


@settings(
    max_examples=500,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join) | st.binary(max_size=40))
def test_any_content_gives_samples_or_a_clear_error(read, content):
    try:
        outcome = read(content).samples
    except FileError as error:
        outcome = "log.csv: " in str(error)
    assert outcome
