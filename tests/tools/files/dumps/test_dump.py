"""A dump gives what the job would get from the topic."""

import json
import shlex

import numpy as np
import pytest

from segstream.job.settings import load_settings, parse_assignments
from segstream.operators.records import Record
from segstream.operators.settings import Encoding, Fields, Rule, Rules, StreamSettings
from segstream.tools.files.dumps import dump
from segstream.tools.files.recording import Recording
from segstream.tools.inspection.outcome import dry_run
from segstream.tools.tables.options import FileError, ReadOptions

from ..exports import EXPORTS, FLOW, ROWS, kcat

OF_TOPICS = [
    *("lists of readings", "lists of wide readings", "blocks of objects", "blocks of columns"),
    *("senml", "telegraf, two hosts", "telegraf, two plugins in batches", "sparkplug", "connect"),
    "sparkplug, a birth and then aliases",
    *(
        "metrics that are not all sent",
        "a counter that wraps",
        "a counter in the value",
        "debezium",
    ),
    *("the things network", "prometheus", "victoria", "line protocol", "line protocol, a counter"),
]


def lines(messages):
    return "".join(json.dumps(message) + "\n" for message in messages)


def by_the_job(text, fields, encoding=None, rules=None, key=None):
    records = [Record(line.encode(), key) for line in text.splitlines()]
    return dry_run(records, fields, encoding or Encoding(), rules or Rules()).streams


def assert_alike(result, streams):
    assert sorted(result.samples) == [stream.name for stream in streams] != []
    for stream in streams:
        np.testing.assert_array_equal(result.samples[stream.name], stream.block.samples)
        assert result.times[stream.name] == stream.block.times.tolist()


@pytest.mark.parametrize("name", OF_TOPICS)
def test_the_flags_that_are_named_make_the_job_read_the_same(read, name):
    text = EXPORTS[name].text
    result = read(text)
    assert "as a table" not in result.for_job
    words = shlex.split(result.for_job.partition(" with ")[2])[1::2]
    settings = load_settings(None, dict(parse_assignments(words)))
    key = b"log" if "log" in result.samples else None
    assert_alike(result, by_the_job(text, settings.fields, settings.encoding(), key=key))
    assert read(text, fields=settings.fields, rules=settings.rules).samples == result.samples


@pytest.mark.parametrize("lateness_ms", [0, 200_000])
@pytest.mark.parametrize("batch", [70, 20_000])
def test_with_a_job_file_a_dirty_dump_is_read_as_that_job_would(
    read, monkeypatch, lateness_ms, batch
):
    monkeypatch.setattr(dump, "_BATCH_RECORDS", batch)
    messages = [
        {"id": name, "at": r.iso, "v": {"x": v, "n": r.i, "on": True}}
        for r in ROWS
        for name, v in r.both.items()
    ]
    messages[40]["v"]["x"], messages[90]["at"], messages[300]["v"]["x"] = "n/a", "soon", -999
    messages[200], messages[204] = messages[204], messages[200]
    messages[500:500] = messages[497:500]
    fields = Fields(stream="id", timestamp="at", value="v", missing=(-999,), each=True)
    rules = Rules(Rule(stream=StreamSettings(lateness_ms=lateness_ms)))
    result = read(lines(messages), fields=fields, rules=rules)
    assert_alike(result, by_the_job(lines(messages), fields, rules=rules, key=b"one"))
    assert ("come twice" in result.notes, "are late" in result.notes) == (True, not lateness_ms)


def test_settings_that_miss_the_messages_are_named(read):
    text = EXPORTS["a counter that wraps"].text
    result = read(text, fields=Fields(value="lod"), rules=Rules())
    assert "'lod', which these messages do not have" in result.notes
    assert "the job would find no samples" in result.notes
    assert "fields.value=load" in result.for_job


def test_json_that_the_job_cannot_read_is_read_as_a_table(read):
    result = read(lines({"t": f"{r.at:%d/%m/%Y %H:%M}", "x": f"{r.flow} %"} for r in ROWS))
    assert result.rows == [[value] for value in FLOW]
    assert "as a table" in result.for_job


def test_on_and_off_are_samples_and_are_not_said_to_be_left_out(read):
    result = read(lines({"timestamp": r.s, "value": ["off", "on"][r.i % 2]} for r in ROWS))
    assert (result.rows, result.notes) == ([[r.i % 2] for r in ROWS], "")


def test_a_stream_that_ends_starts_afresh(tmp_path):
    life = [{"stream": "a", "value": 1}, {"stream": "a", "value": 2, "end": True}]
    (path := tmp_path / "dump").write_text(lines(2 * life))
    blocks = Recording(str(path), ReadOptions(), print)
    assert [(block.life, len(block.samples)) for block in blocks] == [(0, 2), (1, 2)]


def test_a_sensor_that_sends_text_does_not_sink_the_others(read):
    cells = (
        {"stream": n, "timestamp": r.s, "value": v}
        for r in ROWS
        for n, v in [("a", r.flow), ("b", "idle")]
    )
    result = read(lines(cells), strict=True)
    assert (result.rows, "left out b" in result.notes) == ([[value] for value in FLOW], True)


@pytest.mark.parametrize(
    ("payload", "cause"), [("\0\0\0\0\x07\x06abc", "Confluent"), ("<flow>1</flow>", "XML")]
)
def test_a_payload_in_another_format_is_refused_with_its_name(read, payload, cause):
    with pytest.raises(FileError, match=f"line 1.*{cause}"):
        read(lines(kcat(r, payload) for r in ROWS))


@pytest.mark.parametrize(
    ("options", "streams"),
    [
        ({"name": "n"}, ["n/weir/n"]),
        ({"each": True}, ["weir/n/flow", "weir/n/load"]),
        ({"stream_columns": ("none",), "each": True}, ["flow", "load"]),
        ({"stream_columns": ("tags.site",), "columns": ("flow",)}, ["n"]),
        ({"exclude": ("load",), "time_column": "none"}, ["weir/n"]),
    ],
)
def test_the_flags_for_columns_hold_for_messages_too(read, options, streams):
    result = read(EXPORTS["line protocol"].text, **options)
    assert list(result.samples) == streams
    assert [row[0] for row in result.samples[streams[0]]] == FLOW
    assert bool(result.times) == ("time_column" not in options)


@pytest.mark.parametrize(
    "word", ["fields.each", "off; for now", "the sensor is not connected today"]
)
def test_the_advice_for_a_word_names_it_whole_whatever_it_says(read, word):
    values = [*range(30), word, *range(30)]
    text = lines({"stream": "s", "timestamp": at, "value": v} for at, v in enumerate(values))
    with pytest.raises(FileError) as refusal:
        read(text, "log.jsonl", Fields(), Rules(), strict=True)
    assert shlex.split(str(refusal.value).partition("such cells with")[2]) == ["--missing", word]
