import numpy as np
import pytest

from segstream.core import Segmenter, covering, segment


@pytest.fixture
def folder(tmp_path, signal):
    np.savetxt(tmp_path / "pump.txt", signal)
    (tmp_path / "desc.txt").write_text("pump,,1500,3000\n")
    return tmp_path


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_scores_are_those_of_the_library_with_the_same_settings(cli, folder, signal, preset):
    (result,) = cli("evaluate", folder, "--preset", preset, "--json").events
    found = [point.index for point in segment(signal, preset=preset)]
    assert result["series"][0]["found_indices"] == found != []
    assert result["summary"]["covering"] == covering([1500, 3000], found, len(signal))
    assert result["summary"]["covering_of_no_reports"] == pytest.approx(1 / 3)


def test_live_scores_are_those_of_extend_alone(cli, folder, signal):
    (result,) = cli("evaluate", folder, "--window", 2000, "--json").events
    live = [point.index for point in Segmenter(window=2000).extend(signal)]
    (series,) = result["series"]
    assert series["live_indices"] == live != []
    expected = covering([1500, 3000], live, len(signal))
    assert series["live_covering"] == result["summary"]["live_covering"] == expected


def test_a_series_that_ends_in_the_warm_up_is_live_no_better_than_no_reports(cli, folder):
    (result,) = cli("evaluate", folder, "--preset", "paper", "--json").events
    summary = result["summary"]
    assert summary["covering"] > summary["live_covering"] == summary["covering_of_no_reports"]
    assert summary["live_median_delay"] is None
    total = cli("evaluate", folder, "--preset", "paper").stdout.splitlines()[-2].split()
    assert total[3:5] == [f"{summary['covering']:.1%}", "33.3%"]


def test_the_table_has_a_row_for_each_series_and_a_total(cli, folder):
    outcome = cli("evaluate", folder)
    assert outcome.code == 0
    *_, row, total, baseline = (line.split() for line in outcome.stdout.splitlines())
    assert (row[:2], total[:2], total[2:]) == (["pump", "2"], ["All", "1"], row[1:])
    assert baseline[-1] == "33.3%."


def test_a_folder_without_labels_gets_the_cure(cli, tmp_path):
    outcome = cli("evaluate", tmp_path)
    assert (outcome.code, outcome.stdout) == (1, "")
    assert "--label" in outcome.stderr
