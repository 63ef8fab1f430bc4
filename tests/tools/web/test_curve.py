"""From readings of every kind to the lines that the page draws."""

import msgspec
import numpy as np
import pytest

from segstream.tools.web.board import Board
from segstream.tools.web.curve import COLUMNS
from tests.tools.web.making import START, at, block, drawn, event, give, reading


@pytest.fixture
def board():
    return Board()


def lines(board, **query):
    return {line["channel"]: line["values"] for line in drawn(board, "s", **query)["lines"]}


def test_a_minute_at_ten_kilohertz_is_a_small_answer_that_keeps_its_spikes(board):
    samples = np.random.default_rng(0).normal(size=(60, 10_000)).round(3)
    samples[17, 1234], samples[43, 77] = 50, -50
    give(board, *(block("s", second, row.tolist(), 0.1) for second, row in enumerate(samples)))
    answer = drawn(board, "s")
    (line,) = answer["lines"]
    assert answer["shown"] == 600_000
    assert len(line["values"]) == 2 * COLUMNS
    assert len(msgspec.json.encode(answer)) < 50_000
    assert (min(line["values"]), max(line["values"])) == (-50, 50)
    zoomed = lines(board, start=at(17) + 99.95, stop=at(17) + 149.95)
    assert zoomed == {"value": samples[17, 1000:1500].tolist()}


def test_samples_are_drawn_in_the_order_of_their_times(board):
    give(board, *(reading("s", index, index) for index in (3, 5, 4, 6)))
    give(board, *(reading("s", index, index) for index in (1, 2)), older=True)
    assert lines(board) == {"value": [1, 2, 3, 4, 5, 6]}


def test_a_streams_own_history_adds_no_sample_twice(board):
    give(board, block("s", 2, [[2, 2], [3, 3]]))
    board.streams["s"].reread = True
    give(board, block("s", 0, [[0, 0], [1, 1], [2, 2]]), older=True)
    assert lines(board) == {"0": [0, 1, 2, 3], "1": [0, 1, 2, 3]}


def test_blocks_with_no_time_field_are_spread_between_kafkas_times(board):
    for second in range(3):
        give(board, {"stream": "s", "values": [1, 2, 3, 4]}, sent=at(second))
    assert drawn(board, "s")["lines"][0]["times"] == [START + 250 * n for n in range(12)]


def test_a_long_gap_breaks_the_line_and_one_missing_sample_does_not(board):
    give(board, block("s", 0, [1] * 20 + [None] + [2] * 20 + [None] * 30 + [3] * 20))
    assert lines(board) == {"value": [1] * 20 + [2] * 20 + [None] + [3] * 20}


def test_days_of_silence_or_a_wrong_clock_do_not_squeeze_the_recent_samples(board):
    give(board, block("s", -300_000, [1] * 100), block("s", 0, [2] * 100), reading("s", 10**8))
    assert drawn(board, "s")["span"] == [at(0), at(99)]
    assert drawn(board, "s", span=10_000)["span"] == [at(89), at(99)]
    assert drawn(board, "s", span=-1)["shown"] == 201


def test_the_recent_stretch_has_only_so_many_changes(board):
    give(board, block("s", 0, [1] * 20_500))
    board.add_messages([event("s", index) for index in range(1000, 21_000, 1000)])
    assert drawn(board, "s")["span"] == [at(14_000), at(20_499)]


def test_named_channels_may_come_in_any_order_or_in_part(board):
    samples = [{"x": 1, "y": 2}, {"y": 4, "x": 3}, {"y": 6, "z": 7}, {"other": 0}, {"x": 8}]
    give(board, *(reading("s", index, sample) for index, sample in enumerate(samples)))
    assert lines(board) == {"x": [1, 3, 8], "y": [2, 4, 6], "z": [7]}


def test_a_stream_that_keeps_to_other_channels_starts_afresh(board):
    give(board, reading("s", 0), *(reading("s", index, [1, 2]) for index in range(1, 20)))
    assert list(lines(board)) == ["0", "1"]


def test_many_channels_are_drawn_a_few_at_a_time(board):
    give(board, reading("s", 0, list(range(256))))
    assert lines(board, first=252) == {str(n): [n] for n in range(252, 256)}
    assert list(lines(board, first=256)) == ["0", "1", "2", "3"]


def test_a_stream_with_no_sample_has_no_line(board):
    give(board, reading("s", 0, None), {"stream": "s", "end": True})
    answer = drawn(board, "s")
    assert ([line["values"] for line in answer["lines"]], answer["ended"]) in (
        ([], True),
        ([[]], True),
    )
