from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from segstream.core import OPTIONS, DetectorSettings, Segmenter, SettingsError
from segstream.core.timing.calendar import is_holiday, local_offset


def day(text):
    return int(np.datetime64(text, "D").astype(int))


def test_the_offset_changes_at_the_very_second_of_daylight_saving():
    spring = day("2025-03-30") * 86_400 + 3600
    assert [local_offset("Europe/Berlin", spring + n) for n in (-1, 0)] == [3600, 7200]


@pytest.mark.parametrize("far", [-(2**60), 2**60])
def test_the_calendar_answers_for_any_time(far):
    assert -6 * 3600 < local_offset("America/New_York", far) < -3 * 3600
    assert not is_holiday("DE", far)


def test_a_region_has_its_own_holidays_and_dates_add_to_them():
    days = [day(text) for text in ("2025-01-01", "2025-01-06", "2025-01-07", "2025-01-08")]
    assert [is_holiday("DE", one) for one in days] == [True, False, False, False]
    assert [is_holiday("2025-01-07,DE-BY", one) for one in days] == [True, True, True, False]
    assert not is_holiday(None, days[0])


@pytest.mark.parametrize(
    "given",
    [
        "de, 2025-12-24",
        '["DE", "2025-12-24"]',
        ["DE", date(2025, 12, 24), "2025-12-24"],
        ("DE", datetime(2025, 12, 24, 8)),
        {np.datetime64("2025-12-24T10:00:00.000000000"), "DE"},
        [*pd.DatetimeIndex(["2025-12-24"], tz="Asia/Tokyo"), "DE"],
    ],
)
def test_holidays_have_one_form_however_they_are_given(given):
    settings = DetectorSettings(holidays=given)
    assert settings.holidays == "2025-12-24,DE"
    assert Segmenter.from_bytes(Segmenter(settings).to_bytes()).settings == settings


def test_no_holidays_leave_the_setting_unset():
    assert DetectorSettings(holidays=[]).holidays is OPTIONS["holidays"].parse("") is None


def test_a_zone_is_kept_by_its_name():
    assert DetectorSettings(timezone=ZoneInfo("Asia/Tokyo")).timezone == "Asia/Tokyo"
    assert OPTIONS["timezone"].parse("Asia/Tokyo") == "Asia/Tokyo"


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("holidays", v) for v in ("XX", "DE-XX", "2025-13-01", "Christmas", [3], True, pd.NaT)),
        *(("timezone", v) for v in ("Mars/Olympus", "Europe", "../x", 2, None)),
    ],
)
def test_an_unknown_zone_or_holiday_is_refused_with_an_example(name, value):
    with pytest.raises(SettingsError, match=f"{name} must be .* such as"):
        DetectorSettings(**{name: value})
