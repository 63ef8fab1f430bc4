import pytest

from segstream.tools.tables.options import FileError

WIDE = "time,Flow Rate,acc x,acc y,label\n1,5,7,9,0\n2,4,6,8,1\n"


def long(column, names=("a", "b")):
    rows = (f"{t},{name},{10 * i + t}.5\n" for t in range(3) for i, name in enumerate(names))
    return f"time,{column},value\n" + "".join(rows)


@pytest.mark.parametrize(
    ("options", "channels"),
    [
        ({}, ("Flow Rate", "acc x", "acc y")),
        ({"columns": ("flow_rate", "4")}, ("Flow Rate", "acc y")),
        ({"columns": ("ACC*",)}, ("acc x", "acc y")),
        ({"columns": ("label,acc x",)}, ("label", "acc x")),
        ({"exclude": ("acc x",)}, ("Flow Rate", "acc y")),
        (
            {"columns": ("*",), "exclude": ("acc*", "label"), "time_column": "none"},
            ("time", "Flow Rate"),
        ),
    ],
)
def test_columns_are_picked_and_left_out(read, options, channels):
    assert read(WIDE, **options).channels == {"log": channels}


def test_an_unknown_column_is_refused_with_the_known_ones(read):
    with pytest.raises(FileError, match="'flux' matches no column; the columns are time, Flow"):
        read(WIDE, columns=("flux",))


def test_each_column_can_be_a_stream(read):
    result = read(WIDE, each=True, columns=("acc*",), name="wrist")
    assert result.samples == {"wrist/acc x": [[7], [6]], "wrist/acc y": [[9], [8]]}
    assert result.times["wrist/acc y"] == [1_000_000, 2_000_000]


@pytest.mark.parametrize(
    ("column", "names"),
    [("Stream", "ab"), ("sensor", "ab"), ("device_id", "79"), ("id", "79"), ("tag", ("#1", "max"))],
)
def test_a_long_file_is_split_by_its_stream_column(read, column, names):
    first, second = names
    expected = {first: [[0.5], [1.5], [2.5]], second: [[10.5], [11.5], [12.5]]}
    assert read(long(column, names)).samples == expected


@pytest.mark.parametrize("names", ["ab", "79"])
def test_interleaved_streams_under_an_unknown_name_are_not_taken_for_one(read, names):
    text = long("oven", names)
    with pytest.raises(FileError, match="--stream-column 'oven'"):
        read(text)
    assert list(read(text, stream_columns=("oven",)).samples) == list(names)
    assert len(read(text, stream_columns=("none",)).rows) == 6


def test_two_columns_name_a_stream_together(read):
    text = "device,metric,value\n" + "a,heat,1\na,flow,2\nb,heat,3\n" * 2
    assert list(read(text).samples) == ["a/heat", "a/flow", "b/heat"]


def test_measurements_are_not_taken_for_times_or_stream_names(read):
    assert read("T,sensor\n21,5\n20,9\n22,4\n").rows == [[21, 5], [20, 9], [22, 4]]


def test_a_row_with_no_stream_is_refused(read):
    with pytest.raises(FileError, match="line 3, column stream"):
        read("stream,value\na,1\n,2\na,3\n")


def test_pump_logs_are_read_as_they_are(read, shared_data):
    logs = sorted((shared_data / "skab").glob("*.csv"))
    assert logs
    for path in logs:
        lines = [line.split(";") for line in path.read_text().splitlines()]
        result = read(path.read_bytes())
        assert result.channels == {"log": tuple(lines[0][1:9])}
        assert result.rows == [list(map(float, line[1:9])) for line in lines[1:]]
        assert result.iso == [line[0].replace(" ", "T") + ".000" for line in lines[1:]]
        assert "anomaly (labels), changepoint (labels)" in result.notes
