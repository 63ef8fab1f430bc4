"""Stores a sample of the current state format: ``python -m tests.operators.make_stored``.

Run it once for each new format. Never rewrite a sample: users' savepoints hold the same bytes.
"""

from pathlib import Path

import msgspec

from segstream.operators.records import Record
from segstream.operators.state.encoding import VERSION

from .conftest import Subtask, one_per_sample, three_shapes


def main():
    task, signal = Subtask(lateness_ms=100), three_shapes()
    for name, seen in (("warming", 600), ("running", 2000)):
        messages = one_per_sample(signal[:seen], name)
        block = {"stream": name, "timestamp": messages[-60]["timestamp"], "interval_ms": 10}
        task.send(messages[:-100])
        task.send([*messages[-100:-60], block | {"values": signal[seen - 60 : seen - 40].tolist()}])
        task.send(messages[-40:])
    spread = one_per_sample(signal[:2000], "spread")
    task.deliver([Record(msgspec.json.encode(each)) for each in spread[::-1]], round_ms=1)
    state = {"snapshot": task.snapshots.lists, "journal": task.journals.lists}
    state["waiting"] = task.waiting.lists
    with (Path(__file__).parent / "stored" / f"format-{VERSION}.msgpack").open("xb") as file:
        file.write(msgspec.msgpack.encode(state))


if __name__ == "__main__":
    main()
