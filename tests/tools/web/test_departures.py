from typing import get_args

import pytest

from segstream.core.change_point import Deviation
from segstream.tools.cli.views.wording import what_changed
from segstream.tools.web.changes import Change
from segstream.tools.web.departures import departure
from tests.tools.web.making import event

NIGHT = (0, 1, 2, 3, 4, 5, 22, 23)


def departing(deviation, actual=41.0, expected=30.0, **more):
    figures = {"mean_after": {"value": actual}, "expected": {"value": expected}}
    return event("meter", 100, deviation=deviation, **figures | more)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            departing("hours", hours=NIGHT),
            "higher from 22:00 to 06:00: 41 against 30 expected (+37%)",
        ),
        (departing("shift", 15.0), "lower: 15 against 30 expected (-50%)"),
        (departing("drift", -2.0, -5.0), "drifting up: -2 against -5 expected"),
        (departing("shift", 3.0, 0.0), "higher: 3 against 0 expected"),
        (departing("gain"), "daily pattern scaled up: 41 against 30 expected (+37%)"),
        (departing("gain", 15.0), "daily pattern scaled down: 15 against 30 expected (-50%)"),
        (departing("gain", 30.6), "daily pattern scaled: 30.6 against 30 expected (+2%)"),
        (departing("gain", -9.0, -5.0), "daily pattern scaled: -9 against -5 expected"),
        (departing("noise"), "noise changed"),
        (departing("stuck", 12.5), "stuck at 12.5"),
        (departing("recovery", spread_before={"value": 0.0}), "no longer stuck"),
        (departing("recovery", spread_before={"value": 4.0}), "back to normal"),
        (departing("shift", expected=None), "shifted"),
        (departing("hours", hours=(7,), channels=("a", "b")), "changed from 07:00 to 08:00"),
        (departing("of a later release"), ""),
        (departing(None), ""),
    ],
)
def test_a_departure_says_what_changed_against_what_was_expected(change, words):
    assert departure(change) == words


@pytest.mark.parametrize("deviation", get_args(Deviation))
def test_the_terminal_and_the_page_have_the_same_words_for_every_deviation(deviation):
    change = departing(deviation)
    assert Change.of(change).departure
    assert what_changed(change).plain == f"level: {Change.of(change).departure}"


def test_a_relation_is_put_in_words_since_no_mean_need_move():
    means = {"a": 1.0, "b": 2.0}
    change = event("pump", 9, kind="relation", channels=("b",), mean_before=means, mean_after=means)
    shown = Change.of(change)
    assert what_changed(change).plain == "relation of b: out of step with other channels"
    assert (shown.departure, shown.before) == ("out of step with other channels", None)
