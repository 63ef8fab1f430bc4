import json
import select
import signal as signals
import subprocess
import sys
from importlib.metadata import version
from operator import itemgetter

import numpy as np
import pytest

from segstream.core import OPTIONS, segment
from segstream.tools.cli.app import COMMANDS


def test_version(cli):
    assert cli("--version").stdout == f"segstream {version('segstream')}\n"


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_examples(cli, command):
    assert f"segstream {command}" in cli(command, "--help").stdout.partition("Example")[2]


def test_every_detector_setting_is_a_flag(cli):
    shown = cli("run", "--help").stdout
    assert [name for name in OPTIONS if f"--{name.replace('_', '-')} " not in shown] == []


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        ("segment absent.csv", 1, "absent.csv: No such file"),
        ("segment .", 1, "Is a directory"),
        ("segment pump.csv --column flux", 1, "matches no column"),
        ("segment pump.csv --timezone Moon", 1, "--timezone Moon"),
        ("segment pump.csv --encoding morse", 1, "--encoding morse"),
        ("segment pump.csv --window ten", 2, "window must be"),
        ("segment pump.csv --width 3000", 2, "needs a window"),
        ("segment pump.csv --decimal dot", 2, "point, comma"),
        ("segment pump.csv --plot out.doc", 2, ".png"),
        ("segment pump.csv --plot absent/out.png", 2, "no folder"),
        ("segment pump.csv --config absent.toml", 2, "cannot read the job file"),
        ("segment pump.csv --set detector.windw=500", 2, "did you mean"),
        ("segment pump.csv --encoding hex", 1, "--encoding hex"),
        ("segment pump.csv --interval soon", 2, "a duration such as"),
        ("run --timezone Moon", 2, "'Moon' is unknown"),
        ("run absent.csv", 1, "No such file"),
        ("run --config job.toml --column flow", 2, "need a FILE"),
    ],
)
def test_a_mistake_gets_one_line_and_an_exit_code(cli, log, arguments, code, cause):
    result = cli(*arguments.split())
    assert (result.code, result.stdout) == (code, "")
    (line,) = result.stderr.splitlines()
    assert cause in line


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [(["--help"], {"numba", "pyflink", "matplotlib"}), (["segment"], {"pyflink", "matplotlib"})],
)
def test_a_command_imports_only_what_it_needs(program, arguments, unwanted):
    command = [sys.executable, "-X", "importtime", *program[1:], *arguments]
    result = subprocess.run(command, input="1\n2\n", capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & unwanted


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_a_closed_pipe_ends_quietly(program, log, flags):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*program, "segment", log, *flags], **pipes) as process:
        process.stdout.close()
        assert process.stderr.read().endswith(b"channels: flow, heat\n")
    assert process.returncode == 141


def test_events_come_while_the_pipe_is_still_open(program, signal):
    command = [*program, "segment", "--json", "--window", "1000"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        np.savetxt(process.stdin, signal[:, 0])
        process.stdin.flush()
        assert select.select([process.stdout], [], [], 180)[0]
        event = json.loads(process.stdout.readline())
    assert event["index"] == segment(signal[:, 0], window=1000)[0].index


def test_ctrl_c_ends_quietly(program):
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)

    def heed_ctrl_c():
        # A shell's background jobs inherit an ignored SIGINT.
        signals.signal(signals.SIGINT, signals.SIG_DFL)

    with subprocess.Popen([*program, "segment"], preexec_fn=heed_ctrl_c, **pipes) as process:
        # More than a pipe holds, so the command is reading by the time that this returns.
        process.stdin.write(b"0.123456789\n" * 20_000)
        process.stdin.flush()
        process.send_signal(signals.SIGINT)
        assert process.communicate(timeout=120) == (b"", b"")
    assert process.returncode == 130


@pytest.mark.slow
def test_run_on_flink_prints_the_same_events_as_segment_and_no_noise(cli, program, log, signal):
    # Named channels whose time steps back, bare channels, and a lone column with gaps.
    log.write_text(log.read_text().replace("T10:20:00", "T10:19:00").replace("heat", "héat"))
    np.save("bare.npy", signal)
    np.savetxt("gaps.txt", np.where(np.arange(len(signal)) % 97, signal[:, 0], np.nan))
    flags = [log, "bare.npy", "gaps.txt", "--window", "2000"]
    result = subprocess.run([*program, "run", *flags], capture_output=True, text=True)
    alone = cli("segment", *flags, "--json")
    assert (result.returncode, result.stderr) == (0, alone.stderr)
    on_flink = map(json.loads, result.stdout.splitlines())
    stream = itemgetter("stream")
    assert sorted(on_flink, key=stream) == sorted(alone.events, key=stream)
    assert set(map(stream, alone.events)) == {"pump", "bare", "gaps"}
