import json
import re
from pathlib import Path

import msgspec
import pytest

from segstream.core import DetectorSettings, SettingsError
from segstream.job.__main__ import main
from segstream.job.settings import SECTIONS, Settings, load_settings, parse_assignments
from segstream.job.settings.values import bare

ROOT = Path(__file__).resolve().parents[3]
MANUAL = (ROOT / "docs" / "job.md").read_text(encoding="utf-8")


@pytest.fixture
def load(tmp_path):
    def load(text="", flags=None, **environ):
        (tmp_path / "job.toml").write_text(text, encoding="utf-8")
        return load_settings(tmp_path / "job.toml", flags, environ)

    return load


def test_an_empty_file_gives_the_defaults(load):
    assert load("\ufeff[kafka]\n") == Settings()


def test_the_example_job_file_shows_the_defaults():
    assert load_settings(ROOT / "flink-conf" / "job.toml", environ={}).rules == Settings().rules


def test_the_detectors_zone_follows_that_of_the_fields_unless_it_is_set(load):
    text = """
        fields.timezone = "Europe/Berlin"
        overrides = [{match = "a", hold = true}, {match = "b", timezone = "UTC"}]
    """
    rules = load(text).rules
    zones = [rules.for_stream(name).detector.timezone for name in "abc"]
    assert zones == ["Europe/Berlin", "UTC", "Europe/Berlin"]
    own = load(text, SEGSTREAM_DETECTOR_TIMEZONE="Asia/Tokyo").rules.default.detector
    assert own.timezone == "Asia/Tokyo"


def test_a_job_file_takes_dates_and_durations(load):
    text = """
        detector = {holidays = [2025-12-24, "DE-BY"], min_duration = "2h"}
        overrides = [{match = "a", holidays = 2025-12-31, interval = "15min", measure = "counter"}]
    """
    rules = load(text).rules
    assert rules.default.detector == DetectorSettings(
        holidays="DE-BY,2025-12-24", min_duration="2h"
    )
    own = rules.for_stream("a").detector
    assert (own.holidays, own.interval, own.measure) == ("2025-12-31", "15min", "counter")


def test_flags_beat_the_environment_which_beats_the_file(load):
    detector = load(
        "[detector]\nwindow = 1000\nk = 1\nsample_size = 10",
        {"detector.window": 3000, "detector.k": None},
        SEGSTREAM_DETECTOR_WINDOW="2000",
        SEGSTREAM_DETECTOR_K="5",
    ).rules.default.detector
    assert (detector.window, detector.k, detector.sample_size) == (3000, 5, 10)


def test_text_is_read_as_the_settings_type(load):
    texts = ["input.topics=a, b", "input.stop_at_end=true", "job.name=12", "job.parallelism=2"]
    settings = load(flags=parse_assignments([*texts, "flink.a.b=x=y"]))
    assert (settings.input.topics, settings.input.stop_at_end) == (("a", "b"), True)
    assert (settings.job.name, settings.job.parallelism) == ("12", 2)
    assert settings.flink == {"a.b": "x=y"}


def test_properties_pass_through_however_their_dots_are_written(load):
    settings = load(
        '[kafka.properties]\nlinger.ms = 5\n"client.id" = "a"\n[flink]\nx.y = true\n"x.z" = 2',
        SEGSTREAM_KAFKA_PROPERTIES_CLIENT_RACK="east",
    )
    assert settings.kafka.properties == {"linger.ms": 5, "client.id": "a", "client.rack": "east"}
    assert settings.flink == {"x.y": "true", "x.z": "2"}


def test_topics_on_a_flag_replace_a_pattern_in_the_file(load):
    settings = load('input.topic_pattern = "s-.*"', {"input.topics": "a"})
    assert settings.required_topics == ("a", "change-points", "dead-letters")


