import bz2
import codecs
import gzip
import lzma
import random
import re

import pytest

from segstream.tools.files import source
from segstream.tools.files.readers import delimited
from segstream.tools.tables.options import FileError

CLEAN = """\
time,Température,flow
2024-03-19 10:14:33,1200.5,-0.25
2024-03-19 10:14:34,1201.25,0.5
2024-03-19 10:14:35,998.0,0.75
"""
HEADER, BODY = CLEAN.split("\n", 1)
ROWS = [[1200.5, -0.25], [1201.25, 0.5], [998.0, 0.75]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

SAVED = {
    "clean": CLEAN,
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "gzip": gzip.compress(CLEAN.encode("utf-16"), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode(), 1),
    "xz": lzma.compress(CLEAN.encode()),
    "semicolons": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", " | "),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "quoted decimal commas": re.sub(r"([^;\n]+)", r'"\1"', GERMAN).replace(";", ","),
    "thousands points": GERMAN.replace(";12", ";1.2"),
    "thousands spaces": GERMAN.replace(";12", ";1\xa02"),
    "thousands commas": re.sub(r",12([\d.]+)", r',"1,2\1"', CLEAN),
    "quoted": re.sub(r"([^,\n]+)", r'"\1"', CLEAN),
    "cells padded with NULs": CLEAN.replace(",", "\0,", 2),
    "spaces around cells": CLEAN.replace(",", " , "),
    "typographic minus": CLEAN.replace("-0.25", "\u22120.25"),
    "accountant's minus": CLEAN.replace("-0.25", "(0.25)"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters on samples only": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "trailing delimiters on the header only": HEADER + ",,\n" + BODY,
    "declared delimiter": "sep=;\n" + GERMAN,
    "title": 'Pump test, 3" pipe\n\n' + CLEAN,
    "padded title": "Pump test,,\n,,\n" + CLEAN,
    "metadata": "Device,X-12\nRate,100\nExported,2024-03-20,12:00\n\n" + CLEAN,
    "section title": "[Data]\n" + CLEAN,
    "comments": "# made by logger 2.1\n" + CLEAN.replace("0.5\n", "0.5\n# paused, 2 s\n"),
    "units": HEADER + "\nUTC,°C,l/min\n" + BODY,
    "groups above the header": "When,Sensors,\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "header twice": CLEAN.replace("0.5\n", f"0.5\n{HEADER}\n"),
    "total": CLEAN + "Total,3399.75,1\n",
    "footer": CLEAN + "\nEnd of report\n",
    "upper case time": CLEAN.replace("time", " Time Stamp "),
    "row numbers": f",{HEADER}\n" + "".join(f"{i},{r}\n" for i, r in enumerate(BODY.splitlines())),
    "remarks": HEADER + ",remark\n" + BODY.replace("\n", ',"fine; see\nnotes"\n'),
    "date and time apart": CLEAN.replace("time", "date,time").replace(" ", ","),
    "aligned with spaces": CLEAN.replace("time", "date,time").replace(",", "   "),
}


@pytest.mark.parametrize("way", SAVED)
def test_each_way_of_saving_reads_like_the_clean_file(read, way):
    result = read(SAVED[way])
    assert result.rows == ROWS
    assert result.channels == {"log": ("Température", "flow")}
    assert result.iso == [f"2024-03-19T10:14:{second}.000" for second in (33, 34, 35)]


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("  1.5e-1\n -2\n  3\n", [[0.15], [-2], [3]]),
        ("7\n", [[7]]),
        ("7\n  \n\n8\n", [[7], [8]]),
        ("value\n1,5\n2\n2,25\n", [[1.5], [2], [2.25]]),
        ("1,5\n2,05\n", [[1.5], [2.05]]),
        ("1,5 2,5\n3,5 4\n", [[1.5, 2.5], [3.5, 4]]),
        ("1.5,2\n3,4.5\n", [[1.5, 2], [3, 4.5]]),
        ("1, 2\n3, 4\n", [[1, 2], [3, 4]]),
        ("1,5\n3,-4\n", [[1, 5], [3, -4]]),
        ("a,b\n1,5\n3,4\n", [[1, 5], [3, 4]]),
        ("100 200\n300 400\n", [[100, 200], [300, 400]]),
        ("x y\n100 200\n300 400\n", [[100, 200], [300, 400]]),
        ("0 1\n2 3\n7 7\n", [[0, 1], [2, 3], [7, 7]]),
        ("NaN\n1.5\nNA\n2\n", [[None], [1.5], [None], [2]]),
        ('value\n""\n1.5\n""\n', [[None], [1.5], [None]]),
        ("a,b\n,2\n#N/A,inf\n3,-\n", [[None, 2], [None, None], [3, None]]),
        ("Pump test\nflow\nl/min\n1.5\n2\n", [[1.5], [2]]),
        (",0,1\n0,0.5,7\n1,0.5,8\n2,0.5,6\n", [[0.5, 7], [0.5, 8], [0.5, 6]]),
        ("0,1,2\n0.5,7.0,1.0\n0.5,8.0,1.0\n", [[0.5, 7, 1], [0.5, 8, 1]]),
        ("time,101,205\n2024-03-19,1,2\n2024-03-20,3,5\n", [[1, 2], [3, 5]]),
        ('"a","b"\n"1",0.5,7\n"2",0.5,8\n"3",1,9\n', [[0.5, 7], [0.5, 8], [1, 9]]),
        ("a;b\n1 200,377;1\n1 201,000;1\n", [[1200.377, 1], [1201, 1]]),
        ("a;b\n20,123;1,500\n20,124;1,250\n", [[20.123, 1.5], [20.124, 1.25]]),
        ("Date,2024-03-20\nTime,10:00\na,b\n1,2\n4,4\n1,2\n4,4\n", [[1, 2], [4, 4]] * 2),
        ("Rate,100\nstream,value\na,1\na,2\n", [[1], [2]]),
        ("humidity\n45%\n46.5 %\n", [[45], [46.5]]),
        ("a,b\n1,2\n3,5\n7\n", [[1, 2], [3, 5], [7, None]]),
    ],
)
def test_small_files_give_these_samples(read, text, rows):
    assert read(text).rows == rows


