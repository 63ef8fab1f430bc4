"""docs/messages.md and its schemas against the code. Run this file to write the schemas anew."""

import json
import re
from pathlib import Path
from typing import get_args

import msgspec
import pytest
from jsonschema import Draft202012Validator

from segstream.core import MAX_CHANNELS
from segstream.operators.formats import limits
from segstream.operators.formats.decoder import Decoder
from segstream.operators.messages import (
    DeadLetter,
    Event,
    Message,
    Reason,
    ScoreProfile,
    StateUpdate,
)
from segstream.operators.records import Record
from segstream.operators.settings import Fields

DOCS = Path(__file__).resolve().parents[2] / "docs"
PAGE = (DOCS / "messages.md").read_text(encoding="utf-8")
KINDS = {Event: "event", DeadLetter: "dead-letter", ScoreProfile: "profile", StateUpdate: "state"}


def schema_of(kind):
    body = json.loads(json.dumps(msgspec.json.schema(kind)))["$defs"][kind.__name__]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **body}


def schema_path(name):
    return DOCS / "schemas" / f"{name}.schema.json"


def validator(name):
    return Draft202012Validator(json.loads(schema_path(name).read_text()))


def examples(language):
    outside_recipes = re.sub(r"(?s)\n## Recipes\n.*?\n## ", "\n## ", PAGE)
    return re.findall(rf"^```{language}\n(.*?)^```", outside_recipes, re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("kind", KINDS)
def test_the_schema_and_the_page_have_every_field(kind):
    assert validator(KINDS[kind]).schema == schema_of(kind)
    assert [name for name in kind.__struct_fields__ if f"`{name}`" not in PAGE] == []


def test_what_the_job_writes_fits_the_schemas(subtask, signal, readings):
    task = subtask(profiles=True).send([*readings(signal), "nonsense"])
    output = task.output + task.guesses
    assert {type(message) for message in output} == set(KINDS)
    for message in output:
        validator(KINDS[type(message)]).validate(json.loads(msgspec.json.encode(message)))


def test_the_pages_results_are_real_messages():
    kinds = {type(msgspec.json.decode(text, type=Message)) for text in examples("json")}
    assert kinds == {Event, StateUpdate, DeadLetter}


@pytest.mark.parametrize("line", "".join(examples("jsonl")).splitlines())
def test_the_pages_readings_are_accepted(line):
    validator("reading").validate(json.loads(line))
    batches, undecodable = Decoder(Fields()).decode([Record(line.encode(), b"key")])
    assert (len(batches), undecodable.letters) == (1, [])


@pytest.mark.parametrize(
    "reading", [{"stream": "a"}, {"value": [[1]]}, {"values": 1}, [[[1]]], [{}]]
)
def test_the_schema_refuses_what_the_decoder_does(reading):
    assert not validator("reading").is_valid(reading)
    assert Decoder(Fields()).decode([Record(json.dumps(reading).encode(), b"key")])[1].letters


def test_the_page_has_every_reason_and_limit():
    assert [reason for reason in get_args(Reason) if f"| `{reason}` |" not in PAGE] == []
    stated = [value for name, value in vars(limits).items() if name.startswith("MAX_")]
    assert [limit for limit in [MAX_CHANNELS, *stated] if f"| {limit:,} " not in PAGE] == []


if __name__ == "__main__":
    for each, title in KINDS.items():
        schema_path(title).write_text(json.dumps(schema_of(each), indent=2) + "\n")
