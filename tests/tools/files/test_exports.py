"""Each tool's layout gives the samples that were put into it, and so the one true change."""

import numpy as np
import pytest

from segstream.core import segment
from segstream.tools.files import source
from segstream.tools.files.dumps import dump

from .exports import EXPORTS, FLOW, HEAT, LOAD, STEP


@pytest.mark.parametrize("in_pieces", [False, True], ids=["whole", "in pieces"])
@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_is_read_rightly(read, name, in_pieces, monkeypatch):
    if in_pieces:
        monkeypatch.setattr(dump, "_BATCH_RECORDS", 130)
        # A sensor that starts after the first piece gets a question, which has its own test.
        if name not in ("home assistant", "influx, annotated"):
            for size, value in {"CHUNK": 1, "_PIECE": 2000, "_FEWEST_LINES": 100}.items():
                monkeypatch.setattr(source, size, value)
    export = EXPORTS[name]
    result = read(export.text)
    assert list(result.samples) == list(export.streams)
    for stream, channels in export.streams.items():
        is_named = isinstance(channels, dict)
        assert result.channels[stream] == (tuple(channels) if is_named else ())
        columns = list(channels.values()) if is_named else [channels]
        np.testing.assert_array_equal(result.samples[stream], np.transpose(columns))
    if export.seconds is None:
        assert not result.times
    else:
        assert next(iter(result.times.values())) == np.round(1e6 * export.seconds).tolist()
    assert [words for words in export.said if words not in result.notes] == []


def test_those_samples_have_one_change_of_level_in_the_flow():
    for samples in (FLOW, np.transpose([FLOW, LOAD, HEAT])):
        assert [(c.index, c.kind, c.channels) for c in segment(samples)] == [(STEP, "level", (0,))]
    assert segment(LOAD) == []