def test_a_header_in_a_comment_names_the_channels(read):
    assert read("# x y\n1.5 2\n3 4\n").channels == {"log": ("x", "y")}


@pytest.mark.parametrize(
    ("content", "message", "options", "rows"),
    [
        ("12,5\n13,25\n", "--decimal comma", {"decimal": "comma"}, [[12.5], [13.25]]),
        ("12,5\n13,25\n", "--delimiter ,", {"delimiter": ","}, [[12, 5], [13, 25]]),
        ("a;b\n998;1\n1.002;1\n", "line 3.*--decimal", {"decimal": "comma"}, [[998, 1], [1002, 1]]),
        ('a,b\n"1,200",1\n"1,300",1\n', "--decimal", {"decimal": "point"}, [[1200, 1], [1300, 1]]),
        (
            "a\n1\nERR\n2\n",
            "line 3, column a.*--missing",
            {"missing": ("err",)},
            [[1], [None], [2]],
        ),
        ("a\n1\nERR\n", "line 3, column a.*--missing", {"missing": ("err",)}, [[1], [None]]),
        ("a,b\nERR,ERR\n1,2\n4,2\n", None, {"missing": ("ERR",)}, [[None] * 2, [1, 2], [4, 2]]),
        ("Давление\n1\n".encode("cp1251"), "--encoding", {"encoding": "cp1251"}, [[1]]),
        ("促课恫阜\n1\n".encode("gbk"), "--encoding", {"encoding": "gbk"}, [[1]]),
        ("a:b\n1.5:2\n", "--delimiter", {"delimiter": ":"}, [[1.5, 2]]),
        ("7\nflow\n1\n2\n", "line 2", {"header_line": 2}, [[1], [2]]),
    ],
)
def test_a_doubtful_file_is_refused_with_the_flag_that_settles_it(
    read, content, message, options, rows
):
    if message:
        with pytest.raises(FileError, match=message):
            read(content)
    assert read(content, **options).rows == rows


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows of numbers"),
        ("a,b\nabout 3,1\n2,1\n5,1\n", "line 2, column a: 'about 3' is not a number"),
        ("about 3,1.5\n2,1.5\n5,1.5\n", "line 1, column 1: 'about 3' is not a number"),
        ("a;b\n1,5;1\n2.5;1\n", "line 3, column a: '2.5' does not have the column's decimal mark"),
        ("a,b\n1,2\n1,2,3\n1,2\n1,2\n", "line 3 has 3 cells where 2"),
        ("1.5 2 3\n1 2\n1 2 3\n1 2 3\n", "line 2 has 2 cells where 3"),
        ("1.5 2\n1 2 3\n1 2 3\n1 2 3\n", "line 1 has 2 cells where 3"),
        ("a\n1\n1_000\n2\n", "'1_000' is not a number"),
        ('a,b\n1,"x\n' + "1,2\n" * 100, "line 2: a quote is never closed"),
        ('a,b\n1,x\n1,"x\n' + "1,y\n" * 5, "line 3: a quote is never closed"),
        (gzip.compress(b"1.5\n" * 999, mtime=0)[:-9], "ended before"),
        (b"PK\x03\x04rest", "workbook"),
        (bytes(range(256)), "binary"),
        (" ".join(["1.5"] * 300), "at most 256 channels"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_faulty_file_is_refused_with_its_cause(read, content, message):
    with pytest.raises(FileError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (SAVED["windows-1252"], "Windows-1252"),
        (SAVED["title"], "from line 1"),
        (SAVED["total"], "line 5, a footer"),
        ("1\n\n2\n", "empty rows"),
        ("a,b\n1,\n2,NA\n4,4\n", "2 missing"),
        ("a;b\n20.123;1.500\n20.124;1.250\n", "--decimal"),
    ],
)
def test_whatever_was_assumed_is_said(read, content, note):
    assert note in read(content).notes


