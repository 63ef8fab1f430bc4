import numpy as np

from benchmarks import accuracy
from benchmarks.report import Check, percent, summary
from segstream.core import Segmenter, covering, segment
from segstream.tools.evaluation.labelled import Series
from segstream.tools.evaluation.scoring import Reported, score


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

    def check(default):
        paper = Reported([(1000, 9999), (12_000, 12_100)], at_finish=[(19_000, 19_999)])
        reported = {"default": default, "paper": paper}
        results = {preset: {series: score(series, one)} for preset, one in reported.items()}
        return accuracy.delay_ratio("a", [series], results)

    slow = check(Reported([(1000, 1010), (12_000, 12_200)]))
    assert (slow.result, slow.met) == ("200 / 100 = 2.00", False)
    assert check(Reported([(12_000, 12_150)])).met
    assert check(Reported(at_finish=[(19_000, 19_010)])).met is False


def test_one_missed_floor_fails_a_summary_and_a_bare_figure_does_not():
    checks = [Check("reported", "1"), Check("met", "2", "1", np.True_)]
    assert summary("", checks)
    assert not summary("", [*checks, Check("missed", "0", "1", np.False_)])
