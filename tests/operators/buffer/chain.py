"""The real frame splitter and stream buffer, in a loop with the real processor."""

import json

from msgspec import msgpack

from segstream.operators.buffer.wire import Flush, Reply, frames
from segstream.operators.formats.decoder import Decoder
from segstream.operators.records import Record
from segstream.operators.settings import Fields
from tests.jvm import Operator


def batch_of(message, round_ms=None, key=b"pump"):
    record = Record(json.dumps(message).encode(), key, 1, "topic", 0, 0)
    ((_, batch),), _ = Decoder(Fields()).decode([record])
    batch.round_ms = round_ms
    return batch


class Buffer(Operator):
    """The stream buffer, behind a frame splitter."""

    def __init__(self, state=None, *, max_streams=10_000, chained=True):
        super().__init__("buffer.StreamBuffer", max_streams, keyed=True)
        # Opening it only guards the workers of its chain, and a harness has no chain.
        self.splitter = Operator("buffer.FrameSplitter")
        self.replies = self.harness.getOperator().connect() if chained else None
        self.open(state)

    def take(self, *batches, timestamp=None):
        """Takes pairs of a stream and its batch."""
        return [
            each for frame in frames(batches) for each in self.send(frame, timestamp, self.splitter)
        ]

    def reply(self, *fields, **named):
        self.replies.add(Reply(*fields, **named).packed())

    def restarted(self, **options):
        state = self.snapshot()
        self.harness.close()
        return Buffer(state, **options)


def flush_in(sent):
    return msgpack.decode(sent.data, type=Flush)


class Chain:
    """What one task of Flink's runs: flushes go to the processor, and its replies come back."""

    def __init__(self, subtask, **settings):
        self.buffer, self.task, self.flushes = Buffer(), subtask(**settings), []
        note = self.task.note

        def reply_and_note(answers):
            for reply in (each for each in answers if isinstance(each, Reply)):
                self.buffer.reply(*reply)
            note(answers)

        self.task.note = reply_and_note

    def send(self, message, **options):
        return self._pass_on(self.buffer.take((message["stream"], batch_of(message, **options))))

    def watermark(self, time):
        return self._pass_on(self.buffer.watermark(time))

    def wait(self, milliseconds):
        self.task.wait(milliseconds)
        return self._pass_on(self.buffer.wait(milliseconds))

    def restart(self, **settings):
        self._pass_on(self.buffer.barrier())
        self.buffer = self.buffer.restarted()
        self.task.restart(**settings)

    def _pass_on(self, output):
        task = self.task
        for each in output:
            if isinstance(each, int):
                task.advance(each)
                continue
            self.flushes.append(flush := flush_in(each))
            task.key = each.stream
            task.note(task.processor.on_flush(each.stream, flush, task.now, task))
        return self
