import json
import math

import numpy as np
import pytest

from benchmarks.figures import RECORDED, Figure, compare
from benchmarks.peers import client
from benchmarks.report import instruction_set
from tests.manual import ROOT

TIMED = f"a ({instruction_set()})"


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "recorded.json"
    path.write_text(json.dumps({"own": {"a": 60.0, TIMED: 60.0, "b": 1}, "other": {"c": 5}}))
    return path


@pytest.mark.parametrize(
    ("options", "fine", "worse"),
    [
        ({"better": "higher", "decimals": 1}, [60, 59.96, 99], [59.9, math.nan]),
        ({"better": "lower"}, [60, 60.4, 0], [61]),
        ({"better": "higher", "tolerance": 1.5}, [40, 500], [39]),
        ({"better": "lower", "tolerance": 1.5}, [90, 1], [91]),
        ({"better": "lower", "decimals": 2, "slack": 0.2}, [60.2], [60.21]),
    ],
    ids=str,
)
def test_only_a_figure_beyond_its_tolerance_fails(options, fine, worse, path):
    def status(value):
        return compare("own", [Figure("a", value, **options), Figure("b", 1, "lower")], path=path)

    assert [status(value) for value in fine + worse] == [0] * len(fine) + [1] * len(worse)


def test_a_regression_is_named_beside_its_record_and_changes_nothing(path, capsys):
    before = path.read_text()
    compare("own", [Figure("a", 30, "higher", 1, 1.5), Figure("b", 1, "lower")], path=path)
    *_, first, second, _, last = capsys.readouterr().out.splitlines()
    assert first.replace("|", "").split() == ["a", "30.0", "60.0", "40.0", "WORSE"]
    assert second.replace("|", "").split() == ["b", "1", "1", "1", "ok"]
    assert last.startswith("Worse than recorded: a. ")
    assert path.read_text() == before


def test_a_figure_with_no_record_in_its_own_benchmark_cannot_fail(path):
    assert compare("own", [Figure("c", 9, "lower"), Figure("shown", 9)], path=path) == 0


def test_only_a_timing_from_another_kind_of_processor_cannot_fail(path, monkeypatch):
    timing, size = Figure("a", 1, "higher", tolerance=1.5), Figure("b", 9, "lower", tolerance=1.2)
    assert compare("own", [timing], path=path) == 1
    monkeypatch.setattr("benchmarks.figures.instruction_set", lambda: "other")
    assert [compare("own", [figure], path=path) for figure in (timing, size)] == [0, 1]


def test_recording_replaces_what_was_measured_and_keeps_the_rest(path):
    figures = [Figure("a", np.float64(12.34), "higher", 1), Figure("new", 7.2, "lower")]
    assert compare("own", [*figures, Figure("shown", 3)], record=True, path=path) == 0
    own = {"a": 12.3, TIMED: 60, "b": 1, "new": 7}
    assert json.loads(path.read_text()) == {"own": own, "other": {"c": 5}}
    assert compare("own", figures, path=path) == 0


@pytest.mark.parametrize(("benchmark", "page"), [("accuracy", "benchmarks"), ("states", "states")])
def test_the_manual_gives_the_recorded_scores(benchmark, page):
    lines = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8").splitlines()
    rows = [[cell.strip() for cell in line.split("|")[1:]] for line in lines if line[:1] == "|"]
    scores = {k: v for k, v in json.loads(RECORDED.read_text())[benchmark].items() if ": " in k}
    assert scores
    for name, value in scores.items():
        data = name.partition(":")[0].partition(",")[0]
        cells = {cell for row in rows if row[0].startswith(data) for cell in row}
        assert cells & {f"{value:,}", f"{value:.3f}"}, name


def test_peers_that_cannot_be_installed_are_named_and_are_no_regression(path, monkeypatch, capsys):
    monkeypatch.setenv("XDG_CACHE_HOME", str(path))  # No folder can be made under a file.
    with pytest.raises(SystemExit) as stop:
        client.install()
    assert stop.value.code == 2
    assert "requirements.txt lists, could not be installed" in capsys.readouterr().err
