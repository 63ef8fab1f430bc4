import numpy as np
import pytest

from segstream.core import segment


def test_the_table_has_a_row_a_segment(cli, log, signal):
    title, _, _, *rows = cli("segment", log).stdout.splitlines()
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
    assert result.stderr == "a, b: no change point: the signal is constant\n"


def test_elapsed_times_are_not_shown_as_dates(cli, signal):
    rows = (f"{i / 100 - 3},{value}\n" for i, value in enumerate(signal[:, 1]))
    table = cli("segment", stdin="time,heat\n" + "".join(rows)).stdout
    assert ("-0:00:03" in table, "UTC" in table) == (True, False)
