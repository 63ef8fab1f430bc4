from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from segstream.core import OPTIONS, DetectorSettings, SettingsError
from segstream.core.timing.durations import microseconds


@pytest.mark.parametrize(
    ("given", "text", "seconds"),
    [
        ("250ms", "250ms", 0.25),
        ("1.5 H", "1.5h", 5400),
        (timedelta(days=14), "2w", 1_209_600),
        (timedelta(microseconds=1500), "1.5ms", 0.0015),
        (pd.Timedelta("90s"), "90s", 90),
        (np.timedelta64(120 * 10**9, "ns"), "2min", 120),
    ],
)
@pytest.mark.parametrize("name", ["interval", "min_duration"])
def test_a_duration_is_kept_as_text(name, given, text, seconds):
    assert getattr(DetectorSettings(**{name: given}), name) == text == OPTIONS[name].parse(text)
    assert microseconds(text) == round(seconds * 1e6)


@pytest.mark.parametrize("given", [15, "15", "15m", "0s", "-1h", "9999w", timedelta(-1), True])
def test_anything_else_is_refused_with_an_example(given):
    with pytest.raises(SettingsError, match="interval must be a duration such as 90s"):
        DetectorSettings(interval=given)


def test_min_duration_still_takes_a_number_of_samples():
    assert OPTIONS["min_duration"].parse("30") == 30
