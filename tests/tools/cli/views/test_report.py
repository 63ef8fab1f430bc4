import numpy as np
import pytest

from segstream.core import segment


def test_the_table_has_a_row_a_segment(cli, log, signal):
    title, _, _, *rows = cli("segment", log).stdout.split("\n\n")[0].splitlines()
    assert title.startswith("pump: 4,500 samples, 2 channels")
    starts, lengths = ([int(row.split()[i].replace(",", "")) for row in rows] for i in (0, 1))
    assert starts == [0, *(change.index for change in segment(signal))]
    assert sum(lengths) == 4500
    assert "2024-03-19 10:00:00" in rows[0]
    assert "level of heat: mean 10" in rows[2]


@pytest.mark.parametrize(
    ("samples", "flags", "reason"),
    [
        ([3.0] * 500, [], "constant"),
        ([1, 5, 2], [], "too few"),
        ([1, 5, 2], ["--min-duration", "1h"], "too few"),
        (np.sin(np.arange(500) / 9), ["--width", 200], "too short for its width"),
        (np.sin(np.arange(3000) / 3), ["--no-level"], "level and trend are turned off"),
        (np.random.default_rng(0).normal(size=3000), [], "own variation\n"),
    ],
)
def test_no_change_point_comes_with_a_reason(cli, samples, flags, reason):
    result = cli("segment", *flags, stdin="\n".join(map(str, samples)))
    assert result.code == 0
    assert reason in result.stderr


def test_streams_that_share_a_reason_share_a_note(cli):
    result = cli("segment", "--each", stdin="a,b\n" + "3,4\n" * 200)
    assert result.stderr.splitlines()[1:] == ["a, b: no change point: the signal is constant"]


def test_elapsed_times_are_not_shown_as_dates(cli, signal):
    rows = (f"{i / 100 - 3},{value}\n" for i, value in enumerate(signal[:, 1]))
    table = cli("segment", stdin="time,heat\n" + "".join(rows)).stdout
    assert ("-0:00:03" in table, "UTC" in table) == (True, False)


def steps(*levels):
    """A sample a minute, 600 of each level."""
    values = np.random.default_rng(0).normal(np.repeat(levels, 600))
    times = np.datetime64("2026-01-05T00:00") + np.arange(len(values))
    return "time,heat\n" + "".join(f"{t},{v}\n" for t, v in zip(times, values, strict=True))


def test_each_segment_has_its_state_and_each_state_its_time(cli):
    segments, states = cli("segment", stdin=steps(0, 20, 40, 0, 20)).stdout.split("\n\n")
    assert [row.split()[2] for row in segments.splitlines()[3:]] == list("01201")
    assert [row.split() for row in states.splitlines()[2:]] == [
        ["0", "2", "1,200", "40%", "20", "h"],
        ["1", "2", "1,200", "40%", "20", "h"],
        ["2", "1", "600", "20%", "10", "h"],
    ]


def test_another_state_after_a_long_gap_has_a_row(cli):
    result = cli("segment", "--window", 500, stdin=steps(0, np.nan, 20))
    (row,) = [row for row in result.stdout.splitlines() if "after a gap" in row]
    assert row.split()[:5] == ["1,200", "600", "1", "2026-01-05", "20:00:00"]


def test_with_states_off_the_table_has_none(cli):
    table = cli("segment", "--max-states", 0, stdin=steps(0, 20)).stdout
    assert ("level" in table, "state" in table) == (True, False)
