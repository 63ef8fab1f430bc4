"""What the commands say of a file, and where their advice leads."""

import json
import re
import shlex

import pytest

from ..files.exports import EXPORTS, ROWS, STEP, in_rounds
from ..files.readers.test_workbook import BODY, HEADER, book


def table(header, line):
    return header + "\n" + "".join(line(row) + "\n" for row in ROWS)


def outage(r):
    return "I/O Timeout" if 20 < r.i < 50 else "Shut'n" if 50 <= r.i < 70 else r.flow


# Each is refused. Where the advice leaves a choice, the words after it are the right one.
REFUSED = {
    "words for an outage": (table("time,flow", lambda r: f"{r.iso},{outage(r)}"), ""),
    "words in messages": (
        "".join(json.dumps({"timestamp": r.s, "value": outage(r)}) + "\n" for r in ROWS),
        "",
    ),
    "an odd delimiter": (table("time~flow", lambda r: f"{r.iso}~{r.flow}"), ""),
    "an unknown tag": (
        "time,Becken,x\n" + "".join(in_rounds(lambda r, k, name, v: f"{r.iso},{name},{v}\n")),
        "",
    ),
    "a second tag": (
        "time,device,Art,x\n" + "".join(in_rounds(lambda r, k, name, v: f"{r.iso},d,{name},{v}\n")),
        "",
    ),
    "two sheets": (book(new=[HEADER, *BODY], old=[HEADER, *BODY[:200]]), ""),
    "a vague zone": (
        table("Time (CST),flow", lambda r: f"{r.west:%Y-%m-%d %H:%M},{r.flow}"),
        "--timezone UTC-07:00",
    ),
    "a year or a day": (
        table("time,flow", lambda r: f"{r.at:%y/%m/%d %H:%M},{r.flow}"),
        "--date-order ymd",
    ),
    "a code page": (
        table("время,поток", lambda r: f"{r.iso},{r.flow}").encode("cp1251"),
        "--encoding cp1251",
    ),
}


@pytest.mark.parametrize("case", REFUSED)
def test_the_advice_of_a_refusal_leads_to_the_right_result(cli, tmp_path, case):
    content, known = REFUSED[case]
    (tmp_path / "log").write_bytes(content if isinstance(content, bytes) else content.encode())
    refusal = cli("segment", "log", "--json")
    assert refusal.code == 1
    cause = refusal.stderr.splitlines()[-1]
    advice = known or re.search(r"""(--[\w-]+ ('[^']*'|"'")+ ?)+""", cause)[0]
    assert advice.split()[0] in cause
    events = cli("segment", "log", "--json", *shlex.split(advice)).events
    assert [(e["index"], e["timestamp"]) for e in events] == [(STEP, 1000 * ROWS[STEP].s)]


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("toa5", "time: TIMESTAMP; stream: none; channels: Flow_Avg, Load"),
        ("ignition", "time: t_stamp; stream: tagid; channels: floatvalue"),
        ("line protocol", "time: timestamp; stream: stream; channels: flow, load"),
        ("kcat", "time: $time; stream: $key; channels: value"),
    ],
)
def test_segment_says_which_columns_it_took(cli, tmp_path, name, said):
    (tmp_path / "log").write_text(EXPORTS[name].text)
    result = cli("segment", "log", "--json")
    assert f"log: {said}\n" in result.stderr
    assert [(e["index"], e["kind"]) for e in result.events] == [(STEP, "level")]


def test_the_flags_named_for_a_dump_can_be_saved_for_the_job(cli, tmp_path):
    (tmp_path / "log").write_text(EXPORTS["telegraf, two hosts"].text)
    first = cli("segment", "log", "--json")
    flags = shlex.split(re.search("--set .*", first.stderr)[0])
    assert cli("segment", "log", *flags, "--save-config", "job.toml").code == 0
    again = cli("segment", "log", "--json", "--config", "job.toml")
    assert (again.events, "--set" in again.stderr) == (first.events, False)
    assert len(first.events) == 1
