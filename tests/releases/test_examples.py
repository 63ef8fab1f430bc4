"""The examples of every release still run as they were written."""

import pytest

from segstream.job.settings import load_settings
from segstream.operators.formats.decoder import Decoder
from segstream.operators.records import Record
from segstream.operators.settings import Fields
from tests import manual


def test_the_python_examples_run(release, tmp_path, monkeypatch):
    manual.enter(tmp_path, release, monkeypatch)
    manual.run_python(release / "examples.md")


@pytest.mark.slow
def test_the_commands_succeed(release, tmp_path, monkeypatch):
    manual.enter(tmp_path, release, monkeypatch)
    manual.run_console(release / "examples.md")  # Their wording may have changed since.
    assert manual.unknown_flags(release / "examples.md") == []


def test_the_job_files_load(release, tmp_path):
    texts = manual.blocks(release / "examples.md", "toml")
    for text in [*texts, (release / "flink-conf" / "job.toml").read_text(encoding="utf-8")]:
        (tmp_path / "job.toml").write_text(text, encoding="utf-8")
        assert load_settings(tmp_path / "job.toml", environ={}).required_topics


def test_the_messages_are_understood(release):
    lines = "".join(manual.blocks(release / "examples.md", "jsonl")).splitlines()
    _, undecodable = Decoder(Fields()).decode([Record(line.encode(), b"key") for line in lines])
    assert lines
    assert undecodable.letters == []


@pytest.mark.slow
def test_a_users_own_job_runs(release, tmp_path):
    manual.run_own_job(release, tmp_path)
