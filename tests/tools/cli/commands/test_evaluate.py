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


@pytest.fixture
def returning(tmp_path):
    np.savetxt(tmp_path / "tank.txt", np.random.default_rng(0).normal(np.repeat([0, 20, 0], 900)))
    (tmp_path / "desc.txt").write_text("tank,,900,1800\n")
    return tmp_path


# With three labels and two states, the mutual information is the states' entropy.
@pytest.mark.parametrize(("states", "ami"), [("low,high,low", 1), ("0,1,2", 0.7337), ("1,1,1", 0)])
def test_states_are_scored_where_they_are_labelled(cli, returning, states, ami):
    (returning / "states.txt").write_text(f"tank,{states}\n")
    (result,) = cli("evaluate", returning, "--json").events
    assert result["series"][0]["ami"] == result["summary"]["ami"] == pytest.approx(ami, abs=0.001)
    total = cli("evaluate", returning).stdout.splitlines()[-2].split()
    assert float(total[-1]) == pytest.approx(ami, abs=0.001)


def test_states_that_do_not_fit_are_named_and_the_change_points_still_scored(cli, returning):
    (returning / "states.txt").write_text("tank,0,1\n")
    result = cli("evaluate", returning)
    assert (result.code, "AMI" in result.stdout) == (0, False)
    assert "it has 2 for 3 segments" in " ".join(result.stderr.split())
