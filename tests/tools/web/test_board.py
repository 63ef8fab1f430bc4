import msgspec
import pytest

from segstream.tools.web.answers import ROWS, ListQuery, listing
from segstream.tools.web.board import Board, Capacity
from tests.tools.web.making import (
    START,
    at,
    block,
    drawn,
    event,
    give,
    guess,
    letter,
    profile,
    reading,
)


def names(board, **query):
    return [row["name"] for row in listing(board, ListQuery(**query))["rows"]]


def held(board):
    return {name: len(entry.samples) for name, entry in board.streams.items()}


def test_fast_streams_give_way_to_slow_ones_and_to_the_chosen_one():
    board = Board(capacity=Capacity(sample_bytes=160_000, stream_bytes=80_000))
    give(board, block("slow", 0, [1] * 50), reading("chosen", -1))
    board.choose("chosen")
    for start in range(0, 20_000, 500):
        give(board, *(block(name, start, [1] * 500) for name in ("a", "b", "c", "chosen")))
        assert board.sample_bytes == 16 * sum(held(board).values()) <= 160_000
    sizes = held(board)
    assert sizes["slow"] == 50
    assert 1000 < sizes["a"] < 2500 < 4500 <= sizes["chosen"] <= 5000
    assert drawn(board, "a")["span"][1] == at(19_999)


def test_the_stream_that_has_been_silent_longest_is_forgotten_with_all_it_held():
    board = Board(capacity=Capacity(streams=3, chosen=1))
    give(board, *(reading(name, 0) for name in "abc"))
    board.add_messages([event("b", 5), profile("b", [1, 2])])
    board.choose("a")
    give(board, reading("c", 1), reading("d", 1))
    give(board, reading("from-history", 0), older=True)
    assert names(board) == ["a", "c", "d"]
    assert (board.sample_bytes, board.n_changes, board.profile_bytes) == (4 * 16, 0, 0)


def test_events_profiles_and_letters_have_bounds():
    board = Board(capacity=Capacity(changes=100, stream_changes=30, profile_bytes=10_000))
    board.add_messages([event("quiet", 7, after=4)])
    for index in range(200):
        busy = f"busy-{index % 5}"
        board.add_messages([event(busy, index, kind="k" * 9999), profile(str(index), range(100))])
        board.add_messages([letter("late", f"number {index}")])
        assert board.n_changes == sum(len(e.log.changes) for e in board.streams.values()) <= 100
    assert drawn(board, "quiet")["state"] == 4
    assert drawn(board, "busy-4")["changes"][-1]["index"] == 199
    assert len(msgspec.json.encode(drawn(board, "busy-4"))) < 30 * 500
    assert list(board.profiles) == [str(index) for index in range(195, 200)]
    (late,) = listing(board, ListQuery())["letters"]
    assert late["count"] == 200
    details = [each["detail"] for each in late["examples"]]
    assert details == [f"number {n}" for n in (199, 198, 197)]


def test_a_list_of_ten_thousand_streams_is_sent_a_page_at_a_time():
    board = Board()
    give(board, *(reading(f"Pump-{n}", 0) for n in range(10_000)), older=True)
    give(board, reading("Pump-0", 1))
    board.add_messages([event("Pump-77", 9), event("Pump-5", 3)])
    assert len(msgspec.json.encode(listing(board, ListQuery()))) < 8000
    assert names(board, page=1) == [f"Pump-{n}" for n in range(ROWS, 2 * ROWS)]
    assert names(board, page=10**9)[-1] == "Pump-9999"
    assert names(board, search=" pump-999") == ["Pump-999", *(f"Pump-999{n}" for n in range(10))]
    assert names(board, search="p-12*99") == ["Pump-1299"]
    assert names(board, search="[*") == []
    assert names(board, order="change")[:3] == ["Pump-77", "Pump-5", "Pump-0"]
    assert names(board, order="silence")[0] == "Pump-1"
    assert drawn(board, "Pump-1")["heard"] == START


def test_a_pattern_leaves_out_other_streams_and_their_letters():
    board = Board("pump-*")
    give(board, reading("pump-1", 0), reading("fan", 0))
    board.add_messages([event("tank", 1), letter("late", "", "fan"), letter("empty", "", "pump-1")])
    assert (names(board), board.letters) == (["pump-1"], {"empty": 1})


FIRST = event("s", 100, 0, 0, 1)
UNTIMED = {"timestamp": None, "segment_start_timestamp": None}


@pytest.mark.parametrize(
    ("messages", "state"),
    [
        ([event("s", 100)], None),
        ([guess("s", 0, 0)], 0),
        ([FIRST], 1),
        ([FIRST, guess("s", 100, 41)], 41),
        ([guess("s", 0, 7), FIRST], 1),
        ([guess("s", 0, 7), event("s", 100, 0, 0, None)], None),
        ([FIRST, guess("s", 300, 2)], 2),
        ([FIRST, guess("s", 0, 0, segment_start_timestamp=at(900))], 0),
        ([event("s", 100, 0, 0, 1, **UNTIMED), guess("s", 0, 7)], 1),
        ([event("s", 100, 0, 0, 1, timestamp=10**400), guess("s", 100, 7)], 7),
    ],
)
def test_the_state_is_the_same_whichever_topic_is_read_first(messages, state):
    for order in (messages, messages[::-1]):
        board = Board()
        board.add_messages(order)
        assert drawn(board, "s")["state"] == state


def test_history_goes_before_what_is_held_and_an_event_has_the_last_word_on_its_segment():
    board, second = Board(), event("s", 200, 100, 0, None)
    board.add_messages([second, second, guess("s", 200, 2)])
    board.add_messages([FIRST, guess("s", 100, 1), second], older=True)
    answer = drawn(board, "s")
    assert [change["index"] for change in answer["changes"]] == [100, 200]
    assert answer["stretches"][1:] == [[at(0), 0], [at(100), 0], [at(200), 2]]
    assert answer["stretches"][0][1] is None


def test_a_profile_replaces_only_the_stretch_that_it_covers():
    board = Board()
    board.add_messages([profile("s", [20, 30, 40]), profile("s", [35, 50])])
    board.add_messages([profile("s", [1, 11]), profile("s", [10, 25])], older=True)
    assert drawn(board, "s")["profile"]["times"] == [*map(at, [1, 10, 20, 30, 35, 50])]
    board.add_messages([profile("s", range(n, n + 200)) for n in range(100, 9000, 200)])
    assert board.profile_bytes < 26_000
