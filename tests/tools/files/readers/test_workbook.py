import io
from datetime import time, timedelta

import openpyxl
import pandas as pd
import pytest
import xlsxwriter

from segstream.tools.tables.options import FileError

from ..exports import BOTH, MINUTES, ROWS

HEADER = ["Time", "flow", "load"]
BODY = [[r.at.replace(tzinfo=None), r.flow, r.load] for r in ROWS]
SAMPLES = [row[1:] for row in BODY]


def book(hidden=(), epoch=None, **sheets):
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    workbook.epoch = epoch or workbook.epoch
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    workbook.save(file := io.BytesIO())
    return file.getvalue()


def with_formulas():
    with xlsxwriter.Workbook(file := io.BytesIO()) as workbook:
        sheet, dated = workbook.add_worksheet(), workbook.add_format({"num_format": "d/m/yy h:mm"})
        sheet.merge_range("C2:E2", "Weir,\nweek 38")
        sheet.write_row("C4", HEADER)
        for number, (at, flow, load) in enumerate(BODY, 4):
            sheet.write_datetime(number, 2, at, dated)
            sheet.write_formula(number, 3, f"={flow}*1", None, flow)
            sheet.write_number(number, 4, load)
        workbook.add_chartsheet().set_chart(chart := workbook.add_chart({"type": "line"}))
        chart.add_series({"values": "=Sheet1!$D$5:$D$50"})
    return file.getvalue()


def from_pandas():
    pd.DataFrame(BODY, columns=HEADER).to_excel(file := io.BytesIO())
    return file.getvalue()


SAVED = {
    "clean": lambda: book(log=[HEADER, *BODY]),
    "by pandas": from_pandas,
    "formulas away from the corner, and a chart": with_formulas,
    "dates from 1904": lambda: book(
        epoch=openpyxl.utils.datetime.CALENDAR_MAC_1904, log=[HEADER, *BODY]
    ),
    "title, units and a total": lambda: book(
        log=[["Weir"], [], HEADER, ["UTC", "l/s", "%"], *BODY, [], ["Total", 1, 2]]
    ),
    "all as text": lambda: book(
        log=[HEADER, *([str(cell).replace(".", ",") for cell in row] for row in BODY)]
    ),
    "date and time apart": lambda: book(
        log=[["Date", *HEADER], *([at.date(), at.time(), *rest] for at, *rest in BODY)]
    ),
    "pasted lines": lambda: book(log=[[";".join(map(str, row))] for row in [HEADER, *BODY]]),
    "behind a cover": lambda: book(
        cover=[["Report"], ["Rows", 540]], empty=[], log=[HEADER, *BODY]
    ),
    "beside a hidden sheet": lambda: book(["old"], old=[HEADER, *BODY[::-1]], log=[HEADER, *BODY]),
}


@pytest.mark.parametrize("way", SAVED)
def test_each_way_of_saving_reads_like_the_clean_workbook(read, way):
    result = read(SAVED[way]())
    assert (result.rows, result.channels) == (SAMPLES, {"log": tuple(BOTH)})
    assert result.times["log"] == (1e6 * MINUTES).tolist()


@pytest.mark.parametrize("cell", [lambda s: timedelta(seconds=s), lambda s: time(0, 0, s)])
def test_durations_and_times_of_day_are_elapsed_times(read, cell):
    rows = [["Time", "x"], *([cell(s), 1.125] for s in (1, 2, 40))]
    assert read(book(log=rows)).times == {"log": [1_000_000, 2_000_000, 40_000_000]}


def test_a_sheet_is_picked_by_its_name_or_number(read):
    content = book(May=[HEADER, *BODY[:90]], June=[HEADER, *BODY[90:]])
    with pytest.raises(FileError, match="--sheet 'May' or --sheet 'June'"):
        read(content)
    assert read(content, sheet="june").rows == read(content, sheet="2").rows == SAMPLES[90:]
    with pytest.raises(FileError, match="the sheets are May, June"):
        read(content, sheet="July")


def test_a_fault_is_named_by_the_row_of_the_sheet(read):
    rows = [[], [], HEADER, *BODY[:50], [BODY[50][0], "broken", "#N/A"], *BODY[51:]]
    result = read(book(log=rows))
    assert "row 54, column flow: 'broken'" in result.notes
    assert result.rows[50] == [None, None]


def test_a_workbook_that_is_cut_short_is_refused(read):
    with pytest.raises(FileError, match="no workbook that can be read"):
        read(book(log=[HEADER, *BODY])[:-200])
