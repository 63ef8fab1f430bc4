import html
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

from segstream.tools.cli.demo_sensors import METER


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


def timed(values, seconds):
    times = np.datetime64("2026-01-05T00:00:00") + np.asarray(seconds)
    return "time,x\n" + "".join(f"{t}Z,{v}\n" for t, v in zip(times, values, strict=True))


def drawn(cli, monkeypatch, text, *flags):
    """The axes of the signal and of the profile."""
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, path: figures.append(figure))
    assert cli("segment", "--plot", "out.png", *flags, stdin=text).code == 0
    figures[0].draw_without_rendering()
    return figures[0].axes


def line_of(axes):
    return np.concatenate(axes.collections[0].get_segments())


def test_samples_lie_at_their_times_on_the_streams_own_clock(cli, monkeypatch):
    seconds = 60 * np.r_[0:100, 500:600]
    text = timed(np.random.default_rng(0).normal(size=200), seconds)
    signal, profile = drawn(cli, monkeypatch, text, "--timezone", "Asia/Tokyo")
    days = np.unique(line_of(signal)[:, 0])
    assert (days - days[0]) * 86_400 == pytest.approx(seconds, abs=0.01)
    assert profile.get_xlabel() == "time (Asia/Tokyo)"
    assert "18:00" in [label.get_text() for label in profile.get_xticklabels()]


def test_times_that_go_back_only_label_the_samples(cli, monkeypatch):
    text = timed(np.random.default_rng(0).normal(size=200), np.arange(200) % 120)
    signal, profile = drawn(cli, monkeypatch, text)
    assert np.unique(line_of(signal)[:, 0]).tolist() == list(range(200))
    assert profile.get_xlabel() == "sample, and its time (UTC)"


def test_a_counter_is_drawn_as_its_rate(cli, monkeypatch):
    text = timed(30 * np.arange(200) % 4000, 60 * np.arange(200))
    signal, _ = drawn(cli, monkeypatch, text, "--measure", "counter")
    assert (set(line_of(signal)[:, 1]), signal.get_ylabel()) == ({0.5}, "rate per second")


def test_a_held_value_is_drawn_level_until_the_next(cli, monkeypatch):
    signal, _ = drawn(cli, monkeypatch, timed([1, 5, 2], [0, 60, 9000]), "--hold")
    steps = np.diff(line_of(signal), axis=0)
    assert not (steps != 0).all(axis=1).any()
    assert steps[:, 0].sum() * 86_400 == pytest.approx(9000)


def test_a_leak_is_named_in_plain_words_and_its_delay_is_given_in_time(cli, monkeypatch):
    litres, _ = METER.recording(10**12)
    text = timed(litres, 3600 * np.arange(len(litres)))
    assert re.search(r"level: higher.* \d+ \([\d.]+ [hd]\)", cli("segment", stdin=text).stdout)
    (top,) = drawn(cli, monkeypatch, text)[0].child_axes
    assert [label.get_text() for label in top.get_xticklabels()] == ["higher"]


def test_the_baseline_is_drawn_along_a_meters_hours(cli, monkeypatch):
    litres, _ = METER.recording(10**12)
    signal, *_ = drawn(cli, monkeypatch, timed(litres, 3600 * np.arange(len(litres))))
    (baseline,) = (line for line in signal.lines if line.get_label() == "baseline")
    days, expected = baseline.get_xydata().T
    # The fourth week has no leak yet. An hour's figure lies at its middle.
    middles = line_of(signal)[0, 0] + (np.arange(504, 672) + 0.5) / 24
    assert np.corrcoef(np.interp(middles, days, expected), litres[504:672])[0, 1] > 0.95
