import gzip

import numpy as np
import pytest

from segstream.core import DetectorSettings, segment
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


def test_the_settings_about_time_are_flags_and_are_saved(cli, log):
    flags = ["--min-duration", "2min", "--interval", "2s", "--holidays", "DE-BY,2024-12-24"]
    assert cli("segment", log, *flags, "--no-seasonal", "--save-config", "job.toml").code == 0
    assert load_settings("job.toml").rules.default.detector == DetectorSettings.of(
        min_duration="2min", interval="2s", holidays="2024-12-24,DE-BY", seasonal=False
    )


@pytest.mark.parametrize(
    ("flags", "hours", "zone"),
    [
        (["--timezone", "Europe/Berlin"], 1, "Europe/Berlin"),
        (["--timezone", "UTC-05:00"], -5, "Etc/GMT+5"),
        (["--timezone", "UTC+05:30"], 5.5, "UTC"),
        (["--timezone", "Asia/Tokyo", "--set", "detector.timezone=UTC"], 9, "UTC"),
    ],
)
def test_one_timezone_is_that_of_the_files_times_and_of_the_cycles(cli, log, flags, hours, zone):
    first = cli("segment", log, *flags, "--json", "--save-config", "job.toml").events[0]
    assert first["timestamp"] == START + 1000 * first["index"] - 3_600_000 * hours
    assert load_settings("job.toml").rules.default.detector.timezone == zone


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
