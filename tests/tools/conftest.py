from dataclasses import dataclass, field

import numpy as np
import pytest

from segstream.tools.files.recording import Recording
from segstream.tools.tables.options import ReadOptions


@dataclass
class Read:
    """A whole recording, stream by stream."""

    samples: dict = field(default_factory=dict)
    times: dict = field(default_factory=dict)
    channels: dict = field(default_factory=dict)
    notes: str = ""
    for_job: str = ""

    @property
    def rows(self):
        """The only stream's samples, with None where one is missing."""
        (samples,) = self.samples.values()
        return [[None if np.isnan(value) else value for value in row] for row in samples]

    @property
    def iso(self):
        (times,) = self.times.values()
        return np.datetime_as_string(np.array(times, "M8[us]"), "ms").tolist()


@pytest.fixture
def read(tmp_path):
    def read(content, file="log.csv", fields=None, rules=None, **options):
        path = tmp_path / file
        if content is not None:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        notes = []
        result = Read()
        recording = Recording(str(path), ReadOptions(**options), notes.append, fields, rules)
        for block in recording:
            result.samples.setdefault(block.stream, []).extend(block.samples.tolist())
            result.channels[block.stream] = block.channels
            if block.times is not None:
                result.times.setdefault(block.stream, []).extend(block.times.tolist())
        result.notes, result.for_job = "\n".join(notes), recording.for_job
        return result

    return read
