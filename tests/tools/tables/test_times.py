import json
from datetime import datetime, timedelta, timezone

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from segstream.tools.tables.options import FileError
from tests.operators.formats.driving import decode

# Each is 22:14:33 UTC on 19 March 2024, if the text's own zone holds, or else Berlin's.
SPELLINGS = [
    *("2024-03-19T22:14:33Z", "2024-03-19T22:14:33.000000000Z", "2024-03-19 23:14:33"),
    *("2024-03-20T03:44:33+05:30", "2024-03-19T17:14:33-0500", "2024-03-19 23:14:33,000"),
    *("2024-03-19 22:14:33 UTC", "2024-03-19 22:14:33 +0000 UTC", "2024-03-19 23:14:33 CET"),
    *("2024-03-19T23:14:33+01:00[Europe/Berlin]", "2024-03-20T07:14:33[Asia/Tokyo]"),
    *("2024-03-19_23:14:33", "2024/3/19 23:14:33", "2024.03.19 23:14:33", "2024-W12-2T23:14:33"),
    *("19.03.2024 23:14:33", "19.3.2024, 23:14:33", "19/03/2024 23:14:33", "19-03-2024 23:14:33"),
    *("3/19/2024 11:14:33 PM", "3/20/24 12:14:33 am GMT+2", "[23:14:33.000 19/03/2024]"),
    *("19 Mar 2024 23:14:33", "19-Mar-2024 23:14:33", "19MAR2024 23:14:33", "2024-Mar-19 23:14:33"),
    *("March 19, 2024 11:14:33 pm", "Mar 19, 2024, 11:14:33\u202fPM", "23:14:33 19 March 2024"),
    *("Tue, 19 Mar 2024 22:14:33 GMT", "Tue Mar 19 22:14:33 UTC 2024"),
    *("Tue Mar 19 23:14:33 CET 2024", "Tue Mar 19 2024 17:14:33 GMT-0500 (Central Daylight Time)"),
    *("20240319T221433Z", "20240319_231433", "20240319-231433", "20240319 221433 UTC"),
    *("20240319231433", "20240319231433000", "20240319231433.000", "20240320001433+02"),
    *("/Date(1710886473000)/", "/Date(1710886473000+0100)/"),
    *("1710886473", "1710886473.0", "1710886473000", "1710886473000000", "1710886473000000000"),
]
INSTANTS = dict.fromkeys(SPELLINGS, "2024-03-19T22:14:33") | {
    "20250314090000123": "2025-03-14T08:00:00.123",
    "20250314T090000123Z": "2025-03-14T09:00:00.123",
    "202503140900": "2025-03-14T08:00",
    "20250314_0900": "2025-03-14T08:00",
    "2025-03-14T09:00:00.123456+00:00": "2025-03-14T09:00:00.123456",
    "2025-03-13T24:00:00Z": "2025-03-14",
    "01.02.2024 10:00": "2024-02-01T09:00",
    "05/05/2024 10:00": "2024-05-05T08:00",
    **dict.fromkeys(
        ["2025-03-14", "2025/03/14", "20250314", "14.03.2025", "14 March 2025"], "2025-03-13T23:00"
    ),
}


def microseconds(iso):
    moment = datetime.fromisoformat(iso).replace(tzinfo=timezone.utc)
    return round(moment.timestamp() * 10**6)


def log(*times, name="time"):
    return f"{name};value\n" + "".join(f"{time};0.5\n" for time in times)


@pytest.mark.parametrize("spelling", INSTANTS)
def test_the_job_and_the_reader_take_each_spelling_for_the_same_instant(read, spelling):
    wanted, zone = microseconds(INSTANTS[spelling]), "Europe/Berlin"
    is_number = spelling.replace(".", "", 1).isdigit() and len(spelling) > 8
    for stamp in [spelling, json.loads(spelling)] if is_number else [spelling]:
        assert decode({"timestamp": stamp, "value": 1}, timezone=zone).only.time == wanted
    assert read(log(spelling, spelling), timezone=zone).times == {"log": [wanted] * 2}


@pytest.mark.parametrize("cell", ["19.03.24, 22:14:33", "19-Mar-24 22:14:33", "1710886473,0"])
def test_a_column_settles_what_one_time_alone_leaves_open(read, cell):
    assert read(log(cell, cell)).iso == ["2024-03-19T22:14:33.000"] * 2
    (letter,) = decode({"timestamp": cell, "value": 1}).letters
    assert letter.reason == "invalid_timestamp"


@pytest.mark.parametrize("stamp", [20250314090000, 20250314090000.0, 20250314090000123])
def test_a_date_in_digits_is_one_also_where_it_is_stored_as_a_number(read, tmp_path, stamp):
    table = pa.table({"time": [stamp, stamp], "value": [0.5, 0.7]})
    pq.write_table(table, tmp_path / "log.parquet")
    assert [time[:19] for time in read(None, "log.parquet").iso] == ["2025-03-14T09:00:00"] * 2


@pytest.mark.parametrize("odd", ["n/a", "20250314096100"])
def test_an_odd_cell_does_not_turn_dates_in_digits_into_epoch_times(read, odd):
    cells = [f"202503140900{second:02}" for second in range(40)]
    times = read(log(*cells[:20], odd, *cells[20:])).iso
    assert (times[0], times[-1]) == ("2025-03-14T09:00:00.000", "2025-03-14T09:00:39.000")