def test_a_clean_file_needs_no_notes(read):
    assert read(CLEAN).notes == ""


def test_a_number_can_mean_missing(read):
    assert read("1\n-9999.0\n2\n", missing=("-9999",)).rows == [[1], [None], [2]]


def test_a_decimal_mark_that_first_shows_far_down_is_understood(read):
    assert read("a;b\n" + "1;2\n" * 60_000 + "1,5;2\n").rows[-1] == [1.5, 2]


ROWS_OF_ONES = "1,2\n" * 100


@pytest.mark.parametrize(
    ("row", "cause", "samples"),
    [
        ("1,ERR", "line 102, column b: 'ERR' is not a number", [[1, None]]),
        ("1,21,2", "line 102 has 3 cells", []),
    ],
)
def test_a_rare_faulty_row_is_named_and_stops_nothing_unless_strict(read, row, cause, samples):
    text = f"a,b\n{ROWS_OF_ONES}{row}\n{ROWS_OF_ONES}"
    result = read(text)
    assert result.rows == [[1, 2]] * 100 + samples + [[1, 2]] * 100
    assert cause in result.notes
    with pytest.raises(FileError, match=cause):
        read(text, strict=True)


def test_only_the_first_faults_are_named_and_the_rest_counted(read):
    notes = read("a,b\n" + f"{ROWS_OF_ONES}x,y\n" * 20 + ROWS_OF_ONES).notes
    assert (notes.count("is not a number"), "20 rows in all" in notes) == (5, True)


def test_a_column_that_turns_to_text_far_down_is_refused_with_its_line(read):
    with pytest.raises(FileError, match="line 60002, column b"):
        read("a,b\n" + "1,2\n" * 60_000 + "1,x\n" * 3000)


ODD_LINES = ["", "  ", ",,", "# 1,2,3", "t,a,b", "1,2", "1,2,3,4", "1,x,", '1,2, "3"', '1,2,"a\nb"']


@pytest.mark.parametrize("delimiter", ",; ")
@pytest.mark.parametrize("seed", range(5))
def test_arrow_and_the_reading_row_by_row_agree(read, monkeypatch, delimiter, seed):
    for name, value in {"CHUNK": 1, "_PIECE": 500, "_FEWEST_LINES": 100}.items():
        monkeypatch.setattr(source, name, value)
    pick = random.Random(seed)
    cells = ["1.5", "-2", "+3e2", '"4"', "NA", " 5", "6%", ".5", "1e999"]
    cells = [cell for cell in cells if delimiter != " " or '"' not in cell]
    lines = [f"{i},{pick.choice(cells)},{pick.random()}" for i in range(3000)]
    for line in ODD_LINES:
        lines.insert(pick.randrange(500, 2900), line)
    text = "\n".join(["t,a,b", *lines]).replace(",", delimiter)
    regular, taken = delimited._regular_columns, []
    monkeypatch.setattr(
        delimited, "_regular_columns", lambda *a: taken.append(regular(*a)) or taken[-1]
    )
    fast = read(text)
    assert any(taken)
    monkeypatch.setattr(delimited, "_regular_columns", lambda *_: None)
    slow = read(text)
    assert (fast.rows, fast.times, fast.notes) == (slow.rows, slow.times, slow.notes)
