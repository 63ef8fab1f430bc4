import html
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread


def test_names_from_the_data_stay_plain_text(cli, log, tmp_path):
    result = cli("segment", log, "--name", "[red]$x^$\x1b[2J<b>", "--plot", "out.svg")
    shown = "[red]$x^$\\x1b[2J<b>"
    assert result.stdout.startswith(shown)
    assert html.escape(shown) in (tmp_path / "out.svg").read_text()
    assert ElementTree.parse(tmp_path / "out.svg").getroot().tag.endswith("svg")


@pytest.mark.filterwarnings("error:constrained_layout not applied")
def test_streams_with_no_change_are_laid_out_like_the_others(cli, tmp_path):
    np.savetxt("quiet.txt", np.random.default_rng(1).normal(size=(70, 4)))
    assert cli("segment", "quiet.txt", "--each", "--json", "--plot", "out.png").events == []
    assert (tmp_path / "out.png").exists()


def test_the_plot_colours_each_segment_and_changes_no_event(cli, log, tmp_path):
    flags = ["--column", "flow", "--window", 2000, "--json"]
    events = cli("segment", log, *flags, "--plot", "out.png").events
    assert events == cli("segment", log, *flags).events
    red, _, blue = imread(tmp_path / "out.png")[..., :3].transpose(2, 0, 1)
    signal_rows = slice(len(red) // 5, len(red) // 2)
    tint = (blue - red)[signal_rows].mean(axis=0)
    first, second = np.flatnonzero(tint > 0.02), np.flatnonzero(tint < -0.02)
    border = (second[0] - first[0]) / (second[-1] - first[0])
    assert border == pytest.approx(events[0]["index"] / 4500, abs=0.02)


def test_a_state_that_returns_has_its_colour_again(cli, tmp_path):
    np.savetxt("steps.txt", np.random.default_rng(0).normal(np.repeat([0, 9, 0], 1000)))
    cli("segment", "steps.txt", "--plot", "out.svg")
    lines = ElementTree.parse(tmp_path / "out.svg").find(".//*[@id='LineCollection_1']")
    first, second, third = (line.get("style") for line in lines)
    assert first == third != second
