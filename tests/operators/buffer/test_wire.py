import json
import struct

import pytest

from segstream.operators.buffer.wire import READY, Flush, frames
from segstream.operators.formats.decoder import Decoder
from segstream.operators.records import Record
from segstream.operators.settings import Fields

# As Dealer.java and Slot.java read them.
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
