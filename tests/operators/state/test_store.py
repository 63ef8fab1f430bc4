import struct
import zlib
from pathlib import Path

import msgspec
import numpy as np
import pytest

from segstream.core import DetectorSettings, Segmenter, StateError
from segstream.operators.messages import DeadLetter, Event
from segstream.operators.state.encoding import VERSION
from segstream.operators.state.store import SLOW_JOURNAL_SAMPLES
from segstream.operators.state.waiting import END_OF_INPUT

SAMPLES = sorted((Path(__file__).parents[1] / "stored").glob("*.msgpack"))


def test_state_stays_bounded(subtask):
    task, sizes = subtask(detector={"window": 10_000}), []
    noise = np.random.default_rng(0).normal(size=(300, 250))
    for number, block in enumerate(noise):
        clock = {"timestamp": 1_700_000_000_000 + 1000 * number, "interval_ms": 4}
        sizes.append(task.send([{"stream": "a", "values": block.tolist(), **clock}]).stored_bytes())
    assert max(sizes) < 600_000
    assert max(sizes[200:]) < 1.05 * max(sizes[:200])


def test_a_cache_too_small_for_all_streams_still_serves_most(subtask, signal, readings):
    def loads(task, names):
        before = task.store.loads
        for name in names:
            count = 1 if name in task.snapshots.lists else 1000
            task.send(readings(signal[:count], name, start=task.now % 10**6)).wait(1000)
        return task.store.loads - before

    old, new = [f"old-{n}" for n in range(60)], [f"new-{n}" for n in range(10)]
    roomy = subtask(cache_mb=100)
    assert [loads(roomy, old) for _ in range(3)] == [0, 0, 0]
    size = roomy.store.find("old-0").memory
    tight = subtask(cache_mb=40 * size >> 20)
    fitting = ((40 * size >> 20) << 20) // size
    assert [loads(tight, old) for _ in range(3)][-1] == pytest.approx(60 - fitting, abs=2)
    assert [loads(tight, new) for _ in range(3)][-1] == 0


@pytest.mark.parametrize("part", ["snapshots", "journals"])
@pytest.mark.parametrize("seed", range(12))
def test_damaged_state_is_reported_and_spares_other_streams(subtask, readings, part, seed):
    task = subtask()
    for turn in range(2):
        task.send(readings([1], "a", turn) + readings([1], "b", turn))
    items = getattr(task, part).lists["a"]
    data, random = bytearray(items[0]), np.random.default_rng(seed)
    place = seed // 2 if seed < 4 else random.integers(len(data))
    data[place] ^= int(random.integers(1, 256))
    items[0] = bytes(data[:place] if seed % 2 else data)
    task.restart()
    task.send(readings([1], "a", 2) + readings([1], "b", 2))
    (letter,) = task.sent(DeadLetter)
    assert (letter.reason, letter.stream) == ("damaged_state", "a")
    assert [task.store.find(name).stream.tracker.segmenter.n_samples for name in "ab"] == [1, 3]


def test_state_from_a_newer_release_stops_the_job_and_is_left_alone(subtask, readings):
    task = subtask().send(readings([1]))
    body = task.snapshots.lists["pump"][0][5:]
    newer = struct.pack("<BI", VERSION + 1, zlib.crc32(body, VERSION + 1)) + body
    task.snapshots.lists["pump"] = [newer]
    task.restart()
    with pytest.raises(
        StateError, match=rf"'pump'.*format {VERSION + 1}.*run the release that wrote it"
    ):
        task.send(readings([1], start=1))
    assert task.snapshots.lists["pump"] == [newer]


def test_new_settings_apply_from_the_restore_on(subtask, signal, readings, caplog):
    changed = {"window": 2000, "sensitivity": 2}
    library = Segmenter(window=1000)
    expected = library.extend(signal[:1500])
    assert "window" in library.reconfigure(DetectorSettings.of(**changed))
    expected += library.extend(signal[1500:]) + library.finish()

    messages = readings(signal)
    messages[1600], messages[1601] = messages[1601], messages[1600]
    task = subtask().send(messages[:1100]).send(messages[1100:1500])
    for part in (messages[1500:1700], messages[1700:]):
        task.restart(detector=changed, lateness_ms=50)
        task.send(part)
    task.end()
    assert [(e.index, e.detected_index) for e in task.output] == [
        (point.index, point.detected_index) for point in expected
    ]
    assert caplog.text.count("keep their old window") == 1


def test_every_released_format_has_a_stored_sample():
    # The newest format gets its sample when it is released.
    newest = f"format-{VERSION}"
    older = [path.stem for path in SAMPLES if path.stem != newest]
    assert older == [f"format-{n}" for n in range(1, VERSION)]


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.stem)
def test_stored_state_opens_and_goes_on(subtask, signal, readings, path):
    """make_stored.py wrote each: snapshots, journals, and readings that wait for earlier ones."""
    task = subtask(lateness_ms=100)
    task.snapshots.lists |= msgspec.msgpack.decode(path.read_bytes())["snapshot"]
    task.journals.lists |= msgspec.msgpack.decode(path.read_bytes())["journal"]
    for name, seen, changes in (("warming", 600, [1200, 2400]), ("running", 2000, [2400])):
        task.output.clear()
        task.send([*readings(signal[seen:], name, seen), {"stream": name, "end": True}])
        assert [event.index for event in task.output] == pytest.approx(changes, abs=60)
        assert all(e.timestamp == 1_700_000_000_000 + 10 * e.index for e in task.sent(Event))
    assert task.processor.counts["samples"] == (3600 - 590) + (3600 - 1990)
    task.waiting.lists |= msgspec.msgpack.decode(path.read_bytes()).get("waiting", {})
    for name in list(task.waiting.lists):
        task.key, task.watermark = name, END_OF_INPUT
        event, *_ = task.processor.on_merge_timer(task.key, task.now, task)
        assert event.index == pytest.approx(1200, abs=60)


def test_a_slow_streams_journal_stays_short_enough_to_replay(subtask, signal, readings):
    task, longest = subtask(), 0
    for start in range(0, len(signal), 32):
        task.send(readings(signal[start : start + 32], start=start))
        longest = max(longest, len(task.journals.lists.get("pump", ())))
    assert SLOW_JOURNAL_SAMPLES.start <= 32 * (longest + 1) < SLOW_JOURNAL_SAMPLES.stop + 32


def test_a_backlog_shares_a_snapshot_among_steps_and_leaves_no_long_journal(subtask):
    task, lengths, sizes = subtask(), [], []
    noise = np.random.default_rng(0).normal(size=(20, 6000))
    for block in noise:
        task.send([{"stream": "a", "values": block.tolist()}])
        lengths.append(len(journal := task.journals.lists.get("a", ())))
        sizes.append(sum(map(len, journal)))
    assert lengths[0] == 0
    assert lengths.count(0) <= 3
    assert max(sizes) <= 512_000

    assert lengths[-1] > 0
    task.send([{"stream": "a", "values": noise[0, :32].tolist()}])
    assert not task.journals.lists.get("a")


def test_a_flood_of_new_streams_pushes_no_known_one_out(subtask, signal, readings):
    task = subtask(cache_mb=1).send(readings(signal[:1000]))
    for number in range(500):
        task.wait(1)
        task.send(readings([1.0], f"id-{number}"))
    assert task.store.cache.is_uncached("id-499")

    task.send(readings([1.0], start=1000))
    assert task.store.loads == 0
