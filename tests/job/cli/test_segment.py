import gzip
import html
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread

from segstream.core import DetectorSettings, segment
from segstream.job.cli.trace import BUCKETS, Trace
from segstream.job.settings import load_settings

START = 1_710_842_400_000


def found(events, stream=None):
    chosen = (event for event in events if stream in (None, event["stream"]))
    return [(event["index"], event["detected_index"], event["kind"]) for event in chosen]


def expected(samples, **settings):
    points = segment(samples, **settings)
    assert points
    return [(point.index, point.detected_index, point.kind) for point in points]


def test_events_are_the_librarys_with_the_files_times_and_channel_names(cli, log, signal):
    events = cli("segment", log, "--json").events
    assert found(events) == expected(signal)
    assert [event["timestamp"] for event in events] == [START + 1000 * e["index"] for e in events]
    assert [event["channels"] for event in events] == [["flow"], ["heat"]]


def test_flags_override_the_job_file(cli, log, signal, tmp_path):
    (tmp_path / "job.toml").write_text('[detector]\npreset = "paper"\nwindow = 4000\n')
    flags = [
        "--config",
        "job.toml",
        "--window",
        "2000",
        "--width",
        "25",
        "--column",
        "flow",
        "--json",
    ]
    settings = {"preset": "paper", "window": 2000, "width": 25}
    assert found(cli("segment", log, *flags).events) == expected(signal[:, 0], **settings)


def test_streams_side_by_side_give_what_each_gives_alone(cli, signal, tmp_path):
    # Long enough for several blocks of each stream.
    samples = np.tile(signal, (12, 2))
    np.save(tmp_path / "many.npy", samples)
    events = cli("segment", "many.npy", "--each", "--window", 1000, "--json").events
    for column in range(4):
        assert found(events, str(column + 1)) == expected(samples[:, column], window=1000)


def test_a_stream_goes_on_from_one_file_to_the_next(cli, signal, tmp_path):
    np.savetxt(tmp_path / "a.txt", signal[:2000])
    np.savetxt(tmp_path / "b.txt", signal[2000:])
    np.savetxt(tmp_path / "c.txt", signal[:, 0])
    assert found(cli("segment", "a.txt", "b.txt", "--name", "p", "--json").events) == expected(
        signal
    )
    assert "has other columns in c.txt" in cli("segment", "a.txt", "c.txt", "--name", "p").stderr


def test_standard_input_is_read_like_a_file(cli, log):
    piped = cli("segment", "--name", "pump", "--json", stdin=gzip.compress(log.read_bytes()))
    assert piped.events == cli("segment", log, "--json").events != []


def test_the_table_has_a_row_a_segment(cli, log, signal):
    title, _, _, *rows = cli("segment", log).stdout.splitlines()
    assert title.startswith("pump: 4,500 samples, 2 channels")
    starts, lengths = ([int(row.split()[i].replace(",", "")) for row in rows] for i in (0, 1))
    assert starts == [0, *(index for index, _, _ in expected(signal))]
    assert sum(lengths) == 4500
    assert "2024-03-19 10:00:00" in rows[0]
    assert "level of heat: mean 10" in rows[2]


@pytest.mark.parametrize(
    ("samples", "flags", "reason"),
    [
        ([3.0] * 500, [], "constant"),
        ([1, 5, 2], [], "too few"),
        (np.sin(np.arange(500) / 9), ["--width", 200], "too short for its width"),
        (np.sin(np.arange(3000) / 3), ["--no-level"], "--level would look"),
        (np.random.default_rng(0).normal(size=3000), [], "--sensitivity 2"),
    ],
)
def test_no_change_point_comes_with_a_reason(cli, samples, flags, reason):
    result = cli("segment", *flags, stdin="\n".join(map(str, samples)))
    assert result.code == 0
    assert reason in result.stderr


def test_streams_that_share_a_reason_share_a_note(cli):
    result = cli("segment", "--each", stdin="a,b\n" + "3,4\n" * 200)
    assert result.stderr == "a, b: no change point: the signal is constant\n"


def test_elapsed_times_are_not_shown_as_dates(cli, signal):
    rows = (f"{i / 100 - 3},{value}\n" for i, value in enumerate(signal[:, 1]))
    table = cli("segment", stdin="time,heat\n" + "".join(rows)).stdout
    assert ("-0:00:03" in table, "UTC" in table) == (True, False)


def test_names_from_the_data_stay_plain_text(cli, log, tmp_path):
    result = cli("segment", log, "--name", "[red]$x^$\x1b[2J<b>", "--plot", "out.svg")
    shown = "[red]$x^$\\x1b[2J<b>"
    assert result.stdout.startswith(shown)
    assert html.escape(shown) in (tmp_path / "out.svg").read_text()
    assert ElementTree.parse(tmp_path / "out.svg").getroot().tag.endswith("svg")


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


def test_a_trace_keeps_every_spike_of_a_long_stream_in_its_buckets():
    samples = np.random.default_rng(0).normal(size=(16 * BUCKETS, 1))
    trace = Trace(1)
    for block in np.array_split(samples, 37):
        trace.add(block, None)
    assert np.array_equal(trace.high, samples.reshape(-1, 16, 1).max(axis=1))
    assert np.array_equal(trace.low, samples.reshape(-1, 16, 1).min(axis=1))


def test_the_saved_job_file_repeats_the_run(cli, log):
    flags = ["--preset", "paper", "--window", 3000, "--level", "--set", "streams.max_gap_ms=5000"]
    tried = cli("segment", log, *flags, "--brokers", "b:1", "--json", "--save-config", "job.toml")
    saved = load_settings("job.toml")
    assert saved.rules.default.detector == DetectorSettings.of(
        preset="paper", window=3000, level=True
    )
    assert saved.rules.default.stream.max_gap_ms == 5000
    assert saved.kafka.bootstrap_servers == "b:1"
    assert cli("segment", log, "--config", "job.toml", "--json").events == tried.events != []


def test_saving_names_the_flags_that_produce_will_need(cli, log):
    result = cli("segment", log, "--each", "--exclude", "he*", "--save-config", "job.toml")
    assert "`segstream produce` these: --exclude 'he*' --each" in result.stderr


def test_saving_again_replaces_only_the_detectors_settings(cli, log, tmp_path):
    job = tmp_path / "job.toml"
    job.write_text('# ours\n[output]\nevents = "alerts"\n[detector]\nk = 5\n')
    assert cli("segment", log, "--window", 3000, "--save-config", job).code == 0
    assert job.read_text().startswith('# ours\n[output]\nevents = "alerts"\n')
    assert load_settings(job).rules.default.detector == DetectorSettings.of(window=3000)


def test_saving_never_overwrites_a_recording(cli, log):
    before = log.read_bytes()
    assert "is not a job file" in cli("segment", log, "--save-config", log).stderr
    assert log.read_bytes() == before
