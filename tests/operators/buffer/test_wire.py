import json
import struct

import pytest

from segstream.operators.buffer.wire import READY, Flush, frames
from segstream.operators.formats.decoder import Decoder
from segstream.operators.records import Reading, Record, StreamBatch
from segstream.operators.settings import Fields

# Savepoints hold items with this layout, so these never change.
SIZES, SAVED, BATCH = 8, 40, 45


@pytest.mark.parametrize(("count", "zipped"), [(1, False), (500, True)])
def test_a_batch_arrives_with_its_records_and_weighs_as_they_do(readings, count, zipped):
    messages = readings(range(count))
    records = [Record(json.dumps(each).encode(), offset=n) for n, each in enumerate(messages)]
    batches, _ = Decoder(Fields()).decode(records)
    size = len(batches[0][1].records)

    (frame,) = frames(batches)
    item = frame[SIZES : -len("pump")]
    (saved,) = struct.unpack_from(">i", item, SAVED)
    (batch,) = Flush(READY, 1, 0, 0, [item[BATCH:]]).opened([])

    assert batch.originals() == records
    assert (saved > size / 2) == zipped
    assert size < len(item) + saved < size + 20 * count + 100


def test_an_item_has_the_head_that_earlier_releases_stored():
    batch = StreamBatch([Reading(5, [0.5] * 3, timing=[5, 6, 9])], end=True, round_ms=7)

    (frame,) = frames([("pump", batch)])

    assert struct.unpack(">qqqqiii?", frame[SIZES : SIZES + BATCH]) == (0, 7, 5, 9, 1, 3, 0, True)
