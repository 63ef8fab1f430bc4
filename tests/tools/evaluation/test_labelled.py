import numpy as np
import pytest

from segstream.tools.evaluation.labelled import load_folder
from segstream.tools.tables.options import FileError, ReadOptions

SAMPLES = np.random.default_rng(0).normal(size=(40, 2)).round(3)


def test_listed_series_come_from_text_files_and_the_archive(tmp_path):
    np.savetxt(tmp_path / "two.txt", SAMPLES)
    np.savez(tmp_path / "data.npz", one=np.arange(30))
    (tmp_path / "desc.txt").write_text("\ufefftwo, 10, 30,20,40\r\n\r\none,,\r\n", encoding="utf-8")
    two, one = load_folder(tmp_path)
    assert (two.name, two.width, two.change_points) == ("two", 10, (20, 30))
    np.testing.assert_array_equal(two.samples, SAMPLES)
    assert (one.name, one.width, one.change_points, one.samples.shape) == ("one", None, (), (30, 1))


@pytest.mark.parametrize(
    ("index", "cause"),
    [
        ("", "lists no series"),
        ("a,10,x", "line 1: expected"),
        ("a,10,-3", "line 1: expected"),
        ("a;10;5", "line 1: expected"),
        ("a,10\na,10,41", "line 2: change point 41 lies beyond the 40 samples"),
        ("b,10,5", "has no b.txt"),
    ],
)
def test_a_faulty_index_is_refused_with_its_cause(tmp_path, index, cause):
    np.savetxt(tmp_path / "a.txt", SAMPLES)
    (tmp_path / "desc.txt").write_text(index)
    with pytest.raises(FileError, match=cause):
        load_folder(tmp_path)


@pytest.mark.parametrize("content", [b"", b"not an archive", b"PK\x03\x04 cut short"])
def test_a_damaged_archive_is_refused(tmp_path, content):
    (tmp_path / "data.npz").write_bytes(content)
    (tmp_path / "desc.txt").write_text("a,10")
    with pytest.raises(FileError, match="no readable array"):
        load_folder(tmp_path)


def test_a_log_changes_where_its_label_does_and_the_label_is_no_channel(tmp_path):
    states = [""] * 2 + ["0"] * 8 + [""] * 5 + ["0"] * 5 + ["2"] * 10 + ["0"] * 10
    rows = (f"{a},{state},{b}\n" for (a, b), state in zip(SAMPLES, states, strict=True))
    (tmp_path / "pump.csv").write_text("flow,state,heat\n" + "".join(rows))
    (tmp_path / "notes.md").write_text("Not a log.")
    (series,) = load_folder(tmp_path, "state")
    assert (series.name, series.change_points) == ("pump", (20, 30))
    np.testing.assert_array_equal(series.samples, SAMPLES)
    (series,) = load_folder(tmp_path, "state", ReadOptions(columns=("heat",)))
    np.testing.assert_array_equal(series.samples, SAMPLES[:, 1:])
    with pytest.raises(FileError, match="--label 'mode' matches no column"):
        load_folder(tmp_path, "mode")
    with pytest.raises(FileError, match=r"no desc\.txt.*--label"):
        load_folder(tmp_path)


def test_a_label_in_words_is_refused_with_the_cure(tmp_path):
    (tmp_path / "wrist.csv").write_text("x,activity\n0.1,walk\n0.2,run\n")
    with pytest.raises(FileError, match="'walk' is not a number; write each label as a number"):
        load_folder(tmp_path, "activity")


def test_skab_logs_have_eight_sensors_and_an_anomaly(shared_data):
    series = load_folder(shared_data / "skab", "anomaly")
    assert {(one.samples.shape[1], len(one.change_points)) for one in series} == {(8, 2)}


def test_times_come_from_a_file_or_the_archive_unless_they_go_back(tmp_path):
    times = np.datetime64("2026-01-05T00:00") + np.arange(40)
    for name, own in [("timed", times), ("back", np.roll(times, 9))]:
        rows = (f"{time},{value}\n" for time, value in zip(own, SAMPLES[:, 0], strict=True))
        (tmp_path / f"{name}.csv").write_text("time,x\n" + "".join(rows))
    np.savez(tmp_path / "data.npz", packed=SAMPLES, bare=SAMPLES)
    np.savez(tmp_path / "times.npz", packed=times.astype("M8[ms]").astype(int))
    (tmp_path / "desc.txt").write_text("timed,\npacked,\nback,\nbare,\n")
    notes = []
    timed, packed, back, bare = load_folder(tmp_path, notify=notes.append)
    np.testing.assert_array_equal([timed.times, packed.times], [times, times])
    assert back.times is bare.times is None
    assert "back.csv is scored without its times" in notes[-1]

    np.savez(tmp_path / "times.npz", packed=np.arange(39))
    with pytest.raises(FileError, match="40 epoch milliseconds for packed"):
        load_folder(tmp_path)
