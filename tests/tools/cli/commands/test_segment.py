import gzip

import numpy as np
import pandas as pd
import pytest

from segstream.core import DetectorSettings, segment
from segstream.job.settings import load_settings
from segstream.operators.settings import Rules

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


@pytest.fixture
def meter(tmp_path):
    """A register, a sequence number, a wind vane and a temperature, once a minute."""
    random, rows = np.random.default_rng(0), np.arange(600)
    columns = {
        "time": np.datetime64("2026-01-05T00:00") + rows,
        "seq": rows + 5,
        "kwh": random.gamma(9, 0.1, 600).cumsum().round(2),
        "wind": random.normal(0, 20, 600).round() % 360,
        "temp": random.normal(20, 1, 600).round(2),
    }
    pd.DataFrame(columns).to_csv(tmp_path / "meter.csv", index=False)
    return "meter.csv"


def test_a_file_with_only_a_register_gets_the_setting_for_it(cli, meter):
    flags = [meter, "--exclude", "wind,temp"]
    first = cli("segment", *flags, "--save-config", "job.toml")
    assert "channels: kwh\n" in first.stderr
    assert "--measure counter" in first.stderr
    assert load_settings("job.toml").rules.default.detector.measure == "counter"
    assert "--measure" not in cli("segment", *flags, "--config", "job.toml").stderr


def test_a_setting_that_is_given_is_not_proposed_against(cli, meter):
    flags = [meter, "--column", "kwh", "--save-config", "job.toml"]
    for given in (["--measure", "gauge"], ["--config", "job.toml"]):
        assert "--measure" not in cli("segment", *flags, *given).stderr
        assert load_settings("job.toml").rules.default.detector.measure == "gauge"


def test_one_channel_of_several_gets_a_stream_and_an_override_of_its_own(cli, meter):
    together = cli("segment", meter, "--save-config", "together.toml").stderr
    for advice in ["--column 'kwh' --measure counter", "--column 'wind' --measure angle", "--each"]:
        assert advice in together
    assert load_settings("together.toml").rules == Rules()

    flags = [meter, "--each", "--column", "kwh,wind,temp", "--save-config", "job.toml"]
    assert [cli("segment", *flags).code for _ in range(2)] == [0, 0]
    rules = load_settings("job.toml").rules
    measures = [rules.for_stream(name).detector.measure for name in ("kwh", "wind", "temp")]
    assert (measures, len(rules.overrides)) == (["counter", "angle", "gauge"], 2)
