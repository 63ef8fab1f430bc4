import numpy as np

from benchmarks import accuracy
from benchmarks.report import Check, percent, summary
from segstream.core import covering, segment


def test_any_folder_gets_a_row_for_each_preset(tmp_path, capsys):
    samples = np.random.default_rng(0).normal(size=2000)
    samples[1000:] += 6
    np.save(tmp_path / "tank.npy", samples)
    (tmp_path / "desc.txt").write_text("tank,,1000")
    accuracy.folders([tmp_path])
    rows = capsys.readouterr().out.splitlines()[-2:]
    for preset, row in zip(accuracy.PRESETS, rows, strict=True):
        found = [point.index for point in segment(samples, preset=preset)]
        name, figure = (cell.strip() for cell in row.split("|")[1:3])
        assert (name, figure) == (f"{tmp_path}, {preset}", percent(covering([1000], found, 2000)))


def test_one_missed_floor_fails_a_summary_and_a_bare_figure_does_not():
    checks = [Check("reported", "1"), Check("met", "2", "1", np.True_)]
    assert summary("", checks)
    assert not summary("", [*checks, Check("missed", "0", "1", np.False_)])
