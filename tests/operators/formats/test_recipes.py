"""Each recipe in docs/messages.md gives the table that it shows."""

import json
import math
import re

import pytest

from segstream.job.settings import load_settings
from segstream.operators.clock import to_iso
from segstream.operators.formats.decoder import Decoder
from segstream.operators.records import Record
from tests import registry as confluent
from tests.manual import BLOCK, ROOT
from tests.operators.formats.driving import unrolled

PAGE = (ROOT / "docs" / "messages.md").read_text(encoding="utf-8")
SECTIONS = PAGE.partition("\n## Recipes\n")[2].partition("\n## ")[0].split("\n### ")[1:]


def run(recipe, key, job_file):
    settings, *schemas, message = (text for _, _, text in BLOCK.findall(recipe))
    job_file.write_text(settings)
    with confluent.StandInRegistry() as registry:
        value, flags = message.encode(), {}
        for schema in schemas:
            value = confluent.avro_serializer(registry, schema=json.loads(schema))(
                json.loads(message)
            )
            flags = {"registry.url": registry.url}
        job = load_settings(job_file, flags, environ={})
        batches, undecodable = Decoder(job.fields, job.encoding()).decode([Record(value, key)])
    assert undecodable.letters == []
    return [
        (
            stream,
            to_iso(r.time),
            ", ".join("missing" if math.isnan(v) else f"{v:g}" for v in r.values),
        )
        for stream, batch in batches
        for r in unrolled(batch)
    ]


@pytest.mark.parametrize("tool", ["Telegraf", "Debezium", "MQTT", "Avro"])
def test_a_recipe_gives_what_the_page_shows(tool, tmp_path):
    (section,) = (text for text in SECTIONS if tool in text.partition("\n")[0])
    key = re.search(r"the key is\s+`(.+?)`", section)
    recipes = re.split(r"(?=```toml)", section)[1:]
    assert recipes
    for recipe in recipes:
        shown = re.findall(r"^\| `(.+?)` \| (.+?) \| (.+?) \|$", recipe, re.MULTILINE)
        assert run(recipe, key and key[1].encode(), tmp_path / "job.toml") == shown != []
