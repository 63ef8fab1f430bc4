"""What `segstream produce` writes is what the job reads."""

import numpy as np
import pytest

from segstream.job.settings import load_settings
from segstream.operators.formats.decoder import Decoder
from segstream.operators.records import Record
from segstream.operators.settings import Fields
from segstream.tools.cli.errors import UserError
from segstream.tools.cli.readings import check_writable, endings, readings
from segstream.tools.files.block import Block
from tests.operators.formats.driving import TIME, unrolled

BLOCK = Block("north/pump/7", ("x", "y"), np.array([[1.0, 2], [3, 4]]), TIME + np.arange(2))
WHOLE = {"north/pump/7": [1, 2, 3, 4]}
APART = {"north/pump/7/x": [1, 3], "north/pump/7/y": [2, 4]}


@pytest.mark.parametrize("size", [1, 100])
@pytest.mark.parametrize(
    ("fields", "wanted"),
    [
        (Fields(stream=("site", "tags.unit")), WHOLE),
        (Fields(stream=("$key", "name"), timezone="Asia/Tokyo"), WHOLE),
        (Fields(readings="data.units.*.rows", value="v.0", values="v.0s"), WHOLE),
        (Fields(value="."), WHOLE),
        (Fields(value="row", stream="row.id", timestamp="row.at"), WHOLE),
        (Fields(each=True, stream=("site", "unit")), APART),
        (Fields(each=True, channels=("x", "y")), APART),
    ],
)
def test_the_job_reads_and_ends_every_stream(fields, wanted, size):
    sent = [*readings([BLOCK], fields, size)]
    sent += endings(BLOCK.stream, sent[-1].channels, fields)
    batches, bad = Decoder(fields).decode(Record(e.message, e.key.encode()) for e in sent)
    assert bad.letters == []
    assert {name: [v for r in unrolled(p) for v in r.values] for name, p in batches} == wanted
    assert {(p.end, bool(p.route), unrolled(p)[0].time) for _, p in batches} == {(True, True, TIME)}


def test_a_stream_with_too_few_parts_is_refused():
    with pytest.raises(UserError, match="name the stream like a/b/c/d"):
        [*readings([BLOCK], Fields(stream=tuple("abcd")), 1)]


def test_another_format_is_refused():
    with pytest.raises(UserError, match="format is line-protocol"):
        check_writable(load_settings(flags={"input.format": "line-protocol"}, environ={}))