def test_overrides_build_on_the_general_settings(load):
    rules = load("""
        detector.k = 5
        streams.max_gap_ms = 9
        [[overrides]]
        match = "ecg-*"
        preset = "paper"
        lateness_ms = 40
    """).rules
    ecg = rules.for_stream("ecg-1")
    assert ecg.detector == DetectorSettings.of(preset="paper", k=5)
    assert (ecg.stream.lateness_ms, ecg.stream.max_gap_ms) == (40, 9)
    assert rules.for_stream("pump").detector == DetectorSettings.of(k=5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("detector.windw = 5", "'detector.windw'; did you mean detector.window"),
        ("window = 5000", "'window'; did you mean detector.window"),
        ("[sink]\nevents = 'a'", "'sink.events'; did you mean output.events"),
        ("detector.window = 5", "window must be a whole number"),
        ("detector.window = true", "window must be a whole number"),
        ("streams.lateness_ms = -1", "streams.lateness_ms must be a whole number from 0"),
        ("job.parallelism = 1.5", "job.parallelism must be a whole number from 0 to 720"),
        ("output.delivery = 'twice'", "output.delivery must be at-least-once or exactly-once"),
        ("output.events = 'a;b'", "output.events must be a topic's name"),
        ("input.topics = []", "input.topics must be a list"),
        ("input.topics = ['a']\ninput.topic_pattern = 'b'", "exclude each other"),
        ("input.topic_pattern = '.*'", "takes in 'change-points'"),
        ("output.dead_letters = 'readings'", "takes in 'readings'"),
        ("[[overrides]]\nwindow = 500", "needs a pattern"),
        ("[overrides]\nmatch = 'a'", r"begin each with \[\[overrides\]\]"),
        ("[[overrides]]\nmatch = 'a'\nwidht = 9", "for 'a': unknown setting 'widht'"),
        ("[[overrides]]\nmatch = 'a'\nwidth = 3000", "for 'a': width 3000 needs a window"),
        ("[detector", "not valid TOML.*"),
    ],
)
def test_a_bad_setting_is_refused_by_name(load, text, message):
    with pytest.raises(SettingsError, match=message):
        load(text)


@pytest.mark.parametrize("variable", ["SEGSTREAM_WINDOW", "SEGSTREAM_DETECTOR_WINDW"])
def test_a_misspelt_variable_is_refused(load, variable):
    with pytest.raises(SettingsError, match="did you mean SEGSTREAM_DETECTOR_WINDOW"):
        load(**{variable: "500"})


def test_variables_that_kubernetes_makes_are_left_alone(load):
    names = ["SEGSTREAM_KAFKA_SERVICE_HOST", "SEGSTREAM_KAFKA_PORT_9092_TCP", "SEGSTREAM_PORT"]
    assert load(**dict.fromkeys(names, "1")) == Settings()


@pytest.mark.parametrize(
    "line", ["password = 73117", "password = '73117'", "properties.a = [73117]"]
)
def test_a_refusal_shows_no_secret(load, line):
    with pytest.raises(SettingsError) as refusal:
        load(f"[kafka]\n{line}")
    assert "73117" not in str(refusal.value)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--config", "absent.toml"], "absent.toml"),
        (["--k", "2"], "k must"),
        (["--set=a"], "--set a"),
    ],
)
def test_the_entry_point_refuses_in_one_line(arguments, cause, capsys):
    assert main(arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


@pytest.mark.parametrize("section", SECTIONS)
def test_the_manual_has_each_setting_with_its_default_and_choices(section):
    part = MANUAL.partition(f"\n### {section}\n")[2].partition("\n#")[0]
    rows = {name: rest for name, *rest in re.findall(r"^\| `(\w+)` \| (.+?) \| (.+)", part, re.M)}
    defaults = msgspec.to_builtins(SECTIONS[section]())
    assert list(rows) == list(defaults)
    for field in msgspec.structs.fields(SECTIONS[section]):
        shown, meaning = rows[field.name]
        default = defaults[field.name]
        assert shown == ("unset" if default is None else f"`{json.dumps(default)}`")
        if isinstance(kind := bare(field.type), msgspec.inspect.LiteralType):
            assert all(f"`{choice}`" in meaning for choice in kind.values)


def test_the_manuals_job_file_is_valid(load):
    (text,) = re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL)
    assert load(text).rules.for_stream("ecg-1").stream.lateness_ms == 200


def test_a_streams_id_is_one_path_or_several(load):
    assert load('[fields]\nstream = "a,b"').fields.stream == "a,b"
    assert load(flags={"fields.stream": "a.b"}).fields.stream == "a.b"
    for settings in (
        load('[fields]\nstream = ["a", "b"]'),
        load(flags={"fields.stream": '["a", "b"]'}),
        load(SEGSTREAM_FIELDS_STREAM="a,b"),
    ):
        assert settings.fields.stream == ("a", "b")


def test_missing_takes_words_and_numbers(load):
    assert load('[fields]\nmissing = ["n/a", -999]').fields.missing == ("n/a", -999)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('timezone = "Berlin"', "fields.timezone 'Berlin' is unknown"),
        ('timezone = "../Europe"', "is unknown"),
        ("stream = []", "fields.stream must be text or a list, each item text"),
        ("decimal_scale = -1", "a whole number from 0 to 100"),
    ],
)
def test_a_bad_field_setting_is_refused_with_its_cause(load, line, cause):
    with pytest.raises(SettingsError, match=cause):
        load(f"[fields]\n{line}")
