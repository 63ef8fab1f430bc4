import re

import numpy as np
import pytest

from benchmarks import accuracy
from benchmarks.report import percent
from segstream.core import Segmenter, covering, segment
from segstream.tools.evaluation.labelled import Series
from segstream.tools.evaluation.scoring import Reported, score, summarise


def test_any_folder_gets_a_row_for_each_preset(tmp_path, capsys):
    samples = np.random.default_rng(0).normal(size=2000)
    samples[1000:] += 6
    np.save(tmp_path / "tank.npy", samples)
    (tmp_path / "desc.txt").write_text("tank,,1000")
    accuracy.folders([tmp_path])
    rows = capsys.readouterr().out.splitlines()[-2:]
    for preset, row in zip(accuracy.PRESETS, rows, strict=True):
        found = [point.index for point in segment(samples, preset=preset)]
        live = [point.index for point in Segmenter(preset=preset).extend(samples)]
        name, *figures = (cell.strip() for cell in row.split("|")[1:4])
        assert name == f"{tmp_path}, {preset}"
        assert figures == [percent(covering([1000], points, 2000)) for points in (found, live)]


def test_delays_are_compared_on_live_reports_of_changes_after_the_papers_warm_up():
    series = Series("a", np.zeros((20_000, 1)), (1000, 12_000, 19_000))

    def delay(reported):
        return accuracy.delay_after_warmup([series], {series: score(series, reported)})

    assert delay(Reported([(1000, 9999), (12_000, 12_100)], at_finish=[(19_000, 19_999)])) == 100
    assert delay(Reported([(1000, 1010)], at_finish=[(19_000, 19_010)])) is None


def test_each_kind_of_worse_result_is_a_regression():
    series = Series("a", np.zeros((1000, 1)), (200, 600))

    def figures(*reports):
        return accuracy.figures_of("a", "default", summarise([score(series, Reported(reports))]))

    def worse(*reports):
        pairs = zip(figures(*reports), figures((200, 210), (600, 610)), strict=True)
        return [new.name.partition(": ")[2] for new, old in pairs if new.has_regressed(old.rounded)]

    assert worse((200, 205), (600, 605)) == []
    assert worse((200, 220), (600, 620)) == ["live delay"]
    assert worse((200, 210)) == ["live Covering, %", "Covering, %", "F1, %"]
    assert "false alarms" in worse((200, 210), (400, 410), (600, 610))


@pytest.mark.parametrize("name", ["tssb", "utsa"])
def test_missing_data_is_named_and_is_no_regression(name, tmp_path, monkeypatch, capsys):
    if name != "tssb":
        (tmp_path / "tssb").mkdir()
        (tmp_path / "tssb" / "desc.txt").write_text("a,")
        np.save(tmp_path / "tssb" / "a.npy", np.arange(9.0))
    monkeypatch.setattr("sys.argv", ["accuracy", "--data", str(tmp_path)])
    with pytest.raises(SystemExit) as stop:
        accuracy.main()
    assert stop.value.code == 2
    assert re.search(f"{name}.* says where to get the data", capsys.readouterr().err)