@pytest.mark.parametrize(
    ("cell", "flag", "options", "moment"),
    [
        ("01/02/2024", "--date-order", {"date_order": "dmy"}, "2024-02-01T00:00"),
        ("01/02/2024", "--date-order", {"date_order": "mdy"}, "2024-01-02T00:00"),
        ("24-03-19", "--date-order", {"date_order": "ymd"}, "2024-03-19T00:00"),
        ("45370.5", "--time-unit", {"time_unit": "days"}, "2024-03-19T12:00"),
        ("45360", "--time-unit", {"time_unit": "s"}, "1970-01-01T12:36"),
    ],
)
def test_a_doubtful_time_is_refused_with_the_flag_that_settles_it(
    read, cell, flag, options, moment
):
    with pytest.raises(FileError, match=f"line 2, column time.*{flag}"):
        read(log(cell))
    assert read(log(cell), **options).iso == [f"{moment}:00.000"]


def test_a_later_row_settles_day_and_month(read):
    assert read(log("3/12/2024", "3/13/2024")).iso[0].startswith("2024-03-12")


@pytest.mark.parametrize(
    "cells",
    [
        ("2024-03-19", "2024-02-30"),
        ("2024-03-19", "soon"),
        ("2024-03-19", "7"),
        ("2024-03-19", "2024-03-19 10:00 CST"),
        ("13/01/2024", "01/14/2024"),
    ],
)
def test_a_time_that_does_not_fit_its_column_is_refused(read, cells):
    with pytest.raises(FileError, match="line 3, column time"):
        read(log(*cells, cells[0]))


def test_the_hour_that_comes_twice_in_autumn_stays_in_order(read):
    local = [
        f"2024-10-27 {time}" for time in ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")
    ]
    times = read(log(*local), timezone="Europe/Berlin").iso
    assert [time[11:16] for time in times] == ["23:30", "00:00", "00:30", "01:00", "01:30", "02:00"]


def test_times_of_day_run_on_past_midnight(read):
    assert read(log("23:59:59.5", "00:00:00")).times == {"log": [86_399_500_000, 86_400_000_000]}


def test_the_column_name_gives_the_unit_of_elapsed_time(read):
    assert read(log(0, 4, name="Time (ms)")).times == {"log": [0, 4000]}
    assert read(log(0, 4, name="TimeUS")).times == {"log": [0, 4]}
    assert read(log(0, 0.25, name="t")).times == {"log": [0, 250_000]}


def test_a_column_of_dates_counts_spreadsheet_days(read):
    assert read(log(45370, name="Date")).iso == ["2024-03-19T00:00:00.000"]


def test_odd_times_keep_their_rows_and_are_reported(read):
    result = read(log(20, "", 10))
    assert result.times == {"log": [20_000_000, 20_000_000, 10_000_000]}
    assert "1 row(s) have no time" in result.notes
    assert "1 row(s) go back in time" in result.notes


@pytest.mark.parametrize("spelling", ["%d/%m/%Y %H:%M", "%m/%d/%y %H:%M", "%y-%m-%d %H:%M"])
def test_rows_that_run_past_midnight_show_which_is_the_day(read, spelling):
    times = [datetime(2024, 3, 9, 20) + timedelta(hours=hour) for hour in range(8)]
    result = read("time,v\n" + "".join(f"{time:{spelling}},1\n" for time in times))
    assert result.iso == [time.isoformat(timespec="milliseconds") for time in times]


def test_a_spreadsheets_days_show_by_falling_on_whole_seconds(read):
    result = read("time,v\n45360.4166666667,1\n45360.4166782407,2\n")
    assert result.iso == ["2024-03-09T10:00:00.000", "2024-03-09T10:00:01.000"]
    assert "spreadsheet" in result.notes


@pytest.mark.parametrize("spelling", ["%d/%m/%y", "%y/%m/%d", "%d.%m.%y", "%y.%m.%d"])
def test_daily_rows_show_which_end_has_the_year(read, spelling):
    days = [datetime(2021, 3, 17) + timedelta(days=day) for day in range(4)]
    result = read(log(*(f"{day:{spelling}}" for day in days)))
    assert result.iso == [day.isoformat(timespec="milliseconds") for day in days]


def test_one_day_with_a_short_year_is_read_day_first_with_a_note(read):
    result = read(log("19/03/24 10:00", "19/03/24 10:01"))
    assert (result.iso[0][:10], "--date-order" in result.notes) == ("2024-03-19", True)


@pytest.mark.parametrize(
    ("name", "hour"),
    [
        ("Time (UTC)", "12:00"),
        ("Time [UTC+2]", "10:00"),
        ("time_utc-0330", "15:30"),
        ("Date Time (+05:30)", "06:30"),
        ("Time (Europe/Berlin)", "10:00"),
        ("Zeit MESZ", "10:00"),
    ],
)
def test_a_zone_in_the_header_holds_unless_the_flag_names_another(read, name, hour):
    text = log("2024-07-01 12:00", name=name)
    assert read(text).iso == [f"2024-07-01T{hour}:00.000"]
    assert read(text, timezone="UTC+01:00").iso == ["2024-07-01T11:00:00.000"]
