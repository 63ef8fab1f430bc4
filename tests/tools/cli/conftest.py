import json
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from typer.testing import CliRunner

from segstream.tools.cli.app import build_app


@dataclass
class Outcome:
    code: int
    stdout: str
    stderr: str

    @property
    def events(self):
        assert self.code == 0, self.stderr
        return [json.loads(line) for line in self.stdout.splitlines()]


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command in this process, in an empty folder. A traceback fails the test."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, stdin=None):
        words = list(map(str, arguments))
        result = CliRunner().invoke(build_app(words), words, input=stdin, catch_exceptions=False)
        return Outcome(result.exit_code, result.stdout, result.stderr)

    return run


@pytest.fixture
def program():
    """The command as a process of its own."""
    return [sys.executable, "-m", "segstream.tools.cli"]


@pytest.fixture
def signal():
    """Two unrelated waves. One changes its frequency at 1500, the other its level at 3000."""
    random = np.random.default_rng(7)
    t = np.arange(4500)
    first = np.sin(2 * np.pi * t / np.where(t < 1500, 20, 33))
    second = np.sin(2 * np.pi * t / 23) + np.where(t < 3000, 10, 18)
    return (np.column_stack([first, second]) + random.normal(0, 0.05, (4500, 2))).round(4)


@pytest.fixture
def log(tmp_path, signal):
    """The signal as a CSV file, a sample a second from 2024-03-19 10:00:00."""
    times = np.datetime64("2024-03-19T10:00:00") + np.arange(len(signal))
    rows = (f"{time},{a},{b}\n" for time, (a, b) in zip(times, signal, strict=True))
    path = tmp_path / "pump.csv"
    path.write_text("time,flow,heat\n" + "".join(rows))
    return path


@pytest.fixture
def events(cli, log):
    return cli("segment", log, "--each", "--json").events
